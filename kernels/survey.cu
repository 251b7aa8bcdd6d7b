// What each piece of each segment holds, and then a summary of each row. See survey.py.
#include "reduce.cuh"
#include "samples.cuh"

struct Peak {
    int exponent;
    __device__ Peak joined(Peak other) const { return {larger(exponent, other.exponent)}; }
};

template <class W>
struct Outline {
    W least, most, sum, moment, steps;
    __device__ Outline joined(Outline o) const {
        return {smaller(least, o.least), larger(most, o.most), sum + o.sum, moment + o.moment, steps + o.steps};
    }
};

template <class W>
struct Remainder {
    W sum, moment, squares;
    __device__ Remainder joined(Remainder o) const { return {sum + o.sum, moment + o.moment, squares + o.squares}; }
};

struct Fit {
    Index is_linear;
    Index wants_counts;  // then any other sample is reported as if it were not finite
};

// A piece is read once, into registers. A first trend is fitted, and a second to what that leaves.
template <class S, class W>
__global__ void __launch_bounds__(THREADS, 2)
measure_pieces(const S* __restrict__ samples, double* __restrict__ measures, Cut cut, Fit fit) {
    const Piece piece(cut);
    const int n = piece.row < cut.rows ? smaller(cut.piece, cut.length - piece.start) : 0;
    if (n > 0) samples += piece.offset(cut, piece.row);

    S held[HELD];
    Peak peak{-1000};
#pragma unroll
    for (int k = 0, t = piece.lane; k < HELD; ++k, t += piece.lanes) {
        held[k] = t < n ? samples[t * cut.time_stride] : S(0);
        const bool is_refused = fit.wants_counts && fabs(floor(held[k])) != held[k];
        peak = peak.joined({is_refused ? 1024 : exponent_of(held[k])});
    }
    peak = reduced(peak, piece.lanes);
    const int exponent = smaller(peak.exponent, 1000);
    const Scale<S, W> scale(double_power(-exponent));

    const W first = n > 0 ? scale(samples[0]) : W(0), centre = W(n - 1) / 2;
    Outline<W> outline{first, first, 0, 0, 0};
#pragma unroll
    for (int k = 0, t = piece.lane; k < HELD; ++k, t += piece.lanes) {
        if (t >= n || t == 0) continue;
        const W x = scale(held[k]), step = x - scale(samples[(t - 1) * cut.time_stride]);
        outline = outline.joined({x, x, x - first, (x - first) * (t - centre), step * step});
    }
    outline = reduced(outline, piece.lanes);

    const W share = W(1) / larger(n, 1), variance = (W(n) * n - 1) * W(1.0 / 12);
    const W to_slope = fit.is_linear && n > 1 ? share / variance : W(0);
    const W slope = outline.moment * to_slope, level = outline.sum * share - slope * centre;
    Remainder<W> left{};
#pragma unroll
    for (int k = 0, t = piece.lane; k < HELD; ++k, t += piece.lanes) {
        if (t >= n) continue;
        const W r = less_line(scale(held[k]), first, slope, W(t)) - level;
        left = left.joined({r, r * (t - centre), r * r});
    }
    left = reduced(left, piece.lanes);
    if (piece.lane > 0 || n == 0) return;

    const W mean = left.sum * share, tilt = left.moment * to_slope;
    const W residual = sqrt(larger(W(0), left.squares * share - mean * mean - tilt * tilt * variance));
    const bool is_finite = peak.exponent < (sizeof(S) == 4 ? 128 : 1024);
    const double unit = double_power(exponent);
    double* out = measures + Index(piece.number) * MEASURES;
    out[LEAST] = outline.least * unit;
    out[MOST] = outline.most * unit;
    out[MEAN] = (first + (double(slope) * centre + level + mean)) * unit;
    out[SLOPE] = (double(slope) + tilt) * unit;
    out[RESIDUAL] = is_finite ? residual * unit : not_a_number<double>().re;
    out[ROUGHNESS] = sqrt(outline.steps / larger(n - 1, 1)) * unit;
}

