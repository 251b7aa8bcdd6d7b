"""A strict stand-in for CuPy, which holds arrays in NumPy and runs kernels by emulation.

Every name and call is checked against the installed CuPy, so that the two cannot drift. Beyond
CuPy's own rules, it checks kernel arguments against their signatures, poisons fresh memory, counts
launches and waits, and holds back asynchronous copies until something waits for them.
"""

import ctypes
import inspect
import operator
import re
import weakref
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import cupy as real
import cupyx as real_x
import numpy as np
import scipy.fft

from gpuhos.backends.cuda import sources

from . import emulation

_C_TYPES = {
    "float": "f",
    "double": "d",
    "Complex<float>": "F",
    "Complex<double>": "D",
    "long long": "l",
}
_FUNCTIONS = """add angle arange arctan2 argmax argmin array_equal ascontiguousarray broadcast_to
clip concatenate copyto floor full isfinite matmul minimum moveaxis multiply nonzero ones repeat
sqrt stack where zeros maximum log exp einsum bincount"""
_METHODS = """all any argmax astype clip conj copy diagonal max mean min ravel reshape sum swapaxes
take transpose view"""
_OPERATORS = "add sub mul truediv pow and or matmul"
_TAKE_STRIDES = "measure", "prepare", "fold", "triple", "quadruple", "smoothed", "write"
_TAKE_STRIDES += ("lagged", "correlate", "window_scatter", "pair")
_FREE = "_empty", "zeros"
"""They allocate, and launch no kernel."""


_exported = weakref.WeakValueDictionary()


class State:
    """The emulated machine: two devices that share `capacity` bytes."""

    def __init__(self):
        self.device, self.capacity, self.used, self.peak = 0, 1 << 31, 0, 0
        self.allocator, self.streams = None, [Stream()]
        self.pinned, self.launches, self.recording = weakref.WeakValueDictionary(), [], None
        self.downloaded, self.async_copies, self.plans = 0, 0, weakref.WeakSet()
        self.slowdown = 2
        self.operations, self.waits = 0, 0
        """Launches of any kind, and the times that the host has waited for the device."""

    def allocate(self, array):
        if self.allocator:
            self.allocator(array.nbytes)
        if self.used + array.nbytes > self.capacity:
            raise real.cuda.memory.OutOfMemoryError(array.nbytes, self.used)
        self.used += array.nbytes
        self.peak = max(self.peak, self.used)
        weakref.finalize(array, self._free, array.nbytes)

    def _free(self, size):
        self.used -= size


@cache
def _signature(function):
    with suppress(ValueError, TypeError):
        return inspect.signature(function)


def _check_call(function, args, kwargs):
    if isinstance(function, real.ufunc):
        assert set(kwargs) <= {"out", "dtype", "casting"}
    elif signature := _signature(function):
        signature.bind(*args, **kwargs)
    else:
        assert all(name in function.__doc__.splitlines()[0] for name in kwargs), (function, kwargs)


def _root(array):
    while getattr(array, "base", None) is not None:
        array = array.base
    return array


def _unwrap(value, seen):
    if isinstance(value, ndarray):
        assert value.device.id == state.device, "an array on another device is in use"
        seen.append(_root(value._data))
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was given to CuPy")
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item, seen) for item in value)
    return value


def _wrap(value, seen=()):
    if isinstance(value, tuple):
        return tuple(_wrap(item, seen) for item in value)
    if not isinstance(value, np.ndarray | np.generic | bool):
        return value
    value = np.asarray(value)
    if not any(_root(value) is old for old in seen):
        state.allocate(_root(value))
    return ndarray(value)


def _is_plain_copy(target, source):
    alike = (target.shape, target.dtype) == (np.shape(source), getattr(source, "dtype", None))
    return alike and target.flags.c_contiguous and source.flags.c_contiguous


def _on_device(function, model=None):
    def call(*args, **kwargs):
        if model is not None:
            _check_call(model, args, kwargs)
        seen = []
        args, kwargs = _unwrap(args, seen), {k: _unwrap(v, seen) for k, v in kwargs.items()}
        with np.errstate(all="ignore"):
            result = function(*args, **kwargs)
        is_view = isinstance(result, np.ndarray) and any(_root(result) is old for old in seen)
        writes = function.__name__.startswith("__i") and function.__name__ != "__init__"
        if function is np.copyto and not kwargs and _is_plain_copy(*args):
            return None
        state.operations += writes or not (is_view or function.__name__ in _FREE)
        state.waits += function.__name__ == "nonzero"
        return _wrap(result, seen)

    return call


