"""The ``cuda`` backend: CuPy's FFT and matrix product, and the kernels in ``kernels/``."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...base import locks
from ...base.limits import MIB
from ...base.slicing import ceil_div
from ...base.types import Array, Vector
from .. import arrays, borrowing
from ..bands import Bands
from ..protocol import (
    AcrossPhase,
    Backend,
    DeviceMemoryError,
    Item,
    NoDeviceError,
    Profile,
    Quotient,
    Segments,
    Transform,
    card_sharers,
)
from ..ratios import Ratios
from ..region import Region
from ..spectra import Spectra
from ..survey import Survey, SurveyRule
from . import cache, finishing, products, scans, transfers
from .launches import launch, strides_of, thread_each
from .segments import prepared, survey
from .sources import struct
from .spectra import DeviceSpectra

_NO_DEVICE = 100
"""cudaErrorNoDevice."""
_NOT_INITIALISED = 3
"""cudaErrorInitializationError, which a process gets if it was forked after CUDA had started."""
_OLDEST_CUPY = 14
_PRODUCTS_A_PROCESSOR = 1e10
"""In a second, in single precision: 128 lanes at 1.5 GHz, and 8 instructions a product, at 40%."""
_SPARE_SHARE = 4
"""An FFT's spare lines take at most the reciprocal of this, of a batch's bytes."""
_OUT_OF_MEMORY = (
    *("cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY"),
    # The libraries also give the second of each pair when they cannot get a workspace.
    *("CUFFT_ALLOC_FAILED", "CUFFT_INTERNAL_ERROR"),
    *("CUBLAS_STATUS_ALLOC_FAILED", "CUBLAS_STATUS_NOT_INITIALIZED"),
    *("CUSOLVER_STATUS_ALLOC_FAILED", "CUSOLVER_STATUS_INTERNAL_ERROR"),
)
_FORKED = (
    "the cuda backend cannot run in a process that was forked after CUDA had started; "
    "start it with multiprocessing.get_context('spawn'), or use backend='cpu'"
)
_started_in: set[int] = set()
"""The process that has started CUDA, if any."""


def import_cupy() -> Any:
    """CuPy, or a `RuntimeError` that says which of CuPy, the driver and a device is missing."""
    try:
        cupy: Any = locks.imported("cupy")
    except ImportError as error:
        raise RuntimeError(
            f"the cuda backend needs CuPy, which failed to import ({str(error).strip()}); "
            "install gpuhos with its 'cuda12' or 'cuda13' extra, to match your driver"
        ) from error
    if int(cupy.__version__.split(".")[0]) < _OLDEST_CUPY:
        raise RuntimeError(
            f"the cuda backend needs CuPy {_OLDEST_CUPY} or later, "
            f"and this is {cupy.__version__}; upgrade it"
        )
    if _started_in - {os.getpid()}:
        raise NoDeviceError(_FORKED)
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _NOT_INITIALISED:
            raise NoDeviceError(_FORKED) from error
        if error.status != _NO_DEVICE:
            raise RuntimeError(
                f"the cuda backend found no NVIDIA driver that suits this CuPy ({error}); "
                "install or update the driver, and check it with nvidia-smi"
            ) from error
        devices = 0
    if not devices:
        raise RuntimeError(
            "the cuda backend found no CUDA device; check nvidia-smi and CUDA_VISIBLE_DEVICES"
        )
    _started_in.add(os.getpid())
    return cupy


def adopt(array: Any) -> Array:
    """Another library's device array as a CuPy view.

    Either protocol orders our reads after its writes.
    """
    cupy = import_cupy()
    if isinstance(array, cupy.ndarray):
        return array
    if not hasattr(array, "__dlpack_device__"):
        address = array.__cuda_array_interface__["data"][0]
        device = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
        with cupy.cuda.Device(device):
            return borrowing.noted(cupy.asarray(array))
    with cupy.cuda.Device(array.__dlpack_device__()[1]):
        view = cupy.from_dlpack(array.detach() if hasattr(array, "detach") else array)
        return borrowing.noted(view)


class CudaBackend:
    """Implements `Backend`, on the device of the input or else the current one."""

    name = "cuda"
    workers = 1
    # The costs are a model of a data-centre card. They have not been measured on one.
    _streaming = Profile(
        32 * MIB,
        512 * MIB,
        64 * MIB,
        product=0.003,
        sweep=0.04,
        fused=0.06,
        fft=0.1,
        has_workspace=True,
        block_cost=40,
        widest_direct_box=3,
    )
    _resident = replace(_streaming, chunk_bytes=512 * MIB)
    """The host waits once a chunk, and a signal that is on the device has no copies to overlap."""

    def __init__(self, device_array: Array | None = None) -> None:
        self.xp = import_cupy()
        self._device = self.xp.cuda.Device() if device_array is None else device_array.device
        self._place: Hashable = None
        self._is_borrowed = borrowing.is_borrowed(device_array)
        self.usual_profile = self._streaming if device_array is None else self._resident
        self.profile = self.usual_profile

    @contextmanager
    def active(self) -> Iterator[None]:
        with self._device:
            self._place = self._device.id, self.xp.cuda.get_current_stream().ptr
            try:
                yield
                if self._is_borrowed:
                    self.xp.cuda.get_current_stream().synchronize()
            except Exception as error:
                is_pool = isinstance(error, self.xp.cuda.memory.OutOfMemoryError)
                if not is_pool and not any(name in str(error) for name in _OUT_OF_MEMORY):
                    raise
                cache.forget()
                self.xp.get_default_memory_pool().free_all_blocks()
                raise DeviceMemoryError from None

    @staticmethod
    def products_a_second(is_double: bool) -> float:
        """A model of the current device."""
        attributes = import_cupy().cuda.Device().attributes
        slowdown = attributes["SingleToDoublePrecisionPerfRatio"] if is_double else 1
        return float(_PRODUCTS_A_PROCESSOR * attributes["MultiProcessorCount"] / max(1, slowdown))

    def free_memory(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if pool.get_limit():
            free = min(free, pool.get_limit() - pool.used_bytes())
        return int(free) // card_sharers.get()

    def map(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        for item in items:
            task(item)

    def stream(self, blocks: Iterable[Array]) -> Iterator[Array]:
        return transfers.stream(self.xp, blocks)

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def constant(self, values: Vector) -> Array:
        return cache.constant(self.xp, self._place, values, self.profile.batch_bytes // 8)

    def centred(self, samples: Array, means: Array) -> Array:
        return samples - means

    def survey(self, samples: Array, tail: Array, rule: SurveyRule) -> Survey:
        return survey(self, samples, tail, rule)

    def transform(self, segments: Segments, how: Transform) -> Spectra:
        rows = len(segments.rows)
        trials, count = segments.samples.shape[1:3]
        lines = rows * trials * count
        # Each number of lines takes a plan of its own, so a few spare lines save most plans.
        most_spare = self.profile.batch_bytes // (_SPARE_SHARE * 32 * how.nfft)
        grain = 1 << min(lines - 1, most_spare // 2).bit_length()
        values = ready = prepared(self, segments, how, ceil_div(lines, grain) * grain)
        if ready.dtype.kind != "c":
            values = self.xp.empty((len(ready), how.bins), ready.dtype.char.upper())
        self._transform(ready, values)
        values = values[:lines].reshape(rows, trials * count, how.bins)
        if how.has_no_mean:
            values[..., 0] = 0
        return self.spectra(values, how)

    def _transform(self, array: Array, out: Array) -> None:
        cache.transform(self.xp, self._place, array, out, 4 * self.profile.batch_bytes)

    def spectra(self, values: Array, how: Transform) -> Spectra:
        return DeviceSpectra(self, values, how)

    def fft(self, array: Array) -> Array:
        array = self.xp.ascontiguousarray(array)
        self._transform(array, array)
        return array

    def fold_bands(self, spectra: Array, bands: Bands, out: Array) -> None:
        lines, count, length = out.shape
        shape = struct(total=bands.total, length=length, bands=count, pitch=strides_of(out)[0])
        tables = map(self.constant, (bands.spans, bands.curves.astype(bands.precision)))
        grid = thread_each(length, lines * count)
        launch(self.xp, "fold_bands", bands.precision.char, grid, spectra, *tables, out, shape)

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        if closing is None or not products.has_kernel_for(len(factors)):
            arrays.add_by_matmul(self.xp, factors, closing, region, total, self.profile.batch_bytes)
            return
        legs = list(map(products.Leg.whole, (*factors, closing)))
        rows = self.constant(np.arange(len(total), dtype=np.int64)[:, None])
        products.add_products(self, legs, len(factors), rows, region, total)

    def regressor_grams(self, x: Array, y: Array) -> Array:
        return arrays.regressor_grams(self.xp, x, y)

    def triad_matrices(self, spectra: Array, weights: Vector, triads: Vector, total: Array) -> None:
        on_device = self.xp.asarray(weights)
        arrays.triad_matrices(self.xp, spectra, on_device, triads, total, spectra.nbytes)

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        return scans.window_sums(self.xp, array, width, axis)

    def correlate(self, array: Array, weights: Vector, steps: Sequence[int]) -> Array:
        return scans.correlate(self, array, weights, steps)

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        scans.smoothed_products(self.xp, (*factors, closing), width, region, out)

    def write_scaled(self, values: Array, gains: Vector, region: Region, out: Array) -> None:
        finishing.write_scaled(self, values, gains, region, out)

    def write_quotient(
        self, quotient: Quotient, gains: Vector, region: Region, out: Array, angle: Array | None
    ) -> None:
        finishing.write_quotient(self, quotient, gains, region, out, angle)

    def across_phase(self, blocks: Array, energy: Array, square: Array) -> AcrossPhase:
        return finishing.across_phase(self.xp, blocks, energy, square)

    def summed_ratios(self, ratios: Ratios) -> Array:
        return finishing.summed_ratios(self, ratios)


def self_test(backend: Backend) -> None:
    """Use cuFFT, cuBLAS and NVRTC once. A partial install fails only when they are first loaded."""
    xp = backend.xp
    with backend.active():
        ones = xp.ones((2, 2), complex)
        sums = backend.window_sums(backend.fft(xp.matmul(ones, ones)), 2, 0)
        if not np.allclose(backend.to_host(sums), [[8, 0]]):
            raise RuntimeError(
                "the cuda backend got a wrong sum in its self-test; run gpuhos doctor"
            )
