"""A Gaussian for a top, from how the density falls around it."""

import numpy as np

from pymc_md.population.batch_ascent import climb
from pymc_md.population.density import BatchDensity
from pymc_md.population.tops import Tops

CELL_DEVIATION = 12**-0.5  # Of a point that is uniform in an integer's cell.
N_RESCALINGS, N_ROTATIONS, POLISHING_STEPS = 8, 3, 5
MAX_CORRECTION = 4.0  # Of a width, in one step of either kind.


def _rescaled(density: BatchDensity, x: np.ndarray, top: float, axes: np.ndarray) -> np.ndarray:
    """Give each axis, a row, the length at which the density has fallen by a half."""
    axes, rows = axes.copy(), np.arange(len(axes))
    for _ in range(N_RESCALINGS):
        falls = top - density.logp(x + np.array([axes[rows], -axes[rows]]))
        falls = np.where(np.isinf(falls).any(0), falls.min(0), falls.mean(0))  # One may be a wall.
        factors = np.sqrt(0.5 / np.maximum(falls, 1e-9)).clip(1 / MAX_CORRECTION, MAX_CORRECTION)
        # A flat direction is no wider than the prior.
        factors = np.minimum(factors, 1 / np.abs(axes[rows] / density.scale).max(1))
        axes[rows] *= factors[:, None]
        rows = rows[np.abs(np.log(factors)) > np.log(1.5)]
        if not rows.size:
            break
    return axes


def _curvature(density: BatchDensity, x: np.ndarray, top: float, axes: np.ndarray) -> np.ndarray:
    """Return minus the Hessian along the axes, by differences wide enough to pass over kinks."""
    curvature, pairs = np.eye(len(axes)), np.triu_indices(len(axes))
    steps = (axes[pairs[0]] + axes[pairs[1]] * (pairs[0] != pairs[1])[:, None]) / 2
    curvature[pairs] = 4 * (2 * top - density.logp(x + np.array([steps, -steps])).sum(0))
    diagonal = np.diag(curvature).copy()
    mixed = np.triu(curvature - diagonal - diagonal[:, None], 1) / 2
    mixed = np.where(np.isfinite(mixed), mixed, 0.0)
    return mixed + mixed.T + np.diag(np.where(np.isfinite(diagonal), diagonal, 1.0))


def laplace_root(density: BatchDensity, x: np.ndarray, top: float, axes: np.ndarray) -> np.ndarray:
    """Return a root of the covariance at a top, given an ascent's axes there as columns."""
    real, root = ~density.integer, np.diag(np.maximum(density.scale / 10, 1.0))
    if density.integer.any():
        widths = _rescaled(density, x, top, root[~real])
        root[~real] = np.where(widths, np.maximum(widths / 1.5, CELL_DEVIATION), 0.0)
    rows = np.zeros((real.sum(), x.size))
    rows[:, real] = np.linalg.qr(axes[real].T, mode="r")
    for _ in range(N_ROTATIONS if real.any() else 0):
        rows = _rescaled(density, x, top, rows)
        values, vectors = np.linalg.eigh(_curvature(density, x, top, rows))
        rows = (vectors / np.sqrt(np.maximum(values, MAX_CORRECTION**-2))).T @ rows
        if values.min() > MAX_CORRECTION**-2:
            break
    root[real] = _rescaled(density, x, top, rows) if real.any() else rows
    return root.T


def polished(density: BatchDensity, end: Tops) -> Tops:
    """Measure the end of an ascent, and climb on, since shrunken axes may have stalled it."""
    for _ in range(N_ROTATIONS):
        root = laplace_root(density, end.x[0], end.heights[0], end.roots[0])[None]
        higher = climb(density, end.x, root, max_steps=POLISHING_STEPS)
        has_risen = higher.heights[0] > end.heights[0] + 1
        end = Tops(higher.x, higher.heights, root)
        if not has_risen:
            break
    return end
