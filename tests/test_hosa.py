import json
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from gpuhos import hosa

from .oracle import assert_close, noise

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "hosa.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["function"])
def test_the_toolboxs_own_results(backend, case, monkeypatch, capsys):
    monkeypatch.setenv("GPUHOS_BACKEND", backend)
    with np.load(DATA / "hosa.npz") as arrays:
        args = [arrays[a[1:]] if str(a).startswith("@") else a for a in case["args"]]
        result = getattr(hosa, case["function"])(*args)
        if "axis" in case:
            result, axis = result
            assert_close(axis, arrays[case["axis"][1:]].ravel(), 1e-12)
        assert_close(result, arrays[case["result"][1:]].squeeze(), 1e-9)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("side", [1, 3, 9, 31, 71])
@pytest.mark.parametrize("is_constant", [True, False])
@pytest.mark.parametrize("n", [48, 49])
def test_any_kernel_is_convolved_with_zeros_beyond_the_edge(side, is_constant, n):
    x = noise(n)
    kernel = np.full((side, side), 0.3) if is_constant else noise(side, side)
    spectrum, k = np.fft.fft(x - x.mean()) / n, np.arange(n)
    raw = np.fft.fftshift(np.outer(spectrum, spectrum) * spectrum[(k[:, None] + k) % n].conj())
    full = scipy.signal.convolve2d(raw, kernel)[side // 2 :, side // 2 :]
    expected = raw if side == 1 else full[:n, :n]  # one number is a length, and not a kernel
    assert_close(hosa.bispecd(x, n, kernel if side > 1 else 1, n, 0)[0], expected, 1e-9)


def test_a_constant_kernel_is_scanned(monkeypatch):
    monkeypatch.delattr(scipy.signal, "convolve")
    plane, _ = hosa.bispecd(noise(64), 64, np.ones((21, 21)) / 441, 64, 0)
    assert np.isfinite(plane).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: hosa.bispecd(x, 32, np.ones((4, 4))), "odd side"),
        (lambda x: hosa.bispecd(x, 32, 5, 500), "nsamp=500"),
        (lambda x: hosa.bispecdx(x, x, x[1:]), "different shapes"),
        (lambda x: hosa.cumest(x, 5), "norder=5"),
        (lambda x: hosa.bispeci(x, 4, flag="x"), "flag='x'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(200))
