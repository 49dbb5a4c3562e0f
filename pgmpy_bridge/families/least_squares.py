"""Least squares on any subset of a family's terms, from their cross-products (Goodnight 1979)."""

import numpy as np

from pymc_md.native.jit import compiled
from pymc_md.native.struct import Flags, Floats, Floats2, Ints, Struct, method

SINGULAR = 1e-9  # A term that the others explain to within this part of its square is left out.


@compiled
def _sweep(fit: "LeastSquares", k: int) -> None:
    """Put a term into the regression, or take it out again."""
    matrix, size = fit.matrix, fit.size
    pivot, row = matrix[k, k], matrix[k]
    for i in range(size):
        if i != k:
            factor, updated = matrix[i, k] / pivot, matrix[i]
            for j in range(size):
                updated[j] -= factor * row[j]
            updated[k] = -factor
    for j in range(size):
        row[j] /= pivot
    row[k] = 1 / pivot
    fit.n_used += 1 - 2 * fit.used[k]
    fit.used[k] = not fit.used[k]


class LeastSquares(Struct):
    """Least squares by the sweep operator, so that a term enters or leaves in one step.

    The diagonal of ``matrix`` holds the residual squares of the terms that are not ``used``.
    """

    terms: Ints  # Each one's row in the design.
    size: int
    matrix: Floats2
    squares: Floats
    used: Flags
    n_used: int

    def __init__(self, capacity: int) -> None:
        super().__init__(
            terms=np.zeros(capacity, np.int64),
            matrix=np.zeros((capacity, capacity)),
            squares=np.zeros(capacity),
            used=np.zeros(capacity, bool),
        )

    @method
    def append(self, first: int, last: int) -> None:
        """List some terms."""
        for term in range(first, last):
            self.terms[self.size] = term
            self.size += 1

    @method
    def load(self, products: Floats2) -> None:
        """Start with the first term alone, which is the constant."""
        self.n_used = 0
        for i in range(self.size):
            self.used[i], self.squares[i] = False, products[self.terms[i], self.terms[i]]
            for j in range(self.size):
                self.matrix[i, j] = products[self.terms[i], self.terms[j]]
        _sweep(self, self.n_used)

    @method
    def use(self, first: int, last: int, begin: int, end: int) -> None:
        """Of the terms from ``first`` to ``last``, use just those from ``begin`` to ``end``."""
        for k in range(first, last):
            if self.used[k] and not begin <= k < end:
                _sweep(self, k)
        for k in range(begin, end):
            if not self.used[k] and self.matrix[k, k] > SINGULAR * self.squares[k]:
                _sweep(self, k)
