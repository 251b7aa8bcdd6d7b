"""The estimators and nulls that build on the bispectrum, each against its own yardstick."""

from functools import partial

import numpy as np
import scipy.fft
import scipy.signal

import gpuhos
from gpuhos import backends

from . import jobs
from .harness import gemm, noise, race, run_rows, seconds

CPU = {"backend": "cpu"}


def add_ratio(report, work, ours, yardstick, of, most):
    times = race(3, 0.15, ours=ours, yardstick=yardstick)
    report.add(work, times["ours"], times["ours"] / times["yardstick"], of, most=most)


def nulls(report):
    x = np.random.default_rng(0).normal(size=1 << 20)
    plain = partial(gpuhos.bicoherence, x, **CPU)
    robust = partial(plain, null="robust")
    add_ratio(
        report,
        '`null="blocks"`, 2^20 samples',
        partial(plain, null="blocks"),
        robust,
        "the robust null's time",
        1.25,
    )
    add_ratio(
        report,
        "`center=True`, 2^20 samples",
        partial(plain, center=True),
        plain,
        "the plain estimate's time",
        1.2,
    )
    pairs = partial(
        gpuhos.pac,
        noise(200, 16, 500),
        250,
        epochs=0,
        nperseg=500,
        bands=[(4, 12), (30, 100)],
        **CPU,
    )
    add_ratio(
        report,
        '`pac(null="robust")`, all pairs of 16 channels',
        partial(pairs, null="robust"),
        pairs,
        "its time with no null",
        2.5,
    )
    chosen = gpuhos.look(x, **CPU).choices | {"null": "robust"}
    add_ratio(
        report,
        "`look`, 2^20 samples of noise",
        partial(gpuhos.look, x, **CPU),
        partial(plain, **chosen),
        "one robust bicoherence",
        6,
    )


def short_records(report):
    product, flops = gemm()
    for work, shape, nperseg, most in (
        ("2^20 samples, `nperseg=64`", (1, 1 << 20), 64, 1.6),
        ("2^20 samples at the defaults", (1, 1 << 20), 256, 1.2),
        ("… as bicoherence", (1, 1 << 20), 256, 1.6),
        ("2000 records of 2048", (2000, 2048), 256, 2.2),
        ("20,000 records of 512, `nperseg=64`", (20_000, 512), 64, 2),
    ):
        x = noise(*shape)
        estimate = gpuhos.bicoherence if "bicoherence" in work else gpuhos.bispectrum
        ours = partial(estimate, x, nperseg=nperseg, **CPU)
        cut = np.lib.stride_tricks.sliding_window_view(x, nperseg, -1)[:, :: nperseg // 2].copy()
        times = race(3, 0.15, ours=ours, gemm=product, fft=partial(scipy.fft.rfft, cut, workers=-1))
        limit = times["fft"] + 16 * jobs.products(ours()) / flops * times["gemm"]
        report.add(
            work,
            times["ours"],
            times["ours"] / limit,
            "SciPy's FFT plus the products at DGEMM's rate",
            most=most,
        )


def smoothed_nulls(report):
    for work, job, most in (
        ('`null="robust"` with `smooth=3`, 2^19 samples', jobs.robust(**CPU), 4),
        ("… of counts", jobs.counts(smooth=3, null="robust", **CPU), 3),
        ("… of counts, with no smoothing", jobs.counts(null="robust", **CPU), 3),
    ):
        add_ratio(report, work, job, partial(job, null="gaussian"), "the Gaussian null's", most)


def pairs(report):
    ours, (product, flops) = jobs.pac(**CPU), gemm()
    times = race(3, ours=ours, gemm=product)
    limit = 10 * jobs.products(ours()) / flops * times["gemm"]
    work = "`pac`, all pairs of 64 channels, 200 trials"
    report.add(work, times["ours"], times["ours"] / limit, "its terms at DGEMM's rate", most=2.5)


def modes(report):
    ours, many = (jobs.modes(points, **CPU) for points in (8000, 80_000))
    result = ours()
    time = seconds(ours)
    work = "`mode_decomposition`, 8000 points, 31 segments of 128"
    report.add(work, time, share_of_zgemm(result), "of ZGEMM, in its products", least=0.7, unit="%")
    longer = seconds(many)
    report.add("… 80,000 points", longer, longer / time, "that time", most=11)


def share_of_zgemm(result, points=384):
    """On one slab of points, with the result's own triads."""
    legs = np.c_[result.triads, result.triads.sum(axis=1)]
    legs -= legs.min()
    spectra = noise(legs.max() + 1, result.nsegments, 2 * points).view(complex)
    total = np.zeros((len(legs), result.nsegments, result.nsegments), complex)
    ours = partial(backends.create("cpu").triad_matrices, spectra, np.ones(points), legs, total)
    product, flops = gemm(complex, 1024)
    times = race(ours=ours, gemm=product)
    return 8 * total.size * points / times["ours"] / (flops / times["gemm"])


def features(report):
    x = noise(500, 7680)
    ours, spectra = (partial(call, x, **CPU) for call in (gpuhos.features, gpuhos.bispectrum))
    add_ratio(report, "`features`, 500 series of 7680", ours, spectra, "their bispectra", 1.5)
    x = noise(1 << 18)
    ours, welch = (
        partial(call, x, nperseg=1024) for call in (gpuhos.power_correlation, scipy.signal.welch)
    )
    add_ratio(
        report,
        "`power_correlation`, 2^18 samples, `nperseg=1024`",
        ours,
        welch,
        "`scipy.signal.welch`",
        2,
    )


def plain_transfer(x, y):
    """The normal equations of each bin, in NumPy."""
    taper = scipy.signal.get_window("hann", x.shape[1])
    X, Y = (np.fft.fft((s - s.mean(1, keepdims=True)) * taper).T.copy() for s in (x, y))
    highest = len(X) // 2
    for k in range(highest + 1):
        first = np.arange((k + 1) // 2, highest + 1)
        rows = np.vstack([X[k], X[first] * X[k - first]])
        np.linalg.solve(rows.conj() @ rows.T, rows.conj() @ Y[k])


def transfer(report):
    x, y = noise(2, 1000, 129)
    times = race(
        3,
        ours=partial(gpuhos.quadratic_transfer, x, y, epochs=0, **CPU),
        plain=partial(plain_transfer, x, y),
    )
    report.add(
        "`quadratic_transfer`, 1000 segments of 129",
        times["ours"],
        times["plain"] / times["ours"],
        "the speed of plain NumPy",
        least=1.5,
    )


if __name__ == "__main__":
    run_rows(
        "performance.md",
        "costs",
        short_records,
        nulls,
        smoothed_nulls,
        pairs,
        features,
        transfer,
        modes,
    )
