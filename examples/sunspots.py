"""The eleven-year cycle rises faster than it falls, which couples it to its own harmonic."""

from pathlib import Path

import gpuhos

counts = gpuhos.read(Path(__file__).parent / "data" / "sunspots.csv").data[0]
print(f"Gaussian? p = {gpuhos.gaussianity_test(counts).pvalue:.1g}")
print(f"Asymmetry: {gpuhos.wave_shape(counts, window='boxcar', nperseg=309).asymmetry:.2f}")

result = gpuhos.look(counts)  # it warns that so short a record gives only tentative peaks
for f1, f2, bicoherence, _, pvalue in result.peaks(limit=3):
    print(f"{f1:.3f} + {f2:.3f} cycles a year: {bicoherence=:.2f} {pvalue=:.0e}")
result.plot().figure.savefig("sunspots.png")
