// total[channel, i, j] += the sum over segments s of a[s, i] b[s, j] conj(c[s, i + j]).
//
// A block owns a tile of points, and a share of the segments:
//   1. its threads copy a few segments' a, b and c for the tile to shared memory;
//   2. each thread adds their products to its own points, in registers;
//   3. at the end the registers are added to the total, which is in double precision.
// A thread's points lie SIDE apart on both axes. Neighbours then read neighbouring addresses,
// and the points on one antidiagonal share one c.
//
// With more than one share, each goes to its own slice of a buffer, and `add_slices` adds the
// slices in order. There are no atomics, so runs repeat bit for bit.
#include "region.cuh"

constexpr int SIDE = 16;
constexpr int PRODUCT_THREADS = SIDE * SIDE;
// A thread's points on each axis: as many as fit 128 registers. That is a quarter of full
// occupancy; as in a matrix product, a thread's independent sums hide the latency instead.
constexpr int NARROW_POINTS = 4;  // values of up to 8 bytes
constexpr int WIDE_POINTS = 3;
constexpr int STAGED_PACKETS = 8;

// One bin in as many consecutive segments as one load from shared memory can fetch.
template <class V>
struct alignas(16) Packet {
    static constexpr int SIZE = 16 / sizeof(V);
    V at[SIZE];
};

struct ProductShape {
    Index channels, segments, rows, columns;
    Index share;  // segments a block
};

template <class V>
__global__ void __launch_bounds__(PRODUCT_THREADS, 2)
triple_products(const V* __restrict__ a, const V* __restrict__ b, const V* __restrict__ c,
                typename Wide<V>::type* __restrict__ total, ProductShape shape, Region region) {
    constexpr int POINTS = sizeof(V) == 16 ? WIDE_POINTS : NARROW_POINTS, TILE = SIDE * POINTS;
    constexpr int B = TILE, C = 2 * TILE, BINS = 4 * TILE - 1;  // places in `staged`; a is at 0
    constexpr int DEPTH = STAGED_PACKETS * Packet<V>::SIZE;
    static_assert(BINS <= PRODUCT_THREADS, "each thread copies one bin");
    __shared__ Packet<V> staged[STAGED_PACKETS][BINS];

    unsigned block = blockIdx.x;
    const int left = next_digit(block, ceil_div(shape.columns, TILE)) * TILE;
    const int top = next_digit(block, ceil_div(shape.rows, TILE)) * TILE;
    if (!region.may_touch(top, left, TILE, TILE)) return;
    const Index plane = block, channel = next_digit(block, shape.channels);
    const Index first = block * shape.share;

    const int thread = threadIdx.x, row = thread / SIDE, column = thread % SIDE;
    const int sums_size = shape.rows + shape.columns - 1;
    const int pitch = thread < B ? shape.rows : thread < C ? shape.columns : sums_size;
    const int bin = thread + (thread < B ? top : thread < C ? left - B : top + left - C);
    const V* source = thread < B ? a : thread < C ? b : c;
    // Past the edge, a copy of the last bin feeds points that are never stored.
    source += (channel * shape.segments + first) * pitch + smaller(bin, pitch - 1);

    V sums[POINTS * POINTS] = {};
    for (int remaining = smaller(shape.share, shape.segments - first); remaining > 0; remaining -= DEPTH) {
        if (thread < BINS) {
#pragma unroll
            for (int p = 0; p < STAGED_PACKETS; ++p) {
                Packet<V> packet;
#pragma unroll
                for (int s = 0; s < Packet<V>::SIZE; ++s, source += pitch) {
                    packet.at[s] = p * Packet<V>::SIZE + s < remaining ? *source : V{};
                }
                staged[p][thread] = packet;
            }
        }
        __syncthreads();
#pragma unroll 4
        for (int p = 0; p < STAGED_PACKETS; ++p) {
#pragma unroll
            for (int k = 0; k < POINTS * POINTS; ++k) {
                const int i = row + k / POINTS * SIDE, j = column + k % POINTS * SIDE;
                const Packet<V> x = staged[p][i], y = staged[p][B + j], z = staged[p][C + i + j];
#pragma unroll
                for (int s = 0; s < Packet<V>::SIZE; ++s) {
                    sums[k] = add_conj_product(sums[k], x.at[s] * y.at[s], z.at[s]);
                }
            }
        }
        __syncthreads();
    }

#pragma unroll
    for (int k = 0; k < POINTS * POINTS; ++k) {
        const int i = top + row + k / POINTS * SIDE, j = left + column + k % POINTS * SIDE;
        if (i < shape.rows && j < shape.columns) {
            auto& sum = total[(plane * shape.rows + i) * shape.columns + j];
            sum = sum + Wide<V>::from(sums[k]);
        }
    }
}

struct SliceShape {
    Index slices, size;
};

template <class V>
__global__ void __launch_bounds__(PRODUCT_THREADS)
add_slices(const V* __restrict__ slices, V* __restrict__ total, SliceShape shape) {
    const Index point = Index(blockIdx.x) * PRODUCT_THREADS + threadIdx.x;
    if (point >= shape.size) return;
    V sum = total[point];
    for (Index k = 0; k < shape.slices; ++k) sum = sum + slices[k * shape.size + point];
    total[point] = sum;
}
