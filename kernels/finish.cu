// Finished values of up to three frequency axes, with NaN outside the region. Any array may be a
// view, or be broadcast.
#include "region.cuh"

struct Box {
    Index rows, columns, layers;
};

struct Strides {
    Index channel, row, column, layer;
};

// This thread's point.
struct Point {
    unsigned channel, i, j, k;

    __device__ explicit Point(const Box& box) {
        channel = blockIdx.x;
        i = next_digit(channel, ceil_div(box.rows * box.columns * box.layers, THREADS)) * THREADS + threadIdx.x;
        k = next_digit(i, box.layers);
        j = next_digit(i, box.columns);
    }
    __device__ Index in(const Strides& s) const { return channel * s.channel + i * s.row + j * s.column + k * s.layer; }
};

template <class V, class Out>
__global__ void __launch_bounds__(THREADS)
write_scaled(const V* __restrict__ values, const double* __restrict__ gains, Out* __restrict__ out,
             Strides values_strides, Strides out_strides, Box box, Region region) {
    const Point point(box);
    if (point.i >= box.rows) return;
    const bool is_wanted = region.holds(point.i, point.j, point.k);
    const V value = is_wanted ? values[point.in(values_strides)] : V{};
    out[point.in(out_strides)] = Wide<Out>::round(value * (is_wanted ? gains[point.channel] : not_a_number<double>().re));
}

struct QuotientParts {
    Index has_angle;
    Index is_root;  // whether the quotient's square root is wanted, held to at most 1
};

// out = |total|^2 / (first * second), and angle = arg(total), times a gain of 1 or NaN. The parts
// are first scaled to near 1, so that the division and the arctangent can be in type T.
template <class T>
__global__ void __launch_bounds__(THREADS)
write_quotient(const Complex<double>* __restrict__ total, const double* __restrict__ first,
               const double* __restrict__ second, const T* __restrict__ gains, T* out, T* angle,
               Strides total_strides, Strides first_strides, Strides second_strides, Strides out_strides,
               Strides angle_strides, Box box, Region region, QuotientParts parts) {
    const Point point(box);
    if (point.i >= box.rows) return;
    T ratio = not_a_number<T>().re, phase = ratio;
    if (region.holds(point.i, point.j, point.k)) {
        const Complex<double> sum = total[point.in(total_strides)];
        const int exponent = larger(exponent_of(sum.re), exponent_of(sum.im));
        const double scale = double_power(exponent == -1023 ? 0 : -smaller(exponent, 1000));
        const double a = first[point.in(first_strides)], b = second[point.in(second_strides)];
        const T re = T(sum.re * scale), im = T(sum.im * scale), denominator = T(a * scale * (b * scale));
        ratio = denominator == 0 ? T(0) : (re * re + im * im) / denominator;
        if (parts.is_root) ratio = sqrt(ratio > 1 ? T(1) : ratio);
        ratio *= gains[point.channel];
        phase = parts.has_angle ? atan2(im, re) * gains[point.channel] : T(0);
    }
    out[point.in(out_strides)] = ratio;
    if (parts.has_angle) angle[point.in(angle_strides)] = phase;
}


struct BlockShape {
    Index channels, blocks, points;
};

// How terms scatter at right angles to their sum. measures[3, channel, point] are the variance of
// the blocks, that of the segments, and the correlation of each block with the next.
template <class T>
__global__ void __launch_bounds__(THREADS)
across_phase(const Complex<T>* __restrict__ blocks, const T* __restrict__ energy, const Complex<T>* __restrict__ square,
             Complex<T>* __restrict__ total, T* __restrict__ measures, BlockShape shape) {
    const Index size = shape.channels * shape.points, at = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (at >= size) return;
    const Complex<T>* terms = blocks + at / shape.points * shape.blocks * shape.points + at % shape.points;
    Complex<T> sum{};
    for (Index b = 0; b < shape.blocks; ++b) sum = sum + terms[b * shape.points];

    T squares = 0, successive = 0, previous = 0;
    for (Index b = 0; b < shape.blocks; ++b) {
        const T across = (terms[b * shape.points] * conjugate(sum)).im;
        squares += across * across;
        successive += across * previous;
        previous = across;
    }
    const T inverse = 1 / (sum.re * sum.re + sum.im * sum.im);
    const T along = (square[at] * conjugate(sum * sum)).re * inverse;
    total[at] = sum;
    measures[at] = squares * inverse * inverse;
    measures[size + at] = (energy[at] - along) * inverse / 2;
    measures[2 * size + at] = successive / squares;
}
