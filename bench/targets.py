"""Whole calls on the CPU, against the machine's own limits. Name rows to run only those."""

import sys
from functools import partial

import numpy as np
import scipy.fft
import scipy.signal
from threadpoolctl import threadpool_limits

import gpuhos

from . import jobs
from .harness import Report, gemm, in_new_process, noise, race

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
    report.add(work, times["ours"], times["ours"] / times["rfft"], "one `rfft`", most=3)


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


if __name__ == "__main__":
    report = Report()
    for rows in segments, smoothed, hour, trispectrum, small, hosa, start:
        if rows.__name__ in sys.argv or not set(sys.argv[1:]) - {"--write"}:
            rows(report)
    report.publish("performance.md", "targets")
