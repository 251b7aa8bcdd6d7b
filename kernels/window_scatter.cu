// The sums over segments of W, |W|^2 and W^2, where W is one segment's products under a narrow
// window. No plane of products reaches memory.
//
// A thread owns POINTS windows of one column, and a share of the segments. It sums each row of
// products across the window once, and adds that to each of its windows that holds the row.
// Neighbouring threads read neighbouring bins, which the first-level cache then serves.
#include "legs.cuh"
#include "region.cuh"

constexpr int POINTS = 4;

struct ScatterShape {
    Index channels, segments, rows, columns, width, step;
    Index share;  // segments a thread
    Index has_counts, event_stride;
};

template <class T>
__device__ T power_of(Complex<T> x) {
    return x.re * x.re + x.im * x.im;
}

// Each share of `out` holds three arrays [channel, i, j]: the sums of W and of W^2, which are
// complex, and those of |W|^2. For counts, each product is less its own noise:
// units[row] (|a|^2 + |b|^2 + |c|^2) - 2 events[row, segment].
template <class T>
__global__ void __launch_bounds__(THREADS, 2)
window_scatter(const Complex<T>* __restrict__ table, const Index* __restrict__ rows, const T* __restrict__ weights,
               const double* __restrict__ units, const double* __restrict__ events,
               double* __restrict__ out, Leg a_leg, Leg b_leg, Leg c_leg, ScatterShape shape, Region region) {
    using V = Complex<T>;
    unsigned rest = blockIdx.x * THREADS + threadIdx.x;
    const int j = next_digit(rest, shape.columns), top = next_digit(rest, ceil_div(shape.rows, POINTS)) * POINTS;
    const unsigned channel = next_digit(rest, shape.channels);
    const Index first = rest * shape.share;
    if (first >= shape.segments) return;
    const Index last = region.may_touch(top, j, POINTS, 1) ? smaller(first + shape.share, shape.segments) : first;

    const int width = shape.width, step = shape.step, left = j * step;
    const int height = (smaller<int>(POINTS, shape.rows - top) - 1) * step + width;
    const Index row = rows[channel * a_leg.columns];
    const T unit = shape.has_counts ? T(units[row]) : T(0);
    V total[POINTS] = {}, square[POINTS] = {};
    T energy[POINTS] = {};

    for (Index s = first; s < last; ++s) {
        const Bins<V> a(table, a_leg, rows, channel, s), b(table, b_leg, rows, channel, s), c(table, c_leg, rows, channel, s);
        const T start = shape.has_counts ? T(2 * events[row * shape.event_stride + s]) : T(0);
        V means[POINTS];
#pragma unroll
        for (int p = 0; p < POINTS; ++p) means[p] = {start, 0};

#pragma unroll 1
        for (int u = 0; u < height; ++u) {
            V across{};
            T noise = 0;
#pragma unroll 1
            for (int v = 0; v < width; ++v) {
                const V y = b[left + v], z = c[top * step + u + left + v];
                across = add_conj_product(across, y * weights[v], z);
                if (shape.has_counts) noise += weights[v] * (power_of(y) + power_of(z));
            }
            const V x = a[top * step + u];
            across = x * across;
            across.re -= unit * (power_of(x) + noise);
#pragma unroll
            for (int p = 0; p < POINTS; ++p) {
                const int offset = u - p * step;
                if (offset >= 0 && offset < width) means[p] = means[p] + across * weights[offset];
            }
        }

#pragma unroll
        for (int p = 0; p < POINTS; ++p) {
            total[p] = total[p] + means[p];
            energy[p] += power_of(means[p]);
            square[p] = square[p] + means[p] * means[p];
        }
    }

    const Index size = shape.channels * shape.rows * shape.columns;
    out += 5 * size * rest;
#pragma unroll
    for (int p = 0; p < POINTS; ++p) {
        if (top + p >= shape.rows) break;
        const Index point = (channel * shape.rows + top + p) * shape.columns + j;
        out[2 * point] = total[p].re;
        out[2 * point + 1] = total[p].im;
        out[2 * (size + point)] = square[p].re;
        out[2 * (size + point) + 1] = square[p].im;
        out[4 * size + point] = energy[p];
    }
}
