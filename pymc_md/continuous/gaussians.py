"""One Gaussian for each slot of the registry."""

import numpy as np

from pymc_md.continuous.linalg import add_scaled, dot, lower_times
from pymc_md.continuous.problem import Target, displacement
from pymc_md.engine.jit import compiled, entry_point, fill
from pymc_md.engine.struct import Floats, Floats2, Floats3, Struct


class Gaussians(Struct):
    """Centres and Cholesky factors. ``z`` holds the point that was whitened last."""

    centre: Floats2
    factor: Floats3
    inverse: Floats3
    log_det: Floats
    gap: Floats
    z: Floats

    def __init__(self, n_slots: int, dim: int) -> None:
        super().__init__(
            centre=np.zeros((n_slots, dim)),
            factor=np.zeros((n_slots, dim, dim)),
            inverse=np.zeros((n_slots, dim, dim)),
            log_det=np.zeros(n_slots),
            gap=np.zeros(dim),
            z=np.zeros(dim),
        )

    def put(self, slot: int, centre: np.ndarray, factor: np.ndarray) -> None:
        """Set a slot from its centre and the lower Cholesky factor of its covariance."""
        self.centre[slot] = centre
        self.factor[slot] = factor
        invert(self, slot)


@entry_point
def invert(gaussians: Gaussians, slot: int) -> None:
    """Derive a slot's inverse factor and determinant.

    LAPACK would wake its threads for each small matrix, which takes a millisecond.
    """
    factor, inverse = gaussians.factor[slot], gaussians.inverse[slot]
    gaussians.log_det[slot] = 0.0
    for i in range(factor.shape[0]):
        row = inverse[i]
        fill(row, 0.0)
        row[i] = 1 / factor[i, i]
        for j in range(i):
            add_scaled(row, -factor[i, j] / factor[i, i], inverse[j], row)
        gaussians.log_det[slot] += np.log(factor[i, i])


def lower_factor(axes: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of ``axes @ axes.T`` without squaring its condition number."""
    scale = np.linalg.norm(axes, axis=1, keepdims=True)
    lower = np.linalg.qr((axes / scale).T, mode="r").T
    diagonal = np.diag(lower).copy()
    lower *= np.where(diagonal < 0, -1.0, 1.0)
    np.fill_diagonal(lower, np.maximum(np.abs(diagonal), 1e-15))
    return scale * lower


@compiled
def whiten(target: Target, gaussians: Gaussians, slot: int, x: np.ndarray) -> float:
    """Set ``gaussians.z`` to a point's standard coordinates, and return its squared length."""
    displacement(target, x, gaussians.centre[slot], gaussians.gap)
    lower_times(gaussians.inverse[slot], gaussians.gap, gaussians.z)
    return dot(gaussians.z, gaussians.z)


@compiled
def unwhiten(target: Target, gaussians: Gaussians, slot: int, out: np.ndarray) -> bool:
    """Write the point whose standard coordinates are ``gaussians.z``.

    Returns False if an angle went more than half a turn, where ``whiten`` would not undo it.
    """
    gap, centre, period = gaussians.gap, gaussians.centre[slot], target.period
    lower_times(gaussians.factor[slot], gaussians.z, gap)
    inside = True
    for i in range(out.size):
        out[i] = centre[i] + gap[i]
        inside &= period[i] == 0 or 2 * abs(gap[i]) < period[i]
    return inside
