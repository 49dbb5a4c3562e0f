"""State that Python and compiled code share: the only code that knows Numba's internals."""
