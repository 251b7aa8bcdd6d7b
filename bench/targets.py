"""Whole calls on the CPU, against the machine's own limits. Name rows to run only those."""

import json
import tempfile
from functools import partial

import numpy as np
import scipy.fft
import scipy.signal
from threadpoolctl import threadpool_limits

import gpuhos
from gpuhos.backends.cpu.llvm.vectors import VECTOR_BYTES
from gpuhos.statistics.surrogates import METHODS

from . import jobs
from .harness import gemm, in_new_process, noise, race, run_rows, seconds

CPU = {"backend": "cpu"}


def segments(report):
    double, (product, flops) = jobs.segments(**CPU), gemm()
    times = race(
        gemm=product,
        one_gemm=threadpool_limits.wrap(1)(product),
        double=double,
        single=jobs.segments(np.float32, **CPU),
        one=jobs.segments(workers=1, **CPU),
        coherence=partial(gpuhos.bicoherence, *double.args, **double.keywords),
    )
    rate = flops / times["gemm"]
    share = 16 * jobs.products(double()) / times["double"] / rate
    work, limit = "2^20 samples, `nperseg=1024`", f"of DGEMM's {rate / 1e9:.0f} GFLOP/s"
    report.add(work, times["double"], share, limit, least=0.65, unit="%")
    speed = times["double"] / times["single"]
    report.add("… in single precision", times["single"], speed, "the speed of double", least=1.7)
    speed = times["one"] / times["double"]
    control = f"the time on all; DGEMM's takes {times['one_gemm'] / times['gemm']:.2f}×"
    report.add("… on one thread", times["one"], speed, control, least=1.8)
    cost = times["coherence"] / times["double"]
    report.add("… as bicoherence", times["coherence"], cost, "the bispectrum's time", most=1.5)


def share_of_dgemm(call):
    """Its time, and the share of DGEMM's rate that its products reach."""
    product, flops = gemm()
    times = race(gemm=product, ours=call)
    return times["ours"], 16 * jobs.products(call()) / flops * times["gemm"] / times["ours"]


def short_segments(report):
    for work, call, least in (
        ("2^20 samples, `nperseg=256`", jobs.segments(nperseg=256, **CPU), 0.42),
        ("Bicoherence, 64 × 150,000 samples, `nperseg=500`", jobs.eeg(**CPU), 0.42),
        (
            "`cross_bicoherence`, 1024 triples of 32 × 30,000, narrow bands",
            jobs.triples(**CPU),
            0.2,
        ),
    ):
        report.add(work, *share_of_dgemm(call), "of DGEMM", least=least, unit="%")


def avx2(report):
    """Both sides are held to AVX2, in a new process, where the processor has wider vectors."""
    if VECTOR_BYTES == 32:
        return
    features = "+avx2,+fma,+avx,+sse4.2,+bmi,+bmi2"
    held = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": features,
        "OPENBLAS_CORETYPE": "Haswell",
    }
    for nperseg in 1024, 256:
        call = f"t.share_of_dgemm(t.jobs.segments(nperseg={nperseg}, backend='cpu'))"
        found = json.loads(
            in_new_process("-c", f"import bench.targets as t; print(list({call}))", **held)
        )
        report.add(
            f"2^20 samples, `nperseg={nperseg}`, with AVX2 alone",
            *found,
            "of DGEMM with AVX2",
            unit="%",
        )


