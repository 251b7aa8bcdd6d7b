"""Record what a release promises: ``python -m tests.releases.record``, at the released commit.

It adds a folder, named after the commit, that `test_releases.py` then holds every later version to.
It uses the public interface alone.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pickle
import re
import subprocess
import sys
import tempfile
import typing
import warnings
from pathlib import Path

import numpy as np

import gpuhos
from gpuhos.cli import main

from .samples import CUT, RESULTS, STREAMS, stream_signal

HERE = Path(__file__).parent
ARRAYS = "values", "stderr", "biphase", "kim_powers", "pvalues", "times", "signals", "nsegments"
ARRAYS += "delay", "lags", "pairs"
COMMANDS = {
    "bispectrum": "bispectrum x.csv --channel 0 --nperseg 16",
    "bicoherence": "bicoherence x.csv --channel 0 --channel 1 --nperseg 16",
    "trispectrum": "trispectrum x.csv --channel 0 --nperseg 16",
    "written": "bicoherence x.csv --channel 0 --nperseg 16 -o r.npz",
    "no rate": "bicoherence x.csv --channel 0 --nperseg 16 --time-column none",
    "test": "test x.csv --channel 0",
    "info": "info x.csv",
    "info of a result": "info r.npz",
    "doctor": "doctor",
    "a missing file": "bispectrum missing.csv",
    "an unknown flag": "bispectrum x.csv --nothing",
    "a bad value": "bispectrum x.csv --channel 0 --nperseg 1",
    "no channel": "bispectrum x.csv",
}


def signature(function):
    """``[name, kind, default]`` for each parameter, with ``**options`` spelt out."""
    rows = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.VAR_KEYWORD:
            scope = inspect.unwrap(getattr(function, "__func__", function))
            scope = scope.__init__ if inspect.isclass(scope) else scope
            (options,) = typing.get_args(eval(p.annotation, scope.__globals__))
            rows += [[name, "KEYWORD_ONLY", "optional"] for name in options.__annotations__]
        else:
            rows.append([p.name, p.kind.name, None if p.default is p.empty else repr(p.default)])
    return rows


def records():
    """The fields of everything that a program may unpack. None may ever be added."""
    x = np.random.default_rng(0).exponential(size=(2, 2000))
    named, short = gpuhos.Recording(x, 1.0, ["a", "b"]), {"nperseg": 16}
    coherences = {
        "one channel": gpuhos.bicoherence(x[0], **short),
        "channels": gpuhos.bicoherence(x, **short),
        "named channels": gpuhos.bicoherence(named, **short),
        "frames": gpuhos.sliding_bicoherence(x[0], frame=1000, **short),
        "frames of named channels": gpuhos.sliding_bicoherence(named, frame=1000, **short),
        "robust": gpuhos.bicoherence(x[0], null="robust", **short),
        "tricoherence": gpuhos.tricoherence(x[0], **short),
        "wavelets": gpuhos.wavelet_bicoherence(x[0]),
        "pac": gpuhos.surrogate_test(x, pairs="all", count=19, rng=0, **short),
    }
    found = {f"peaks of {name}": list(one.peaks().dtype.names) for name, one in coherences.items()}
    return found | {
        "gaussianity_test": list(gpuhos.gaussianity_test(x)._fields),
        "linearity_test": list(gpuhos.linearity_test(x)._fields),
        "wave_shape": list(gpuhos.wave_shape(x)._fields),
        "summed": len(coherences["channels"].summed()),
        "wavelet": len(coherences["wavelets"].wavelet),
        "lag_window": len(gpuhos.indirect_bispectrum(x[0], maxlag=3).lag_window),
        "hosa.bispecd": len(gpuhos.hosa.bispecd(x[0], 16)),
        "hosa.bicoher": len(gpuhos.hosa.bicoher(x[0], 16)),
    }


def members(name, thing):
    """Each public name under `thing`, with its signature if it is called."""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from members(f"{name}.{member}", getattr(thing, member))
        return
    is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
    yield name, signature(thing) if callable(thing) and not is_error else []
    if inspect.isclass(thing) and not is_error:
        names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - set(dir(tuple))
        for member in sorted(n for n in names if not n.startswith("_")):
            value = getattr(thing, member, None)
            yield f"{name}.{member}", signature(value) if inspect.isfunction(value) else []


def run(command):
    """The exit status and the output."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue()


def keys(report):
    for key, value in report.items():
        yield key
        if isinstance(value, list):
            yield from (f"{key}.{k}" for row in value if isinstance(row, dict) for k in row)


def command_line():
    names = re.findall(r"^    (\w\S*)", run("--help")[1], re.M)
    flags = {n: re.findall(r"(?<=\s)--?[a-z][a-z-]*", run(f"{n} --help")[1]) for n in ["", *names]}
    outcomes = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        columns = np.c_[np.arange(4000) / 50, np.random.default_rng(0).exponential(size=(4000, 2))]
        np.savetxt("x.csv", columns, delimiter=",", header="time,a,b", comments="")
        for name, command in COMMANDS.items():
            status, out = run(f"{command} --json")
            outcomes[name] = {"status": status, "keys": sorted(set(keys(json.loads(out or "{}"))))}
    return {name: sorted(set(found)) for name, found in flags.items()}, outcomes


def interface():
    x = np.random.default_rng(0).exponential(size=(2, 2000))
    sliding = gpuhos.sliding_bicoherence(x, frame=1000, nperseg=16)
    flags, outcomes = command_line()
    return {
        "names": dict(members("gpuhos", gpuhos)),
        "fields": {
            "settings": [field.name for field in dataclasses.fields(sliding.settings)],
            "peaks": list(sliding.peaks().dtype.names),
            "test": list(gpuhos.gaussianity_test(x)._fields),
            "wave_shape": list(gpuhos.wave_shape(x)._fields),
        },
        "records": records(),
        "flags": flags,
        "outcomes": outcomes,
    }


def contents(result):
    """Every array of a result, and its other fields as text."""
    names = [name for name in ARRAYS if (name, result.kind) != ("pvalues", "pac")]
    found = {name: getattr(result, name, None) for name in names}
    for name in "freqs", "power":
        found |= {f"{name}{d}": array for d, array in enumerate(getattr(result, name, ()))}
    names = [field.name for field in dataclasses.fields(result.settings)]
    for name in "kind", "norm", "backend", "channels", *names:
        value = getattr(result, name, None)
        found[name] = value if isinstance(value, np.ndarray) else repr(value)
    return {name: value for name, value in found.items() if value is not None}


def record(folder):
    folder.mkdir()
    (folder / "interface.json").write_text(json.dumps(interface(), separators=(",", ":")) + "\n")
    expected = {}
    for name, make in RESULTS.items():
        result = make()
        result.save(folder / f"{name}.npz")
        expected |= {f"{name}/{key}": value for key, value in contents(result).items()}
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
    np.savez_compressed(folder / "expected.npz", **expected)
    for name, options in STREAMS.items():
        stream = gpuhos.Accumulator(**options).update(
            stream_signal(name)[..., : CUT.get(name, 1501)]
        )
        (folder / f"stream-{name}.pickle").write_bytes(pickle.dumps(stream))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], text=True).strip()
    record(HERE / (sys.argv[1] if sys.argv[1:] else commit))
