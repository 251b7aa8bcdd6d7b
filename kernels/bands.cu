// Gaussian bands of a spectrum, each wrapped round to the length of its own inverse transform.
// The weights are worked out where they are used: a table of them would outweigh the spectrum.
#include "numbers.cuh"

struct BandShape {
    Index total, length;  // bins of a spectrum, and of a folded band
    Index bands, pitch;   // pitch is the distance between the lines of out
};

// Band k covers the bins from spans[k][0], in [0, total), for spans[k][1]. At the j-th of them
// its weight is g exp(-(x + j dx)^2 / 2), with curves[k] = (x, dx, g).
template <class T>
__global__ void __launch_bounds__(THREADS, 4)
fold_bands(const Complex<T>* __restrict__ spectra, const Index* __restrict__ spans, const T* __restrict__ curves,
           Complex<T>* __restrict__ out, BandShape shape) {
    unsigned block = blockIdx.x;
    const Index t = Index(next_digit(block, ceil_div(shape.length, THREADS))) * THREADS + threadIdx.x;
    if (t >= shape.length) return;
    const Index k = next_digit(block, shape.bands), line = block;
    const Index first = spans[2 * k], count = spans[2 * k + 1];
    const T x = curves[3 * k], dx = curves[3 * k + 1], gain = curves[3 * k + 2];

    Index j = t - Index(unsigned(first) % unsigned(shape.length));
    if (j < 0) j += shape.length;
    Index bin = first + j < shape.total ? first + j : first + j - shape.total;
    Complex<T> sum{};
#pragma unroll 1  // there are a few laps at most
    for (; j < count; j += shape.length) {
        const T distance = x + T(j) * dx, weight = gain * exp(T(-0.5) * distance * distance);
        const Complex<T> value = spectra[line * shape.total + bin];
        sum = sum + Complex<T>{weight * value.re, weight * value.im};
        bin += bin + shape.length < shape.total ? shape.length : shape.length - shape.total;
    }
    out[line * shape.pitch + k * shape.length + t] = sum;
}
