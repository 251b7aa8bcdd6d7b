"""Other libraries at their best, on the same work. Each must first give the same numbers."""

import logging
import warnings
from functools import partial
from importlib.metadata import version

import bispectrosa
import numpy as np
import pybispectra
import scipy.fft
import scipy.signal
import stingray
import stingray.bispectrum
from fastmoda.analysis_gpu import bispectrum_gpu
from fastmoda.feature_extraction import extract_bispectrum_features
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import gpuhos

from . import jobs
from .harness import Report, chosen, noise, race, save_figure, seconds

CPU = {"backend": "cpu"}
CORES = -1
PEERS = "PyBispectra", "bispectrosa", "fastmoda", "Stingray"


def check_same(ours, theirs):
    """Equal on the points that both give, but for one constant factor."""
    both = np.isfinite(ours) & np.isfinite(theirs) & (theirs != 0)
    ours, theirs = ours[both], theirs[both]
    factor = np.vdot(theirs, ours) / np.vdot(theirs, theirs)
    np.testing.assert_allclose(ours, factor * theirs, rtol=0, atol=1e-9 * abs(ours).max())


def like_pybispectra(call):
    """It removes each segment's line, and its Hann window is the symmetric one."""
    return partial(call, window=np.hanning(call.keywords["nperseg"]), detrend="linear")


