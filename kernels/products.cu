// Products of spectra, summed over segments.
//
// A block owns a tile of points, and a share of the segments:
//   1. its threads copy a few segments' bins for the tile to shared memory;
//   2. each thread adds their products to its own points, in registers;
//   3. at the end the registers go to the total, which is in double precision.
// A thread's points lie SIDE apart on both axes, so that neighbours read neighbouring addresses.
// The k-th points of all threads form a square, which the whole block skips if none is wanted.
//
// With more than one share, each goes to its own slice of a buffer, and `add_slices` adds the
// slices in order. There are no atomics, so runs repeat bit for bit.
#include "legs.cuh"
#include "region.cuh"

constexpr int SIDE = 16;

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

// What becomes of a total: it gains the sums, or they replace it. A slice is replaced only within
// the region.
enum { ADD, REPLACE, REPLACE_SLICE };

struct ProductShape {
    Index channels, segments, rows, columns, layers;
    Index share;  // segments a block
    Index mode;
};

template <class V>
__device__ void store(typename Wide<V>::type& total, V sum, Index mode) {
    total = mode == ADD ? total + Wide<V>::from(sum) : Wide<V>::from(sum);
}

template <int POINTS>
constexpr unsigned ALL_SQUARES = (1u << POINTS * POINTS) - 1;

// Some packets of segments, at a thread's points. In a whole tile no test lies between the points,
// and so they share their loads.
template <int POINTS, bool IS_WHOLE, class V>
__device__ void add_triples(V (&sums)[POINTS * POINTS], const Packet<V>* a, const Packet<V>* b, const Packet<V>* c,
                            int packets, int pitch, unsigned live) {
#pragma unroll 1
    for (int p = 0; p < packets * pitch; p += pitch) {
#pragma unroll
        for (int k = 0; k < POINTS * POINTS; ++k) {
            if (!IS_WHOLE && !(live >> k & 1)) continue;
            const int i = k / POINTS * SIDE, j = k % POINTS * SIDE;
            const Packet<V> x = a[p + i], y = b[p + j], z = c[p + i + j];
#pragma unroll
            for (int s = 0; s < Packet<V>::SIZE; ++s) sums[k] = add_conj_product(sums[k], x.at[s] * y.at[s], z.at[s]);
        }
    }
}

// The same for a matrix product, of `left` with the conjugate of `right`.
template <int POINTS, bool IS_WHOLE, class V>
__device__ void add_pairs_of(V (&sums)[POINTS * POINTS], const Packet<V>* left, const Packet<V>* right, int packets,
                             int pitch, unsigned live) {
#pragma unroll 1
    for (int p = 0; p < packets * pitch; p += pitch) {
        Packet<V> y[POINTS];
#pragma unroll
        for (int k = 0; k < POINTS; ++k) y[k] = right[p + k * SIDE];
#pragma unroll
        for (int j = 0; j < POINTS; ++j) {
            const Packet<V> x = left[p + j * SIDE];
#pragma unroll
            for (int k = 0, n = j * POINTS; k < POINTS; ++k, ++n) {
                if (!IS_WHOLE && !(live >> n & 1)) continue;
#pragma unroll
                for (int s = 0; s < Packet<V>::SIZE; ++s) sums[n] = add_conj_product(sums[n], x.at[s], y[k].at[s]);
            }
        }
    }
}

// The packets of a stage that hold any of the `remaining` segments.
template <class V>
__device__ int filled_packets(int remaining) {
    return smaller(STAGED_PACKETS, (remaining + Packet<V>::SIZE - 1) / Packet<V>::SIZE);
}

