"""A public call's inputs and options, checked once and frozen."""
