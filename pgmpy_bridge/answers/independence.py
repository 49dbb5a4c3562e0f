"""Tests and measures of dependence for any kinds of column, which owe nothing to the score."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from scipy import special, stats

from pgmpy_bridge.data.features import features_of, normal_scores
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.scales import basis_of

# P-values. An independence shows above the first, and a dependence below the second. Below the
# third, a misfit would not arise by chance among all the tests of a large table.
SHOWS, CLEAR, REFUTES = 0.05, 1e-3, 1e-5
N_WAVES = 3  # Enough to see a shift, a change of spread and a change of skew.
MAX_PRODUCTS = 16  # Of two columns that are conditioned on.


def _orthonormal(rows: np.ndarray, weights: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Return combinations of some rows that are orthonormal under the weights."""
    values, vectors = np.linalg.eigh(rows * weights @ rows.T)
    kept = values > max(least, 1e-11 * values.max(initial=0))
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, None] * b).reshape(-1, a.shape[1])


def _p_value(a: np.ndarray, b: np.ndarray, weights: np.ndarray, n_free: float) -> float:
    """Test that two sets of residuals are uncorrelated, however their spreads vary by row.

    The products' means are measured against the products' own covariance (Shah and Peters 2020).
    """
    products = _orthonormal(_products(a, b), weights)
    if not (products.size and n_free > 0):
        return np.nan
    statistic = ((products @ weights) ** 2).sum() * n_free / weights.sum()
    return float(stats.chi2.sf(statistic, len(products)))


def unrelated(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return the p-value of two numbers' independence, from slow waves in their ranks."""

    def waves(values: np.ndarray) -> np.ndarray:
        ranks = special.ndtr(normal_scores(values, weights))
        cosines = np.cos(np.pi * np.arange(1, N_WAVES + 1)[:, None] * ranks)
        return _orthonormal(
            cosines - np.average(cosines, 1, weights)[:, None], weights, 1e-9 * x.size
        )

    return _p_value(waves(x), waves(y), weights, weights.sum())


class Independence:
    """How two columns depend on each other, given some others and all the contexts."""

    def __init__(self, table: Table) -> None:
        self.table, self.weights = table, table.row_weights
        self.main = cache(lambda node: features_of(table, node))
        self._curves = cache(self._curve_terms)
        self._basis, self._p = lru_cache(64)(self._basis_of), cache(self._test)

    def _curve_terms(self, node: int) -> np.ndarray:
        if not self.table.numeric[node]:
            return self.main(node)
        return np.vstack(
            [self.main(node), *basis_of(self.table, node).terms(self.table.values[:, node])]
        )

    def _pair_terms(self, a: int, b: int) -> np.ndarray:
        first, second = self.main(a), self.main(b)
        return _products(first, second) if len(first) * len(second) <= MAX_PRODUCTS else first[:0]

    def _basis_of(self, given: tuple[int, ...]) -> np.ndarray:
        terms = [np.ones((1, self.weights.size)), *map(self._curves, given)]
        terms += [self._pair_terms(*pair) for pair in combinations(given, 2)]
        return _orthonormal(self.table.fixed_effects.removed_from(np.vstack(terms)), self.weights)

    def _left(self, terms: np.ndarray, given: tuple[int, ...]) -> np.ndarray:
        """Return an orthonormal basis for what some columns leave unexplained of some terms."""
        basis, terms = self._basis(given), self.table.fixed_effects.removed_from(terms)
        left = terms - terms * self.weights @ basis.T @ basis
        return _orthonormal(left, self.weights, 1e-9 * self.weights.sum())

    def _n_free(self, given: tuple[int, ...]) -> float:
        return self.weights.sum() - len(self._basis(given)) - self.table.fixed_effects.n_parameters

    def _with_contexts(self, given: Iterable[int], a: int, b: int) -> tuple[int, ...]:
        return tuple(sorted({*given, *self.table.optional_contexts} - {a, b}))

    def _test(self, a: int, b: int, given: tuple[int, ...]) -> float:
        def left(node: int) -> np.ndarray:
            main = self.main(node)
            return self._left(
                np.vstack([main, main**2]) if self.table.numeric[node] else main, given
            )

        return _p_value(left(a), left(b), self.weights, self._n_free(given))

    def __call__(self, a: int, b: int, given: Iterable[int]) -> float:
        """Return the p-value of independence, or NaN if nothing is left to test."""
        return self._p(min(a, b), max(a, b), self._with_contexts(given, a, b))

    def strength(self, parent: int, child: int, others: Iterable[int]) -> tuple[float, bool]:
        """Return a partial correlation, and whether it has a sign.

        It is that of the normal scores if a line holds most of the dependence. If not, it is the
        highest that the parent's curves, and its products with the others, reach.
        """
        given = self._with_contexts(others, parent, child)
        terms = [self._curves(parent), *(self._pair_terms(parent, other) for other in given)]
        effect, cause = self._left(self.main(child), given), self._left(np.vstack(terms), given)
        if not (effect.size and cause.size):
            return 0.0, False
        highest = np.linalg.norm(effect * self.weights @ cause.T, 2) ** 2
        by_chance = max(len(effect), len(cause)) / max(self._n_free(given), 1)
        explained = max(highest - by_chance, 0) / max(1 - by_chance, 1e-9)
        line = self._left(self.main(parent), given)
        if (
            len(self.main(parent)) == len(self.main(child)) == len(line) == 1
        ):  # Each keeps its sign.
            r = float(line[0] * self.weights @ effect[0])
            if r**2 >= explained / 2:
                return r, True
        return min(explained, 1.0) ** 0.5, False
