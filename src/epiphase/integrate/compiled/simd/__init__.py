"""Vectors of runs as a numba type. This is the only code that uses numba's internals."""
