"""How often each test rejects at the 5% level, in seeded simulations. Name tables to run those."""

import warnings

import numpy as np
import scipy.signal

import gpuhos
from tests import simulated, traps
from tests.oracle import ar1
from tests.simulated import discovering, planted, rate, white
from tests.statistics import test_gaussian_null, test_robust_null, test_surrogates

from .harness import chosen, publish, table

PAGE, LENGTH = "significance.md", 8192
SEGMENTS = {"nperseg": 128}


def warned(x, **options):
    """The share of the records whose p-values come with a warning."""

    def warns(record):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", gpuhos.SignificanceWarning)
            gpuhos.bicoherence(record, **options).significant()
        return any(warning.category is gpuhos.SignificanceWarning for warning in said)

    return np.mean(list(map(warns, x)))


def found(result):
    """The share of the records in which the planted coupling is a discovery."""
    near = [
        abs(f - at) <= 1.01 * (f[1] - f[0])
        for f, at in zip(result.freqs, simulated.PLANTED_AT, strict=True)
    ]
    return result.significant()[:, near[0]][:, :, near[1]].any(axis=(1, 2)).mean()


def robust():
    rows = []
    for name, make in (simulated.STATIONARY | simulated.UNEVEN).items():
        x = make(200, LENGTH, seed=2)
        usual, *others = (
            gpuhos.bicoherence(x, null="robust", **options)
            for options in test_robust_null.SETTINGS.values()
        )
        rates = [rate(result.pvalues) for result in (usual, *others)]
        gaussian = rate(gpuhos.bicoherence(x, **SEGMENTS).pvalues)
        shares = gaussian, warned(x, **SEGMENTS), rates[0], max(rates)
        worst = max(map(discovering, (usual, *others)))
        rows.append([name, *(f"{share:.1%}" for share in (*shares, worst))])
    header = [
        "Noise",
        "Gaussian null: p < 0.05",
        "… records warned of",
        "Robust null: p < 0.05",
        "… at worst",
        "… records with a discovery, at worst",
    ]
    x = planted(200, LENGTH, 0.25, seed=2)
    gaussian, own = (
        found(gpuhos.bicoherence(x, null=n, **SEGMENTS)) for n in ("gaussian", "robust")
    )
    power = (
        f"Three coupled lines of 0.25 σ are found in {gaussian:.1%} of the records under the "
        "Gaussian "
        f"null, and\nin {own:.1%} under the robust one."
    )
    publish(PAGE, "robust", f"{table(header, rows)}\n\n{power}")


def blocks():
    rows = []
    for name, make in simulated.NARROW.items():
        x = make(200, 4 * LENGTH, seed=2)
        results = (gpuhos.bicoherence(x, null=null, **SEGMENTS) for null in ("robust", "blocks"))
        rows.append([name, *(f"{simulated.with_peaks(result):.0%}" for result in results)])
    for name, make in {
        "coupled lines of 0.3 σ: found": simulated.coupled(0.3),
        "steady coupled lines of 0.3 σ: found": simulated.coupled(0.3, wander=0),
        "coupled lines of 1 σ for a tenth of the record: found": simulated.coupled(1, share=0.1),
    }.items():
        x = make(200, 4 * LENGTH, seed=2)
        results = (gpuhos.bicoherence(x, null=null, **SEGMENTS) for null in ("robust", "blocks"))
        rows.append(
            [name, *(f"{simulated.with_the_planted_peak(result):.0%}" for result in results)]
        )
    publish(PAGE, "blocks", table(["Records with a peak", "Robust null", "Block null"], rows))


def remedies():
    rows = []
    for name, trap in traps.TRAPS.items():
        met = [traps.outcome(x, **trap.options) for x in trap.make(200, 2 * LENGTH, 2)]
        fooled = [each for each in met if each.is_fooled]
        shares = len(fooled) / len(met), np.mean([bool(each.kinds) for each in fooled])
        after = f"{np.mean([each.is_fooled_after for each in met]):.0%}"
        rows.append(
            [
                name,
                *map("{:.0%}".format, shares),
                "no option" if trap.kind == "dead time" else after,
            ]
        )
    header = [
        "No coupling, but",
        "Records with a peak",
        "Of those, warned",
        "With a peak after the remedy",
    ]
    publish(PAGE, "remedies", table(header, rows))


def delays():
    x, y = traps.delayed_pairs(200, 30_000, 7.4, seed=2)
    result = gpuhos.time_delay(x, y, method="weighted", **SEGMENTS)
    covered = np.mean(abs(result.delay - 7.4) < 1.96 * result.delay_error)
    text = (
        "On 200 records of a low-passed source that is 7.4 samples late, "
        "in shared Gaussian noise,\n"
        f"it gives {result.delay.mean():.2f} ± {result.delay.std():.2f}, "
        f"and 1.96 errors cover the truth in {covered:.0%}."
    )
    publish("trials.md", "delays", text)


