"""The cuda backend against plain CuPy and the card's own limits, timed by CUDA events."""

import warnings
from functools import partial

import numpy as np

import gpuhos
from gpuhos import backends

from . import jobs
from .harness import Report, best, publish

AGAINST_THE_CPU = {
    "defaults": "2^20 samples at the defaults",
    "short": "2^20 samples, `nperseg=64`",
    "narrow_box": "2^20 samples, `smooth=9`",
    "weighted": "2^20 samples, 15 × 15 weights",
    "automatic": '2^20 samples, `nperseg="auto"`',
    "eeg": "Bicoherence, 64 channels of 150,000",
    "robust": "The robust null with `smooth=3`, 2^19 samples",
    "counts": "Bicoherence of 2^19 counts",
    "blocks": "The block null, 2^20 samples",
    "surrogates": "19 surrogates of 2^17 samples",
    "triples": "1024 triples in narrow bands",
    "sliding": "500 sliding frames",
    "indirect": "The indirect method, `maxlag=256`",
    "pac": "PAC, all pairs of 64 channels",
    "delays": "Delays of 28 pairs, 2^16 samples",
    "wavelets": "Wavelet bicoherence, 2^20 samples",
    "features": "Features of 500 series of 7680",
    "power": "Power correlation, 2^18 samples",
    "transfer": "Quadratic transfer, 1000 segments of 129",
    "modes": "Mode decomposition, 8000 points",
}


def device_seconds(cupy, function, repeats=5):
    function()
    times = []
    for _ in range(repeats):
        start, stop = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        function()
        stop.record()
        stop.synchronize()
        times.append(cupy.cuda.get_elapsed_time(start, stop) / 1e3)
    return min(times)


def plain_bispectrum(cupy, x, nperseg):
    """One matrix-vector product for each f2, on boxcar segments."""
    segments = x.reshape(-1, nperseg)
    spectra = cupy.fft.rfft(segments - segments.mean(axis=1, keepdims=True)).T.copy()
    conjugates, bins = spectra.conj(), len(spectra)
    out = cupy.full((bins, bins // 2 + 1), np.nan, spectra.dtype)
    for k in range(out.shape[1]):
        out[k : bins - k, k] = cupy.matmul(spectra[k : bins - k] * conjugates[2 * k :], spectra[k])
    return out / len(x)


def on_device(cupy, call, dtype=float, **options):
    moved = (cupy.asarray(a, dtype) if isinstance(a, np.ndarray) else a for a in call.args)
    return partial(call.func, *moved, **call.keywords | options)


def count(cupy, result):
    return int(cupy.isfinite(result.values).sum()) * result.nsegments


def measure(cupy, time, side=4096):
    report = Report()

    def gemm_rate(dtype):
        a = cupy.ones((side, side), dtype)
        return (8 if a.dtype.kind == "c" else 2) * side**3 / time(partial(cupy.matmul, a, a))

    for dtype in "float64", "float32":
        ours = on_device(cupy, jobs.segments(window="boxcar"), dtype)
        plain = partial(plain_bispectrum, cupy, *ours.args, ours.keywords["nperseg"])
        pair = cupy.asnumpy(ours().values), cupy.asnumpy(plain())
        np.testing.assert_allclose(*pair, atol=1e-3)
        work, seconds = f"2^20 samples, `nperseg=1024`, {dtype}", time(ours)
        share = 16 * count(cupy, ours()) / seconds / gemm_rate(dtype)
        report.add(work, seconds, share, "of the card's GEMM rate", unit="%")
        report.add("… against plain CuPy", seconds, time(plain) / seconds, "its speed")
    from_host = time(jobs.segments(np.float32, window="boxcar", backend="cuda"))
    report.add("… from and to the host", from_host, from_host / seconds, "the time on the card")

    ours = on_device(cupy, jobs.smoothed())
    seconds, copy = time(ours), time(ours().values.copy)
    report.add("n = 8192, `smooth=279`", seconds, seconds / copy, "a copy of the output")

    ours = on_device(cupy, jobs.hour())
    seconds, fft = time(ours), time(partial(cupy.fft.rfft, *ours.args))
    report.add("The hour", seconds, seconds / fft, "one `rfft`")

    ours = on_device(cupy, jobs.trispectrum())
    seconds = time(ours)
    share = 8 * count(cupy, ours()) / seconds / gemm_rate(complex)
    report.add("Trispectrum, 1024 segments of 512", seconds, share, "of ZGEMM's rate", unit="%")

    for name, work in AGAINST_THE_CPU.items():
        job = getattr(jobs, name)
        seconds = time(on_device(cupy, job()))
        report.add(work, seconds, best(job(backend="cpu"), 2) / seconds, "the cpu backend's speed")
    return report


def main():
    try:
        cupy = backends.create("cuda").xp
    except RuntimeError as error:
        print(f"No GPU timings: {error}")
        return
    name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    warnings.simplefilter("ignore", gpuhos.SignificanceWarning)  # the signals are only noise
    report = measure(cupy, partial(device_seconds, cupy))
    publish("gpu.md", "timings", f"{report.table()}\n\nMeasured on {name}.")


if __name__ == "__main__":
    main()
