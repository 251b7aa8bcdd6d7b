"""The commands that estimate something. Each makes a report."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import gpuhos

from ..arguments.option_groups import Options
from ..base import checks
from ..results import Coherence, ModeDecomposition, Polyspectrum, QuadraticTransfer, TimeDelay
from ..results.base import Result
from . import exports
from .sources import NO_RATE, Source, contents_of, source_of

DEFAULT_PEAKS = 10
_OWN_OPTIONS = "norm null frame hop antisymmetric method band resolution cycles rng delay stderr"
_FUNCTIONS = {
    "wavelets": "wavelet_bicoherence",
    "delay": "time_delay",
    "power": "power_correlation",
    "modes": "mode_decomposition",
}
_CROSS_FORMS = {
    "bispectrum": "cross_bispectrum",
    "bicoherence": "cross_bicoherence",
    "wavelet_bicoherence": "wavelet_cross_bicoherence",
}


def run(arguments: Namespace) -> dict[str, Any]:
    exports.check_targets(arguments.file, arguments.output, arguments.plot)
    if hasattr(arguments, "peaks"):
        checks.probability("level", arguments.level)
        checks.integer("peaks", arguments.peaks or 0, 0)
    contents, channel = contents_of(arguments)
    source = source_of(arguments, contents, channel)
    exports.check_panels(arguments.plot, _panels(arguments, source))
    return report_on(arguments, source, estimate(arguments, source), contents.notes)


def report_on(
    arguments: Namespace, source: Source, result: Any, notes: list[str]
) -> dict[str, Any]:
    report = {"file": arguments.file, "samples": source.samples, **described(result)}
    if not source.has_rate:
        report["note"] = NO_RATE
    if arguments.output:
        exports.write(result, arguments.output)
    if arguments.plot:
        exports.draw(result, arguments)
    if arguments.output or arguments.plot:
        report["written"] = [path for path in (arguments.output, arguments.plot) if path]
    report["notes"] = list(notes)
    if isinstance(result, TimeDelay):
        pairs = zip(result.channels or (), result.delay, strict=True)
        rows = [{"pair": name, "delay": delay} for name, delay in pairs]
        if result.delay_error is not None:
            rows = [row | {"error": e} for row, e in zip(rows, result.delay_error, strict=True)]
        return report | {"delays": rows}
    if isinstance(result, QuadraticTransfer):
        return report | {"spectrum": _transfer_rows(result)}
    if not hasattr(arguments, "peaks"):
        return report
    usual = 0 if arguments.output and not arguments.plot else DEFAULT_PEAKS
    limit = usual if arguments.peaks is None else arguments.peaks
    return report | (_findings(arguments, source, result, limit) if limit else {})


def _panels(arguments: Namespace, source: Source) -> int:
    count = len(source.recording.channels)
    listed = source.options.get("pairs", source.options.get("triples"))
    if getattr(arguments, "show", None) == "matrix" or arguments.command in ("transfer", "modes"):
        return 1
    usual = {"pac": count**2, "delay": count * (count - 1) // 2}.get(arguments.command, count)
    return usual if listed is None else len(listed)


def options_of(arguments: Namespace, source: Source) -> dict[str, Any]:
    """The library's options that the flags give."""
    names = {*Options.__annotations__, *_OWN_OPTIONS.split()} - {"epochs"}
    options = {
        name: value for name in names if (value := getattr(arguments, name, None)) is not None
    }
    options = {"progress": sys.stderr.isatty()} | options | source.options
    if edges := options.get("bands"):
        options["bands"] = [edges[k : k + 2] for k in range(0, len(edges), 2)]
        if len(edges) % 2:
            raise ValueError(f"bands={edges} has an odd count; give a low and a high for each axis")
    return options


