// Window sums along the middle axis of in[outer, length, inner], with no subtraction.
//
// The axis is cut into segments of the window's width. The window at i is
//   in[i] + ... to the end of i's segment            (a backward scan of the heads, in[i])
//   + the next segment up to in[i + width - 1]       (a forward scan of the tails, in[i + width]).
//
// Segments do not depend on each other, so a line takes as many as it has room for, from any rows.
// Short rows then fill a block as well as long ones do. If a line has no room for one segment, the
// block walks it in chunks from both ends at once, and the scan carries the totals along.
#include "scan.cuh"

constexpr int ROWS = 4;  // that a block scans at a time

struct WindowShape {
    Index outer, length, inner, width;
    Index per_line;   // segments
    Index lane_bits;  // log2 of the adjacent columns, on the inner axis, that are scanned together
};

// One of a thread's ROWS places in the block, and the segment that it lies in.
struct Place {
    int row, position, offset;  // `offset` counts from the segment's start
    int heads, outputs;         // how many the segment has
    Index in_first, out_first;

    __device__ Place(const WindowShape& shape, int slot) {
        const int lanes = 1 << shape.lane_bits, lane = slot & (lanes - 1), width = shape.width;
        const int line = (slot >> shape.lane_bits) / LINE;
        row = line * lanes + lane;
        position = (slot >> shape.lane_bits) % LINE;
        offset = position % width;

        const Index count = shape.length - width + 1;
        const Index per_row = ceil_div(count, width), groups = (shape.inner + lanes - 1) >> shape.lane_bits;
        const Index segment = (Index(blockIdx.x) * (ROWS >> shape.lane_bits) + line) * shape.per_line + position / width;
        const Index start = segment % per_row * width, rest = segment / per_row;
        const Index column = rest % groups * lanes + lane, outer = rest / groups;
        const bool is_used = position / width < shape.per_line && column < shape.inner && outer < shape.outer;
        heads = is_used ? width : 0;
        outputs = smaller<Index>(heads, count - start);
        in_first = (outer * shape.length + start) * shape.inner + column;
        out_first = (outer * count + start) * shape.inner + column;
    }
    Place() = default;
};

template <class V>
__global__ void __launch_bounds__(THREADS, 2)
window_sums(const V* __restrict__ in, V* __restrict__ out, WindowShape shape) {
    __shared__ WindowLines<V, ROWS> lines;

    const int chunks = ceil_div(shape.width, LINE);
    const Segments segments = chunks > 1 ? Segments::unbroken() : Segments::of(shape.width, lines.warp_takes_heads());
    typename Wide<V>::type carry{};
    Place places[ROWS];
#pragma unroll
    for (int k = 0; k < ROWS; ++k) places[k] = Place(shape, k * THREADS + threadIdx.x);

    for (int chunk = 0; chunk < chunks; ++chunk) {
        const int ahead = chunk * LINE, behind = (chunks - 1 - chunk) * LINE;
#pragma unroll
        for (int k = 0; k < ROWS; ++k) {
            const Place& at = places[k];
            const Index tail = ahead + at.offset, head = behind + at.offset;
            lines.tail(at.row, at.position) = tail + 1 < at.outputs ? in[at.in_first + (tail + shape.width) * shape.inner] : V{};
            lines.head(at.row, at.position) = head < at.heads ? in[at.in_first + head * shape.inner] : V{};
        }
        lines.scan_all(segments, carry);

#pragma unroll
        for (int k = 0; k < ROWS; ++k) {
            const Place& at = places[k];
            // One thread finds both parts of a window, so the later part can add to the earlier.
            const auto put = [&](Index i, V part) {
                if (i >= at.outputs) return;
                V& sum = out[at.out_first + i * shape.inner];
                sum = ahead > behind ? sum + part : part;
            };
            const V tails = lines.tail(at.row, at.position), heads = lines.head(at.row, at.position);
            if (ahead == behind) {
                put(ahead + at.offset, heads + tails);
            } else {
                put(ahead + at.offset, tails);
                put(behind + at.offset, heads);
            }
        }
    }
}
