"""How often each test rejects at the 5% level, in seeded simulations."""

import scipy.signal
from tests.test_significance import SETTINGS, bilinear, rate

import gpuhos
from tests.oracle import ar1

from .harness import publish, table

SERIES, LENGTH = 1000, 4096


def main():
    x = ar1(200, LENGTH, seed=1)
    rows = [
        [name, f"{rate(gpuhos.bicoherence(x, **options).pvalues):.1%}"]
        for name, options in {
            **SETTINGS,
            "one Hann segment, smooth=7": {"nperseg": LENGTH, "smooth": 7, "step": 7},
        }.items()
    ]
    publish("significance.md", "pvalues", table(["Settings", "Points with p < 0.05"], rows))

    white = ar1(SERIES, LENGTH, pole=0, seed=2, draw="exponential")
    series = {
        "Gaussian AR(1)": ar1(SERIES, LENGTH, seed=1),
        "AR(1), exponentially driven": ar1(SERIES, LENGTH, seed=1, draw="exponential"),
        "MA(1) with its zero at 2, exponentially driven": scipy.signal.lfilter([1, -2], 1, white),
        "Bilinear: x[t] = 0.7 x[t-2] e[t-1] + e[t]": bilinear(SERIES, LENGTH, seed=1),
    }
    tests = gpuhos.gaussianity_test, gpuhos.linearity_test
    rows = [[name, *(f"{rate(t(x).pvalue):.1%}" for t in tests)] for name, x in series.items()]
    header = ["Series", "Gaussianity rejected", "Linearity rejected"]
    publish("significance.md", "hinich", table(header, rows))


if __name__ == "__main__":
    main()
