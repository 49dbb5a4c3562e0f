"""One Gaussian for each slot of the registry: dense, or diagonal with a few directions added."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymc_md.continuous.fit.categories import Categories
from pymc_md.continuous.problem import Problem
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import (
    accumulate,
    displacement,
    dot,
    lower_times,
    transposed_times,
    wrap,
    wrapped,
)
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints, Struct, method

MAX_RANK = 32


def lower_factor(axes: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of ``axes @ axes.T`` without squaring its condition number."""
    scale = np.linalg.norm(axes, axis=1, keepdims=True)
    lower = np.linalg.qr((axes / scale).T, mode="r").T
    diagonal = np.diag(lower).copy()
    lower *= np.where(diagonal < 0, -1.0, 1.0)
    np.fill_diagonal(lower, np.maximum(np.abs(diagonal), 1e-15))
    return scale * lower


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A centre, and a root of the covariance.

    ``factor`` is the lower Cholesky factor, or else a scale for each coordinate. In units of
    those scales, the orthonormal rows of ``basis`` then have the deviations in ``stretch``.
    """

    centre: np.ndarray
    factor: np.ndarray
    basis: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    stretch: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def log_det(self) -> float:
        """The log determinant of the root."""
        diagonal = self.factor if self.factor.ndim == 1 else np.diag(self.factor)
        return float(np.log(diagonal).sum() + np.log(self.stretch).sum())

    @cached_property
    def sd(self) -> np.ndarray:
        """The marginal standard deviations."""
        if self.factor.ndim == 2:
            return np.linalg.norm(self.factor, axis=1)
        return self.factor * np.sqrt(np.maximum(1 + (self.stretch**2 - 1) @ self.basis**2, 1e-12))

    @cached_property
    def correlated_log_det(self) -> float:
        """The part of ``log_det`` that the coordinates' conditional deviations leave out."""
        if self.factor.ndim == 2:
            precision = (np.linalg.inv(self.factor / self.sd[:, None]) ** 2).sum(0) / self.sd**2
        else:
            precision = (1 + (self.stretch**-2 - 1) @ self.basis**2) / self.factor**2
        return float(self.log_det + np.log(precision).sum() / 2)

    @property
    def lower(self) -> np.ndarray:
        """The Cholesky factor."""
        if self.factor.ndim == 2:
            return self.factor
        root = np.eye(self.factor.size) + self.basis.T * (self.stretch - 1) @ self.basis
        return lower_factor(self.factor[:, None] * root)

    def mapped(self, move: Callable[[np.ndarray], np.ndarray], period: np.ndarray) -> "Gaussian":
        """Return the image under a symmetry, which takes and gives a point."""
        centre = move(self.centre)

        def turned(axes: np.ndarray) -> np.ndarray:  # Short steps keep an integer in its cell.
            return np.array([move(self.centre + axis / 64) - centre for axis in axes]) * 64

        if self.factor.ndim == 2:
            return Gaussian(wrap(centre, period), lower_factor(turned(self.factor.T).T))
        scale = np.abs(turned(self.factor[None])[0])
        if not self.stretch.size:
            return Gaussian(wrap(centre, period), scale)
        basis = np.linalg.qr((turned(self.basis * self.factor) / scale).T)[0].T
        return Gaussian(wrap(centre, period), scale, basis, self.stretch)


class Gaussians(Struct):
    """Gaussians by slot, with roots L. ``z`` holds the point that was whitened last.

    Coordinates with ``n_states`` are made independent of all others, as ``Categories`` needs.
    """

    centre: Floats2
    precision: Floats2  # One over the marginal variances.
    log_det: Floats
    period: Floats
    gap: Floats
    z: Floats
    categories: Categories
    members: dict

    def __init__(self, n_slots: int, period: np.ndarray, n_states: Any, **values: Any) -> None:
        dim = period.size
        super().__init__(
            centre=np.zeros((n_slots, dim)),
            precision=np.zeros((n_slots, dim)),
            log_det=np.zeros(n_slots),
            period=period,
            categories=Categories(n_slots, np.asarray(n_states, np.int64)),
            gap=np.zeros(dim),
            z=np.zeros(dim),
            members={},
            **values,
        )

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Set a slot."""
        self.members[slot] = gaussian
        self.centre[slot], self.log_det[slot] = gaussian.centre, gaussian.log_det
        self.precision[slot] = gaussian.sd**-2
        self.categories.put(slot, gaussian.centre, gaussian.sd)

    @method
    def times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L @ vector``."""

    @method
    def transposed_times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L.T @ vector``."""

    @method
    def whiten(self, slot: int, x: Floats, limit: float) -> float:
        """Set ``z`` to a point's standard coordinates, and return its squared length.

        Once that is past ``limit``, it may give up and return infinity.
        """
        return 0.0

    @method
    def pull(self, slot: int, out: Floats) -> None:
        """Write minus the gradient of the log density at the point whitened last."""


class DenseGaussians(Gaussians):
    """Gaussians with Cholesky factors."""

    factor: Floats3
    inverse: Floats3

    def __init__(self, n_slots: int, period: np.ndarray, n_states: Any = ()) -> None:
        shape = n_slots, period.size, period.size
        super().__init__(n_slots, period, n_states, factor=np.zeros(shape), inverse=np.zeros(shape))

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Set a slot."""
        lower, categorical = gaussian.lower, self.categories.coordinates
        if categorical.size:
            axes = np.hstack([lower, np.diag(gaussian.sd)[:, categorical]])
            axes[categorical, : len(lower)] = 0
            lower = lower_factor(axes)
        super().put(slot, Gaussian(gaussian.centre, lower))
        self.factor[slot] = self.members[slot].factor
        self.invert(slot)

    @method
    def invert(self, slot: int) -> None:
        """Derive a slot's inverse factor. LAPACK would wake its threads, in a millisecond."""
        factor, inverse = self.factor[slot], self.inverse[slot]
        for i in range(factor.shape[0]):
            fill(inverse[i], 0.0)
            inverse[i, i] = 1 / factor[i, i]
            for j in range(i):
                accumulate(inverse[i], -factor[i, j] / factor[i, i], inverse[j])

    @method
    def times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L @ vector``."""
        lower_times(self.factor[slot], vector, out)

    @method
    def transposed_times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L.T @ vector``."""
        transposed_times(self.factor[slot], vector, out)

    @method
    def whiten(self, slot: int, x: Floats, limit: float) -> float:
        """Set ``z``, and return its squared length, or infinity once that passes ``limit``."""
        inverse, centre, gap, z = self.inverse[slot], self.centre[slot], self.gap, self.z
        square = 0.0
        for i in range(x.size):
            gap[i] = wrapped(x[i] - centre[i], self.period[i])
            z[i] = dot(inverse[i][: i + 1], gap)
            square += z[i] ** 2
            if square > limit:
                return np.inf
        return square

    @method
    def pull(self, slot: int, out: Floats) -> None:
        """Write minus the gradient of the log density at the point whitened last."""
        transposed_times(self.inverse[slot], self.z, out)


