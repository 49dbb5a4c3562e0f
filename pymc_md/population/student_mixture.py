"""A mixture of Student distributions, and proposals that leave it invariant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from pymc_md.native.linalg import wrap

CHUNK = 2**16  # Numbers in one piece of work, so that it stays in the processor's cache.


def log_total(log_values: np.ndarray) -> np.ndarray:
    """Return the log sum along the last axis. SciPy's is ten times slower on small arrays."""
    top = np.nan_to_num(log_values.max(-1), neginf=0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(log_values - top[..., None]).sum(-1))


def choose(rng: np.random.Generator, log_weights: np.ndarray) -> np.ndarray:
    """Draw an index along the last axis, in proportion to the weights."""
    sums = np.exp(log_weights - np.nan_to_num(log_weights.max(-1, keepdims=True))).cumsum(-1)
    return (sums[..., :-1] < rng.random((*sums.shape[:-1], 1)) * sums[..., -1:]).sum(-1)


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Weighted components, each with a centre and a root of its scale matrix.

    In an angle, a component reaches half a turn each way. What it would put beyond is lost: such a
    draw is NaN, and counts as a point of no density.
    """

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray
    period: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Any) -> "StudentMixture":
        return StudentMixture(
            self.weights[index], self.centres[index], self.roots[index], self.period
        )

    @classmethod
    def joined(cls, parts: Sequence["StudentMixture"]) -> "StudentMixture":
        """Return the components of several mixtures, with weights that sum to one."""
        columns = zip(*((part.weights, part.centres, part.roots) for part in parts), strict=True)
        weights, centres, roots = map(np.concatenate, columns)
        return cls(weights / weights.sum(), centres, roots, parts[0].period)

    def scaled(self, share: float) -> "StudentMixture":
        """Return the components with weights that sum to a share."""
        return replace(self, weights=share * self.weights / (self.weights.sum() or 1.0))

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self.period.size

    @property
    def freedom(self) -> float:
        """The degrees of freedom. Growing with the dimension, they fit a Gaussian alike in any."""
        return 3 + self.dim / 2

    @cached_property
    def inverses(self) -> np.ndarray:
        """What whitens a row: the transposed inverse of each root."""
        return np.ascontiguousarray(np.linalg.inv(self.roots).transpose(0, 2, 1))

    @cached_property
    def log_peaks(self) -> np.ndarray:
        """Each component's log density at its centre, without its weight."""
        nu, dim = self.freedom, self.dim
        constant = gammaln((nu + dim) / 2) - gammaln(nu / 2) - dim / 2 * np.log(nu * np.pi)
        return constant - np.linalg.slogdet(self.roots)[1]

    def gaps(self, x: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Return the shortest vectors from some centres to some points."""
        gaps, angles = x - centres, np.flatnonzero(self.period)
        if angles.size:
            gaps[..., angles] = wrap(gaps[..., angles], self.period[angles])
        return gaps

    def squares(self, x: np.ndarray) -> np.ndarray:
        """Return the squared Mahalanobis distances, by point and component."""
        squares, size = np.empty((len(x), len(self))), max(CHUNK // max(self.centres.size, 1), 64)
        for start in range(0, len(x), size):
            z = self.gaps(x[None, start : start + size], self.centres[:, None]) @ self.inverses
            squares[start : start + size] = np.einsum("knd,knd->nk", z, z)
        return np.nan_to_num(squares, copy=False, nan=np.inf, posinf=np.inf)

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Return each component's part of the log density, by point and component."""
        falls = (self.freedom + self.dim) / 2 * np.log1p(self.squares(x) / self.freedom)
        with np.errstate(divide="ignore"):
            return np.log(self.weights) + self.log_peaks - falls

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        """Return the log density of each row."""
        return log_total(self.scores(x))

    def _each_times(self, matrices: np.ndarray, k: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Multiply each row by its component's matrix."""
        if rows.size * self.dim < 16 * CHUNK:
            return (rows[:, None] @ matrices[k])[:, 0]
        products = np.empty_like(rows)
        for component in np.unique(k):
            products[k == component] = rows[k == component] @ matrices[component]
        return products

    def _place(self, k: np.ndarray, z: np.ndarray) -> np.ndarray:
        gaps = self._each_times(self.roots.transpose(0, 2, 1), k, z)
        gaps[((self.period > 0) & (2 * np.abs(gaps) >= self.period)).any(1)] = np.nan
        return wrap(self.centres[k] + gaps, self.period)

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Return independent draws."""
        spread = np.sqrt(self.freedom / rng.chisquare(self.freedom, (n, 1)))
        k = rng.choice(len(self), n, p=self.weights)
        return self._place(k, spread * rng.normal(size=(n, self.dim)))

    def step(
        self, rng: np.random.Generator, x: np.ndarray, scores: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """Propose a local step from each row, of a size from 0 to 1.

        It is a Crank-Nicolson step within a component that is drawn by its responsibility for the
        point (Kamatani 2018). That is reversible under the mixture, as an independent draw is.
        """
        k, sizes = choose(rng, scores), sizes[:, None]
        z = self._each_times(self.inverses, k, self.gaps(x, self.centres[k]))
        spread = (self.freedom + (z**2).sum(1)) / rng.chisquare(self.freedom + self.dim, len(x))
        noise = np.sqrt(spread)[:, None] * rng.normal(size=z.shape)
        return self._place(k, np.sqrt(1 - sizes**2) * z + sizes * noise)
