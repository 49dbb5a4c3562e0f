"""A numeric child that is Gaussian about a linear function of some terms of its parents."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pgmpy_bridge.data.table import Table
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
    return z * (1 + (z * z + 1) / (4 * freedom))


class LinearFamily(Family):
    """One regression within each group. Its predictions are Student's t on the child's scale.

    Attributes
    ----------
    log_variance : callable or None
        What each row adds to the log of the noise's variance.
    outlier_chance : float
        The chance that a value was recorded wrongly. Densities allow for it, and draws do not.
    limit : tuple or None
        A detection limit, and the value that stands for all beyond it.
    """

    log_variance: Callable[[Columns], np.ndarray] | None = None
    outlier_chance = 0.0
    limit: tuple[float, float] | None = None

    def __init__(
        self, nodes: tuple[int, ...], scale: Scale, terms: Terms, groups: Groups | None, fits: list
    ) -> None:
        *parents, self.child = nodes
        self.parents, self.scale, self.terms, self.groups = tuple(parents), scale, terms, groups
        self.slopes, self.root, self.variance, self.freedom = map(np.array, zip(*fits, strict=True))
        self.fixed = False

    @classmethod
    def fitted(
        cls, table: Table, weights: np.ndarray, nodes: tuple[int, ...], model: tuple, prior: Prior
    ) -> "LinearFamily":
        """Fit a ``model``, which is the scale, the terms and any groups, to a table's rows."""
        rows, (scale, terms, groups) = table.values, model
        y = scale(rows[:, nodes[-1]])
        group = np.broadcast_to(groups(rows.T) if groups else 0, len(rows))
        x = np.broadcast_to(design := stacked(terms(rows.T)), (len(rows), design.shape[-1]))
        parts = (group == g for g in range(groups.size if groups else 1))
        return cls(
            nodes, scale, terms, groups, [posterior(x[k], y[k], weights[k], prior) for k in parts]
        )

    def _predictive(self, columns: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the centre, the width and the degrees of freedom."""
        x, group = stacked(self.terms(columns)), self.groups(columns) if self.groups else 0

        def times(matrices: np.ndarray) -> np.ndarray:
            return (
                np.einsum("...i,...ij->...j", x, matrices[group])
                if self.groups
                else x @ matrices[0]
            )

        spread = np.exp(self.log_variance(columns)) if self.log_variance else 1.0
        if not self.fixed:
            spread = spread + np.einsum("...i,...i->...", root := times(self.root), root)
        centre = times(self.slopes[..., None])[..., 0]
        return centre, np.sqrt(self.variance[group] * spread), self.freedom[group]

    def residuals(self, columns: Columns) -> np.ndarray:
        """Return the child's scores, less their centres and over their widths."""
        centre, width, _ = self._predictive(columns)
        return (self.scale(columns[self.child]) - centre) / width

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log density of the child's values, or the log chance of its limit."""
        values, (centre, width, freedom) = columns[self.child], self._predictive(columns)
        scores = self.scale(values)
        constant = -special.betaln(0.5, freedom / 2) - np.log(freedom) / 2
        logp = constant - np.log(width)
        logp = logp - (freedom + 1) / 2 * np.log1p(((scores - centre) / width) ** 2 / freedom)
        if self.outlier_chance:  # A wrong value is Cauchy, twice as wide as the column.
            logp = np.logaddexp(
                logp + np.log1p(-self.outlier_chance),
                np.log(2 * self.outlier_chance / np.pi / (4 + scores**2)),
            )
        logp = logp + self.scale.log_slope(values)
        if self.limit is None:
            return logp
        limit, beyond = self.limit
        z = np.sign(limit - beyond) * (self.scale(np.array(limit)) - centre) / width
        return np.where(values == beyond, special.log_ndtr(z), logp)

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


def posterior(x: np.ndarray, y: np.ndarray, weights: np.ndarray, prior: Prior) -> tuple:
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

    is_smooth = False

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
