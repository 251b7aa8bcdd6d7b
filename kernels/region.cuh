// The wanted points (i, j, k) of a box: low <= i + j + k <= high, j <= i + lead and
// k <= j + next_lead. In a plane, k is 0.
#pragma once
#include "numbers.cuh"

struct Region {
    Index low, high, lead, next_lead;

    // False only if no point of the plane's box from (i, j) is wanted.
    __device__ bool may_touch(Index i, Index j, Index rows, Index columns) const {
        return i + j <= high && i + j + rows + columns - 2 >= low && j <= i + rows - 1 + lead;
    }
    __device__ bool holds(Index i, Index j, Index k = 0) const {
        return i + j + k <= high && i + j + k >= low && j <= i + lead && k <= j + next_lead;
    }
};
