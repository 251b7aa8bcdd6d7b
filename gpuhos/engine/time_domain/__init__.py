"""Estimates that are sums over time, and so use no `Recipe`."""
