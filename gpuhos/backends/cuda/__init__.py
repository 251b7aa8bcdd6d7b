"""The ``cuda`` backend: CuPy's FFT and matrix product, and the kernels in ``kernels/``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.limits import MIB
from .. import arrays
from ..protocol import Array, Backend, DeviceMemoryError, Item, Profile, Transform
from ..region import Region
from . import launches, transfers

_NO_DEVICE = 100
"""cudaErrorNoDevice."""
_OUT_OF_MEMORY = ("CUFFT_ALLOC_FAILED", "CUBLAS_STATUS_ALLOC_FAILED", "cudaErrorMemoryAllocation")


def import_cupy() -> Any:
    """CuPy, or a `RuntimeError` that says which of CuPy, the driver and a device is missing."""
    try:
        import cupy
    except ImportError as error:
        raise RuntimeError(
            f"the cuda backend needs CuPy, which failed to import ({str(error).strip()}); "
            "install gpuhos with its 'cuda12' or 'cuda13' extra, to match your driver"
        ) from error
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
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
    return cupy


def adopt(array: Any) -> Array:
    """Another library's device array as a CuPy view. DLPack orders the two libraries' streams."""
    cupy = import_cupy()
    if isinstance(array, cupy.ndarray):
        return array
    with cupy.cuda.Device(array.__dlpack_device__()[1]):
        return cupy.from_dlpack(array.detach() if hasattr(array, "detach") else array)


class CudaBackend:
    """Implements `Backend`, on the device of the input or else the current one."""

    name = "cuda"
    workers = 1
    # The costs are a model of a data-centre card. They have not been measured on one.
    profile = Profile(64 * MIB, 512 * MIB, 64 * MIB, product=0.003, sweep=0.04, fused=0.06, fft=0.1)

    def __init__(self, device_array: Array | None = None) -> None:
        self.xp = import_cupy()
        self._device = self.xp.cuda.Device() if device_array is None else device_array.device

    @contextmanager
    def active(self) -> Iterator[None]:
        with self._device:
            try:
                yield
            except Exception as error:
                is_pool = isinstance(error, self.xp.cuda.memory.OutOfMemoryError)
                if not is_pool and not any(name in str(error) for name in _OUT_OF_MEMORY):
                    raise
                self.xp.fft.config.get_plan_cache().clear()  # each plan holds a workspace
                self.xp.get_default_memory_pool().free_all_blocks()
                raise DeviceMemoryError from None

    def free_memory(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def map(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        for item in items:
            task(item)

    def stream(self, blocks: Iterable[Array]) -> Iterator[Array]:
        return transfers.stream(self.xp, blocks)

    def to_host(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def transform(self, segments: Array, gains: Array, how: Transform) -> Array:
        fft = self.xp.fft.rfft if segments.dtype.kind == "f" else self.xp.fft.fft
        spectra = fft(arrays.prepare(self.xp, segments, gains, how), how.nfft)
        return self.xp.ascontiguousarray(spectra)

    def fft(self, array: Array) -> None:
        array[...] = self.xp.fft.fft(array)

    def power(self, spectra: Array) -> Array:
        return arrays.power(spectra)

    def products(
        self, factors: Sequence[Array], closing: Array | None, region: Region, total: Array
    ) -> None:
        most = self.profile.batch_bytes
        if closing is not None and len(factors) == 2:
            closing = arrays.whole_closing(self.xp, closing, total)
            launches.add_triples(self.xp, (*factors, closing), region, total, most)
        else:
            arrays.add_by_matmul(self.xp, factors, closing, region, total, most)

    def window_sums(self, array: Array, width: int, axis: int) -> Array:
        return launches.window_sums(self.xp, array, width, axis)

    def smoothed_products(
        self, factors: Sequence[Array], closing: Array, width: int, region: Region, out: Array
    ) -> None:
        launches.smoothed_products(self.xp, (*factors, closing), width, region, out)


def self_test(backend: Backend) -> None:
    """Use cuFFT, cuBLAS and NVRTC once. A partial install fails only when they are first loaded."""
    xp = backend.xp
    with backend.active():
        ones = xp.ones((2, 2))
        sums = backend.window_sums(xp.fft.fft(xp.matmul(ones, ones)), 2, 0)
        if not np.allclose(backend.to_host(sums), [[8, 0]]):
            raise RuntimeError(
                "the cuda backend got a wrong sum in its self-test; run gpuhos doctor"
            )
