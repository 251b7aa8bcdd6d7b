"""From rows of samples to scaled spectra: segments, counts, coefficients and wavelets."""