// total[channel, i, j] takes a[i] b[j] conj(c[i + j]). The points on an antidiagonal share one c.
template <class V>
__global__ void __launch_bounds__(THREADS, 2)
triple_products(const V* __restrict__ a, const V* __restrict__ b, const V* __restrict__ c,
                const Index* __restrict__ rows, typename Wide<V>::type* __restrict__ total,
                Leg a_leg, Leg b_leg, Leg c_leg, ProductShape shape, Region region) {
    constexpr int POINTS = sizeof(V) == 16 ? WIDE_POINTS : NARROW_POINTS, TILE = SIDE * POINTS;
    constexpr int B = TILE, C = 2 * TILE, BINS = 4 * TILE - 1;  // places in `staged`; a is at 0
    constexpr int DEPTH = STAGED_PACKETS * Packet<V>::SIZE;
    static_assert(BINS <= THREADS && SIDE * SIDE == THREADS, "each thread copies one bin");
    __shared__ Packet<V> staged[STAGED_PACKETS * BINS];

    unsigned block = blockIdx.x;
    const int left = next_digit(block, ceil_div(shape.columns, TILE)) * TILE;
    const int top = next_digit(block, ceil_div(shape.rows, TILE)) * TILE;
    const bool is_wanted = region.may_touch(top, left, TILE, TILE);
    if (!is_wanted && shape.mode != REPLACE) return;
    const unsigned plane = block, channel = next_digit(block, shape.channels);
    const Index first = block * shape.share;

    const int thread = threadIdx.x, row = thread / SIDE, column = thread % SIDE;
    Reader<V> source = thread < B   ? Reader<V>::of(a, a_leg, rows, channel, first, top + thread)
                       : thread < C ? Reader<V>::of(b, b_leg, rows, channel, first, left + thread - B)
                                    : Reader<V>::of(c, c_leg, rows, channel, first, top + left + thread - C);

    unsigned live = 0;  // a bit for each square
#pragma unroll
    for (int k = 0; k < POINTS * POINTS; ++k) {
        const int i = top + k / POINTS * SIDE, j = left + k % POINTS * SIDE;
        live |= unsigned(i < shape.rows && j < shape.columns && region.may_touch(i, j, SIDE, SIDE)) << k;
    }

    V sums[POINTS * POINTS] = {};
    for (int remaining = is_wanted * smaller(shape.share, shape.segments - first); remaining > 0; remaining -= DEPTH) {
        if (thread < BINS) {
            V loaded[DEPTH];  // all at once, so that a stage makes one trip to memory
#pragma unroll
            for (int s = 0; s < DEPTH; ++s) loaded[s] = s < remaining ? source.load() : V{};
#pragma unroll
            for (int p = 0; p < STAGED_PACKETS; ++p) {
                Packet<V> packet;
#pragma unroll
                for (int s = 0; s < Packet<V>::SIZE; ++s) packet.at[s] = source.unmirrored(loaded[p * Packet<V>::SIZE + s]);
                staged[p * BINS + thread] = packet;
            }
        }
        __syncthreads();
        const Packet<V> *x = staged + row, *y = staged + B + column, *z = staged + C + row + column;
        if (live == ALL_SQUARES<POINTS>) {
            add_triples<POINTS, true>(sums, x, y, z, filled_packets<V>(remaining), BINS, live);
        } else {
            add_triples<POINTS, false>(sums, x, y, z, filled_packets<V>(remaining), BINS, live);
        }
        __syncthreads();
    }

#pragma unroll
    for (int k = 0; k < POINTS * POINTS; ++k) {
        const int i = top + row + k / POINTS * SIDE, j = left + column + k % POINTS * SIDE;
        if (i < shape.rows && j < shape.columns) {
            store(total[(plane * shape.rows + i) * shape.columns + j], sums[k], shape.mode);
        }
    }
}

