// A leg of a product: some bins of a table[row, segment, bin], which is read where it lies.
#pragma once
#include "numbers.cuh"

struct Leg {
    Index row_stride, segment_stride, bin_stride;
    Index first, step, count;  // its bins; `first` is not negative
    Index period, stored;      // bins wrap at `period`; from `stored` on they mirror the lower ones
    Index column, columns;     // channel c reads row rows[c, column]
};

// One bin of a leg, from segment to segment.
template <class V>
struct Reader {
    const V* at;
    Index stride;
    bool is_mirrored;

    // Past either end of the leg, a copy of its last bin feeds points that are not wanted.
    static __device__ Reader of(const V* table, const Leg& leg, const Index* rows, Index channel, Index segment,
                                Index index) {
        Index bin = leg.first + leg.step * (index < 0 ? 0 : smaller(index, leg.count - 1));
        while (bin >= leg.period) bin -= leg.period;
        const bool is_mirrored = bin >= leg.stored;
        table += rows[channel * leg.columns + leg.column] * leg.row_stride + segment * leg.segment_stride;
        return {table + (is_mirrored ? leg.period - bin : bin) * leg.bin_stride, leg.segment_stride, is_mirrored};
    }
    // A load by itself does not wait for memory. The conjugate does, so it is a second step.
    __device__ V load() {
        const V value = *at;
        at += stride;
        return value;
    }
    __device__ V unmirrored(V value) const { return is_mirrored ? conjugate(value) : value; }
    __device__ V next() { return unmirrored(load()); }
};

// One segment of a leg, from bin to bin.
template <class V>
struct Bins {
    const V* line;
    const Leg& leg;

    __device__ Bins(const V* table, const Leg& leg, const Index* rows, Index channel, Index segment)
        : line(table + rows[channel * leg.columns + leg.column] * leg.row_stride + segment * leg.segment_stride), leg(leg) {}

    __device__ V operator[](int index) const {
        unsigned bin = unsigned(leg.first) + unsigned(leg.step) * smaller(index, int(leg.count) - 1);
        while (bin >= unsigned(leg.period)) bin -= unsigned(leg.period);
        const bool is_mirrored = bin >= unsigned(leg.stored);
        const V value = line[(is_mirrored ? unsigned(leg.period) - bin : bin) * leg.bin_stride];
        return is_mirrored ? conjugate(value) : value;
    }
};
