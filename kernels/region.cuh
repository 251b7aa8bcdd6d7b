// The wanted points (i, j) of a plane: low <= i + j <= high and j <= i + lead.
#pragma once
#include "numbers.cuh"

struct Region {
    Index low, high, lead;

    // False only if no point of the box from (i, j) is wanted.
    __device__ bool may_touch(Index i, Index j, Index rows, Index columns) const {
        return i + j <= high && i + j + rows + columns - 2 >= low && j <= i + rows - 1 + lead;
    }

    __device__ bool holds(Index i, Index j) const { return may_touch(i, j, 1, 1); }
};
