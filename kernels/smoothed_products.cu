// out[channel, i, j] = the sum of a[u] b[v] conj(c[u + v]) over a square window from (i, j).
// The products are made where they are used, and never reach global memory.
//
// A block takes `width` rows, or a run of them if blocks are few, and up to THREADS columns.
//   Down the columns, each thread works alone, on its own column (the head) and on the one a
//   window to the right (the tail). b factors out of these sums. A window is a suffix of the
//   block's rows plus a prefix of the next block's. Prefixes are running sums. Suffixes would
//   fill `width` rows, so a first pass keeps a checkpoint for each GROUP of rows, from which
//   they are made again BATCH at a time.
//   Along the rows, BATCH at a time, warps scan: backwards over the heads, forwards over the tails.
// A window wider than the block also holds columns between the heads and the tails. Those are
// the same for the whole block, and come as `middle`, the window sums of `middle_products`.
#include "region.cuh"
#include "scan.cuh"

constexpr int GROUP = 32;  // checkpoints then cost an eighth of the output's traffic
constexpr int HALF = GROUP / 2;
constexpr int BATCH = 2;   // rows of suffixes in registers

struct SmoothedShape {
    Index rows, columns, width;
    Index span;  // columns a block: whole windows, or THREADS if a window is wider
    Index run;   // groups of rows a block
    Index out_channel_stride, out_row_stride;
};

// A sum down the head column, and one down the tail column.
template <class V>
struct Columns {
    V head, tail;
};

// What GROUP rows of the block's columns need of a and c.
template <class V>
struct StagedRows {
    V a[GROUP], head[THREADS + GROUP], tail[THREADS + GROUP];

    __device__ Columns<V> added_to(Columns<V> sums, int row) const {
        return {add_conj_product(sums.head, a[row], head[row + threadIdx.x]),
                add_conj_product(sums.tail, a[row], tail[row + threadIdx.x])};
    }
};

template <class V>
__device__ V value_or_zero(const V* values, int index, int size) {
    return index < size ? values[index] : V{};
}

