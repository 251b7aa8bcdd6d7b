"""Every option and container, mixed at random, against the direct sum in extended precision.

``python -m tests.test_mixed FIRST LAST`` runs other seeds than the few here.
"""

import sys
import tempfile
import traceback
import warnings
from contextlib import ExitStack
from types import SimpleNamespace

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import gpuhos

from . import oracle

CONTAINERS = ["numpy", "fortran", "masked", "dask", "xarray", "hdf5", "zarr", "stream", "torch"]


def draw(seed):
    """``x[trial, channel, time]`` and what to do with it."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    order, kind = pick(3, 3, 3, 3, 4), pick("spectrum", "coherence", "coherence")
    nperseg = int(rng.integers(6, 36 if order == 3 else 11))
    noverlap = pick(0, nperseg // 2, int(rng.integers(nperseg)))
    hop, poisson = nperseg - noverlap, order == 3 and rng.random() < 0.1
    length = nperseg + hop * pick(2, 5, 9, 30, 70) + int(rng.integers(hop))
    options = {
        "fs": pick(1.0, 360.0, 1e-3),
        "nperseg": nperseg,
        "noverlap": noverlap,
        "nfft": nperseg + pick(0, 0, 1, 6) * (not poisson),
        "window": "boxcar" if poisson else pick("hann", "boxcar", ("tukey", 0.5)),
        "detrend": pick("constant", False) if poisson else pick("constant", "linear", False),
        "scaling": pick("density", "spectrum"),
        "smooth": pick(1, 1, 1, 2, 3, [1, 2, 1]),
        "step": pick(1, 1, 2),
        "domain": pick("principal", "unaliased", "full"),
        "poisson": poisson,
        "nan_policy": pick("raise", "omit"),
    }
    if rng.random() < 0.2:
        options["bands"] = [np.array([0.05, pick(0.4, 0.5)]) * options["fs"]] * (order - 1)

    shape, dtype = (pick(1, 1, 1, 3), pick(1, 2, 3), length), pick(*"dddfD")
    x = oracle.noise(*shape, seed=seed, complex=dtype == "D") + pick(0, 0, 30)
    x = x * 10.0 ** pick(0, 0, *((-12, 9) if dtype == "f" else (-60, 55, 7)))
    x = x * np.where(np.arange(length) > length // 2, pick(1, 1, 40), 1)
    x = rng.poisson(pick(0.8, 9), shape) * 1.0 if poisson else x.astype(dtype)
    if options["nan_policy"] == "omit":
        for _ in range(pick(0, 1, 3)):
            x[tuple(rng.integers(shape))] = pick(np.nan, np.inf)

    case = SimpleNamespace(x=x, order=order, kind=kind, options=options, rng=rng, seed=seed)
    case.container, case.frames, case.triples = pick(*CONTAINERS), None, None
    if order == 3 and case.container != "stream":
        if rng.random() < 0.25 and length > nperseg + 4 * hop:
            frame = nperseg + hop * int(rng.integers(2, (length - nperseg) // hop))
            case.frames = {"frame": frame, "hop": pick(hop, 2 * hop, frame // 2 + 1)}
        if rng.random() < 0.25 and not poisson:
            case.triples = rng.integers(shape[1], size=(2, 3)).tolist()
    case.norm = pick("kim-powers", "kim-powers", "haubrich", "hagihira", "threenorm")
    case.null = pick("gaussian", "robust")
    case.stderr = (
        order == 3 and case.container != "stream" and not case.frames and pick(True, False)
    )
    case.running = {"backend": pick("numpy", "cpu"), "workers": pick(1, 2, 3)}
    case.running["max_memory"] = pick(None, None, 3 << 20, 1 << 20)
    return case


def contained(case, stack):
    """The samples in the case's container, and the options that say where its axes are."""
    x, rng, kind = case.x, case.rng, case.container
    x, names = (x, ["epochs", "", "axis"]) if len(x) > 1 else (x[0], ["", "axis"])
    order = rng.permutation(x.ndim)
    x, axes = x.transpose(order), {names[d]: k for k, d in enumerate(order) if names[d]}
    chunks = tuple(int(rng.integers(1 + n // 4, n + 1)) for n in x.shape)
    if kind == "fortran":
        x = np.asfortranarray(x.astype(x.dtype.newbyteorder()))
    elif kind == "masked":
        x = np.ma.masked_array(np.where(np.isfinite(x), x, 7), ~np.isfinite(x))
    elif kind == "dask":
        x = da.from_array(x, chunks)
    elif kind == "zarr":
        x = zarr.array(x, chunks=chunks)
    elif kind == "torch":
        x = pytest.importorskip("torch").from_numpy(x.copy())
    elif kind in ("hdf5", "xarray"):
        path = stack.enter_context(tempfile.TemporaryDirectory()) + "/x.h5"
        if kind == "hdf5" or x.dtype.kind == "c":
            x = stack.enter_context(h5py.File(path, "w")).create_dataset("x", data=x, chunks=chunks)
        else:
            xr.DataArray(x).to_netcdf(path, engine="h5netcdf")
            x = stack.enter_context(xr.open_dataarray(path, engine="h5netcdf"))
    return x, axes


def estimate(case, x, more):
    options = case.options | more | (case.frames or {})
    own = {"norm": case.norm, "null": case.null} if case.kind == "coherence" else {}
    if case.container == "stream" and "workers" in more:
        stream = gpuhos.Accumulator(order=case.order, **own, **options)
        axis = options.get("epochs", options["axis"])
        cuts = np.unique(case.rng.integers(1, x.shape[axis], 3))
        for chunk in np.split(x, cuts, axis):
            stream.update(chunk)
        return stream.bicoherence() if own else stream.result()
    if case.order == 4:
        return (
            gpuhos.tricoherence(x, **own, **options)
            if own
            else gpuhos.polyspectrum(x, order=4, **options)
        )
    name = "sliding_" * bool(case.frames) + "cross_" * bool(case.triples)
    options |= {"triples": case.triples} if case.triples else {}
    options |= own or ({"stderr": True} if case.stderr else {})
    return getattr(gpuhos, name + ("bicoherence" if own else "bispectrum"))(x, **options)


def tables(case, rows):
    """Each leg's ``X[segment, bin]``, the taper, and each segment's total."""
    options = {k: case.options[k] for k in ("window", "nperseg", "noverlap", "nfft", "detrend")}
    n, hop = options["nperseg"], options["nperseg"] - options["noverlap"]
    cut = np.lib.stride_tricks.sliding_window_view(rows, n, -1)[:, :, ::hop].reshape(
        len(rows), -1, n
    )
    cut = cut[:, np.isfinite(cut).all(axis=(0, 2))]
    if not cut.size:
        return None, None, None
    made = [oracle.spectra(own.ravel(), **options | {"noverlap": 0}) for own in cut]
    return [table.astype(np.clongdouble) for table, _ in made], made[0][1], cut[0].sum(axis=1)


def check_plane(case, result, index, rows):
    legs, taper, counts = tables(case, rows)
    count = 0 if legs is None else len(legs[0])
    assert np.broadcast_to(result.nsegments, result.values.shape[: len(index)])[index] == count
    smooth, order, values = case.options["smooth"], case.order, result.values[index]
    if count <= (case.kind == "coherence" and smooth == 1):
        assert np.isnan(values).all()
        return
    bins, tolerance = oracle.bins_of(result), 3e-4 if result.dtype == "float32" else 1e-9
    wanted = oracle.in_domain(bins, result.nfft, result.domain)
    assert np.array_equal(np.isnan(values), ~wanted)

    def mean(term):
        return oracle.window_mean(term, legs, bins, smooth)

    def term(*own):
        noise = (
            sum(abs(leg) ** 2 for leg in own) - 2 * counts[:, None, None] if result.poisson else 0
        )
        return oracle.product(*own) - noise

    def scale(p):
        is_density = case.options["scaling"] == "density"
        return 1 / (
            np.longdouble(result.fs) ** (p - 1) * (taper**p).sum()
            if is_density
            else taper.sum() ** p
        )

    def close(ours, theirs, size):
        assert (abs(ours - theirs) <= tolerance * size)[wanted].all()

    # A bin that is nearly empty has the rounding of the largest.
    level = [np.sqrt((abs(leg) ** 2).mean()) for leg in legs]
    total = mean(term)
    size = mean(lambda *own: abs(oracle.product(*own)) + abs(term(*own))) + np.prod(level) / 30
    if case.kind == "spectrum":
        close(values, total * scale(order), size * scale(order))
        return

    def leg(d, power):
        return mean(lambda *own: abs(own[d]) ** power)

    power = 2 if case.norm == "haubrich" else order
    below = {"kim-powers": mean(lambda *own: abs(oracle.product(*own[:-1])) ** 2) * leg(-1, 2)}
    if case.norm == "hagihira":
        below[case.norm] = mean(lambda *own: abs(oracle.product(*own))) ** 2
    elif case.norm != "kim-powers":
        below[case.norm] = np.prod([leg(d, power) for d in range(order)], axis=0) ** (2 / power)
    fields = {case.norm: values} | (
        {} if result.kim_powers is None else {"kim-powers": result.kim_powers[index]}
    )
    for norm, ours in fields.items():
        is_sound = below[norm] > 1e-12 * np.prod(level) ** 2
        close(ours * below[norm] * is_sound, abs(total) ** 2 * is_sound, 8 * size**2 * (1 + ours))
        assert (ours[wanted & (below[norm] == 0)] == 0).all()
    close(abs(total) * np.exp(1j * result.biphase[index]), total, 2 * size)
    for d, ours in enumerate(result.power):
        theirs = leg(d, 2)[tuple(slice(None) if k == d else 0 for k in range(order - 1))] * scale(2)
        assert (abs(ours[index] - theirs) <= tolerance * (theirs + level[d] ** 2 * scale(2))).all()


def check(seed, backend=None):
    case = draw(seed)
    case.running["backend"] = backend or case.running["backend"]
    with ExitStack() as stack, warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", UserWarning)
        x, axes = contained(case, stack)
        try:
            plain = estimate(case, case.x, {"epochs": 0, "backend": "numpy"})
        except ValueError as error:
            assert any(
                words in str(error) for words in ("leaves nothing", "1 everywhere", "holds no bin")
            )
            return
        try:
            result = estimate(case, x, axes | case.running)
        except ValueError as error:
            assert "max_memory=" in str(error)
            result = estimate(case, x, axes | case.running | {"max_memory": None})

        frame, hop = (case.frames or {"frame": case.x.shape[2], "hop": 1}).values()
        triples = case.triples or [[c] * case.order for c in range(case.x.shape[1])]
        for index in np.ndindex(result.values.shape[: 1 + bool(case.frames)]):
            start = index[1] * hop if case.frames else 0
            if start < 3 * hop or index[1] == len(result.times) - 1:
                rows = case.x[:, triples[index[0]], start : start + frame].swapaxes(0, 1)
                check_plane(case, result, index, rows)

        # What rests on a law is compared between the container and a plain array.
        tolerance = 2e-2 if result.dtype == "float32" else 1e-6
        for name in "pvalues", "stderr", "biphase_error", "times":
            if (expected := getattr(plain, name, None)) is not None:
                ours = getattr(result, name)
                assert np.array_equal(np.isnan(ours), np.isnan(expected)), name
                is_apart = abs(ours - expected) > tolerance * np.nanmax(expected, initial=0)
                assert not is_apart.any(), name


@pytest.mark.parametrize("seed", [*range(150), 5913, 19351, 19406])
def test_every_field_equals_the_direct_sum(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 215))
def test_on_cuda(seed, cupy):
    check(seed, "cuda")


def sweep(check, first, last):
    """Prints each seed that fails, and says whether any did."""
    failures = 0
    for seed in range(first, last):
        try:
            check(seed)
        except pytest.skip.Exception as reason:
            print(seed, "skipped:", reason, flush=True)
        except Exception as error:
            failures += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(seed, f"{place.name}:{place.lineno}", repr(error)[:150], flush=True)
    return failures > 0


if __name__ == "__main__":
    sys.exit(sweep(check, *map(int, sys.argv[1:])))