def estimate(arguments: Namespace, source: Source, command: str | None = None) -> Any:
    """By the library's function that the flags call for."""
    command = command or arguments.command
    options = options_of(arguments, source)
    if command == "transfer":
        return _transfer(source, options)
    if command.endswith("spectrum"):
        options.pop("null", None)  # it is that of the peaks
    if "hop" in options and "frame" not in options:
        raise ValueError(f"hop={options['hop']} is the distance between frames; pass frame= too")

    has_axis = command in ("pac", "delay") or options.keys() & {"triples", "pairs"}
    x = source.recording if has_axis else source.x
    if getattr(arguments, "surrogates", None) is not None:
        for name in {"frame", "null"} & set(options):
            raise ValueError(f"{name}= and surrogates= do not go together; leave one out")
        options |= {"pairs": options.get("pairs", "all")} if command == "pac" else {}
        return gpuhos.surrogate_test(
            x, count=checks.integer("surrogates", arguments.surrogates, 1), **options
        )
    for name in {"method", "rng"} & set(options) if command != "delay" else ():
        raise ValueError(f"{name}= is for surrogates; pass surrogates= too")
    if options.get("norm") == "none":
        options["norm"] = None
    name = _FUNCTIONS.get(command, command)
    if "triples" in options:
        name = _CROSS_FORMS[name]
    if "frame" in options and command != "wavelets":
        name = f"sliding_{name}"
    function: Callable[..., Any] = getattr(gpuhos, name)
    return function(x, **options)


def _transfer(source: Source, options: dict[str, Any]) -> QuadraticTransfer:
    recording = source.recording
    pairs = options.pop("pairs", [range(len(recording.channels))])
    if len(pairs) > 1 or len(pairs[0]) != 2:
        raise ValueError("a transfer is from one channel to one other; name them once with pair=")
    x, y = (replace(recording, picks=[int(row)]) for row in pairs[0])
    return gpuhos.quadratic_transfer(x, y, **options)


def _transfer_rows(result: QuadraticTransfer) -> list[dict[str, Any]]:
    curves = {
        "gain": abs(result.linear),
        "explained": result.explained,
        "floor": result.explained_floor,
    }
    if result.growth is not None and result.transfer is not None:
        curves |= {"growth": result.growth, "transfer": result.transfer}
    return [
        {"f": f} | {name: curve.flat[k] for name, curve in curves.items()}
        for k, f in enumerate(result.output_freqs)
    ]


def _findings(arguments: Namespace, source: Source, result: Any, limit: int) -> dict[str, Any]:
    if np.max(result.nsegments) == 1 and result.settings.kernel.is_point:
        checks.warn("one segment cannot show significance; lower nperseg= or add smooth=")
        return {}
    if isinstance(result, ModeDecomposition):
        found = result.peaks(arguments.level, limit)
        names = found.dtype.names or ()
        return {"peaks": [dict(zip(names, row, strict=True)) for row in found.tolist()]}
    if isinstance(result, Polyspectrum):
        result = estimate(
            arguments, source, "bicoherence" if len(result.freqs) == 2 else "tricoherence"
        )
    if not result._has_null:
        return {"strongest": _strongest(result, limit)}
    peaks = result.peaks(arguments.level, limit, family=arguments.family)
    rows = [dict(zip(peaks.dtype.names, row, strict=True)) for row in peaks.tolist()]
    for row in rows:
        name = row.pop("name", None)
        if "channel" in row:
            row["channel"] = name
    return {"null": result.null, "level": arguments.level, "peaks": rows}


def _strongest(result: Any, limit: int) -> list[dict[str, Any]]:
    """Each pair's largest value, which is not tested."""
    values = np.nan_to_num(result.values, nan=-1).reshape(len(result.values), -1)
    rows = []
    for k in np.argsort(-values.max(axis=1))[:limit]:
        i, j = np.unravel_index(values[k].argmax(), result.values.shape[1:])
        place = {"f1": result.freqs[0][i], "f2": result.freqs[1][j]}
        rows.append({"pair": result.channels[k], **place, "pac": result.values[k, i, j]})
    return rows


def described(result: Result) -> dict[str, Any]:
    settings = ["fs", "window", "nperseg", "noverlap", "nfft", "smooth", "step", "domain"]
    if result.settings.wavelet:
        settings = ["fs", "resolution", "domain"]
    return {
        "kind": result.kind,
        **({"norm": result.norm} if isinstance(result, Coherence) else {}),
        **({"channels": list(result.channels)} if result.channels else {}),
        **{name: getattr(result, name) for name in settings},
        "nsegments": result.nsegments,
        "shape": list(result.values.shape),
        "backend": result.backend,
    }
