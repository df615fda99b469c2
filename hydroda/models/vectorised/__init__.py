"""Arithmetic on many members at once, for the models' compiled kernels."""
