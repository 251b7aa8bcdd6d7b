// The ratio of one bispectrum to others, summed over f1. ratios.py says what is left out, and why.
#include "numbers.cuh"

constexpr int COLUMNS = 16;  // of a block, whose threads share out the rows

struct RatioShape {
    Index rows, columns, has_less, has_other, has_gains, real_row, real_column;
};

template <class T>
__device__ T modulus(Complex<T> z) {
    return sqrt(z.re * z.re + z.im * z.im);
}

template <class T>
__device__ Complex<T> square_root(Complex<T> z) {
    const T large = sqrt((modulus(z) + fabs(z.re)) / 2), small = z.im / (2 * large);
    return z.re >= 0 ? Complex<T>{large, small} : Complex<T>{fabs(small), z.im < 0 ? -large : large};
}

// limits[channel] = (three floors, the rounding, the angle that is nearly real, the gain).
template <class T>
__global__ void __launch_bounds__(THREADS)
summed_ratios(const Complex<T>* __restrict__ above, const Complex<T>* __restrict__ less, const Complex<T>* __restrict__ below,
              const Complex<T>* __restrict__ other, const T* __restrict__ limits, Complex<T>* __restrict__ out,
              RatioShape shape) {
    using V = Complex<T>;
    __shared__ V parts[THREADS];
    unsigned channel = blockIdx.x;
    const int thread = threadIdx.x, j = next_digit(channel, ceil_div(shape.columns, COLUMNS)) * COLUMNS + thread % COLUMNS;
    limits += 6 * channel;

    V sum{};
    for (Index i = thread / COLUMNS; j < shape.columns && i < shape.rows; i += THREADS / COLUMNS) {
        const Index at = (channel * shape.rows + i) * shape.columns + j;
        V numerator = above[at], denominator = below[at];
        const T floor = limits[0] + (shape.has_less ? limits[3] * modulus(numerator) : 0);
        if (shape.has_less) numerator = numerator + less[at] * T(-1);
        if (!(modulus(numerator) > floor && modulus(denominator) > limits[1])) continue;

        if (shape.has_other) {
            const auto has_root = [&](V z) {
                const bool is_real = i == shape.real_row || j == shape.real_column || fabs(z.im) <= limits[4] * fabs(z.re);
                return !is_real || z.re > 0;
            };
            if (!(modulus(other[at]) > limits[2] && has_root(denominator) && has_root(other[at]))) continue;
            denominator = square_root(denominator) * square_root(other[at]);
        }
        const V term = numerator * conjugate(denominator);
        const T size = shape.has_gains ? denominator.re * denominator.re + denominator.im * denominator.im : modulus(term);
        sum = sum + term * (limits[5] / size);
    }

    parts[thread] = sum;
    __syncthreads();
    if (thread >= COLUMNS || j >= shape.columns) return;
    for (int part = thread + COLUMNS; part < THREADS; part += COLUMNS) sum = sum + parts[part];
    out[channel * shape.columns + j] = sum;
}
