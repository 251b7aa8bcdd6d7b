// The number types of the kernels. A value V is float, double, or Complex of either.
#pragma once

using Index = long long;  // offsets pass 2^31 on any card with more than 8 GB

constexpr int THREADS = 256;  // in a block

// Laid out and aligned as CuPy's complex64 and complex128.
template <class T>
struct alignas(2 * sizeof(T)) Complex {
    T re, im;
};

template <class T>
__device__ Complex<T> operator+(Complex<T> a, Complex<T> b) {
    return {a.re + b.re, a.im + b.im};
}

template <class T>
__device__ Complex<T> operator*(Complex<T> a, Complex<T> b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class T>
__device__ Complex<T> operator*(Complex<T> a, T b) {
    return {a.re * b, a.im * b};
}

template <class T>
__device__ Complex<T> conjugate(Complex<T> a) {
    return {a.re, -a.im};
}

template <class T>
__device__ T conjugate(T a) {
    return a;
}

// sum + a * conj(b), in an order that contracts to four fused multiply-adds.
template <class T>
__device__ Complex<T> add_conj_product(Complex<T> sum, Complex<T> a, Complex<T> b) {
    return {sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
}

template <class T>
__device__ T add_conj_product(T sum, T a, T b) {
    return sum + a * b;
}

// Long sums are kept in Wide<V>::type, whatever the precision of their terms.
template <class V>
struct Wide {
    using type = double;
    static __device__ type from(V v) { return v; }
    static __device__ V round(type v) { return V(v); }
};

template <class T>
struct Wide<Complex<T>> {
    using type = Complex<double>;
    static __device__ type from(Complex<T> v) { return {v.re, v.im}; }
    static __device__ Complex<T> round(type v) { return {T(v.re), T(v.im)}; }
};

template <class T>
__device__ Complex<T> not_a_number() {
    const T nan = T(__int_as_float(0x7fc00000));
    return {nan, nan};
}

template <class T>
__device__ T smaller(T a, T b) {
    return a < b ? a : b;
}

template <class T>
__device__ T larger(T a, T b) {
    return a > b ? a : b;
}

// From the bits: -127 or -1023 for zero and subnormals, and 128 or 1024 for what is not finite.
__device__ inline int exponent_of(float x) { return (__float_as_int(x) >> 23 & 0xff) - 127; }
__device__ inline int exponent_of(double x) { return int(__double_as_longlong(x) >> 52 & 0x7ff) - 1023; }

// Two to the power e.
__device__ inline float float_power(int e) { return __int_as_float((larger(-127, smaller(e, 127)) + 127) << 23); }
__device__ inline double double_power(int e) { return __longlong_as_double(Index(e + 1023) << 52); }

__device__ inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

// Takes the next digit of a block's number, so that one grid axis can stand for several.
__device__ inline unsigned next_digit(unsigned& number, Index base) {
    const unsigned digit = number % unsigned(base);
    number /= unsigned(base);
    return digit;
}
