// Direct sums under unequal weights, which a scan cannot give.
#include "numbers.cuh"

struct CorrelationShape {
    Index size, axes, taps;
};

// out[point] = the sum over taps of weights[t] in[offsets[t] + the point's own offset].
// layout[axis] = (the output's length, the input's stride from one output to the next).
template <class V, class T>
__global__ void __launch_bounds__(THREADS)
correlate(const V* __restrict__ in, const Index* __restrict__ layout, const Index* __restrict__ offsets,
          const T* __restrict__ weights, V* __restrict__ out, CorrelationShape shape) {
    const Index point = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (point >= shape.size) return;
    Index rest = point;
    for (int axis = shape.axes - 1; axis >= 0; --axis) {
        in += rest % layout[2 * axis] * layout[2 * axis + 1];
        rest /= layout[2 * axis];
    }
    V sum{};
    for (Index t = 0; t < shape.taps; ++t) sum = sum + in[offsets[t]] * weights[t];
    out[point] = sum;
}
