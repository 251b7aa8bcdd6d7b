// Joins the values of each group of `lanes` adjacent threads, by a tree, and gives all the result.
// Each type has its own room in shared memory, so a kernel may reduce each type once.
#pragma once
#include "numbers.cuh"

template <class V>
__device__ V reduced(V value, int lanes) {
    __shared__ V shared[THREADS];
    const int thread = threadIdx.x, lane = thread & (lanes - 1);
    shared[thread] = value;
    for (int half = lanes / 2; half > 0; half /= 2) {
        __syncthreads();
        if (lane < half) shared[thread] = value = value.joined(shared[thread + half]);
    }
    __syncthreads();
    return shared[thread - lane];
}
