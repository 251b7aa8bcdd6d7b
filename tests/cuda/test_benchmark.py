"""The GPU benchmark's own logic, on tiny jobs. What it times here means nothing."""

from functools import partial

import gpuhos
from bench import gpu, jobs
from bench.harness import noise, seconds


def test_the_cuda_benchmark_runs(cupy, monkeypatch):
    def tiny(estimate, **fixed):
        return lambda dtype=float, **options: partial(
            estimate, noise(256).astype(dtype), **fixed, **options
        )

    monkeypatch.setattr(jobs, "segments", tiny(gpuhos.bispectrum, nperseg=32, noverlap=0))
    monkeypatch.setattr(jobs, "smoothed", tiny(gpuhos.bispectrum, smooth=9))
    monkeypatch.setattr(jobs, "hour", tiny(gpuhos.bispectrum, smooth=9, step=9))
    monkeypatch.setattr(jobs, "trispectrum", tiny(gpuhos.trispectrum, nperseg=16))
    for name in gpu.AGAINST_THE_CPU:
        monkeypatch.setattr(jobs, name, tiny(gpuhos.bicoherence, nperseg=16))
    assert len(gpu.measure(cupy, seconds, side=8).rows) == 8 + len(gpu.AGAINST_THE_CPU)
