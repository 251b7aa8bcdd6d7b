// What is made of a table of spectra [row, segment, bin], besides products.
#include "legs.cuh"

constexpr int SHORT_SUM = 32;  // terms added in the working precision

struct MagnitudeShape {
    Index rows, segments, bins, power;
    Index share;  // segments a thread
};

// table = |spectra|^power, and totals[share, row, bin] are its sums over segments.
template <class T>
__global__ void __launch_bounds__(THREADS)
magnitudes(const Complex<T>* __restrict__ spectra, T* __restrict__ table, double* __restrict__ totals,
           MagnitudeShape shape) {
    const unsigned number = blockIdx.x * THREADS + threadIdx.x;
    unsigned rest = number;
    const Index bin = next_digit(rest, shape.bins), row = next_digit(rest, shape.rows), first = rest * shape.share;
    const int count = smaller(shape.share, shape.segments - first), power = shape.power;
    if (count <= 0) return;

    Index at = (row * shape.segments + first) * shape.bins + bin;
    double total = 0;
    for (int done = 0; done < count; done += SHORT_SUM) {
        T sum = 0;
        for (int s = smaller(SHORT_SUM, count - done); s > 0; --s, at += shape.bins) {
            const Complex<T> x = spectra[at];
            const T square = x.re * x.re + x.im * x.im;
            T value = power % 2 ? sqrt(square) : square;
            for (int p = 2; p < power; p += 2) value *= square;
            sum += table[at] = value;
        }
        total += sum;
    }
    totals[number] = total;
}

struct GatherShape {
    Index channels, segments, stored, legs, count;
};

// out[channel, segment, k] is the bin places[k] = (leg, stored bin, is mirrored). Leg 0 is scaled.
template <class T>
__global__ void __launch_bounds__(THREADS)
gather_bins(const Complex<T>* __restrict__ spectra, const Index* __restrict__ rows, const Index* __restrict__ places,
            const T* __restrict__ gains, Complex<T>* __restrict__ out, GatherShape shape) {
    unsigned block = blockIdx.x;
    const Index k = Index(next_digit(block, ceil_div(shape.count, THREADS))) * THREADS + threadIdx.x;
    if (k >= shape.count) return;
    const Index line = block, segment = next_digit(block, shape.segments), channel = block;
    const Index leg = places[3 * k], row = rows[channel * shape.legs + leg];
    const Complex<T> x = spectra[(row * shape.segments + segment) * shape.stored + places[3 * k + 1]];
    out[line * shape.count + k] = (places[3 * k + 2] ? conjugate(x) : x) * Complex<T>{leg ? T(1) : gains[channel], 0};
}

struct WindowedShape {
    Index windows, segments, length;
    Index width, step;  // of the windows, in the leg's bins
};

// out[channel, window, segment, :] is a window of the leg's bins, weighted and wrapped round.
template <class V, class T>
__global__ void __launch_bounds__(THREADS)
fold_windows(const V* __restrict__ table, const Index* __restrict__ rows, const Complex<T>* __restrict__ weights,
             Complex<T>* __restrict__ out, Leg leg, WindowedShape shape) {
    unsigned block = blockIdx.x;
    const Index t = Index(next_digit(block, ceil_div(shape.length, THREADS))) * THREADS + threadIdx.x;
    if (t >= shape.length) return;
    const Index line = block, segment = next_digit(block, shape.segments), window = next_digit(block, shape.windows);
    Complex<T> sum{};
    for (Index k = t; k < shape.width; k += shape.length) {
        sum = sum + weights[k] * Reader<V>::of(table, leg, rows, block, segment, window * shape.step + k).next();
    }
    out[line * shape.length + t] = sum;
}


struct LaggedShape {
    Index channels, bins, lags, is_first;
};

// out[channel, bin, lag] gains, over the pairs of segments (a, b) of lags[lag] = (distance, stride,
// pairs), the sums of a conj(b), of |a b|^2 and of (|a|^2 + |b|^2) / 2.
template <class T>
__global__ void __launch_bounds__(THREADS)
lagged_sums(const Complex<T>* __restrict__ table, const Index* __restrict__ rows, const Index* __restrict__ lags,
            double* __restrict__ out, Leg leg, LaggedShape shape) {
    unsigned rest = blockIdx.x * THREADS + threadIdx.x;
    const Index bin = next_digit(rest, shape.bins), lag = next_digit(rest, shape.lags), channel = rest;
    if (channel >= shape.channels) return;
    const Index distance = lags[3 * lag], stride = lags[3 * lag + 1], pairs = lags[3 * lag + 2];

    double sums[4] = {};
    for (Index first = 0; first < pairs * stride; first += stride) {
        const auto a = Wide<Complex<T>>::from(Reader<Complex<T>>::of(table, leg, rows, channel, first, bin).next());
        const auto b = Wide<Complex<T>>::from(Reader<Complex<T>>::of(table, leg, rows, channel, first + distance, bin).next());
        const Complex<double> product = a * conjugate(b);
        sums[0] += product.re;
        sums[1] += product.im;
        sums[2] += product.re * product.re + product.im * product.im;
        sums[3] += (a.re * a.re + a.im * a.im + b.re * b.re + b.im * b.im) / 2;
    }
    double* target = out + 4 * ((channel * shape.bins + bin) * shape.lags + lag);
#pragma unroll
    for (int k = 0; k < 4; ++k) target[k] = shape.is_first ? sums[k] : target[k] + sums[k];
}