def statistics(report):
    x = np.random.default_rng(0).normal(size=1 << 19)
    plain = partial(gpuhos.bicoherence, x, nperseg=4096, **CPU)
    times = race(plain=plain, peaks=lambda: plain().peaks())
    work = "`bicoherence(nperseg=4096).peaks()`, 2^19 samples"
    report.add(work, times["peaks"], times["peaks"] / times["plain"], "the estimate alone", most=2)
    for nperseg, smooth, most in (256, 1, 1.5), (1024, 1, 1.5):
        plain = partial(gpuhos.bicoherence, x, nperseg=nperseg, smooth=smooth, **CPU)
        times = race(5, plain=plain, robust=partial(plain, null="robust"))
        work = f'`null="robust"`, `nperseg={nperseg}`, `smooth={smooth}`'
        report.add(
            work,
            times["robust"],
            times["robust"] / times["plain"],
            "the Gaussian null's",
            most=most,
        )
    plain = partial(gpuhos.bicoherence, x, **CPU)
    result = plain()
    times = race(plain=plain, check=lambda: type(result)._doubts.func(result))
    report.add(
        "Checking the null's assumptions",
        times["check"],
        times["check"] / times["plain"],
        "of the estimate",
        most=0.1,
        unit="%",
    )


def surrogates(report):
    x, count = noise(1 << 17), 19
    draw, rng = METHODS["phase"](x[None, None], None), np.random.default_rng(0)
    times = race(
        5,
        test=partial(gpuhos.surrogate_test, x, count=count, **CPU),
        one=partial(gpuhos.bicoherence, x, **CPU),
        draw=partial(draw, rng),
    )
    ratio = times["test"] / (count * (times["one"] + times["draw"]))
    report.add(
        f"`surrogate_test`, 2^17 samples, `count={count}`",
        times["test"],
        ratio,
        "as many estimates and surrogates",
        most=1.3,
    )


def shared_work(report):
    times = race(long=jobs.sliding(16384, **CPU), short=jobs.sliding(1024, **CPU))
    work = "`sliding_bicoherence`, 500 frames of 16384, `hop=128`"
    report.add(work, times["long"], times["long"] / times["short"], "frames of 1024", most=1.25)
    times = race(long=jobs.indirect(256, **CPU), short=jobs.indirect(64, **CPU))
    work = "`indirect_bispectrum`, 2^18 samples, `maxlag=256`"
    report.add(work, times["long"], times["long"] / times["short"], "`maxlag=64`", most=5)
    x, options = noise(200, 16, 500), {"nperseg": 250, "noverlap": 0, **CPU}
    joined = np.ascontiguousarray(x.swapaxes(0, 1)).reshape(16, -1)
    times = race(
        pooled=partial(gpuhos.bicoherence, x, epochs=0, **options),
        joined=partial(gpuhos.bicoherence, joined, **options),
    )
    report.add(
        "200 trials of 16 channels, pooled",
        times["pooled"],
        times["pooled"] / times["joined"],
        "the same segments end to end",
        most=1.1,
    )


