"""Choosing a backend for a task, and trying again with less memory when a device runs out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

from ... import backends
from ...backends.protocol import Backend, DeviceMemoryError
from ...base.limits import refuse_longer_than_allowed
from ...base.types import Array
from ..signals.rows import Signal
from .job import Execution, Job
from .plan import BudgetError, default_budget

Result = TypeVar("Result")
Task = Callable[[Backend, int | None], Result]
"""It is given the backend and `max_memory`."""

_MOST_RETRIES = 8
_CORES_TO_A_GPU = 200
"""A model: a data-centre card's double-precision rate, over that of one core."""


def refuse_endless(work: float, execution: Execution, signal: Signal, remedy: str) -> None:
    """`work` is counted in products. A cluster's size is not known, so Dask has no limit."""
    if signal.is_dask:
        return
    on_a_gpu = execution.backend == "cuda" or signal.device_array is not None
    seconds = backends.core_seconds(work) / (_CORES_TO_A_GPU if on_a_gpu else 1)
    refuse_longer_than_allowed(seconds, "this estimate", remedy)


def run_job(job: Job, task: Task[Result]) -> Result:
    device_array = job.source.signal.device_array
    is_double = job.source.settings.dtype == "float64"
    return run_task(
        job.execution, task, job.work, job.kind, device_array, job.moved_bytes, is_double
    )


def run_task(
    execution: Execution,
    task: Task[Result],
    work: float,
    kind: Hashable,
    device_array: Array | None,
    moved_bytes: int = 0,
    is_double: bool = True,
) -> Result:
    """See `backends.run_on` for `work` and `kind`."""
    budget = execution.max_memory
    if budget is not None:
        budget = max(1, budget - execution.held_bytes)
    try:
        return backends.run_on(
            execution.backend,
            partial(shrinking, task, budget),
            work=work,
            kind=kind,
            workers=execution.workers,
            device_array=device_array,
            moved_bytes=moved_bytes,
            is_double=is_double,
        )
    except BudgetError as error:
        raise BudgetError(execution.max_memory, error.args[1] + execution.held_bytes) from None


def shrinking(task: Task[Result], budget: int | None, backend: Backend) -> Result:
    """Run the task, with half the budget each time that the device runs out."""
    for retries in range(_MOST_RETRIES + 1):
        try:
            with backend.active():
                return task(backend, budget)
        except DeviceMemoryError:
            pass
        except BudgetError:
            if not retries:
                raise
            break
        with backend.active():
            usual = default_budget(backend.profile, backend.free_memory())
        budget = min(budget or usual, usual) // 2
    raise DeviceMemoryError
