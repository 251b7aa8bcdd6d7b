"""Folding the bands of a spectrum, with no temporaries."""

from __future__ import annotations

from ...base.types import Array
from .jit import kernel
from .llvm.views import line, number_like


@kernel
def fold(spectra: Array, spans: Array, weights: Array, out: Array) -> None:
    lines, total = spectra.shape
    length = out.shape[2]
    for r in range(lines):
        done = 0
        for k in range(len(spans)):
            at = spans[k, 0]
            end = done + spans[k, 1]
            line(out, (r, k, 0), length).fill(0)
            while done < end:
                count = min(length - at % length, end - done)
                source = line(spectra, (r, at), count)
                lap_weights = line(weights, (done,), count)
                target = line(out, (r, k, at % length), count)
                for j in range(count):
                    target[j] += number_like(
                        out, source[j].real * lap_weights[j], source[j].imag * lap_weights[j]
                    )
                at = (at + count) % total
                done = done + count
