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
from pgmpy_bridge.data.sequence import within_groups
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
    """An effect, its standard error, and the share of rows that could have had only one value."""

    value: float = 0.0
    error: float = 0.0
    freedom: float = 1e6
    unmatched: float = 0.0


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
        given: Mapping[int, float],
    ) -> None:
        self.table, self.cause, self.values, self.y, self.given = table, cause, values, y, given
        self.terms = cache(self._terms)
        self.numeric = bool(table.numeric[cause]) and np.unique(table.values[:, cause]).size > 2
        self.inside, self.focus = np.ones(y.size, bool), np.ones(y.size)
        self.near = [node for node in given if table.kinds[node] == "continuous"]
        for node, value in given.items():
            own = table.values[:, node]
            if node in self.near:
                scores, order = normal_scores(own, table.row_weights), np.argsort(own)
                gaps = scores - np.interp(value, own[order], scores[order])
                self.focus *= np.exp(-((gaps / BANDWIDTH) ** 2) / 2)
            else:
                self.inside &= own == value

    def _terms(self, node: int, values: tuple[float, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's plain terms, and its curves, at the rows or at some values."""
        basis = basis_of(self.table, node)
        own = np.array(values) if values else self.table.values[:, node]
        terms, n = np.array(basis.terms(own)).reshape(-1, own.size), len(basis.lines)
        return (terms[[n - 1]], np.delete(terms, n - 1, 0)) if n else (terms, terms[:0])

    def _cause_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the cause's plain terms and its curves, each with its change in the contrast."""
        if not self.numeric:
            return [((self.table.values[None, :, self.cause] == self.values[1]) * 1.0, np.ones(1))]
        pairs = zip(self.terms(self.cause), self.terms(self.cause, tuple(self.values)), strict=True)
        return [(rows, ends[:, 1] - ends[:, 0]) for rows, ends in pairs]

    def _within(self, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        groups = self.table.groups
        return terms if groups is None or not terms.size else within_groups(terms, groups, weights)

    def _strengths(
        self, blocks: list[np.ndarray], base: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the F statistic of each block of terms, were it added to a base."""
        if not blocks:
            return np.zeros(0)
        every = self._within(np.vstack([y[None], *blocks]), weights)
        left = residuals(every.T, self._within(base, weights).T, weights).T * np.sqrt(weights)
        variance = max(left[0] @ left[0] / max(weights.sum() - len(base), 1), 1e-300)
        found = []
        for own in np.split(left[1:], np.cumsum([len(block) for block in blocks])[:-1]):
            shared, gram = own @ left[0], own @ own.T + 1e-8 * weights.sum() * np.eye(len(own))
            found.append(shared @ np.linalg.solve(gram, shared) / variance / len(own))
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
        self, nodes: list[int], treatment: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the constant, the plain terms, and the curves and products that matter."""
        mains, curves = ([self.terms(node)[k] for node in nodes] for k in (0, 1))
        set_ = self.table.perturbed[None, :, self.cause]
        base = np.vstack([np.ones((1, weights.size)), *mains, *[set_] * bool(set_.any())])
        blocks = [part for own in curves for part in (own, *own[:2, None]) if part.size]
        for a, b in combinations(mains, 2):
            if 0 < len(a) * len(b) <= MAX_PRODUCT_TERMS:
                blocks.append((a[:, None] * b).reshape(-1, weights.size))
        strengths = np.maximum(
            self._strengths(blocks, np.vstack([base, treatment]), self.y, weights),
            self._strengths(blocks, base, treatment[0], weights),
        )
        room = weights.sum() / ROWS_PER_TERM - len(base)
        chosen = self._chosen(blocks, strengths, np.log(weights.sum()), room)
        return np.vstack([base, *(blocks[k] for k in chosen)])

    def _model(
        self, nodes: list[int], weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the terms, each row's change in the last of them, and flags of unmatched rows."""
        (treatment, change), *curved = self._cause_terms()
        x, n = self._covariates(nodes, treatment, weights), weights.size
        if self.numeric:
            left = residuals(treatment[0], x.T, weights)
            unmatched = np.full(n, weights @ left**2 < EXTREME * weights @ treatment[0] ** 2)
        else:
            chance = special.expit(_propensity(x, treatment[0], weights) @ x)
            share = np.average(treatment[0], weights=weights)
            unmatched = np.minimum(chance / share, (1 - chance) / (1 - share)) < 2 * EXTREME
            x = np.vstack([x, chance])
        blocks, changes, bars = list[np.ndarray](), [], list[float]()
        for rows, own in curved:
            for part in (slice(None), slice(1), slice(1, 2)):
                if rows[part].size:
                    blocks, bars = [*blocks, rows[part]], [*bars, np.log(weights.sum())]
                    changes.append(np.repeat(own[part, None], n, 1))
        for node in nodes:
            at = (
                self.terms(node, (self.given[node],))[0]
                if node in self.near
                else self.terms(node)[0]
            )
            if at.size:
                blocks.append(treatment * self.terms(node)[0])
                changes.append(np.broadcast_to(change[0] * at, blocks[-1].shape))
                bars.append(1e-300 if node in self.near else MODIFIER_BAR)
        x = np.vstack([x, treatment])
        strengths = self._strengths(blocks, x, self.y, weights) / np.array(bars)
        chosen = self._chosen(
            blocks, strengths, 1.0, max(weights.sum() / ROWS_PER_TERM - len(x), len(self.near))
        )
        every = np.vstack([np.full((1, n), change[0]), *(changes[k] for k in chosen)])
        return np.vstack([x, *(blocks[k] for k in chosen)]), every, unmatched

    def _variance(self, influence: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """Return the variance of a weighted sum, and its degrees of freedom."""
        table = self.table
        if table.groups is not None:
            n = int(np.count_nonzero(np.bincount(table.groups, weights)))
            if n >= MIN_SUBGROUP:  # With fewer, the rows within them are taken to be independent.
                sums = np.bincount(table.groups, weights * influence)
                return sums @ sums * n / (n - 1), n - 1
        origin = np.arange(weights.size) if table.origin is None else table.origin
        sums, counts = np.bincount(origin, weights * influence), np.bincount(origin, weights)
        squares = sums**2 / np.maximum(counts, 1e-300)
        fourths = (squares**2 / np.maximum(counts, 1e-300)).sum()
        # Satterthwaite's figure is low where a few rows hold most of the error.
        return squares.sum(), max(3 * squares.sum() ** 2 / max(fourths, 1e-300), 3.0)

    def estimate(self, nodes: frozenset[int], usable: np.ndarray) -> Estimate:
        """Return the effect given some columns, from the usable rows."""
        cause, target = (
            self.table.values[:, self.cause],
            self.table.row_weights * usable * self.inside,
        )
        weights = target * (self.numeric or np.isin(cause, self.values))
        arms = [weights[cause == value].sum() for value in (() if self.numeric else self.values)]
        if (
            weights.sum() < MIN_SUBGROUP
            or min(arms, default=2) < 2
            or not np.ptp(cause[weights > 0])
        ):
            return Estimate(np.nan, np.nan)
        x, changes, unmatched = self._model(sorted({*nodes, *self.near}), weights)
        x, y = self._within(x, weights), self._within(self.y[None], weights)[0]
        inverse = np.linalg.pinv(x * weights @ x.T, 1e-11, hermitian=True)
        slopes, pulls, target = inverse @ (x @ (weights * y)), inverse @ x, target * self.focus
        effects, mean_change = slopes[-len(changes) :] @ changes, changes @ target / target.sum()
        value, leverage = effects @ target / target.sum(), np.minimum((pulls * x).sum(0), 0.9)
        influence = mean_change @ pulls[-len(changes) :] * (y - slopes @ x) / np.sqrt(1 - leverage)
        rows = np.maximum(weights, target)
        influence = influence * weights + (effects - value) * target / target.sum()
        variance, freedom = self._variance(influence / np.maximum(rows, 1e-300), rows)
        return Estimate(value, np.sqrt(variance), freedom, unmatched @ target / target.sum())
