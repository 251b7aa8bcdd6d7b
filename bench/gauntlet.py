"""How often `gpuhos.look` is wrong, on signals with and without a coupling, short and long."""

import warnings

import numpy as np

import gpuhos
from tests.gauntlet import COUPLED, UNCOUPLED, is_wrong

from .harness import publish, table

RECORDS = {2_000: 50, 30_000: 50, 1_000_000: 4}


def share_wrong(name, length, records):
    return np.mean([is_wrong(name, length, seed) for seed in range(records)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpuhos.SignificanceWarning)
    rows = [
        [name, *(f"{share_wrong(name, *size):.0%}" for size in RECORDS.items())]
        for name in UNCOUPLED | COUPLED
    ]
    header = [
        "Signal",
        *(f"{records} records of {length:,}" for length, records in RECORDS.items()),
    ]
    publish("significance.md", "gauntlet", table(header, rows))
