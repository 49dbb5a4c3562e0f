"""A numeric child that is Gaussian about a linear function of some terms of its parents."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pgmpy_bridge.families.base import Columns, Family, Groups
from pgmpy_bridge.families.scales import Scale

Terms = Callable[[Columns], list[np.ndarray]]
NORMAL_FREEDOM = 200  # From here on, Cornish and Fisher's quantiles of Student's t are as good.


@dataclass(frozen=True)
class Prior:
    """Normal-inverse-gamma. ``freedom`` is added to the rows; by default it is minus the rank."""

    constant: float = 0.0  # The precision of the constant...
    slope: float = 0.0  # ... and of each slope, relative to the noise's.
    squares: float = 0.0
    freedom: float | None = None


def stacked(terms: list[np.ndarray]) -> np.ndarray:
    """Return the constant and some terms, along a last axis."""
    return np.stack(np.broadcast_arrays(np.ones(1), *terms), -1)


def _t_quantile(freedom: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    if np.min(freedom) < NORMAL_FREEDOM:
        return special.stdtrit(freedom, uniforms)
    z = special.ndtri(uniforms)
    return z + (z**3 + z) / (4 * freedom)


class LinearFamily(Family):
    """One regression within each group. Its predictions are Student's t on the child's scale."""

    def __init__(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        nodes: tuple[int, ...],
        scale: Scale,
        terms: Terms,
        groups: Groups,
        prior: Prior,
    ) -> None:
        *parents, self.child = nodes
        self.parents, self.scale, self.terms, self.groups = tuple(parents), scale, terms, groups
        y, group = scale(rows[:, self.child]), np.broadcast_to(groups(rows.T), len(rows))
        x = np.broadcast_to(design := stacked(terms(rows.T)), (len(rows), design.shape[-1]))
        fits = [
            _posterior(x[group == g], y[group == g], weights[group == g], prior)
            for g in range(groups.size)
        ]
        self.slopes, self.root, self.variance, self.freedom = map(np.array, zip(*fits, strict=True))
        self.fixed = False

    def _predictive(self, columns: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the centre, the width and the degrees of freedom."""
        x, group = stacked(self.terms(columns)), self.groups(columns)
        leverage = (
            0.0 if self.fixed else (np.einsum("...i,...ij->...j", x, self.root[group]) ** 2).sum(-1)
        )
        centre = np.einsum("...i,...i->...", x, self.slopes[group])
        return centre, np.sqrt(self.variance[group] * (1 + leverage)), self.freedom[group]

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log density of the child's values."""
        values, (centre, width, freedom) = columns[self.child], self._predictive(columns)
        square = ((self.scale(values) - centre) / width) ** 2
        constant = -special.betaln(0.5, freedom / 2) - np.log(width * np.sqrt(freedom))
        return (
            constant - (freedom + 1) / 2 * np.log1p(square / freedom) + self.scale.log_slope(values)
        )

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the child's values at these quantiles."""
        centre, width, freedom = self._predictive(columns)
        return self.scale.inverse(centre + width * _t_quantile(freedom, uniforms))

    def drawn(self, rng: np.random.Generator) -> "LinearFamily":
        """Return the family at one draw of its slopes and its noise."""
        twin = copy.copy(self)
        twin.variance = self.variance * self.freedom / rng.chisquare(self.freedom)
        noise = np.einsum("gij,gj->gi", self.root, rng.normal(size=self.slopes.shape))
        twin.slopes = self.slopes + np.sqrt(twin.variance)[:, None] * noise
        twin.freedom, twin.fixed = np.full(self.freedom.shape, 1e12), True
        return twin


def _posterior(x: np.ndarray, y: np.ndarray, weights: np.ndarray, prior: Prior) -> tuple:
    """Return the slopes, a root of their covariance over the noise's, the noise and its freedom."""
    precision = np.array([prior.constant, *[prior.slope] * (x.shape[1] - 1)])
    values, vectors = np.linalg.eigh(x.T * weights @ x + np.diag(precision))
    kept = values > 1e-12 * values.max()
    root = vectors * kept / np.sqrt(np.where(kept, values, 1.0))
    slopes = root @ (root.T @ (x.T @ (weights * y)))
    squares = prior.squares + weights @ (y - x @ slopes) ** 2 + precision @ slopes**2
    freedom = max(weights.sum() + (-kept.sum() if prior.freedom is None else prior.freedom), 1.0)
    return slopes, root, max(squares / freedom, 1e-20), freedom


class Constant(Family):
    """A numeric column with one value. It tells nothing, whatever a new row holds."""

    def __init__(self, child: int, value: float) -> None:
        self.child, self.parents, self.value = child, (), value

    def logp(self, columns: Columns) -> np.ndarray:
        """Return zeros."""
        return np.zeros(np.shape(columns[self.child]))

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the value."""
        return np.full(uniforms.shape, self.value)

    def drawn(self, rng: np.random.Generator) -> "Constant":
        """Return the family itself."""
        return self
