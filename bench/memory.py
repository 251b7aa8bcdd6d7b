"""Peak resident memory, each figure from a process of its own. Linux only."""

import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import soundfile

import gpuhos
from gpuhos.cli import main as command_line

from . import jobs
from .harness import Report, apart, noise, resident

BUDGET = 64 << 20


def tiled(n, w, order):
    def run(n, w):
        options = {"window": "boxcar", "nperseg": n, "smooth": w, "max_memory": BUDGET}
        for piece in gpuhos.tiles(noise(n), order=order, backend="cpu", **options):
            del piece

    run(128, 21)
    return resident(lambda: run(n, w))


def hour():
    return resident(jobs.hour(backend="cpu"))


def wav(path):
    arguments = ["bicoherence", path, "--backend", "cpu", "-o", f"{path}.npz"]
    with redirect_stdout(None):
        return resident(lambda: command_line(arguments))


def stream(chunks):
    chunk, accumulator = noise(1 << 20).astype(np.float32), gpuhos.Accumulator(backend="cpu")
    return resident(lambda: [accumulator.update(chunk) for _ in range(chunks)][-1].bicoherence())


def main():
    report, grown = Report(), "more than before the call"
    for work, most, job in (
        ("Bispectrum tiles, n = 65,536, w = 1025, 64 MiB budget", 86, (65_536, 1025, 3)),
        ("Trispectrum tiles, n = 2048, w = 117, 64 MiB budget", 228, (2048, 117, 4)),
    ):
        use = apart(tiled, *job)
        report.add(work, use.seconds, use.growth / 1e6, grown, most=most, unit=" MB")
    apart(hour)  # here and below, a first run fills the compiler's cache
    use = apart(hour)
    report.add("The hour", use.seconds, use.peak / 1e6, "in all", most=2000, unit=" MB")

    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("short.wav", "long.wav")]
        for path, chunks in zip(paths, (10, 100), strict=True):
            with soundfile.SoundFile(path, "w", 48_000, 1) as file:
                for _ in range(chunks):
                    file.write(noise(1 << 20) / 20)
        apart(wav, paths[0])
        apart(stream, 1)
        pairs = {
            "A WAV through the command line": [apart(wav, path) for path in paths],
            "`Accumulator`": [apart(stream, chunks) for chunks in (10, 100)],
        }
    for work, (short, long) in pairs.items():
        time, memory = long.seconds / short.seconds, long.peak / short.peak
        print(f"{work}: ten times the samples take {time:.1f} times as long")
        of = f"the {short.peak / 1e6:.0f} MB that a tenth as many take"
        report.add(f"{work}, 10^8 samples", long.seconds, memory, of, most=1.2)
    report.publish("performance.md", "memory", only="Peak memory")


if __name__ == "__main__":
    main()
