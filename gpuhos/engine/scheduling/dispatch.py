"""Choosing a backend for a task, and trying again with less memory when a device runs out."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

from ... import backends
from ...backends.protocol import Backend, DeviceMemoryError
from ...base.types import Array
from .job import Execution, Job
from .plan import BudgetError, default_budget

Result = TypeVar("Result")
Task = Callable[[Backend, int | None], Result]
"""It is given the backend and `max_memory`."""

_MOST_RETRIES = 8


def run_job(job: Job, task: Task[Result]) -> Result:
    return run_task(job.execution, task, job.work, job.kind, job.source.signal.device_array)


def run_task(
    execution: Execution,
    task: Task[Result],
    work: float,
    kind: Hashable,
    device_array: Array | None,
) -> Result:
    """See `backends.run_on` for `work` and `kind`."""
    return backends.run_on(
        execution.backend,
        partial(shrinking, task, execution.max_memory),
        work=work,
        kind=kind,
        workers=execution.workers,
        device_array=device_array,
    )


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
