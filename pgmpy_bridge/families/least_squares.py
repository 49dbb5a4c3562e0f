"""Least squares on any subset of a family's terms, from their cross-products (Goodnight 1979)."""

import numpy as np

from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import accumulate
from pymc_md.native.struct import Flags, Floats, Floats2, Ints, Struct, method

SINGULAR = 1e-9  # A term that the others explain to within this part of its square is left out.
LANES = 4  # Rows are padded with zeros to a multiple of this, which the processor takes at once.


@compiled
def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


@compiled
def _sweep(fit: "LeastSquares", k: int) -> None:
    """Put a term into the regression, or take it out again."""
    matrix, row = fit.matrix, fit.pivot_row[: _padded(fit.size)]
    inverse, matrix[k, k] = 1 / matrix[k, k], 1.0
    for j in range(row.size):
        row[j] = matrix[k, j] * inverse
    for i in range(fit.size):
        factor, matrix[i, k] = matrix[i, k], 0.0
        accumulate(matrix[i], -factor, row)
    copy_into(matrix[k][: row.size], row)
    fit.n_used += 1 - 2 * fit.used[k]
    fit.used[k] = not fit.used[k]


class LeastSquares(Struct):
    """Least squares by the sweep operator, so that a term enters or leaves in one step.

    The diagonal of ``matrix`` holds the residual squares of the terms that are not ``used``.
    """

    terms: Ints  # Each one's row in the design.
    size: int
    matrix: Floats2
    pivot_row: Floats  # A copy, since a loop over two rows of one matrix is not vectorised.
    squares: Floats
    used: Flags
    n_used: int

    def __init__(self, capacity: int) -> None:
        super().__init__(
            terms=np.zeros(capacity, np.int64),
            matrix=np.zeros((capacity, capacity + LANES)),
            pivot_row=np.zeros(capacity + LANES),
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
            fill(self.matrix[i][self.size : _padded(self.size)], 0.0)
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