def plain_wavelets(x, fs, count=128, cycles=6, block=4096):
    """The sums of a wavelet bicoherence over every time, in blocks that stay in cache."""
    spectrum, nu = scipy.fft.fft(x), np.fft.fftfreq(len(x), 1 / fs)
    w = np.empty((count + 1, len(x)), complex)
    for k in range(1, count + 1):
        w[k] = scipy.fft.ifft(spectrum * np.exp(-0.5 * (cycles * (nu / k - 1)) ** 2))
    total, leading = np.zeros((count + 1, count + 1), complex), 0
    for start in range(0, len(x), block):
        part = w[:, start : start + block].copy()
        power, conjugate = part.real**2 + part.imag**2, part.conj()
        leading += power @ power[: count // 2 + 1].T
        for j in range(1, count // 2 + 1):
            total[j : count - j + 1, j] += (part[j : count - j + 1] * conjugate[2 * j :]) @ part[j]
    return total, leading


def wavelets(report):
    call = jobs.wavelets(**CPU)
    times = race(3, ours=call, quarter=jobs.wavelets(1 << 18, **CPU))
    speed = seconds(partial(plain_wavelets, *call.args)) / times["ours"]
    work = "`wavelet_bicoherence`, 2^20 samples, 128 frequencies"
    report.add(work, times["ours"], speed, "the speed of NumPy over every time", least=20)
    report.add(
        "… against 2^18 samples",
        times["ours"],
        times["ours"] / times["quarter"],
        "its time",
        most=4.6,
    )


def smoothed(report):
    for domain in "principal", "full":
        wide = jobs.smoothed(domain=domain, **CPU)
        shape = wide().values.shape
        times = race(
            wide=wide,
            narrow=jobs.smoothed(smooth=9, domain=domain, **CPU),
            fill=lambda shape=shape: np.empty(shape, complex).fill(1),
        )
        work, time = f"n = `nperseg` = 8192, `smooth=279`, {domain}", times["wide"]
        report.add(work, time, time / times["fill"], "the time to fill the output", most=1.5)
        report.add("… against `smooth=9`", time, time / times["narrow"], "its time", most=1.6)


def hour(report):
    call = jobs.hour(**CPU)
    times = race(5, ours=call, rfft=partial(scipy.fft.rfft, *call.args))
    work = "The hour: 9,216,000 samples, `smooth=step=22535`"
    report.add(work, times["ours"], times["ours"] / times["rfft"], "one `rfft`", most=2)


def trispectrum(report):
    call, (product, flops) = jobs.trispectrum(**CPU), gemm(complex, 1024)
    times = race(ours=call, gemm=product)
    rate = flops / times["gemm"]
    share = 8 * jobs.products(call()) / times["ours"] / rate
    work, limit = "Trispectrum, 1024 segments of 512", f"of ZGEMM's {rate / 1e9:.0f} GFLOP/s"
    report.add(work, times["ours"], share, limit, least=0.5, unit="%")


def small(report):
    x = noise(4096)
    gpuhos.bispectrum(x, **CPU)
    times = race(ours=partial(gpuhos.bispectrum, x), welch=partial(scipy.signal.welch, x))
    ratio = times["ours"] / times["welch"]
    report.add("4096 samples, defaults", times["ours"], ratio, "`scipy.signal.welch`", most=3)


def hosa(report):
    x = noise(2048)
    calls = {
        f"w{w}": partial(gpuhos.hosa.bispecd, x, 2048, np.ones((w, w)) / w**2, 2048, 0)
        for w in (9, 117)
    }
    times = race(**calls)
    work = "`hosa.bispecd`, n = 2048, a 117 × 117 box"
    report.add(work, times["w117"], times["w117"] / times["w9"], "a 9 × 9 box", most=1.6)


def start(report):
    def process(*arguments):
        return partial(in_new_process, *arguments)

    times = race(
        ours=process("-c", "import gpuhos; gpuhos.bispectrum(range(4096))"),
        imports=process("-c", "import numpy, scipy.fft, numba"),
        help=process("-m", "gpuhos", "--help"),
    )
    beyond, work = times["ours"] - times["imports"], "A new process's first result"
    report.add(work, times["ours"], beyond, "past importing its libraries", most=1, unit=" s")
    report.add("`gpuhos --help`", times["help"], times["help"], "", most=0.5, unit=" s")


def command(report):
    with tempfile.TemporaryDirectory() as folder:
        call = [
            "-m",
            "gpuhos",
            "bicoherence",
            "examples/data/ecg.csv",
            "--fs",
            "360",
            "--plot",
            f"{folder}/ecg.png",
        ]
        libraries = (
            "numpy, scipy.fft, scipy.special, pyarrow.csv, "
            "matplotlib.figure, matplotlib.backends.backend_agg"
        )
        times = race(
            ours=partial(in_new_process, *call),
            first=lambda: in_new_process(*call, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)),
            imports=partial(in_new_process, "-c", f"import {libraries}"),
        )
    work = "`gpuhos bicoherence` on the ECG, with a plot, in a new process"
    report.add(
        work, times["ours"], times["ours"] / times["imports"], "importing its libraries", most=1.3
    )
    report.add(
        "… with no kernel compiled yet",
        times["first"],
        times["first"] / times["ours"],
        "a later run",
        most=2,
    )


if __name__ == "__main__":
    engine = segments, short_segments, avx2, smoothed, hour, trispectrum, shared_work, wavelets
    run_rows(
        "performance.md", "targets", *engine, statistics, surrogates, small, hosa, start, command
    )