template <class T>
__global__ void __launch_bounds__(THREADS, sizeof(T) == 4 ? 4 : 2)
smoothed_products(const Complex<T>* __restrict__ a, const Complex<T>* __restrict__ b,
                  const Complex<T>* __restrict__ c, const Complex<T>* __restrict__ middle,
                  Complex<T>* __restrict__ checkpoints, Complex<T>* __restrict__ out,
                  SmoothedShape shape, Region region) {
    using V = Complex<T>;
    __shared__ struct {
        WindowLines<V, BATCH> lines;
        StagedRows<V> leaving, entering;
    } shared;

    const int width = shape.width, thread = threadIdx.x, groups = ceil_div(width, GROUP);
    const int a_size = shape.rows + width - 1, b_size = shape.columns + width - 1;
    const int c_size = a_size + b_size - 1;
    unsigned block = blockIdx.x;
    const int strips = ceil_div(shape.columns, shape.span), strip = next_digit(block, strips);
    const int first_group = next_digit(block, ceil_div(groups, shape.run)) * shape.run;
    const int top = next_digit(block, ceil_div(shape.rows, width)) * width, left = strip * shape.span;
    const int height = smaller<Index>(smaller<Index>(width, (first_group + shape.run) * GROUP), shape.rows - top);
    const int start = first_group * GROUP, column = left + thread;
    const Index channel = block;
    const bool is_output = thread < shape.span && column < shape.columns;
    const auto point = [&](int row) -> V& {
        return out[channel * shape.out_channel_stride + (top + row) * shape.out_row_stride + column];
    };

    if (start >= height || !region.may_touch(top + start, left, height - start, shape.span)) {
        for (int row = start; is_output && row < height; ++row) point(row) = not_a_number<T>();
        return;
    }

    // Rows from `stop` on count as zero.
    const auto copy_rows = [&](StagedRows<V>& rows, int first, int stop) {
        if (thread < GROUP) {
            rows.a[thread] = value_or_zero(a + channel * a_size, first + thread, stop);
        }
        for (int k = thread; k < THREADS + GROUP; k += THREADS) {
            rows.head[k] = value_or_zero(c + channel * c_size, first + left + k, c_size);
            rows.tail[k] = value_or_zero(c + channel * c_size, first + left + width + k, c_size);
        }
    };
    const auto stage = [&](int group, bool with_leaving, bool with_entering) {
        __syncthreads();
        if (with_leaving) copy_rows(shared.leaving, top + group * GROUP, top + width);
        if (with_entering) copy_rows(shared.entering, top + group * GROUP + width - 1, a_size);
        __syncthreads();
    };
    // Checkpoint g holds the suffix below group g. Only the thread that wrote it reads it.
    const auto checkpoint = [&](int group, int is_tail) -> V& {
        const Index line = (Index(blockIdx.x) * (groups - 1) + group) * 2 + is_tail;
        return checkpoints[line * THREADS + thread];
    };

    Columns<V> below{};
    for (int group = groups - 1; group > first_group; --group) {
        stage(group, true, false);
#pragma unroll 4
        for (int row = 0; row < GROUP; ++row) below = shared.leaving.added_to(below, row);
        checkpoint(group - 1, 0) = below.head;
        checkpoint(group - 1, 1) = below.tail;
    }

    const Columns<V> weights{value_or_zero(b + channel * b_size, column, b_size),
                             value_or_zero(b + channel * b_size, column + width, b_size)};
    const Segments segments = Segments::of(smaller(width, LINE), shared.lines.warp_takes_heads());
    Columns<V> prefix{};
    for (int group = 0; group < first_group; ++group) {
        stage(group, false, true);
#pragma unroll 4
        for (int row = group == 0; row < GROUP; ++row) prefix = shared.entering.added_to(prefix, row);
    }
    for (int first = start; first < height; first += BATCH) {
        const int group = first / GROUP, offset = first % GROUP;
        if (offset == 0) stage(group, true, true);
        // `below` is the suffix under the half of the group that this batch is in.
        const int end = offset < HALF ? HALF : GROUP;
        if (offset % HALF == 0) {
            below = group + 1 < groups ? Columns<V>{checkpoint(group, 0), checkpoint(group, 1)} : Columns<V>{};
#pragma unroll 1
            for (int row = smaller(GROUP, width - group * GROUP) - 1; row >= end; --row) {
                below = shared.leaving.added_to(below, row);
            }
        }
        Columns<V> suffixes[BATCH + 1];
        suffixes[BATCH] = below;
#pragma unroll 1
        for (int row = smaller(end, width - group * GROUP) - 1; row >= offset + BATCH; --row) {
            suffixes[BATCH] = shared.leaving.added_to(suffixes[BATCH], row);
        }
#pragma unroll
        for (int k = BATCH - 1; k >= 0; --k) {
            suffixes[k] = shared.leaving.added_to(suffixes[k + 1], offset + k);
        }

#pragma unroll
        for (int k = 0; k < BATCH; ++k) {
            if (first + k > 0) prefix = shared.entering.added_to(prefix, offset + k);
            shared.lines.head(k, thread) = weights.head * (suffixes[k].head + prefix.head);
            shared.lines.tail(k, thread) = weights.tail * (suffixes[k].tail + prefix.tail);
        }
        typename Wide<V>::type none{};
        shared.lines.scan_all(segments, none);

#pragma unroll
        for (int k = 0; k < BATCH; ++k) {
            const int row = first + k;
            if (row >= height) break;
            V sum = shared.lines.head(k, thread) + shared.lines.tail(k, thread);
            if (width > THREADS) sum = sum + middle[(channel * strips + strip) * shape.rows + top + row];
            if (is_output) point(row) = region.holds(top + row, column) ? sum : not_a_number<T>();
        }
    }
}

// out[channel, strip, u] = the sum of a[u] b[v] conj(c[u + v]) over the strip's middle columns.
template <class T>
__global__ void __launch_bounds__(THREADS)
middle_products(const Complex<T>* __restrict__ a, const Complex<T>* __restrict__ b,
                const Complex<T>* __restrict__ c, Complex<T>* __restrict__ out, SmoothedShape shape) {
    const Index a_size = shape.rows + shape.width - 1, b_size = shape.columns + shape.width - 1;
    unsigned block = blockIdx.x;
    const Index u = Index(next_digit(block, ceil_div(a_size, THREADS))) * THREADS + threadIdx.x;
    if (u >= a_size) return;
    const Index line = block, left = next_digit(block, ceil_div(shape.columns, shape.span)) * shape.span;
    const Index channel = block;
    b += channel * b_size;
    c += channel * (a_size + b_size - 1) + u;

    Complex<T> sum{};
    for (Index v = left + THREADS; v < left + shape.width; ++v) {
        sum = add_conj_product(sum, b[v], c[v]);
    }
    out[line * a_size + u] = a[channel * a_size + u] * sum;
}
