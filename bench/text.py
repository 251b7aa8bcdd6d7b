"""Reading a CSV file, against pandas. Linux only."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gpuhos

from .harness import Report, apart, noise, race, resident

ROWS = 500_000


def written(path, rows):
    frame = pd.DataFrame(noise(rows, 4).round(6), columns=list("abcd"))
    frame.insert(0, "time (s)", np.arange(rows) / 1000)
    frame.to_csv(path, index=False)
    return path


def use(path, small):
    gpuhos.read(small)  # so that the libraries are loaded
    return resident(partial(gpuhos.read, path))


def main():
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        small, usual, large = (written(Path(folder, f"{n}.csv"), n) for n in (99, ROWS, 10 * ROWS))
        np.testing.assert_allclose(gpuhos.read(usual).data.T, pd.read_csv(usual).to_numpy()[:, 1:])
        times = race(
            5,
            ours=partial(gpuhos.read, usual),
            large=partial(gpuhos.read, large),
            pandas=partial(pd.read_csv, usual),
        )
        growths = [apart(use, path, small).growth for path in (usual, large)]
    for work, name, yardstick, of, most, rows, growth in (
        (
            "500,000 rows of five columns",
            "ours",
            "pandas",
            "`pandas.read_csv`",
            2,
            ROWS,
            growths[0],
        ),
        ("Ten times the rows", "large", "ours", "that time", 11, 10 * ROWS, growths[1]),
    ):
        report.add(work, times[name], times[name] / times[yardstick], of, most=most)
        report.add("… added memory", times[name], growth / (32 * rows), "the array's bytes", most=3)
    report.publish("performance.md", "text")


if __name__ == "__main__":
    main()
