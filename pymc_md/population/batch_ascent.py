"""Many ascents that advance together, so that their differences make batches.

Each is a quasi-Newton method (BFGS) that keeps a set of axes, along which the density is expected
to have unit curvature. Differences are taken along those axes, so they suit any scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.density import BatchDensity

Height = Callable[[np.ndarray], np.ndarray]

# In deviations. It is far above the jitter of single precision, or of a solver's tolerance.
DIFFERENCE = 0.002
LENGTHS = np.array([0.1, 0.4, 1.0])  # The shares of a step that are tried, all at once.
GROWTH, MAX_STRETCH = 1.5, 4.0  # In one step: of its reach, and of the axes' variances.
SETTLED = 5e-4  # An ascent ends where it expects to rise no more than this.
MAX_FAILURES, SHRINK = 5, 0.2  # Steps in a row that did not rise, and what each does to its axis.


@dataclass
class Ascents:
    """Where some ascents stand.

    Attributes
    ----------
    axes : ndarray (ascent, coordinate, axis)
    shape : ndarray (ascent, axis, axis)
        The axes, in units in which no step is longer than one.
    is_concave : ndarray
        Whether the last step met curvature. If not, the next is as long as it may be.
    """

    x: np.ndarray
    heights: np.ndarray
    axes: np.ndarray
    shape: np.ndarray
    slopes: np.ndarray
    is_concave: np.ndarray
    n_failures: np.ndarray
    has_ended: np.ndarray

    def stretch(self, rows: np.ndarray, factors: np.ndarray) -> None:
        """Lengthen all the axes of some ascents."""
        self.axes[rows] *= factors[..., None]
        self.shape[rows] *= factors[..., None]
        self.slopes[rows] *= factors

    def turn(self, rows: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
        """Multiply some ascents' axes by the identity plus an outer product."""
        for matrices in (self.axes, self.shape):
            matrices[rows] += (matrices[rows] @ left[:, :, None]) * right[:, None]
        self.slopes[rows] += (self.slopes[rows] * left).sum(1, keepdims=True) * right


def _slopes(height: Height, ascents: Ascents, rows: np.ndarray, noise: float) -> np.ndarray:
    step = min(DIFFERENCE + 2 * np.sqrt(noise), 1.0)
    probes = ascents.x[rows, None] + step * ascents.axes[rows].transpose(0, 2, 1)
    rises = height(probes) - ascents.heights[rows, None]
    return np.where(np.isfinite(rises), rises / step, 0.0)


def _step(height: Height, ascents: Ascents, rows: np.ndarray) -> np.ndarray:
    """Go uphill as far as the density keeps rising, and return the steps along the axes."""
    slopes, each = ascents.slopes[rows], np.arange(rows.size)
    # A step's reach starts at one first axis, so that it leaps no valley, and grows while used.
    length = np.linalg.norm((ascents.shape[rows] @ slopes[..., None])[..., 0], axis=1) + 1e-300
    steps = slopes / np.maximum(length, ascents.is_concave[rows])[:, None]
    ways = (ascents.axes[rows] @ steps[..., None]).transpose(0, 2, 1)
    trials = ascents.x[rows, None] + np.append(0, LENGTHS)[:, None] * ways
    trials[length <= 1e-300, 1:] = np.nan
    heights = np.column_stack([ascents.heights[rows], height(trials[:, 1:])])
    n_rises = np.cumprod(np.diff(heights) > 0, axis=1).sum(1)
    ascents.x[rows], ascents.heights[rows] = trials[each, n_rises], heights[each, n_rises]
    ascents.shape[rows[(n_rises == LENGTHS.size) & (length > 1)]] /= GROWTH
    return steps * np.append(0, LENGTHS)[n_rises, None]


