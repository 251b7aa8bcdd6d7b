"""The definitions as literal sums. This shares no code with the package."""

import itertools

import numpy as np
import scipy.signal


def spectra(x, window="hann", nperseg=None, noverlap=None, nfft=None, detrend="constant"):
    """``X[segment, bin]`` and the taper. It is transformed in extended precision."""
    x = np.asarray(x) * np.longdouble(1)
    nperseg = nperseg or min(256, len(x))
    hop = nperseg - (nperseg // 2 if noverlap is None else noverlap)
    named = isinstance(window, str | tuple)
    taper = scipy.signal.get_window(window, nperseg) if named else np.asarray(window)
    segments = np.array([x[k : k + nperseg] for k in range(0, len(x) - nperseg + 1, hop)])
    if detrend:
        segments = detrended(segments, detrend)
    table = np.fft.fft(segments * taper, nfft or nperseg).astype(complex)
    if detrend and (taper == 1).all():
        table[:, 0] = 0  # the sum of the samples, but for rounding
    return table, taper


def detrended(segments, kind):
    segments = segments - segments.mean(axis=-1, keepdims=True)
    time = np.arange(segments.shape[-1], dtype=np.longdouble) - (segments.shape[-1] - 1) / 2
    return segments - (kind == "linear") * (segments @ time / (time @ time))[..., None] * time


def weights_of(smooth, ndim):
    weights = np.ones(smooth) if np.ndim(smooth) == 0 else np.asarray(smooth, float)
    if weights.ndim == 1:
        weights = np.prod(np.meshgrid(*[weights] * ndim, indexing="ij"), axis=0)
    return weights / weights.sum()


def window_mean(term, tables, bins, smooth=1):
    """The mean of ``term(X1, X2, ..., X_closing)`` over segments and window, at every point."""
    weights, nfft, total = weights_of(smooth, len(bins)), tables[0].shape[1], 0
    for offsets in itertools.product(*map(range, weights.shape)):
        ks = np.ix_(*(k + o - w // 2 for k, o, w in zip(bins, offsets, weights.shape, strict=True)))
        legs = [table[:, k % nfft] for table, k in zip(tables, (*ks, sum(ks)), strict=True)]
        total = total + weights[offsets] * term(*legs).mean(axis=0)
    return np.broadcast_to(total, tuple(map(len, bins)))


def product(*legs):
    total = legs[-1].conj()
    for leg in legs[:-1]:
        total = total * leg
    return total


def bins_of(result):
    return [np.rint(f * result.nfft / result.fs).astype(int) for f in result.freqs]


def in_domain(bins, nfft, domain):
    ks = np.ix_(*bins)
    wanted = (2 * abs(sum(ks)) <= nfft) | (domain == "full")
    if domain == "principal":
        for a, b in itertools.pairwise(ks):
            wanted = wanted & (a >= b) & (b >= 0)
    return wanted


def tables_for(signals, order, options):
    names = ("window", "nperseg", "noverlap", "nfft", "detrend")
    made = [spectra(x, **{k: options[k] for k in names if k in options}) for x in signals]
    return [table for table, _ in made] * (order // len(signals)), made[0][1]


def spectrum_error(result, *signals, fs=1.0, **options):
    """The worst error, each point's relative to the mean magnitude of its own terms."""
    bins, order = bins_of(result), len(result.freqs) + 1
    tables, taper = tables_for(signals, order, options)
    scale = 1 / (fs ** (order - 1) * np.sum(taper**order))
    if options.get("scaling") == "spectrum":
        scale = taper.sum() ** -order
    smooth = options.get("smooth", 1)
    expected = scale * window_mean(product, tables, bins, smooth)
    size = abs(scale) * window_mean(lambda *legs: abs(product(*legs)), tables, bins, smooth)
    wanted = in_domain(bins, tables[0].shape[1], result.domain)
    values = np.asarray(result.values)
    assert np.array_equal(np.isnan(values), ~wanted)
    return (abs(values - expected)[wanted] / np.maximum(size[wanted], 1e-300)).max()


def coherence(result, *signals, norm="kim-powers", **options):
    """The values and the biphase."""
    bins, order = bins_of(result), len(result.freqs) + 1
    tables, _ = tables_for(signals, order, options)

    def mean(term):
        return window_mean(term, tables, bins, options.get("smooth", 1))

    def leg(d, power):
        return mean(lambda *legs: abs(legs[d]) ** power)

    if norm == "kim-powers":
        denominator = mean(lambda *legs: abs(product(*legs[:-1])) ** 2) * leg(-1, 2)
    elif norm == "hagihira":
        denominator = mean(lambda *legs: abs(product(*legs))) ** 2
    else:
        power = 2 if norm == "haubrich" else order
        denominator = np.prod([leg(d, power) for d in range(order)], axis=0) ** (2 / power)
    total = np.where(in_domain(bins, tables[0].shape[1], result.domain), mean(product), np.nan)
    return abs(total) ** 2 / denominator, np.angle(total)


def across_phase(terms, length):
    """The block null's measures of ``terms[segment, ...]``, in blocks of `length` segments."""
    across = (terms / terms.sum(axis=0)).imag
    blocks = np.add.reduceat(across, range(0, len(terms), length))
    variance = (blocks**2).sum(axis=0)
    return {
        "block_variance": variance,
        "segment_variance": (across**2).sum(axis=0),
        "block_correlation": (blocks[1:] * blocks[:-1]).sum(axis=0) / variance,
    }


def delay_curve(x, y, method, antisymmetric=False, band=(0, 0.5), **options):
    """The strength of each lag, for signals sampled at a rate of 1."""
    n = options["nperseg"]
    tables = {
        "x": spectra(x, nfft=2 * n + 1, **options),
        "y": spectra(y, nfft=2 * n + 1, **options),
    }
    bins = np.arange(n + 1)
    bins = bins[(bins >= band[0] * (2 * n + 1)) & (bins <= band[1] * (2 * n + 1))]

    def bispectrum(names):
        terms = np.array([tables[name][0] for name in names])
        whole = terms[:, np.isfinite(terms).all(axis=(0, 2))]
        return window_mean(product, whole, [bins, bins])

    xyx, xxx, yyy = map(bispectrum, ["xyx", "xxx", "yyy"])
    is_defined = np.ones(xyx.shape, bool)
    if antisymmetric:
        xyx = xyx - bispectrum("yxx")
        is_defined = ~np.eye(len(bins), dtype=bool)  # there the two cancel
    if method % 2 == 0:  # a negative real number has two roots that are equally good
        is_defined &= (np.outer(bins, bins) != 0) | ((xxx.real > 0) & (yyy.real > 0))
    angles = {1: np.angle(xxx), 0: (np.angle(xxx) + np.angle(yyy)) / 2}
    sizes = {1: 1, 2: 1, 3: abs(xyx / xxx), 4: abs(xyx) / np.sqrt(abs(xxx * yyy))}
    terms = sizes[method] * np.exp(1j * (np.angle(xyx) - angles[method % 2])) * is_defined
    turns = np.outer(bins, np.arange(-n, n + 1)) / (2 * n + 1)
    return abs(terms.sum(axis=0) @ np.exp(2j * np.pi * turns)) / (2 * n + 1)


def fourth_cumulant(x, bins, smooth, **options):
    """The smoothed trispectrum at a rate of 1, with its Gaussian part taken off point by point."""
    table, taper = spectra(x, **options)
    count, nfft = table.shape
    hop = len(taper) - options["noverlap"]
    shared = sum(
        (count - d) * (taper[d * hop :] @ taper[: -d * hop] / (taper @ taper)) ** 2
        for d in range(1, (len(taper) - 1) // hop + 1)
    )
    independent = count / (1 + 2 * shared / count)
    on_slab = abs(np.fft.fft(taper**2, nfft)) ** 2 / (taper**4).sum() > 1e-3
    weights, total, kept = weights_of(smooth, 3), 0, 0
    for offsets in np.ndindex(weights.shape):
        ks = np.ix_(*(k + o - w // 2 for k, o, w in zip(bins, offsets, weights.shape, strict=True)))
        legs, closing = [table[:, k % nfft] for k in ks], table[:, sum(ks) % nfft].conj()
        slabs, gaussian = 0, 0
        for a, b, c in (0, 1, 2), (0, 2, 1), (1, 2, 0):
            cancels = on_slab[(ks[a] + ks[b]) % nfft]
            slabs = slabs + cancels
            gaussian = gaussian + cancels * (legs[a] * legs[b]).mean(0) * (legs[c] * closing).mean(
                0
            )
        share = 1 / np.maximum(independent + slabs - 1, 1e-300)
        moment = (legs[0] * legs[1] * legs[2] * closing).mean(axis=0)
        total = total + weights[offsets] * (moment - gaussian * independent * share)
        kept = kept + weights[offsets] * (1 - slabs * share)
    return total / kept / (taper**4).sum()


def window_sums(a, widths, axes):
    view = np.lib.stride_tricks.sliding_window_view(a, widths, axes)
    return view.sum(axis=tuple(range(-len(axes), 0)), dtype=np.promote_types(a.dtype, float))


def triad(segments=32, *, coupled=True, seed=0):
    """Unit cosines at bins 5, 9 and 14 of 64, with a biphase of -pi/3 if `coupled`."""
    p1, p2, p3 = np.random.default_rng(seed).uniform(0, 2 * np.pi, (3, segments, 1))
    p3 = p1 + p2 + np.pi / 3 if coupled else p3
    t = 2 * np.pi * np.arange(64) / 64
    return (np.cos(5 * t + p1) + np.cos(9 * t + p2) + np.cos(14 * t + p3)).ravel()


TRIAD = {"window": "boxcar", "nperseg": 64, "noverlap": 0}


def noise(*shape, seed=0, complex=False):
    """Skewed, so that the spectra are not small."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=shape) - 1
    return x + 1j * rng.exponential(size=shape) if complex else x


def assert_close(actual, expected, tolerance=1e-10):
    """Equal to a share of the largest magnitude, with NaN in the same places."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.isfinite(expected).any()
    size = np.nanmax(abs(expected))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def ar1(*shape, pole=0.5, seed=0, draw="standard_normal"):
    innovations = getattr(np.random.default_rng(seed), draw)(size=(*shape[:-1], shape[-1] + 100))
    return scipy.signal.lfilter([1], [1, -pole], innovations)[..., 100:]
