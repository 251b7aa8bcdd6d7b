// The two sides of the matrix products that give every seed x with every target y. For each f1,
//     left[f1, x, segment] = X(f1),    right[f1, segment, y, f2] = Y(f2) conj Y(f1 + f2).
// One launch makes both sides, of a complex product and of a real one.
#include "legs.cuh"

struct PairShape {
    Index lines, seeds, segments, targets, columns;
    Index value_power;  // of the complex factors: 1 or 2, or 0 if they are not wanted
    Index size_power;   // likewise of their moduli
};

template <class T>
__device__ T size_of(Complex<T> x, Index power) {
    const T square = x.re * x.re + x.im * x.im;
    return power == 2 ? square : sqrt(square);
}

// `rows` lists the seeds and then the targets. In `values` and `sizes`, left follows right.
template <class T>
__global__ void __launch_bounds__(THREADS)
pair_factors(const Complex<T>* __restrict__ table, const Index* __restrict__ rows, Complex<T>* __restrict__ values,
             T* __restrict__ sizes, Leg first, Leg second, Leg closing, PairShape shape) {
    using Spectrum = Reader<Complex<T>>;
    const unsigned at = blockIdx.x * THREADS + threadIdx.x;
    const unsigned right = shape.lines * shape.segments * shape.targets * shape.columns;
    Complex<T> value;
    T size;
    if (at < right) {
        unsigned rest = at;
        const Index j = next_digit(rest, shape.columns);
        const Index target = shape.seeds + next_digit(rest, shape.targets);
        const Index segment = next_digit(rest, shape.segments);
        const Complex<T> b = Spectrum::of(table, second, rows, target, segment, j).next();
        const Complex<T> c = Spectrum::of(table, closing, rows, target, segment, rest + j).next();
        value = b * conjugate(c);
        size = size_of(b, shape.size_power) * size_of(c, shape.size_power);
    } else {
        unsigned rest = at - right;
        const Index segment = next_digit(rest, shape.segments);
        const Index seed = next_digit(rest, shape.seeds);
        if (rest >= shape.lines) return;
        value = Spectrum::of(table, first, rows, seed, segment, rest).next();
        size = size_of(value, shape.size_power);
    }
    if (shape.value_power) values[at] = shape.value_power == 2 ? value * value : value;
    if (shape.size_power) sizes[at] = size;
}