def _view(function, model=None):
    """Views launch nothing, so they work from any device."""

    def call(self, *args, **kwargs):
        with self.device:
            return _on_device(function, model)(self, *args, **kwargs)

    return call


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, data):
        assert data.dtype.isnative and data.dtype.kind in "biufc"
        self._data, self.device = data, Device()

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "itemsize", "nbytes", "strides", "item"):
            return getattr(self._data, name)
        raise AttributeError(f"the stand-in's arrays have no {name}")

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._data)

    def __bool__(self):
        state.waits += 1
        return bool(self._data)

    def __int__(self):
        state.waits += 1
        return int(self._data)

    def __dlpack_device__(self):
        return 2, self.device.id

    @property
    def __cuda_array_interface__(self):
        _exported[self._data.ctypes.data] = self
        return self._data.__array_interface__

    real, imag, T = (property(_view(part)) for part in (np.real, np.imag, np.transpose))
    __getitem__ = _view(operator.getitem)
    __setitem__ = _on_device(operator.setitem)
    __abs__, __neg__, __invert__ = map(_on_device, (abs, operator.neg, operator.invert))

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def get(self):
        assert self.device.id == state.device, "the copy is not ordered on its own device"
        state.downloaded += self.nbytes
        state.waits += 1
        return self._data.copy()

    def set(self, arr, stream=None):
        assert self._data.flags.c_contiguous and (arr.shape, arr.dtype) == (self.shape, self.dtype)
        assert id(_root(arr)) in state.pinned, "an asynchronous copy needs pinned memory"
        assert stream is not state.streams[-1], "this copy cannot overlap the kernels"
        state.async_copies += 1
        self._data.fill(np.nan)
        stream.pending.append(lambda: np.copyto(self._data, arr))


for _name in _METHODS.split():
    _wrapper = _view if _name in ("reshape", "swapaxes", "transpose", "view") else _on_device
    setattr(ndarray, _name, _wrapper(getattr(np.ndarray, _name), getattr(real.ndarray, _name)))
for _name in [k + name for name in _OPERATORS.split() for k in ("", "r", "i")] + [
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
]:
    setattr(ndarray, f"__{_name}__", _on_device(getattr(np.ndarray, f"__{_name}__")))


class Device:
    def __init__(self, device=None):
        self.id, self._previous = state.device if device is None else device, []
        self.attributes = {
            "MultiProcessorCount": 2,
            "SingleToDoublePrecisionPerfRatio": state.slowdown,
        }

    def __enter__(self):
        self._previous.append(state.device)
        state.device = self.id

    def __exit__(self, *error):
        state.device = self._previous.pop()


class Stream:
    def __init__(self, non_blocking=False):
        self.pending, self.ptr = [], id(self)
        self.finished = 0
        """The count of operations when the host last waited for it."""

    def __enter__(self):
        state.streams.append(self)
        return self

    def __exit__(self, *error):
        state.streams.pop()

    def synchronize(self):
        self.finished = state.operations
        while self.pending:
            self.pending.pop(0)()

    def wait_event(self, event):
        event.synchronize()


class Event:
    def __init__(self, disable_timing=False):
        self._stream = Stream()

    def record(self, stream):
        self._stream = stream

    def synchronize(self):
        self._stream.synchronize()


class Pool:
    def free_bytes(self):
        return 0

    def get_limit(self):
        return 0

    def used_bytes(self):
        return state.used

    def free_all_blocks(self):
        pass

    def malloc(self, size):
        pass


class RawModule:
    def __init__(self, *, code, options):
        self._code = code

    def get_function(self, symbol):
        assert re.search(rf'extern "C" __global__.*\n{symbol}\(', self._code)
        name = sources.instantiation(*symbol.rsplit("_", 1))
        return lambda grid, block, args: self._launch(name, grid, block, args)

    def _launch(self, name, grid, block, args):
        (blocks,), (threads,), library = grid, block, emulation.library()
        assert type(blocks) is int and 0 < blocks < 2**31 and 0 < threads <= 1024
        parameters = re.findall(r"(\d+):(.+?);", library.signature(name.encode()).decode())
        values, record = [], [f"{name} {blocks} {threads} {len(args)} ".encode()]
        for (size, kind), argument in zip(parameters, args, strict=True):
            if kind.endswith("*"):
                data = _unwrap(argument, [])
                assert data.dtype.char == _C_TYPES[kind.removesuffix("*").removesuffix(" const")]
                assert data.flags.c_contiguous or name.startswith(_TAKE_STRIDES)
                values.append(np.array([data.ctypes.data]))
                stored, offset = _root(data), data.ctypes.data - _root(data).ctypes.data
            else:
                (declared,) = re.findall(rf"struct {kind} {{(.*?)(?:\n\n|}};)", self._code, re.S)
                fields = re.findall(r"(\w+)[,;]", re.sub("//.*", "", declared))
                assert (argument.dtype.metadata["fields"], argument.nbytes) == (
                    tuple(fields),
                    int(size),
                )
                values.append(argument)
                stored, offset = argument, -1
            if state.recording is not None:
                record += [f"{stored.nbytes} {offset}:".encode(), stored.tobytes("A")]
        if state.recording is not None:
            state.recording.append(b"".join(record))
        state.operations += 1
        state.launches.append((name, state.device, state.streams[-1]))
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        backwards = len(state.launches) % 2
        assert library.launch(name.encode(), blocks, threads, backwards, pointers), (
            "divergent barrier"
        )


def _empty(shape, dtype=float):
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8).fill(0xFF)
    return array


