import shlex

import numpy as np
import pandas as pd
import pytest

from gpuhos.cli import main

from ..oracle import noise, triad

X = np.array([triad() + noise(2048) / 3, noise(2048)])
NAMES = ["coupled", "=1+1"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside x.csv, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    columns = {"time": np.arange(2048) / 64, **dict(zip(NAMES, X, strict=True))}
    pd.DataFrame(columns).to_csv("x.csv", index=False)

    def run(command):
        try:
            status = main(shlex.split(command))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
