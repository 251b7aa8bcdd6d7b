"""What each command does. Each makes a report, which is printed as text or as JSON."""

from __future__ import annotations

import sys
import warnings
from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

import numpy as np

import gpuhos

from ..base import checks
from ..glue.options import Options
from ..io.reading import open_contents, recording
from ..io.recording import Channel, Contents, Recording
from ..io.text import TextOptions
from ..results import Coherence, npz
from ..results.base import Result
from . import doctor, exports, reports

_DEFAULT_PEAKS = 10


def run(arguments: Namespace) -> int:
    if arguments.command == "doctor":
        report = doctor.examine()
    else:
        report = {"test": _test, "info": _info}.get(arguments.command, _estimate)(arguments)
    print(reports.as_json(report) if arguments.json else reports.as_text(report))
    return int(any(row["status"] == "wrong" for row in report.get("backends", ())))


def _contents(arguments: Namespace) -> tuple[Contents, Channel]:
    options = TextOptions(
        **{field.name: getattr(arguments, field.name) for field in fields(TextOptions)}
    )
    chosen = arguments.channel
    channel = chosen[0] if chosen and len(chosen) == 1 else chosen
    return open_contents(arguments.file, channel, arguments.variable, options)


def _recording(arguments: Namespace) -> Recording:
    contents, channel = _contents(arguments)
    if channel is None and len(contents.tracks) > 1:
        raise ValueError(
            f"{arguments.file} has several channels; choose with channel= from {contents.listing()}"
        )
    return recording(arguments.file, contents, channel, lazy=True)


def _samples(source: Recording) -> Any:
    """One channel gives a result with no axis of channels."""
    return source.data if len(source.channels) > 1 else source.data[0]


def _estimate(arguments: Namespace) -> dict[str, Any]:
    exports.check_targets(arguments.file, arguments.output, arguments.plot)
    level = checks.probability("level", arguments.level)
    is_quiet = arguments.output or arguments.plot
    limit = (0 if is_quiet else _DEFAULT_PEAKS) if arguments.peaks is None else arguments.peaks
    checks.integer("peaks", limit, 0)
    source = _recording(arguments)
    exports.check_panels(arguments.plot, len(source.channels))

    names = (*Options.__annotations__, "norm")
    options = {
        name: value for name in names if (value := getattr(arguments, name, None)) is not None
    }
    options.setdefault("progress", sys.stderr.isatty())
    if edges := options.get("bands"):
        options["bands"] = [edges[k : k + 2] for k in range(0, len(edges), 2)]
        if len(edges) % 2:
            raise ValueError(f"bands={edges} has an odd count; give a low and a high for each axis")
    known = source.fs if arguments.fs is None else arguments.fs
    call = _samples(source), 1.0 if known is None else known
    result = replace(
        getattr(gpuhos, arguments.command)(*call, **options), channels=tuple(source.channels)
    )

    report = {"file": arguments.file, "samples": source.data.shape[1], **_described(result)}
    if known is None:
        report["note"] = "the file gives no rate, so frequencies are in cycles per sample; see --fs"
    if arguments.output:
        exports.write(result, arguments.output)
    if arguments.plot:
        exports.draw(result, arguments.plot)
    if is_quiet:
        report["written"] = [path for path in (arguments.output, arguments.plot) if path]
    if limit and np.max(result.nsegments) == 1 and result.settings.kernel.is_point:
        warnings.warn(
            "one segment cannot show significance; lower nperseg= or add smooth=", stacklevel=1
        )
    elif limit:
        normalise = gpuhos.bicoherence if len(result.freqs) == 2 else gpuhos.tricoherence
        coherence = result if isinstance(result, Coherence) else normalise(*call, **options)
        peaks = coherence.peaks(level, limit)
        report["level"] = level
        report["peaks"] = [
            dict(zip(peaks.dtype.names or (), row, strict=True)) for row in peaks.tolist()
        ]
        for row in report["peaks"]:
            if "channel" in row:
                row["channel"] = source.channels[row["channel"]]
    return report


def _described(result: Result) -> dict[str, Any]:
    settings = ("fs", "window", "nperseg", "noverlap", "nfft", "smooth", "step", "domain")
    return {
        "kind": result.kind,
        **({"norm": result.norm} if isinstance(result, Coherence) else {}),
        **({"channels": list(result.channels)} if result.channels else {}),
        **{name: getattr(result, name) for name in settings},
        "nsegments": result.nsegments,
        "shape": list(result.values.shape),
        "backend": result.backend,
    }


def _test(arguments: Namespace) -> dict[str, Any]:
    source, rows = _recording(arguments), []
    options = {"smooth": arguments.smooth, "backend": arguments.backend}
    for name, test in (
        ("gaussianity", gpuhos.gaussianity_test),
        ("linearity", gpuhos.linearity_test),
    ):
        statistics, pvalues = np.reshape(test(_samples(source), **options), (2, -1))
        for channel, statistic, pvalue in zip(source.channels, statistics, pvalues, strict=True):
            rows.append(
                {"channel": channel, "test": name, "statistic": statistic, "pvalue": pvalue}
            )
    note = "a small pvalue rejects the property"
    return {"file": arguments.file, "samples": source.data.shape[1], "note": note, "tests": rows}


def _info(arguments: Namespace) -> dict[str, Any]:
    if npz.is_result(arguments.file):
        return {"file": arguments.file, **_described(gpuhos.load(arguments.file))}
    contents, channel = _contents(arguments)
    rows = []
    for k in range(len(contents.tracks)) if channel is None else contents.choose(channel):
        track = contents.tracks[k]
        fs = track.fs if arguments.fs is None else checks.positive("fs", arguments.fs)
        row = {"number": k, "name": track.name, "fs": fs, "samples": track.length}
        rows.append(row | {"duration": fs and track.length / fs})
    return {"file": arguments.file, "channels": rows}
