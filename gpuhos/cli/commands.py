"""Running a command. Each makes a report, which is printed as text or as JSON."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import gpuhos

from ..backends import is_last_call
from ..base import checks
from ..results import npz
from . import ahead, doctor, estimates, look, tables
from .sources import contents_of, source_of


def run(arguments: Namespace) -> dict[str, Any]:
    commands: dict[str, Callable[[Namespace], dict[str, Any]]] = {
        "test": _test,
        "info": _info,
        "look": look.run,
        "features": tables.run,
        "compile": lambda _: ahead.run(),
        "doctor": lambda _: doctor.examine(),
    }
    token = is_last_call.set(getattr(arguments, "surrogates", None) is None)
    try:
        return commands.get(arguments.command, estimates.run)(arguments)
    finally:
        is_last_call.reset(token)


def _test(arguments: Namespace) -> dict[str, Any]:
    contents, channel = contents_of(arguments)
    source = source_of(arguments, contents, channel)
    rows = []
    if source.recording.trials:
        raise ValueError(f"{arguments.file} holds trials, and these tests take one unbroken record")
    options = {"smooth": arguments.smooth, "backend": arguments.backend}
    tests = {"gaussianity": gpuhos.gaussianity_test, "linearity": gpuhos.linearity_test}
    for name, test in tests.items():
        outcomes = np.reshape(test(source.x, **options), (2, -1))
        for channel_name, statistic, pvalue in zip(
            source.recording.channels, *outcomes, strict=True
        ):
            rows.append(
                {"channel": channel_name, "test": name, "statistic": statistic, "pvalue": pvalue}
            )
    report = {"file": arguments.file, "samples": source.samples}
    return report | {
        "note": "a small pvalue rejects the property",
        "notes": contents.notes,
        "tests": rows,
    }


def _info(arguments: Namespace) -> dict[str, Any]:
    if npz.is_result(arguments.file):
        return {"file": arguments.file, **estimates.described(gpuhos.load(arguments.file))}
    contents, channel = contents_of(arguments)
    rows, origins = [], []
    for k in range(len(contents.tracks)) if channel is None else contents.choose(channel):
        track = contents.tracks[k]
        fs = track.fs if arguments.fs is None else checks.positive("fs", arguments.fs)
        row = {"number": k, "name": track.name, "fs": fs, "samples": track.length}
        rows.append(row | {"duration": fs and track.length / fs})
        origins.append("--fs" if arguments.fs else track.rate_from if fs else "nothing; see --fs")
    return {
        "file": arguments.file,
        "rate_from": checks.abridged(list(dict.fromkeys(origins))),
        **({"trials": contents.trials} if contents.trials > 1 else {}),
        "set_aside": contents.set_aside,
        "notes": contents.notes,
        "channels": rows,
    }
