"""From spectra to values: the sums over segments, and the formulas that join them."""