@compiled
def _stretch(gaussians: "LowRankGaussians", slot: int, power: float, vector: np.ndarray) -> None:
    for k in range(gaussians.rank[slot]):
        direction, stretch = gaussians.basis[slot, k], gaussians.stretch[slot, k]
        change = (1 / stretch if power < 0 else stretch) - 1
        accumulate(vector, change * dot(direction, vector), direction)


class LowRankGaussians(Gaussians):
    """Gaussians whose time and room are linear in the dimension."""

    is_rare = True
    scale: Floats2
    basis: Floats3
    stretch: Floats2
    rank: Ints

    def __init__(
        self, n_slots: int, period: np.ndarray, max_rank: int = MAX_RANK, n_states: Any = ()
    ) -> None:
        super().__init__(
            n_slots,
            period,
            n_states,
            scale=np.zeros((n_slots, period.size)),
            basis=np.zeros((n_slots, max_rank, period.size)),
            stretch=np.zeros((n_slots, max_rank)),
            rank=np.zeros(n_slots, np.int64),
        )

    def put(self, slot: int, gaussian: Gaussian) -> None:
        """Set a slot. Of a Gaussian that does not fit, it takes the marginals."""
        rank, categorical = gaussian.stretch.size, self.categories.coordinates
        coupled = rank and not np.allclose(gaussian.basis[:, categorical], 0)
        if gaussian.factor.ndim == 2 or rank > self.stretch.shape[1] or coupled:
            gaussian = Gaussian(gaussian.centre, gaussian.sd)
        super().put(slot, gaussian)
        self.scale[slot], rank = gaussian.factor, gaussian.stretch.size
        self.basis[slot, :rank], self.stretch[slot, :rank] = gaussian.basis, gaussian.stretch
        self.rank[slot] = rank

    @method
    def times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L @ vector``."""
        copy_into(out, vector)
        _stretch(self, slot, 1.0, out)
        for i, scale in enumerate(self.scale[slot]):
            out[i] *= scale

    @method
    def transposed_times(self, slot: int, vector: Floats, out: Floats) -> None:
        """Write ``L.T @ vector``."""
        scale = self.scale[slot]
        for i in range(out.size):
            out[i] = scale[i] * vector[i]
        _stretch(self, slot, 1.0, out)

    @method
    def whiten(self, slot: int, x: Floats, limit: float) -> float:
        """Set ``z`` to a point's standard coordinates, and return its squared length."""
        z, scale = self.z, self.scale[slot]
        displacement(self.period, x, self.centre[slot], z)
        for i in range(z.size):
            z[i] /= scale[i]
        _stretch(self, slot, -1.0, z)
        return dot(z, z)

    @method
    def pull(self, slot: int, out: Floats) -> None:
        """Write minus the gradient of the log density at the point whitened last."""
        scale = self.scale[slot]
        copy_into(out, self.z)
        _stretch(self, slot, -1.0, out)
        for i in range(out.size):
            out[i] /= scale[i]


def gaussians_for(problem: Problem, n_slots: int) -> Gaussians:
    """Return room for Gaussians of the kind that suits the dimension."""
    kind = DenseGaussians if problem.dense else LowRankGaussians
    return kind(n_slots, problem.period, n_states=problem.n_states)


@compiled
def unwhiten(gaussians: Gaussians, slot: int, out: np.ndarray) -> bool:
    """Write the point whose standard coordinates are ``gaussians.z``.

    Returns False if an angle went more than half a turn, where ``whiten`` would not undo it.
    """
    gap, centre, period = gaussians.gap, gaussians.centre[slot], gaussians.period
    gaussians.times(slot, gaussians.z, gap)
    inside = True
    for i in range(out.size):
        out[i] = centre[i] + gap[i]
        inside &= period[i] == 0 or 2 * abs(gap[i]) < period[i]
    return inside