def plain_bispectrum(x, taper):
    """Segments adjacent in memory, and one matrix-vector product for each f2."""
    segments = x.reshape(-1, len(taper))
    spectra = scipy.fft.rfft((segments - segments.mean(1, keepdims=True)) * taper, workers=CORES)
    spectra, bins = spectra.T.copy(), spectra.shape[1]
    conjugates, out = spectra.conj(), np.full((bins, bins // 2 + 1), np.nan, complex)
    for k in range(out.shape[1]):
        out[k : bins - k, k] = (spectra[k : bins - k] * conjugates[2 * k :]) @ spectra[k]
    return out


def plain_smoothed(x, w):
    """The raw products of the bounding box, and running sums, which subtract."""
    n, spectrum = len(x), scipy.fft.fft(x - x.mean())
    rows, columns = (np.arange(size + w - 1) - w // 2 for size in (n // 2 + 1, n // 4 + 1))
    sums = np.arange(2 * rows[0], rows[-1] + columns[-1] + 1)
    hankel = np.lib.stride_tricks.sliding_window_view(spectrum[sums % n].conj(), len(columns))
    down = np.zeros((len(rows) + 1, len(columns)), complex)
    np.multiply(hankel, spectrum[rows, None], out=down[1:])
    np.cumsum(down, axis=0, out=down)
    along = np.zeros((len(rows) - w + 1, len(columns) + 1), complex)
    np.subtract(down[w:], down[:-w], out=along[:, 1:])
    along[:, 1:] *= spectrum[columns]
    np.cumsum(along, axis=1, out=along)
    return along[:, w:] - along[:, :-w]


def bispectrum(add):
    ours = like_pybispectra(jobs.segments(**CPU))
    (x,) = ours.args

    def theirs():
        spectra, freqs = pybispectra.compute_fft(x.reshape(-1, 1, 1024), 1024, verbose=False)
        estimator = pybispectra.Bispectrum(spectra, freqs, 1024, verbose=False)
        estimator.compute(((0,), (0,), (0,)), f1s=(0, 256), f2s=(0, 512))
        return estimator.results.get_results()[0].T

    def nearest():
        """It gives the real part alone, from spectra that are made for it."""
        spectra = scipy.fft.rfft(scipy.signal.detrend(x.reshape(-1, 1024)) * taper, workers=CORES)
        return bispectrosa.raw_bispectrum(spectra.T.copy())

    bispectrosa.bispectrum._TRIPLET_GATHER_ELEMENTS = 1 << 13  # its own batches outgrow the cache
    taper = np.hanning(1024)
    first, second, real = nearest()
    check_same(ours().values[first, second].real, real)
    plain = partial(plain_bispectrum, x, scipy.signal.get_window("hann", 1024))
    check_same(ours().values, theirs())
    check_same(jobs.segments(**CPU)().values, plain())
    times = race(
        3,
        ours=ours,
        theirs=theirs,
        plain=plain,
        plain_alone=threadpool_limits.wrap(1)(plain),
        nearest=nearest,
    )
    work = "Bispectrum, 2^20 samples, `nperseg=1024`"
    add(work, times["ours"], "plain NumPy", min(times["plain"], times["plain_alone"]))
    add(work, times["ours"], "bispectrosa", times["nearest"])
    add(work, times["ours"], "PyBispectra", times["theirs"], least=150)


def features(add):
    """Its features are others, of the same bispectra. It holds every segment's plane at once."""
    x = noise(500, 7680)
    options = {"window": np.hanning(256), "detrend": False, **CPU}

    def theirs():
        for series in x:
            found = bispectrum_gpu(series)
            extract_bispectrum_features(found["frequencies"], found["bicoherence"])

    check_same(
        gpuhos.bispectrum(x[0], **options).values, bispectrum_gpu(x[0])["bispectrum"][:, :65]
    )
    slow, times = seconds(theirs), race(3, ours=partial(gpuhos.features, x, **options))
    add("`features`, 500 series of 7680", times["ours"], "fastmoda", slow)

    ours = partial(gpuhos.bispectrum, noise(1 << 17), **options)
    times = race(3, ours=ours, theirs=partial(bispectrum_gpu, *ours.args))
    add("Bispectrum, 2^17 samples, `nperseg=256`", times["ours"], "fastmoda", times["theirs"])


def eeg(add):
    ours = like_pybispectra(jobs.eeg(norm="hagihira", **CPU))
    epochs = ours.args[0].reshape(64, -1, 500).swapaxes(0, 1)

    def theirs(epochs):
        spectra, freqs = pybispectra.compute_fft(epochs, 250, verbose=False)
        estimator = pybispectra.WaveShape(spectra, freqs, 250, verbose=False)
        estimator.compute(f1s=(0, 62.5), f2s=(0, 125), n_jobs=CORES)
        return estimator.results.get_results().swapaxes(1, 2)

    check_same(ours().values[:4], abs(theirs(epochs[:, :4])) ** 2)
    slow, times = seconds(partial(theirs, epochs)), race(ours=ours)
    work = "Bicoherence, 64 × 150,000 samples, `nperseg=500`"
    add(work, times["ours"], "PyBispectra", slow, least=100)


def pac(add):
    """It copies the spectra to its processes for each pair, so one process may be the quicker."""
    ours = jobs.pac(**CPU)
    epochs = ours.args[0]

    def theirs(channels, processes, pairs=None):
        spectra, freqs = pybispectra.compute_fft(epochs[:, :channels], 500, verbose=False)
        estimator = pybispectra.PAC(spectra, freqs, 500, verbose=False)
        seeds, targets = np.divmod(np.arange(pairs or channels**2), channels)
        indices = tuple(seeds.tolist()), tuple(targets.tolist())
        estimator.compute(indices, *jobs.PAC_BANDS, norm=True, n_jobs=processes)
        return estimator.results.get_results()

    few = ours.func(epochs[:, :4], *ours.args[1:], **ours.keywords)
    np.testing.assert_allclose(few.values, theirs(4, CORES), rtol=1e-9)
    best = min(1, CORES, key=lambda processes: seconds(partial(theirs, 64, processes, 256)))
    slow, times = seconds(partial(theirs, 64, best)), race(3, ours=ours)
    work = "`pac`: all pairs of 64 channels, 200 trials of 500"
    add(work, times["ours"], "PyBispectra", slow, least=150)


def delay(add):
    ours = like_pybispectra(jobs.delay(**CPU))
    epochs = np.stack(ours.args[:2], axis=1)

    def theirs():
        spectra, freqs = pybispectra.compute_fft(epochs, 500, 1001, verbose=False)
        estimator = pybispectra.TDE(spectra, freqs, 500, verbose=False)
        estimator.compute(((0,), (1,)))
        return estimator.results.tau.item() / 1e3

    np.testing.assert_allclose(ours().delay, theirs())
    times = race(3, ours=ours, theirs=theirs)
    add("`time_delay`, 200 trials of 500", times["ours"], "PyBispectra", times["theirs"], least=16)


def smoothed(add):
    ours = jobs.smoothed(**CPU)
    plain = partial(plain_smoothed, *ours.args, 279)
    check_same(ours().values, plain())
    times = race(3, ours=ours, plain=plain)
    add("One segment of 8192, `smooth=279`", times["ours"], "plain NumPy", times["plain"])


def indirect(add):
    x = noise(1 << 16)
    curve = stingray.Lightcurve(np.arange(len(x)), x, dt=1, skip_checks=True)
    ours = partial(gpuhos.indirect_bispectrum, x, maxlag=128, domain="full", **CPU)
    theirs = partial(stingray.bispectrum.Bispectrum, curve, 128, "parzen")
    check_same(gpuhos.cumulant(x, 3, 128), theirs().cum3)
    times = race(3, ours=ours, theirs=theirs)
    add("Indirect, 65,536 samples, `maxlag=128`", times["ours"], "Stingray", times["theirs"])


def chart(speeds):
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    ax = figure.subplots()
    bars = ax.barh([name.replace("`", "") for name in speeds], list(speeds.values()), log=True)
    ax.bar_label(bars, fmt=lambda speed: f"{float(f'{speed:.2g}'):g}×", padding=3)
    ax.set(xlabel="times faster, on the CPU", xlim=(1, 3 * max(speeds.values())))
    ax.invert_yaxis()
    ax.tick_params(labelsize=8)
    save_figure(figure, "peers.png")


def main():
    warnings.simplefilter("ignore")
    logging.disable()
    report, speeds = Report(), {}

    def add(work, time, peer, peers_time, **target):
        report.add(work, time, peers_time / time, f"that of {peer}", **target)
        speeds[f"{work}\nagainst {peer}"] = peers_time / time

    for rows in chosen(bispectrum, features, eeg, pac, delay, smoothed, indirect):
        rows(add)
    versions = ", ".join(f"{name} {version(name)}" for name in PEERS)
    report.publish("performance.md", "peers", f"Peers: {versions}.", only="Our speed")
    chart(speeds)


if __name__ == "__main__":
    main()
