"""Segments, grids, planning and tiling: written once, for every estimator and backend."""