def pvalues():
    x, lone = ar1(200, 4096, seed=1), {"nperseg": 4096, "smooth": 7, "step": 7}
    settings = test_gaussian_null.SETTINGS | {"one Hann segment, smooth=7": lone}
    rows = [
        [name, f"{rate(gpuhos.bicoherence(x, **o).pvalues):.1%}"] for name, o in settings.items()
    ]
    x[:, 299::300] = np.nan
    gapped = gpuhos.bicoherence(x, nan_policy="omit", nperseg=128, noverlap=96)
    rows.append(["Hann, 75% overlap, a gap every 300 samples", f"{rate(gapped.pvalues):.1%}"])
    publish(PAGE, "pvalues", table(["Settings", "Points with p < 0.05"], rows))


def biphase():
    covered = []
    for size in 0.4, 1:
        x, point = planted(1000, LENGTH, size, 2, biphase=1), [(f, f) for f in simulated.PLANTED_AT]
        result = gpuhos.bicoherence(x, bands=point, **SEGMENTS)
        covered.append(np.mean(abs(result.biphase - 1) < 1.96 * result.biphase_error))
    text = (
        "Over 1000 records, 1.96 such errors cover the true biphase in {:.1%} for lines of 0.4 σ,\n"
        "and in {:.1%} for lines of 1 σ."
    )
    publish(PAGE, "biphase", text.format(*covered))


def wavelets():
    result = gpuhos.wavelet_bicoherence(white(1000, LENGTH, seed=2), 128, 1)
    sums, lows = np.add.outer(*result.freqs), (2, 4, 8, 16, 32)
    rates = [rate(result.pvalues[:, (sums >= low) & (sums < 2 * low)]) for low in lows]
    header = ["f1 + f2, of 1000 white records at 128 Hz", *(f"{low}-{2 * low} Hz" for low in lows)]
    publish(
        PAGE, "wavelets", table(header, [["Points with p < 0.05", *map("{:.1%}".format, rates)]])
    )


def counts():
    options = {"poisson": True, "window": "boxcar", "nperseg": 64, "noverlap": 0}
    levels, rng = (640, 20, 4, 2, 1.2, 0.6, 0.2), np.random.default_rng(2)
    records = [rng.poisson(level / 64, (200, 64 * 500)) for level in levels]

    def cell(x, null):
        result = gpuhos.bicoherence(x, null=null, **options)
        shares = f"{rate(result.pvalues):.1%}, {discovering(result):.0%}"
        return shares + "\\*" * bool(warned(x[:9], null=null, **options) > 0.5)

    rows = [[f"`{null}`", *(cell(x, null) for x in records)] for null in ("gaussian", "robust")]
    publish(PAGE, "counts", table(["Counts in a segment", *levels], rows))


def surrogates():
    options, rows = {"nperseg": 64, "count": 39, "rng": 0}, []

    def add(method, null, power):
        size = np.mean(null.pvalues[np.isfinite(null.pvalues)] <= 0.05)
        rows.append([f'`"{method}"`', f"{size:.1%}", f"{discovering(null):.0%}", f"{power:.0%}"])

    coupled = planted(100, LENGTH, 0.5, seed=2)
    for method, make in test_surrogates.NULLS.items():
        null, other = (
            gpuhos.surrogate_test(x, method=method, **options) for x in (make(100, 4096), coupled)
        )
        add(method, null, found(other))
    options |= {"method": "shuffle", "triples": [(k, k + 100, k + 100) for k in range(100)]}
    twins = np.vstack([coupled, coupled + 0.1 * white(100, LENGTH, seed=5)])
    null, other = (gpuhos.surrogate_test(x, **options) for x in (white(200, 4096) ** 2, twins))
    add("shuffle", null, found(other))
    header = ["Method", "Its null: p ≤ 0.05", "… records with a discovery", "Lines of 0.5 σ: found"]
    publish(PAGE, "surrogates", table(header, rows))


def hinich():
    size = 1000, 4096
    skewed = ar1(*size, pole=0, seed=2, draw="exponential")
    series = {
        "Gaussian AR(1)": ar1(*size, seed=1),
        **{f"Gaussian, {name}": make(*size, seed=1) for name, make in simulated.FILTERED.items()},
        "AR(1), exponentially driven": ar1(*size, seed=1, draw="exponential"),
        "MA(1) with its zero at 2, exponentially driven": scipy.signal.lfilter([1, -2], 1, skewed),
        "Bilinear: x[t] = 0.7 x[t-2] e[t-1] + e[t]": simulated.bilinear(*size, seed=1),
    }
    tests = gpuhos.gaussianity_test, gpuhos.linearity_test
    rows = [[name, *(f"{rate(t(x).pvalue):.1%}" for t in tests)] for name, x in series.items()]
    publish(PAGE, "hinich", table(["Series", "Gaussianity rejected", "Linearity rejected"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpuhos.SignificanceWarning)
    for run in chosen(
        robust, blocks, remedies, delays, pvalues, biphase, wavelets, counts, surrogates, hinich
    ):
        run()