def _array(obj, dtype=None):
    return _wrap(np.array(_unwrap(obj, []) if isinstance(obj, ndarray) else obj, dtype))


def _asarray(a, dtype=None):
    if hasattr(a, "__cuda_array_interface__") and not isinstance(a, ndarray):
        a = _exported[a.__cuda_array_interface__["data"][0]]
    return a.astype(dtype or a.dtype, copy=False) if isinstance(a, ndarray) else _array(a, dtype)


def _from_dlpack(x):
    assert x.__dlpack_device__() == (2, state.device)
    return x.__dlpack__(stream=state.streams[-1])


class Plan1d:
    def __init__(self, nx, fft_type, batch):
        self._shape, self._code = (batch, nx), fft_type
        self._workspace = _wrap(_empty(self._shape, self._code))
        self.work_area = SimpleNamespace(mem=SimpleNamespace(size=self._workspace.nbytes))
        state.plans.add(self)

    def fft(self, a, out, direction):
        a, out = _unwrap((a, out), [])
        assert a.flags.c_contiguous and out.flags.c_contiguous
        assert (a.dtype.char, out.dtype.char) == (self._code, self._code.upper())
        assert direction == -1
        transform = scipy.fft.fft if a.dtype.kind == "c" else scipy.fft.rfft
        out.reshape(self._shape[0], -1)[...] = transform(a.reshape(self._shape))
        state.operations += 1


def _empty_pinned(shape, dtype):
    array = _empty(shape, dtype)
    state.pinned[id(array)] = array
    return array


@contextmanager
def _using_allocator(allocator):
    state.allocator = allocator
    try:
        yield
    finally:
        state.allocator = None


class _Checked:
    """A namespace whose every name exists in the real one, and takes the same arguments."""

    def __init__(self, model, **members):
        for name, member in members.items():
            counterpart = getattr(model, name)
            if inspect.isfunction(member):
                member = self._checking(member, counterpart)
            elif inspect.isclass(member) and member is not counterpart:
                assert all(hasattr(counterpart, k) for k in vars(member) if not k.startswith("_"))
                if "__init__" in vars(member) and member is not ndarray:
                    keywords = list(inspect.signature(member).parameters)
                    assert all(keyword in counterpart.__doc__ for keyword in keywords), name
            setattr(self, name, member)

    @staticmethod
    def _checking(member, counterpart):
        def call(*args, **kwargs):
            _check_call(counterpart, args, kwargs)
            return member(*args, **kwargs)

        return call


def reset():
    global state
    state = State()
    return state


state = State()
assert all(hasattr(real.cuda.MemoryPool, name) for name in vars(Pool) if name[0] != "_")
cupy = _Checked(
    real,
    **{name: _on_device(getattr(np, name)) for name in _FUNCTIONS.split()},
    ndarray=ndarray,
    RawModule=RawModule,
    array=_array,
    asarray=_asarray,
    asnumpy=lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a),
    empty=_on_device(_empty),
    from_dlpack=_from_dlpack,
    get_default_memory_pool=lambda: Pool(),
    promote_types=np.promote_types,
    lib=_Checked(
        real.lib,
        stride_tricks=_Checked(
            real.lib.stride_tricks, as_strided=_on_device(np.lib.stride_tricks.as_strided)
        ),
    ),
    linalg=_Checked(
        real.linalg, eigh=_on_device(np.linalg.eigh), eigvalsh=_on_device(np.linalg.eigvalsh)
    ),
    fft=_Checked(real.fft, rfft=_on_device(scipy.fft.rfft)),
    cuda=_Checked(
        real.cuda,
        Device=Device,
        Event=Event,
        Stream=Stream,
        get_current_stream=lambda: state.streams[-1],
        using_allocator=_using_allocator,
        memory=_Checked(real.cuda.memory, OutOfMemoryError=real.cuda.memory.OutOfMemoryError),
        runtime=_Checked(
            real.cuda.runtime,
            CUDARuntimeError=real.cuda.runtime.CUDARuntimeError,
            getDevice=lambda: Device().id,
            getDeviceCount=lambda: 2,
            pointerGetAttributes=lambda ptr: SimpleNamespace(device=_exported[ptr].device.id),
            getDeviceProperties=lambda device: {
                "name": b"emulated",
                "totalGlobalMem": state.capacity,
                "major": 8,
                "minor": 0,
            },
            memGetInfo=lambda: (state.capacity - state.used, state.capacity),
        ),
    ),
)
cupy.__spec__, cupy.__version__ = ModuleSpec("cupy", None), real.__version__
cupyx = _Checked(real_x, empty_pinned=_empty_pinned)


def _get_fft_plan(a, axes, value_type):
    assert (a.ndim, axes, value_type) == (2, 1, "C2C" if a.dtype.kind == "c" else "R2C")
    return Plan1d(a.shape[1], a.dtype.char, len(a))


# The real fftpack cannot be imported without the cuFFT library, so its name goes unchecked.
MODULES = {
    "cupy": cupy,
    "cupyx": cupyx,
    "cupyx.scipy.fftpack": SimpleNamespace(get_fft_plan=_get_fft_plan, __spec__=None),
}
