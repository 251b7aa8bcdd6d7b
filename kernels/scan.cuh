// A segmented Blelloch scan, forwards and backwards at once, with the block as an EREW PRAM.
//
// Each thread is a processor and holds one leaf. Each barrier ends a step, and within a step no
// shared address is touched by two threads.
//   Up-sweep:   a node gets the sum that leaves its range, from its two children.
//   Down-sweep: a node gets the sum that enters its range, from its parent and its sibling.
// For n leaves that is 2 log2(n) barriers and under 2n additions in each direction.
//
// The block may scan several interleaved lines: thread t holds position t / lanes of line
// t % lanes. That keeps global accesses coalesced when the scanned axis is not the last.
//
// Each level of the tree is stored compactly, left children apart from right ones. A warp then
// reads consecutive addresses, and writes two runs that lie half the banks apart: no conflicts.
#pragma once
#include "numbers.cuh"

constexpr int SCAN_THREADS = 256;

// Sums do not cross from one segment to the next. Segments are `period` positions long, and
// position 0 lies `phase` into one.
struct Segments {
    unsigned period, phase;

    static __device__ Segments unbroken() { return {1u << 30, 1}; }

    __device__ bool has_end(unsigned first, unsigned size) const {
        return (first + phase) % period + size >= period;
    }

    __device__ bool has_start(unsigned first, unsigned size) const {
        const unsigned offset = (first + phase) % period;
        return offset == 0 || offset + size > period;
    }
};

template <class V>
struct Both {
    V forward, backward;
};

template <class V, int THREADS = SCAN_THREADS>
struct BlockScan {
    using Carry = Both<typename Wide<V>::type>;

    static constexpr int RIGHT = THREADS + 64 / sizeof(V);  // the banks span 128 bytes

    struct Storage {
        V forward[RIGHT + THREADS], backward[RIGHT + THREADS];
    };

    Storage& tree;
    int lane_bits;  // log2 of the number of lines
    Segments segments;

    // Returns the sums, within this thread's segment, of the forward values before its own and
    // of the backward values after it. `carry` enters at the ends and gains the totals, so that
    // an unbroken line may go on in further calls; threads at position 0 hold it.
    __device__ Both<V> exclusive(Both<V> value, Carry& carry) const {
        const int thread = threadIdx.x, node = thread >> lane_bits, lanes = 1 << lane_bits;
        const int leaf = address(THREADS);
        tree.forward[leaf] = segments.has_end(node, 1) ? V{} : value.forward;
        tree.backward[leaf] = segments.has_start(node, 1) ? V{} : value.backward;
        __syncthreads();

        // `active` threads each own a node, whose children cover `size` positions each.
        int active = THREADS / 2, size = 1;
        for (; active > lanes; active /= 2, size *= 2) {
            if (thread < active) {
                const Both<V> total = leaving(level(2 * active) + thread, 2 * node * size, size);
                tree.forward[address(active)] = total.forward;
                tree.backward[address(active)] = total.backward;
            }
            __syncthreads();
        }

        for (; size > 0; active *= 2, size /= 2) {
            if (thread < active) {
                const int left = level(2 * active) + thread;
                Both<V> entering;
                if (active == lanes) {
                    entering = {Wide<V>::round(carry.forward), Wide<V>::round(carry.backward)};
                    const Both<V> total = leaving(left, 0, size);
                    carry.forward = carry.forward + Wide<V>::from(total.forward);
                    carry.backward = carry.backward + Wide<V>::from(total.backward);
                } else {
                    entering = {tree.forward[address(active)], tree.backward[address(active)]};
                }
                hand_down(entering, left, 2 * node * size, size);
            }
            __syncthreads();
        }
        return {tree.forward[leaf], tree.backward[leaf]};
    }

   private:
    // Where the left nodes start, in the level that has `count` nodes over all lines.
    static __device__ int level(int count) { return THREADS - count; }

    // This thread's own node in that level.
    __device__ int address(int count) const {
        const int node = threadIdx.x >> lane_bits, lane = threadIdx.x - (node << lane_bits);
        return node % 2 * RIGHT + level(count) + (node / 2 << lane_bits) + lane;
    }

    __device__ Both<V> leaving(int left, unsigned first, unsigned size) const {
        const V forward[] = {tree.forward[left], tree.forward[left + RIGHT]};
        const V backward[] = {tree.backward[left], tree.backward[left + RIGHT]};
        return {segments.has_end(first + size, size) ? forward[1] : forward[0] + forward[1],
                segments.has_start(first, size) ? backward[0] : backward[0] + backward[1]};
    }

    __device__ void hand_down(Both<V> entering, int left, unsigned first, unsigned size) const {
        const V before = tree.forward[left], after = tree.backward[left + RIGHT];
        tree.forward[left] = entering.forward;
        tree.forward[left + RIGHT] =
            segments.has_end(first, size) ? before : entering.forward + before;
        tree.backward[left + RIGHT] = entering.backward;
        tree.backward[left] =
            segments.has_start(first + size, size) ? after : entering.backward + after;
    }
};