def _learn(ascents: Ascents, rows: np.ndarray, steps: np.ndarray, slopes: np.ndarray) -> None:
    """Update the axes by the fall in slope over a step. After a failure, shrink the one tried."""
    falls, failed = ascents.slopes[rows] - slopes, ~steps.any(1)
    curvature, ascents.slopes[rows] = (steps * falls).sum(1, keepdims=True), slopes
    concave = curvature[:, 0] > 0
    # Axes that shrank on a steep slope all grow back once one proves too short (Al-Baali 1998).
    with np.errstate(all="ignore"):
        growth = np.sqrt(
            np.nan_to_num((steps**2).sum(1, keepdims=True) / curvature).clip(1, MAX_STRETCH)
        )
    ascents.stretch(rows, growth)
    steps, falls, curvature = (steps / growth)[concave], falls * growth, curvature[concave]
    stretch = np.sqrt(curvature / (steps**2).sum(1, keepdims=True))
    ascents.turn(rows[concave], steps, (stretch * steps - falls[concave]) / curvature)
    tried = slopes[failed] / (np.linalg.norm(slopes[failed], axis=1, keepdims=True) + 1e-300)
    ascents.turn(rows[failed], tried, (SHRINK - 1) * tried)
    ascents.is_concave[rows] = concave | failed
    ascents.n_failures[rows] = (ascents.n_failures[rows] + 1) * failed


def _step_integers(
    height: Height, ascents: Ascents, rows: np.ndarray, strides: np.ndarray
) -> np.ndarray:
    """Move to the highest neighbour, if it is higher, and tell which ascents moved."""
    trials = ascents.x[rows, None] + strides[rows]
    heights = height(trials)
    best = np.arange(rows.size), heights.argmax(1)
    moved = heights[best] > ascents.heights[rows]
    ascents.x[rows[moved]], ascents.heights[rows[moved]] = trials[best][moved], heights[best][moved]
    return moved


def _strides(integer: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return each ascent's steps in one integer: by one, and by its deviation, both ways."""
    units = np.eye(integer.size)[integer]
    deviations = np.rint(np.linalg.norm(axes, axis=2))[:, None]
    longer = np.where(deviations > 1, deviations, np.nan) * units
    longer = np.where(units, longer, 0.0)
    strides = np.concatenate([np.broadcast_to(units, longer.shape), longer], axis=1)
    return np.concatenate([strides, -strides], axis=1)


def climb(
    density: BatchDensity,
    starts: np.ndarray,
    axes: np.ndarray,
    height: Height | None = None,
    max_steps: float = np.inf,
) -> Ascents:
    """Climb from each row along its axes, which give a first guess at the density's widths.

    ``height`` is by default the log density. With fewer axes than coordinates, an ascent keeps to
    their span.
    """
    height, (n, dim, rank) = height or density.logp, axes.shape
    strides, moves_integers = _strides(density.integer, axes), density.integer.any() and rank == dim
    x = np.where(density.integer, np.rint(starts), starts)
    ascents = Ascents(
        *(x, height(x), axes * ~density.integer[:, None], np.tile(np.eye(rank), (n, 1, 1))),
        *(np.zeros((n, rank)), np.zeros(n, bool), np.zeros(n, int), np.zeros(n, bool)),
    )
    rows = np.flatnonzero(ascents.heights > -np.inf)
    ascents.slopes[rows] = _slopes(height, ascents, rows, density.noise)
    for _ in range(int(min(max_steps, 40 + 6 * min(rank, 20)))):
        if not rows.size:
            break
        steps = _step(height, ascents, rows)
        _learn(ascents, rows, steps, _slopes(height, ascents, rows, density.noise))
        is_level = (ascents.slopes[rows] ** 2).sum(1) / 2 < SETTLED + density.noise
        ended = (is_level & ascents.is_concave[rows]) | (ascents.n_failures[rows] >= MAX_FAILURES)
        if moves_integers:
            moved = rows[_step_integers(height, ascents, rows, strides)]
            ascents.slopes[moved] = _slopes(height, ascents, moved, density.noise)
            ascents.n_failures[moved], ended = 0, ended & ~np.isin(rows, moved)
        ascents.has_ended[rows], rows = ended, rows[~ended]
    ascents.x = wrap(ascents.x, density.period)
    return ascents
