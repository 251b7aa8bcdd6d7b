"""How many of Dask's tasks may run on one GPU at once. Nothing here starts CUDA."""

from __future__ import annotations

import os
import socket
import sys
from collections import Counter

import dask
from dask.system import CPU_COUNT


def tasks_on_one_card() -> int:
    """The most on any card, under the scheduler that Dask is set to use."""
    distributed = sys.modules.get("distributed")
    try:
        client = distributed.default_client() if distributed else None
    except ValueError:  # none has been started
        client = None
    if client is None:
        return int(dask.config.get("num_workers", None) or CPU_COUNT)
    threads = client.nthreads()
    tasks: Counter[tuple[str, str]] = Counter()
    for worker, card in client.run(_card).items():
        tasks[card] += threads.get(worker, 1)
    return max(tasks.values(), default=1)


def _card() -> tuple[str, str]:
    """A process uses the first device that it can see."""
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
