"""Tests of independence for any kinds of column, which owe nothing to the score."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from scipy import special, stats

from pgmpy_bridge.data.features import features_of, normal_scores
from pgmpy_bridge.data.sequence import within_groups
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.scales import basis_of

N_WAVES = 3  # Enough to see a shift, a change of spread and a change of skew.
MAX_PRODUCTS = 16  # Of two columns that are conditioned on.


def _orthonormal(rows: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = values > max(least, 1e-11 * values.max(initial=0))
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows


def _p_value(a: np.ndarray, b: np.ndarray, n: float) -> float:
    """Test the canonical correlations of two sets of weighted residuals, by Pillai's trace."""
    a, b = _orthonormal(a, 1e-9 * n), _orthonormal(b, 1e-9 * n)
    if not (a.size and b.size and n > 0):
        return np.nan
    return float(stats.chi2.sf(n * ((a @ b.T) ** 2).sum(), len(a) * len(b)))


def unrelated(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return the p-value of two numbers' independence, from slow waves in their ranks."""

    def waves(values: np.ndarray) -> np.ndarray:
        ranks = special.ndtr(normal_scores(values, weights))
        own = np.cos(np.pi * np.arange(1, N_WAVES + 1)[:, None] * ranks)
        return (own - np.average(own, 1, weights)[:, None]) * np.sqrt(weights)

    return _p_value(waves(x), waves(y), weights.sum())


class Independence:
    """Tests whether two columns are independent given some others."""

    def __init__(self, table: Table) -> None:
        self.table, self.weights = table, table.row_weights
        self.main = cache(lambda node: features_of(table, node))
        self._tested, self._curves = cache(self._tested_terms), cache(self._curve_terms)
        self._basis, self._p = lru_cache(64)(self._basis_of), cache(self._test)

    def _centred(self, terms: np.ndarray) -> np.ndarray:
        groups = self.table.groups
        if groups is not None and terms.size:
            terms = within_groups(terms, groups, self.weights)
        return terms * np.sqrt(self.weights)

    def _tested_terms(self, node: int) -> np.ndarray:
        main = self.main(node)
        return self._centred(np.vstack([main, main**2]) if self.table.numeric[node] else main)

    def _curve_terms(self, node: int) -> np.ndarray:
        own = basis_of(self.table, node).terms(self.table.values[:, node])
        return np.vstack([self.main(node), *own]) if self.table.numeric[node] else self.main(node)

    def _basis_of(self, given: tuple[int, ...]) -> np.ndarray:
        terms = [np.ones((1, self.weights.size)), *map(self._curves, given)]
        for a, b in combinations(map(self.main, given), 2):
            if len(a) * len(b) <= MAX_PRODUCTS:
                terms.append((a[:, None] * b).reshape(-1, self.weights.size))
        return _orthonormal(self._centred(np.vstack(terms)), 0.0)

    def _test(self, a: int, b: int, given: tuple[int, ...]) -> float:
        basis, groups = self._basis(given), self.table.groups
        left = [own - own @ basis.T @ basis for own in (self._tested(a), self._tested(b))]
        n = self.weights.sum() - len(basis) - (0 if groups is None else groups.max())
        return _p_value(left[0], left[1], n)

    def __call__(self, a: int, b: int, given: Iterable[int]) -> float:
        """Return the p-value, or NaN if nothing is left to test."""
        return self._p(min(a, b), max(a, b), tuple(sorted(given)))
