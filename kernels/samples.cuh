// Reading samples[row, trial, segment, time]. Complex samples are two real planes.
//
// Single precision does no double arithmetic for a sample, which is 64 times slower on a consumer
// card. It keeps its accuracy by scaling with powers of two, and by carrying rounding errors.
#pragma once
#include "numbers.cuh"

constexpr int HELD = 16;  // samples a thread

// The measures of a piece of a segment, as in survey.py.
enum { LEAST, MOST, MEAN, SLOPE, RESIDUAL, ROUGHNESS, MEASURES };

struct Cut {
    Index rows, trials, count, length, planes;
    Index row_stride, trial_stride, segment_stride, time_stride;
    Index piece, pieces;  // samples in a piece, and pieces in a segment
    Index lane_bits;      // log2 of the threads that share a piece
};

// The piece that this thread works on.
struct Piece {
    int lanes, lane;
    unsigned number, row, trial, segment, plane;
    Index start;

    __device__ explicit Piece(const Cut& cut) {
        lanes = 1 << cut.lane_bits;
        lane = threadIdx.x & (lanes - 1);
        row = number = blockIdx.x * (THREADS >> cut.lane_bits) + (threadIdx.x >> cut.lane_bits);
        plane = next_digit(row, cut.planes);
        start = next_digit(row, cut.pieces) * cut.piece;
        segment = next_digit(row, cut.count);
        trial = next_digit(row, cut.trials);
    }
    __device__ Index offset(const Cut& cut, Index own_row) const {
        return own_row * cut.row_stride + trial * cut.trial_stride + segment * cut.segment_stride +
               start * cut.time_stride + plane;
    }
};

// Multiplies samples of type S by a power of two, in type W. CuPy compiles so that subnormal floats
// count as zero, so those are read from their bits.
template <class S, class W>
struct Scale {
    W first, second, subnormal;

    __device__ explicit Scale(double gain) {
        if constexpr (sizeof(W) == 8) {
            first = gain, second = 1, subnormal = gain * 0x1p-149;
        } else {
            const int e = exponent_of(gain);
            first = float_power(e / 2), second = float_power(e - e / 2), subnormal = float_power(e - 149);
        }
    }
    __device__ W operator()(S x) const {
        if constexpr (sizeof(S) == 4) {
            const int bits = __float_as_int(x);
            if (exponent_of(x) == -127) return W(bits < 0 ? -(bits & 0x7fffff) : bits) * subnormal;
        }
        return W(x) * first * second;
    }
};

// x - level - slope * time, with an error relative to the result. This is Knuth's two-sum.
template <class W>
__device__ W less_line(W x, W level, W slope, W time) {
    const W high = x - level, part = high - x;
    return fma(-slope, time, high) + ((x - (high - part)) - (level + part));
}