struct JoinShape {
    Index segments, pieces, planes;  // `segments` counts those of all rows
    Index length, piece, is_linear;
    Index lane_bits;  // log2 of the threads that share a segment
};

struct Range {
    double least, most, roughest;
    __device__ Range joined(Range o) const { return {smaller(least, o.least), larger(most, o.most), larger(roughest, o.roughest)}; }
};

struct Squares {
    double sum;
    __device__ Squares joined(Squares o) const { return {sum + o.sum}; }
};

// Whole segments' measures from their pieces', by the parallel-axis theorem, as in survey.py.
template <class T>
__global__ void __launch_bounds__(THREADS)
join_pieces(const T* __restrict__ pieces, T* __restrict__ whole, JoinShape shape) {
    const int lanes = 1 << shape.lane_bits, lane = threadIdx.x & (lanes - 1);
    const Index line = (Index(blockIdx.x) * THREADS + threadIdx.x) >> shape.lane_bits;
    const Index segment = line / shape.planes, stride = shape.planes * MEASURES;
    const Index count = segment < shape.segments ? shape.pieces : 0;
    if (count) pieces += segment * shape.pieces * stride + line % shape.planes * MEASURES;
    const T n = shape.length;
    const auto length = [&](Index p) { return T(smaller(shape.piece, shape.length - p * shape.piece)); };
    const auto centre = [&](Index p) { return p * shape.piece + (length(p) - n) / 2; };
    const auto inertia = [&](Index p) { return length(p) * (length(p) * length(p) - 1) / 12; };

    Range range{pieces[LEAST], pieces[MOST], 0};
    for (Index p = lane; p < count; p += lanes) {
        range = range.joined({pieces[p * stride + LEAST], pieces[p * stride + MOST], pieces[p * stride + ROUGHNESS]});
    }
    range = reduced(range, lanes);
    const int exponent = larger(-1000, smaller(exponent_of(larger(-range.least, range.most)), 1000));
    const auto scaled = [&](Index p, int measure) { return pieces[p * stride + measure] * double_power(-exponent); };

    Remainder<T> sums{};
    for (Index p = lane; p < count; p += lanes) {
        const T rise = length(p) * (scaled(p, MEAN) - scaled(0, MEAN));
        sums = sums.joined({rise, scaled(p, SLOPE) * inertia(p) + centre(p) * rise, 0});
    }
    sums = reduced(sums, lanes);
    const T mean = scaled(0, MEAN) + sums.sum / n;
    const T slope = shape.is_linear ? sums.moment * 12 / (n * (n * n - 1)) : 0;

    Squares squares{};
    for (Index p = lane; p < count; p += lanes) {
        const T residual = scaled(p, RESIDUAL), apart = scaled(p, MEAN) - mean - slope * centre(p), tilt = scaled(p, SLOPE) - slope;
        squares.sum += length(p) * (residual * residual + apart * apart) + inertia(p) * tilt * tilt;
    }
    squares = reduced(squares, lanes);
    if (lane > 0 || !count) return;

    const T unit = double_power(exponent);
    T* out = whole + line * MEASURES;
    out[LEAST] = range.least;
    out[MOST] = range.most;
    out[MEAN] = mean * unit;
    out[SLOPE] = slope * unit;
    out[RESIDUAL] = sqrt(squares.sum / n) * unit;
    out[ROUGHNESS] = range.roughest;
}

// The first columns of a summary, and whether the row has anything that the host must look into.
struct Extremes {
    double bounds[4], size, total, loudest, place, is_odd;

    __device__ Extremes joined(const Extremes& o) const {
        const bool is_theirs = o.loudest > loudest || (o.loudest == loudest && o.place < place);
        return {{larger(bounds[0], o.bounds[0]), larger(bounds[1], o.bounds[1]),
                 larger(bounds[2], o.bounds[2]), larger(bounds[3], o.bounds[3])},
                larger(size, o.size), total + o.total, larger(loudest, o.loudest),
                is_theirs ? o.place : place, larger(is_odd, o.is_odd)};
    }
};

