// Window sums along the middle axis of in[outer, length, inner], with no subtraction.
//
// The axis is cut into segments of the window's width. The window at i is
//   in[i] + ... to the end of i's segment            (a backward scan of in[i])
//   + the next segment up to in[i + width - 1]       (a forward scan of in[i + width]),
// so one thread gets both parts from one call of the scan.
//
// A block takes as many whole segments as it has room for. If it has no room for one, it walks
// the segment in chunks from both ends at once, and the scan carries the totals along.
#include "scan.cuh"

struct WindowShape {
    Index length, inner, width;
    Index span;       // positions a block: a multiple of the width
    Index lane_bits;  // log2 of the adjacent lines that a block scans together
};

template <class V>
__global__ void __launch_bounds__(SCAN_THREADS, 4)
window_sums(const V* __restrict__ in, V* __restrict__ out, WindowShape shape) {
    __shared__ typename BlockScan<V>::Storage tree;

    const int lane_bits = shape.lane_bits, positions = SCAN_THREADS >> lane_bits;
    const int position = threadIdx.x >> lane_bits, chunks = ceil_div(shape.span, positions);
    const Index count = shape.length - shape.width + 1, stride = shape.inner;

    unsigned block = blockIdx.x;
    const Index first_line = Index(next_digit(block, ceil_div(stride, 1 << lane_bits))) << lane_bits;
    const Index line = first_line + threadIdx.x - (position << lane_bits);
    const Index start = next_digit(block, ceil_div(count, shape.span)) * shape.span;
    const Index in_first = (block * shape.length + start) * stride + line;
    const Index out_first = (block * count + start) * stride + line;
    const Index span = line < stride ? shape.span : 0;
    const Index heads = smaller(span, shape.length - start), outputs = smaller(span, count - start);

    const Segments segments = chunks > 1 ? Segments::unbroken() : Segments{unsigned(shape.width), 0};
    const BlockScan<V> scan{tree, lane_bits, segments};
    typename BlockScan<V>::Carry carry{};

    for (int chunk = 0; chunk < chunks; ++chunk) {
        const Index ahead = Index(chunk) * positions + position;
        const Index behind = Index(chunks - 1 - chunk) * positions + position;
        const V tail = ahead + 1 < outputs ? in[in_first + (ahead + shape.width) * stride] : V{};
        const V head = behind < heads ? in[in_first + behind * stride] : V{};
        const Both<V> sums = scan.exclusive({tail, head}, carry);

        // One thread finds both parts of a window, so the later part can add to the earlier.
        const auto put = [&](Index i, V part) {
            if (i >= outputs) return;
            V& sum = out[out_first + i * stride];
            sum = ahead > behind ? sum + part : part;
        };
        if (ahead == behind) {
            put(ahead, head + sums.backward + sums.forward);
        } else {
            put(ahead, sums.forward);
            put(behind, head + sums.backward);
        }
    }
}
