"""Every recorded release: its programs still run, and its files and pickles still open."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import gpuhos

from ..oracle import assert_close
from . import record
from .samples import CUT, STREAMS, stream_signal

RELEASES = sorted(path.parent for path in record.HERE.glob("*/interface.json"))


def files(pattern):
    found = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    found = [path for path in found if path.stem != "expected"]
    return pytest.mark.parametrize("path", found, ids=lambda p: f"{p.parent.name}/{p.name}")


def breaks(old, new):
    """What a call that suits the parameters `old` could trip over in `new`."""
    now = {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for k, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (k, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] is None:
            yield f"{name} is now required"
        elif not {default, now[name][2]} & {None, "optional"} and default != now[name][2]:
            yield f"{name} has a new default"
    known = {name for name, _, _ in old}
    yield from (f"{n} is new and required" for n, _, d in new if n not in known and d is None)


@pytest.fixture(scope="module")
def today():
    with warnings.catch_warnings(action="ignore", category=gpuhos.SignificanceWarning):
        return json.loads(json.dumps(record.interface()))


@files("interface.json")
def test_nothing_has_gone_or_moved(path, today):
    then = json.loads(path.read_text())
    assert set(then["names"]) - set(today["names"]) == set()
    assert then.get("records", {}).items() <= today["records"].items()
    for name, parameters in then["names"].items():
        refused = then.get("refused", {}).get(name, ())  # listed then, but always an error
        parameters = [row for row in parameters if row[0] not in refused]
        assert list(breaks(parameters, today["names"][name])) == [], name
    for name, fields in then["fields"].items():
        assert today["fields"][name][: len(fields)] == fields
    for command, flags in then["flags"].items():
        assert set(flags) <= set(today["flags"][command])
    for name, outcome in then["outcomes"].items():
        assert today["outcomes"][name]["status"] == outcome["status"]
        assert set(outcome["keys"]) <= set(today["outcomes"][name]["keys"])


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (lambda x, fs=1, *, w=2, more=3: None, []),
        (lambda x, fs=1: None, ["w is gone"]),
        (lambda x, y=0, fs=1, *, w=2: None, ["fs has moved"]),
        (lambda x, *, fs=1, w=2: None, ["fs has moved"]),
        (lambda x, fs=1, *, w=3: None, ["w has a new default"]),
        (lambda x, fs, *, w=2, more: None, ["fs is now required", "more is new and required"]),
    ],
)
def test_a_break_is_noticed(new, found):
    old = record.signature(lambda x, fs=1, *, w=2: None)
    assert list(breaks(old, record.signature(new))) == found


@files("*.npz")
@pytest.mark.parametrize("form", ["npz", "pickle"])
@pytest.mark.doubted
def test_a_result_opens_whole(path, form):
    pickled = path.with_suffix(".pickle").read_bytes()
    found = record.contents(gpuhos.load(path) if form == "npz" else pickle.loads(pickled))
    with np.load(path.with_stem("expected")) as expected:
        names = [name for name in expected if name.startswith(f"{path.stem}/")]
        assert len(names) > 20
        for name in names:
            value = found[name.partition("/")[2]]
            if name.endswith("pvalues"):
                np.testing.assert_allclose(value, expected[name], rtol=1e-9)
            else:
                np.testing.assert_array_equal(value, expected[name], name)


@files("stream-*.pickle")
@pytest.mark.doubted
def test_a_stream_goes_on(path):
    name = path.stem.removeprefix("stream-")
    x, options = stream_signal(name), dict(STREAMS[name])
    stream = pickle.loads(path.read_bytes()).update(x[:, CUT.get(name, 1501) : 2500])
    stream = pickle.loads(pickle.dumps(stream)).update(x[:, 2500:])
    norm, order = options.pop("norm", "kim-powers"), options.pop("order", 3)
    null = options.pop("null", "gaussian")
    if options.pop("cumulant", False):
        whole = gpuhos.trispectrum(x, **options)
    else:
        whole = gpuhos.polyspectrum(x, order=order, **options)
    assert_close(stream.result().values, whole.values, 1e-5 if "dtype" in options else 1e-10)
    np.testing.assert_array_equal(stream.result().nsegments, whole.nsegments)
    if norm and order == 3:
        ours, whole = stream.bicoherence(), gpuhos.bicoherence(x, norm=norm, null=null, **options)
        for field in "values", "pvalues":
            assert_close(getattr(ours, field), getattr(whole, field), 1e-8)
        assert_close(ours.power[1], whole.power[1])


def test_a_stream_whose_overlaps_were_never_counted_keeps_its_pvalues():
    """Its release pickled the stream, after a gap, beside the p-values that it gave."""
    stream, pvalues = pickle.loads(
        (Path(__file__).parent / "3ed5e23" / "overlapped-gap.bin").read_bytes()
    )
    with pytest.warns(gpuhos.SignificanceWarning, match="did not count the overlaps"):
        np.testing.assert_allclose(stream.bicoherence().pvalues, pvalues, rtol=1e-6)