// total[channel, i, j, k] takes a[i] b[j] c[k] conj(d[i + j + k]). For one q = i + j, that is the
// matrix product of a[q - j] b[j] with the conjugate of conj(c[k]) d[q + k], which are multiplied
// as they are staged.
template <class V>
__global__ void __launch_bounds__(THREADS, 2)
quadruple_products(const V* __restrict__ a, const V* __restrict__ b, const V* __restrict__ c,
                   const V* __restrict__ d, const Index* __restrict__ rows,
                   typename Wide<V>::type* __restrict__ total, Leg a_leg, Leg b_leg, Leg c_leg, Leg d_leg,
                   ProductShape shape, Region region) {
    constexpr int POINTS = sizeof(V) == 16 ? WIDE_POINTS : NARROW_POINTS, TILE = SIDE * POINTS;
    constexpr int DEPTH = STAGED_PACKETS * Packet<V>::SIZE, HALF = STAGED_PACKETS / 2;
    __shared__ Packet<V> staged[STAGED_PACKETS * 2 * TILE];

    unsigned block = blockIdx.x;
    const int near = next_digit(block, ceil_div(shape.layers, TILE)) * TILE;
    const int left = next_digit(block, ceil_div(shape.columns, TILE)) * TILE;
    const int q = next_digit(block, shape.rows + shape.columns - 1);
    const int right = smaller(left + TILE - 1, q);
    if (left > q || q - right >= shape.rows) return;
    const bool is_wanted = q + near <= region.high && q + near + TILE - 1 >= region.low &&
                           2 * left <= q + region.lead && near <= right + region.next_lead;
    if (!is_wanted && shape.mode != REPLACE) return;
    const unsigned plane = block, channel = next_digit(block, shape.channels);

    // Two threads stage each bin, one for each half of the packets.
    const int thread = threadIdx.x, row = thread / SIDE, column = thread % SIDE;
    const int place = thread % (2 * TILE), lowest = thread / (2 * TILE) * HALF;
    const Index first = block * shape.share, earliest = first + lowest * Packet<V>::SIZE;
    const bool is_left = place < TILE;
    Reader<V> one = is_left ? Reader<V>::of(a, a_leg, rows, channel, earliest, q - left - place)
                            : Reader<V>::of(c, c_leg, rows, channel, earliest, near + place - TILE);
    Reader<V> other = is_left ? Reader<V>::of(b, b_leg, rows, channel, earliest, left + place)
                              : Reader<V>::of(d, d_leg, rows, channel, earliest, q + near + place - TILE);
    one.is_mirrored ^= !is_left;

    unsigned live = 0;
#pragma unroll
    for (int n = 0; n < POINTS * POINTS; ++n) {
        const int j = left + n / POINTS * SIDE, k = near + n % POINTS * SIDE, last = j + SIDE - 1;
        const bool is_inside = j <= q && q - last < shape.rows && j < shape.columns && k < shape.layers;
        const bool meets_region = q + k <= region.high && q + k + SIDE - 1 >= region.low &&
                                  2 * j <= q + region.lead && k <= last + region.next_lead;
        live |= unsigned(is_inside && meets_region) << n;
    }

    V sums[POINTS * POINTS] = {};
    for (int remaining = is_wanted * smaller(shape.share, shape.segments - first); remaining > 0; remaining -= DEPTH) {
        if (lowest < STAGED_PACKETS) {
#pragma unroll 2
            for (int k = 0; k < HALF; ++k) {
                const int p = lowest + k;
                Packet<V> packet;
#pragma unroll
                for (int s = 0; s < Packet<V>::SIZE; ++s) {
                    packet.at[s] = p * Packet<V>::SIZE + s < remaining ? one.next() * other.next() : V{};
                }
                staged[p * 2 * TILE + place] = packet;
            }
            one.at += one.stride * (DEPTH / 2), other.at += other.stride * (DEPTH / 2);
        }
        __syncthreads();
        const Packet<V> *x = staged + row, *y = staged + TILE + column;
        if (live == ALL_SQUARES<POINTS>) {
            add_pairs_of<POINTS, true>(sums, x, y, filled_packets<V>(remaining), 2 * TILE, live);
        } else {
            add_pairs_of<POINTS, false>(sums, x, y, filled_packets<V>(remaining), 2 * TILE, live);
        }
        __syncthreads();
    }

#pragma unroll
    for (int n = 0; n < POINTS * POINTS; ++n) {
        const int j = left + row + n / POINTS * SIDE, k = near + column + n % POINTS * SIDE, i = q - j;
        if (i >= 0 && i < shape.rows && j < shape.columns && k < shape.layers) {
            store(total[((plane * shape.rows + i) * shape.columns + j) * shape.layers + k], sums[n], shape.mode);
        }
    }
}

struct SliceShape {
    Index slices, size, rows, columns, layers, mode;
    Index point_bits;  // log2 of the points of a block
};

// A small plane has too few points to fill a card, so several threads share each point's slices.
template <class V>
__global__ void __launch_bounds__(THREADS)
add_slices(const V* __restrict__ slices, V* __restrict__ total, SliceShape shape, Region region) {
    __shared__ V parts[THREADS];
    const int thread = threadIdx.x, points = 1 << shape.point_bits;
    const unsigned point = blockIdx.x * points + (thread & (points - 1));
    unsigned rest = point;
    const unsigned k = next_digit(rest, shape.layers), j = next_digit(rest, shape.columns);
    const bool is_wanted = point < shape.size && region.holds(next_digit(rest, shape.rows), j, k);

    V sum{};
    for (Index slice = thread >> shape.point_bits; is_wanted && slice < shape.slices; slice += THREADS >> shape.point_bits) {
        sum = sum + slices[slice * shape.size + point];
    }
    for (int half = THREADS / 2; half >= points; half /= 2) {
        if (thread >= half && thread < 2 * half) parts[thread] = sum;
        __syncthreads();
        if (thread < half) sum = sum + parts[thread + half];
    }
    if (thread < points && point < shape.size) store(total[point], sum, shape.mode);
}
