"""Contexts with many levels, which are taken out of every regression and are no terms in it."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

RIDGE = 1e-10  # Two contexts could trade a constant, and a level may have no rows.


class FixedEffects:
    """A weighted regression on the levels of some categories, each given by its codes by row."""

    def __init__(self, codes: Sequence[np.ndarray], weights: np.ndarray) -> None:
        self.codes, self.weights = np.array(codes, int).reshape(-1, weights.size), weights
        self._first = np.cumsum([0, *(self.codes.max(1) + 1)])
        places = (self.codes + self._first[:-1, None]).ravel()
        rows, shape = np.tile(range(weights.size), len(codes)), (self._first[-1], weights.size)
        self._flags = sparse.csr_array((np.ones(rows.size), (places, rows)), shape)
        self._counts = self._flags @ weights
        gram = self._flags * weights @ self._flags.T + RIDGE * sparse.eye_array(shape[0])
        self._solve = splu(gram.tocsc()).solve if codes else np.array
        self.n_parameters = np.count_nonzero(self._counts) - len(codes)

    @property
    def freedom(self) -> np.ndarray:
        """The share of each row that is left once each level has spent a row on its own effect."""
        counts = np.maximum(self._counts, 1)[self.codes + self._first[:-1, None]]
        return (1 - 1 / counts).prod(0)

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Return by level, for each series in ``values``, its departure from the common mean."""
        centred = values - (values @ self.weights / self.weights.sum())[:, None]
        return self._solve(self._flags @ (centred * self.weights).T).T

    def at(self, effects: np.ndarray, codes: Iterable[np.ndarray]) -> np.ndarray:
        """Return the sum of some effects over the categories. A level that is new has none."""
        padded, total = np.append(effects, 0.0), np.zeros(1)
        for levels, first, last in zip(codes, self._first, self._first[1:], strict=False):
            places = first + np.asarray(levels, int)
            total = total + padded[np.where(places < last, places, -1)]
        return total

    def removed_from(self, values: np.ndarray) -> np.ndarray:
        """Return some series with every level moved to the common mean."""
        return (
            values - self.effects(values) @ self._flags
            if self.codes.size and values.size
            else values
        )
