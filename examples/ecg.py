"""The harmonics of a heartbeat are coupled, and give it sharp peaks."""

from pathlib import Path

import gpuhos

ecg = gpuhos.read(Path(__file__).parent / "data" / "ecg.csv").data[0]
options = {"fs": 360, "nperseg": 1024}

result = gpuhos.bicoherence(ecg, null="blocks", **options)
for f1, f2, bicoherence, biphase, pvalue in result.peaks(limit=5):
    print(f"{f1:5.1f} + {f2:4.1f} Hz: {bicoherence=:.2f} {biphase=:.2f} {pvalue=:.0e}")
print(f"Skewness from 1 to 40 Hz: {gpuhos.wave_shape(ecg, band=(1, 40), **options).skewness:.2f}")
result.plot().figure.savefig("ecg.png")