struct Loudness {
    double u, u2, u3;
    __device__ Loudness joined(Loudness o) const { return {u + o.u, u2 + o.u2, u3 + o.u3}; }
};

constexpr int SUMMARY_COLUMNS = 13;

struct SummaryShape {
    Index rows, segments, pieces, planes, has_trend;
    Index tail_pieces;  // of each row; their measures follow those of all the pieces
    Index share;        // segments a block
};

// A block takes a share of a row, and the host joins the shares. `measures` are those of whole
// segments, and `floors` are those of `SurveyRule`.
template <class T>
__global__ void __launch_bounds__(THREADS)
summarise_rows(const T* __restrict__ measures, const T* __restrict__ pieces, const T* __restrict__ floors,
               T* __restrict__ summary, SummaryShape shape) {
    unsigned row = blockIdx.x;
    const Index first = next_digit(row, ceil_div(shape.segments, shape.share)) * shape.share;
    const Index count = smaller(shape.share, shape.segments - first), stride = shape.planes * MEASURES;
    const T* tail = pieces + shape.rows * shape.segments * shape.pieces * stride + row * shape.tail_pieces * MEASURES;
    measures += (row * shape.segments + first) * stride;
    pieces += (row * shape.segments + first) * shape.pieces * stride;
    const auto roughness = [&](Index p) { return larger(pieces[p * stride + ROUGHNESS], pieces[(p + 1) * stride - MEASURES + ROUGHNESS]); };
    const T none = -double_power(1024);

    Extremes found{{none, none, none, none}, 0, 0, -1, 0, 0};
    for (Index s = threadIdx.x; s < count; s += THREADS) {
        bool is_sounding = !shape.has_trend, is_finite = true;
#pragma unroll
        for (int plane = 0; plane < 2; ++plane) {
            if (plane == shape.planes) break;
            const T* m = measures + s * stride + plane * MEASURES;
            found.bounds[2 * plane] = larger(found.bounds[2 * plane], -m[LEAST]);
            found.bounds[2 * plane + 1] = larger(found.bounds[2 * plane + 1], m[MOST]);
            found.size = larger(found.size, larger(m[RESIDUAL], shape.has_trend ? 0 : fabs(m[MEAN])));
            found.total += plane ? 0 : m[MEAN];
            is_sounding |= m[RESIDUAL] > floors[0] * larger(-m[LEAST], m[MOST]) + floors[1] * fabs(m[SLOPE]);
            is_finite &= m[RESIDUAL] >= 0;
        }
        if (!is_sounding || !is_finite) found.is_odd = 1;
    }
    for (Index p = threadIdx.x; p < count * shape.pieces; p += THREADS) {
        if (roughness(p) > found.loudest) found.loudest = roughness(p), found.place = p;
    }
    for (Index k = threadIdx.x; first == 0 && k < shape.tail_pieces; k += THREADS) {
        if (!(tail[k * MEASURES + RESIDUAL] >= 0)) found.is_odd = 1;
    }
    found = reduced(found, THREADS);

    Loudness loudness{};
    for (Index p = threadIdx.x; p < count * shape.pieces && found.loudest > 0; p += THREADS) {
        const T ratio = roughness(p) / found.loudest, u = ratio * ratio;
        loudness = loudness.joined({u, u * u, u * u * u});
    }
    loudness = reduced(loudness, THREADS);
    if (threadIdx.x > 0) return;

    const T columns[SUMMARY_COLUMNS] = {
        found.bounds[0], found.bounds[1], found.bounds[2], found.bounds[3], found.size, found.total, found.loudest,
        first + (found.place + 0.5) / shape.pieces, T(count * shape.pieces), loudness.u, loudness.u2, loudness.u3, found.is_odd};
#pragma unroll
    for (int k = 0; k < SUMMARY_COLUMNS; ++k) summary[Index(blockIdx.x) * SUMMARY_COLUMNS + k] = columns[k];
}
