"""An effect estimated from the rows, given the columns to adjust for.

It is a regression on the outcome's own scale, standardised over the rows. Curves and products enter
if they explain the outcome or the cause (Belloni, Chernozhukov and Hansen 2014). A two-valued
cause's propensity enters too, which keeps a constant effect right if either model is (Robins, Mark
and Newey 1992). The error is the sandwich's, the limit of a Bayesian bootstrap.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special

from pgmpy_bridge.data.features import normal_scores, residuals
from pgmpy_bridge.data.fixed_effects import FixedEffects
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.scales import basis_of

MAX_PRODUCT_TERMS = 6
# An effect that differs between rows biases the average, so it needs less proof than a curve.
MODIFIER_BAR = 4.0
ROWS_PER_TERM = 8
EXTREME = 0.01  # A row with a lower chance of either value has no counterparts.
MIN_SUBGROUP = 10
BANDWIDTH = 0.25  # In normal scores, around a number that is given.


@dataclass(frozen=True)
class Estimate:
    """The outcome's mean under the first value, the effect, and the covariance of the two.

    ``unmatched`` is the share of rows that could have had only one value.
    """

    before: float
    value: float
    covariance: np.ndarray
    freedom: float = 1e6
    unmatched: float = 0.0
    adjusted_for: tuple[int, ...] = ()

    @property
    def error(self) -> float:
        """The effect's standard error."""
        return float(np.sqrt(self.covariance[1, 1]))

    def draw(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the means under both values, from Student's t."""
        (variance, shared), first, second = self.covariance[0], *rng.standard_t(self.freedom, 2)
        along = shared / self.error if self.error else 0.0
        before = self.before + along * first + np.sqrt(np.maximum(variance - along**2, 0)) * second
        return before, before + self.value + self.error * first


UNKNOWN = Estimate(np.nan, np.nan, np.full((2, 2), np.nan))


def _propensity(x: np.ndarray, treated: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the slopes of a logistic regression, with a ridge that keeps them finite."""
    slopes, ridge = np.zeros(len(x)), 0.1 * np.eye(len(x))
    for _ in range(25):
        chance = special.expit(slopes @ x)
        curvature = x * (weights * chance * (1 - chance)) @ x.T + ridge
        step = np.linalg.solve(curvature, x @ (weights * (treated - chance)) - ridge @ slopes)
        slopes += step / max(1, abs(step).max() / 2)
        if abs(step).max() < 1e-3:
            break
    return slopes


class Adjuster:
    """Estimates one contrast. ``y`` holds the outcome's worth in each row."""

    def __init__(
        self,
        table: Table,
        cause: int,
        values: np.ndarray,
        y: np.ndarray,
        given: Mapping[int, tuple[float, float]],
    ) -> None:
        self.table, self.cause, self.values, self.y, self.given = table, cause, values, y, given
        self.terms = cache(self._terms)
        self.numeric = bool(table.numeric[cause]) and np.unique(table.values[:, cause]).size > 2
        self.inside, self.focus = np.ones(y.size, bool), np.ones(y.size)
        self.near = [n for n, (a, b) in given.items() if a == b and table.kinds[n] == "continuous"]
        for node, (low, high) in given.items():
            column = table.values[:, node]
            if node in self.near:
                scores, order = normal_scores(column, table.row_weights), np.argsort(column)
                gaps = scores - np.interp(low, column[order], scores[order])
                self.focus *= np.exp(-((gaps / BANDWIDTH) ** 2) / 2)
            else:
                self.inside &= (low <= column) & (column <= high)

    def _terms(self, node: int, values: tuple[float, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's plain terms, and its curves, at the rows or at some values."""
        basis = basis_of(self.table, node)
        column = np.array(values) if values else self.table.values[:, node]
        terms, n = np.array(basis.terms(column)).reshape(-1, column.size), len(basis.lines)
        return (terms[[n - 1]], np.delete(terms, n - 1, 0)) if n else (terms, terms[:0])

    def _cause_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the cause's plain terms and its curves, at the rows and at the two values."""
        if not self.numeric:
            flags = self.table.values[None, :, self.cause] == self.values[1]
            return [(flags * 1.0, np.array([[0.0, 1.0]]))]
        return list(
            zip(self.terms(self.cause), self.terms(self.cause, tuple(self.values)), strict=True)
        )

    def _strengths(
        self, blocks: list[np.ndarray], base: np.ndarray, y: np.ndarray, fixed: FixedEffects
    ) -> np.ndarray:
        """Return the F statistic of each block of terms, were it added to a base."""
        if not blocks:
            return np.zeros(0)
        every, weights = fixed.removed_from(np.vstack([y[None], *blocks])), fixed.weights
        left = residuals(every.T, fixed.removed_from(base).T, weights).T * np.sqrt(weights)
        variance = max(left[0] @ left[0] / max(weights.sum() - len(base), 1), 1e-300)
        found = []
        for columns in np.split(left[1:], np.cumsum([len(block) for block in blocks])[:-1]):
            shared = columns @ left[0]
            gram = columns @ columns.T + 1e-8 * weights.sum() * np.eye(len(columns))
            found.append(shared @ np.linalg.solve(gram, shared) / variance / len(columns))
        return np.array(found)

    def _chosen(
        self, blocks: list[np.ndarray], strengths: np.ndarray, bar: float, room: float
    ) -> list[int]:
        """Return the blocks that pass a bar, the strongest first, as many as the rows allow."""
        order = [k for k in np.argsort(-strengths) if strengths[k] > bar]
        return [
            k
            for k, n in zip(order, np.cumsum([len(blocks[k]) for k in order]), strict=True)
            if n <= room
        ]

    def _covariates(
        self, nodes: list[int], treatment: np.ndarray, fixed: FixedEffects
    ) -> np.ndarray:
        """Return the constant, the plain terms, and the curves and products that matter."""
        mains, curves = ([self.terms(node)[k] for node in nodes] for k in (0, 1))
        weights, set_ = fixed.weights, self.table.perturbed[None, :, self.cause]
        base = np.vstack([np.ones((1, weights.size)), *mains, *([set_] if set_.any() else [])])
        blocks = [part for curve in curves for part in (curve, *curve[:2, None]) if part.size]
        for a, b in combinations(mains, 2):
            if 0 < len(a) * len(b) <= MAX_PRODUCT_TERMS:
                blocks.append((a[:, None] * b).reshape(-1, weights.size))
        strengths = np.maximum(
            self._strengths(blocks, np.vstack([base, treatment]), self.y, fixed),
            self._strengths(blocks, base, treatment[0], fixed),
        )
        room = weights.sum() / ROWS_PER_TERM - len(base)
        chosen = self._chosen(blocks, strengths, np.log(weights.sum()), room)
        return np.vstack([base, *(blocks[k] for k in chosen)])

    def _model(
        self, nodes: list[int], fixed: FixedEffects
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the terms, the last of them by value and row, and flags of unmatched rows."""
        ((treatment, ends), *curved), weights = self._cause_terms(), fixed.weights
        x, n = self._covariates(nodes, treatment, fixed), weights.size
        if self.numeric:
            left = residuals(treatment[0], x.T, weights)
            unmatched = np.full(n, weights @ left**2 < EXTREME * weights @ treatment[0] ** 2)
        else:
            chance = special.expit(_propensity(x, treatment[0], weights) @ x)
            share = np.average(treatment[0], weights=weights)
            unmatched = np.minimum(chance / share, (1 - chance) / (1 - share)) < 2 * EXTREME
            x = np.vstack([x, chance])
        blocks, set_terms, bars = list[np.ndarray](), [], list[float]()
        for rows, curve in curved:
            for part in (slice(None), slice(1), slice(1, 2)):
                if rows[part].size:
                    blocks, bars = [*blocks, rows[part]], [*bars, np.log(weights.sum())]
                    set_terms.append(np.repeat(curve[part, :, None], n, 2))
        for node in nodes:
            at = (
                self.terms(node, self.given[node][:1])[0]
                if node in self.near
                else self.terms(node)[0]
            )
            if at.size:
                blocks.append(treatment * self.terms(node)[0])
                set_terms.append(np.broadcast_to(ends[..., None] * at[:, None], (len(at), 2, n)))
                bars.append(1e-300 if node in self.near else MODIFIER_BAR)
        x = np.vstack([x, treatment])
        strengths = self._strengths(blocks, x, self.y, fixed) / np.array(bars)
        chosen = self._chosen(
            blocks, strengths, 1.0, max(weights.sum() / ROWS_PER_TERM - len(x), len(self.near))
        )
        every = np.vstack([np.repeat(ends[..., None], n, 2), *(set_terms[k] for k in chosen)])
        return np.vstack([x, *(blocks[k] for k in chosen)]), every, unmatched

    def _covariance(self, influence: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the covariance of two sums over the rows, and the second's degrees of freedom."""
        groups = self.table.groups
        if groups is not None:
            n = int(np.count_nonzero(np.bincount(groups, weights)))
            if n >= MIN_SUBGROUP:  # With fewer, the rows within them are taken to be independent.
                sums = np.array([np.bincount(groups, series) for series in influence])
                return sums @ sums.T * n / (n - 1), n - 1
        sums = np.array([np.bincount(self.table.row_origins, series) for series in influence])
        counts = np.maximum(np.bincount(self.table.row_origins, weights), 1e-300)
        covariance, fourths = sums / counts @ sums.T, ((sums[1] ** 2 / counts) ** 2 / counts).sum()
        # Satterthwaite's figure is low where a few rows hold most of the error.
        return covariance, max(3 * covariance[1, 1] ** 2 / max(fourths, 1e-300), 3.0)

    def no_effect(self) -> Estimate:
        """Return the estimate for an outcome that comes before the cause."""
        target = self.table.row_weights * self.inside * self.focus
        if not target.any():
            return UNKNOWN
        mean = np.average(self.y, weights=target)
        influence = np.outer([1, 0], (self.y - mean) * target / target.sum())
        return Estimate(
            mean, 0.0, self._covariance(influence, self.table.row_weights * self.inside)[0]
        )

    def estimate(self, nodes: frozenset[int], usable: np.ndarray) -> Estimate:
        """Return the effect given some columns, from the usable rows."""
        cause = self.table.values[:, self.cause]
        target = self.table.row_weights * usable * self.inside
        weights = target * (self.numeric or np.isin(cause, self.values))
        arms = [weights[cause == value].sum() for value in (() if self.numeric else self.values)]
        if (
            weights.sum() < MIN_SUBGROUP
            or min(arms, default=2) < 2
            or not np.ptp(cause[weights > 0])
        ):
            return UNKNOWN
        adjusted_for, fixed = sorted({*nodes, *self.near}), self.table.fixed_effects_under(weights)
        raw, set_terms, unmatched = self._model(adjusted_for, fixed)
        x, y, k = fixed.removed_from(raw), fixed.removed_from(self.y[None])[0], len(set_terms)
        inverse = np.linalg.pinv(x * weights @ x.T, 1e-11, hermitian=True)
        slopes = inverse @ (x @ (weights * y))
        pulls = inverse @ x
        rows = np.maximum(weights, target)
        shares = target * self.focus / (target @ self.focus)
        # By row, the terms under the first value, and then their change to the second.
        first = np.vstack([x[:-k], x[-k:] - raw[-k:] + set_terms[:, 0]])
        change = np.vstack([0 * x[:-k], set_terms[:, 1] - set_terms[:, 0]])
        by_row = np.array([slopes @ first + self.y - y, slopes @ change])
        before, value = means = by_row @ shares
        errors = weights * (y - slopes @ x) / np.sqrt(1 - np.minimum((pulls * x).sum(0), 0.9))
        influence = np.array([first @ shares, change @ shares]) @ pulls * errors
        covariance, freedom = self._covariance(influence + (by_row - means[:, None]) * shares, rows)
        return Estimate(before, value, covariance, freedom, unmatched @ shares, tuple(adjusted_for))
