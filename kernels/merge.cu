// The sums of five pairs of arrays, laid end to end, in one launch. A stream's tallies merge so.
#include "numbers.cuh"

// Where each pair's sum lies in `out`. The first starts at 0.
struct PairPlaces {
    Index start1, start2, start3, start4;
    Index size0, size1, size2, size3, size4;
};

template <class T>
__global__ void __launch_bounds__(THREADS)
add_pairs(const T* a0, const T* b0, const T* a1, const T* b1, const T* a2, const T* b2, const T* a3, const T* b3,
          const T* a4, const T* b4, T* __restrict__ out, PairPlaces places) {
    const Index k = Index(blockIdx.x) * THREADS + threadIdx.x;
    const auto add = [&](const T* a, const T* b, Index start, Index size) {
        if (k >= start && k < start + size) out[k] = a[k - start] + b[k - start];
    };
    add(a0, b0, 0, places.size0);
    add(a1, b1, places.start1, places.size1);
    add(a2, b2, places.start2, places.size2);
    add(a3, b3, places.start3, places.size3);
    add(a4, b4, places.start4, places.size4);
}
