// A segmented Blelloch scan, with a warp as an EREW PRAM.
//
// A warp scans one line of LINE values. Each lane is a processor with ITEMS of them, which are the
// n / log n processors that make a scan's work optimal.
//   1. Each lane sums its own items.
//   2. Up-sweep: a node of the tree gets the sum that leaves its range, from its two children.
//   3. Down-sweep: a node gets the sum that enters its range, from its parent and its sibling.
//   4. Each lane runs through its items again, from the sum that enters them.
// The nodes live in registers. At each level the lanes exchange them in pairs, by a shuffle, so no
// value has two readers. No lane touches another's items, and so the scan needs no barrier.
#pragma once
#include "numbers.cuh"

constexpr int WARP = 32;
constexpr int ITEMS = 8;
constexpr int LINE = 256;
static_assert(LINE == WARP * ITEMS && LINE == THREADS, "a block fills a line, and a warp scans it");

template <class T>
__device__ T exchanged(T value, int distance) {
    return __shfl_xor_sync(0xffffffff, value, distance);
}

template <class T>
__device__ Complex<T> exchanged(Complex<T> value, int distance) {
    return {exchanged(value.re, distance), exchanged(value.im, distance)};
}

// A line in shared memory. Each lane's items are permuted among themselves, so that the banks are
// free of conflicts both when a thread takes one position and when a lane takes ITEMS.
template <class V>
struct Line {
    V values[LINE];

    __device__ V& operator[](int position) {
        const int lane = position / ITEMS;
        return values[position ^ (lane * int(sizeof(V)) / 16 % ITEMS)];
    }
};

// Sums do not cross from one segment to the next. These are one lane's flags, worked out once.
struct Segments {
    unsigned starts = 0;  // bit k: item k starts a segment
    unsigned cuts = 0;    // bit d, a power of two: a segment starts within the child of d lanes

    // Segments are `period` positions long, and position 0 lies `phase` into one.
    __device__ Segments(unsigned period, unsigned phase) {
        const unsigned lane = threadIdx.x % WARP;
        const auto has_start = [=](unsigned first, unsigned size) {
            const unsigned offset = (first + phase) % period;
            return offset == 0 || offset + size > period;
        };
#pragma unroll 1
        for (int k = 0; k < ITEMS; ++k) starts |= unsigned(has_start(lane * ITEMS + k, 1)) << k;
#pragma unroll 1
        for (unsigned d = 1; d < WARP; d *= 2) {
            const unsigned right = lane / (2 * d) * 2 * d + d;
            if (has_start(right * ITEMS, d * ITEMS)) cuts |= d;
            if (has_start((right - d) * ITEMS, d * ITEMS)) cuts |= d * WARP;  // the left child's
        }
    }

    // A line holds whole segments from its start. A backward line is stored back to front.
    static __device__ Segments of(unsigned width, bool is_backward) {
        return {width, is_backward ? (width - LINE % width) % width : 0};
    }
    static __device__ Segments unbroken() { return {1u << 30, 1}; }
};

// Each value becomes the sum of those before it in its segment, with itself if `is_inclusive`.
// `carry` enters at the line's start and gains its total, so that an unbroken line may go on in
// further calls. The last lane holds it. The whole warp must call this.
template <class V>
__device__ void scan(Line<V>& line, Segments segments, bool is_inclusive, typename Wide<V>::type& carry) {
    const int lane = threadIdx.x % WARP, first = lane * ITEMS;
    V node{};
#pragma unroll
    for (int k = 0; k < ITEMS; ++k) {
        const V item = line[first + k];
        node = segments.starts >> k & 1 ? item : node + item;
    }

#pragma unroll
    for (int d = 1; d < WARP; d *= 2) {
        const V left = exchanged(node, d);
        const bool is_parent = (lane + 1) % (2 * d) == 0;
        if (is_parent && !(segments.cuts & d)) node = left + node;
    }

    if (lane == WARP - 1) {
        const V total = node;
        node = Wide<V>::round(carry);
        carry = carry + Wide<V>::from(total);
    }

#pragma unroll
    for (int d = WARP / 2; d > 0; d /= 2) {
        const V other = exchanged(node, d);
        const bool is_child = (lane + 1) % d == 0, is_right = lane & d;
        // The left child takes what enters its parent. The right one adds what leaves the left.
        if (is_child) node = is_right && !(segments.cuts & d * WARP) ? node + other : other;
    }

#pragma unroll
    for (int k = 0; k < ITEMS; ++k) {
        const V before = segments.starts >> k & 1 ? V{} : node;
        node = before + line[first + k];
        line[first + k] = is_inclusive ? node : before;
    }
}

// COUNT rows of window sums. The window at a position is the heads from there to the end of its
// segment, plus the tails before it in that segment. A warp takes each line.
template <class V, int COUNT>
struct WindowLines {
    static_assert(2 * COUNT * WARP <= THREADS, "each line needs a warp");
    Line<V> lines[2 * COUNT];

    __device__ V& tail(int row, int position) { return lines[2 * row][position]; }
    __device__ V& head(int row, int position) { return lines[2 * row + 1][LINE - 1 - position]; }

    static __device__ bool warp_takes_heads() { return threadIdx.x / WARP % 2; }

    // A thread may write its next values as soon as it has read the sums in their places.
    __device__ void scan_all(Segments segments, typename Wide<V>::type& carry) {
        const int warp = threadIdx.x / WARP;
        __syncthreads();
        if (warp < 2 * COUNT) scan(lines[warp], segments, warp_takes_heads(), carry);
        __syncthreads();
    }
};
