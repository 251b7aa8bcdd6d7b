// out[r, segment, time] = (samples[rows[r], segment, time] - trend) * gain * taper, padded with zeros.
#include "samples.cuh"

struct Preparation {
    Index nfft, trend_terms, has_taper;
    Index has_segment_gains;  // otherwise a row has one gain
    Index keeps_small_mean;   // where bin 0 will be cleared, taking it off would only add rounding
};

// A segment's pieces cover `nfft`. The arithmetic is in the wider of the two types.
template <class S, class Out, class W = decltype(S() + Out())>
__global__ void __launch_bounds__(THREADS)
prepare_segments(const S* __restrict__ samples, const Index* __restrict__ rows, const double* __restrict__ trends,
                 const double* __restrict__ gains, const W* __restrict__ taper, Out* __restrict__ out,
                 Cut cut, Preparation how) {
    const Piece piece(cut);
    if (piece.row >= cut.rows) return;
    const Index segments = cut.trials * cut.count, segment = piece.trial * cut.count + piece.segment;
    const Index row = rows[piece.row], place = piece.row * segments + segment;
    const double gain = gains[how.has_segment_gains ? place : piece.row];
    const int size = smaller(cut.piece, how.nfft - piece.start);
    const int n = gain == 0 ? 0 : larger<Index>(0, smaller(cut.piece, cut.length - piece.start));

    double level = 0, slope = 0;
    if (how.trend_terms > 0 && n > 0) {
        const double* trend = trends + ((row * segments + segment) * cut.planes + piece.plane) * MEASURES;
        slope = trend[SLOPE] * gain;
        level = how.keeps_small_mean && fabs(trend[MEAN]) <= trend[RESIDUAL] ? 0 : trend[MEAN] * gain;
        level += slope * (piece.start - (cut.length - 1) * 0.5);
    }
    const W high_level = W(level), low_level = W(level - high_level);
    const W high_slope = W(slope), low_slope = W(slope - high_slope);
    const Scale<S, W> scale(gain);

    const Index from = piece.offset(cut, row);
    out += (place * how.nfft + piece.start) * cut.planes + piece.plane;
#pragma unroll 4
    for (int t = piece.lane; t < size; t += piece.lanes) {
        W x = 0;
        if (t < n) {
            x = scale(samples[from + t * cut.time_stride]);
            x = how.trend_terms > 1 ? less_line(x, high_level, high_slope, W(t)) - low_slope * t : x - high_level;
            x -= low_level;
            if (how.has_taper) x *= taper[piece.start + t];
        }
        out[t * cut.planes] = Out(x);
    }
}
