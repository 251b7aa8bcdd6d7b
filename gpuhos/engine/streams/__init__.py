"""Sums that are made apart, by a stream or a cluster, and merged."""
