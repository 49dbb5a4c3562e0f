"""Find where the log density is rounding noise, and bound the coordinates short of there.

Far in the tails a density's terms can cancel, and leave errors of thousands of units. A test at
every point would cost several calls, and a chain would stay for ever at the first false pass.
So the noise is looked for beforehand, and the bounds cost the chains nothing.
"""

from collections.abc import Sequence

import numpy as np

from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.symmetry.group import Symmetry
from pymc_md.engine.thresholds import MAX_NOISE

N_PROBES = 12
# Spacings, relative to the prior's scale.
SPACINGS = (1e-10, 1e-7)
N_HALVINGS = 30
MIN_AXES, MAX_AXES, AXES_WORK = 6, 64, 3e5  # Nominal microseconds decide between the two.
N_STATIONS = 16
MAX_BLAMED = 8
# Terms cancel only when they are thousands of times what they are at the mode. A bound any nearer,
# on a log scale, would more likely cut off mass than noise.
MIN_REACH = 7.0
# On a log scale the noise is a band about ten units wide. Beyond it the terms cancel entirely, and
# the density is smooth again but wrong, so the probes must not step over the band.
DISTANCES = (8.0, 16.0, 24.0, 32.0, 40.0, 48.0, 80.0, 700.0)


def _jumps(target: Target, x: np.ndarray, step: np.ndarray, slope: float) -> bool:
    """Tell whether the log density jumps within a step, by closing in on its steepest half.

    Any real shape, however narrow, is level between points that are close enough.
    """
    near, far = x, x + step
    low, high = target.value(near), target.value(far)
    for _ in range(N_HALVINGS):
        middle, slope = (near + far) / 2, slope / 2
        if (np.abs(far - near) <= 4 * target.epsilon * np.abs(middle)).all():
            break
        value = target.value(middle)
        if abs(value - low - slope) > abs(high - value - slope):
            far, high = middle, value
        else:
            near, low = middle, value
    return not abs(high - low - slope) < MAX_NOISE / 2


def is_noisy(target: Target, metric: np.ndarray, x: np.ndarray) -> bool:
    """Tell whether the log density jitters between points that are next to ``x``.

    It does if it jumps twice. So a kink, a step or a wall is no noise, nor is a sharp peak at any
    offset or in any unit, but a lone spike is.
    """
    direction = (1.5 + np.sin(np.arange(x.size))) * ~target.integer
    for spacing in SPACINGS:
        step = np.maximum(spacing * metric, 16 * target.epsilon * (np.abs(x) + metric)) * direction
        points = x + np.arange(-1, N_PROBES - 1)[:, None] * step
        values = np.array([target.value(point) for point in points])
        rises = np.diff(np.where(np.isfinite(values), values, np.nan))
        if np.isfinite(rises).sum() < N_PROBES / 2:
            continue
        slope = float(np.nanmedian(rises))
        excess = np.nan_to_num(np.abs(rises - slope))
        odd = np.argsort(-excess)[:3]
        # Where the density is tiny, and right to its leading digits, no chain will go.
        least = 2 * MAX_NOISE + target.epsilon**0.5 * np.nanmin(np.abs(values))
        if excess[odd[1]] > least and sum(_jumps(target, points[k], step, slope) for k in odd) > 1:
            return True
    return False


def mildest_start(problem: Problem, target: Target) -> np.ndarray:
    """Return the point that is least likely to be noise, for use before any mode is known.

    The initial point will not do, since the mean of a wide prior can lie far out in its tail.
    """
    points = sorted([problem.start, *problem.pool[:N_STATIONS]], key=lambda x: np.abs(x).sum())
    return next((x for x in points if target.value(x) > -np.inf), problem.start)


def bound_towards(problem: Problem, target: Target, safe: np.ndarray, suspect: np.ndarray) -> bool:
    """Look for noise on the way to a suspect point, and tell whether a bound was put before it.

    The bound is on a coordinate that has gone far, and without whose change there is no noise.
    It must lie outwards of the mildest start too, since ``safe`` may be deep in a funnel's neck.
    """
    metric, gap, near = problem.metric, suspect - safe, 0.0
    distances = np.abs(gap) / metric * ~target.integer * (target.period == 0)
    if not 0 < distances.max() < np.inf or np.abs(gap).max() < MIN_REACH:
        return False
    # Noise sets in within some hundreds of log units, however far an ascent ran on.
    for far in np.geomspace(min(1 / np.abs(gap).max(), 0.1), 1, N_STATIONS):
        if is_noisy(target, metric, safe + far * gap):
            break
        near = far
    else:
        return False
    for _ in range(4):
        middle = (near + far) / 2
        noisy = is_noisy(target, metric, safe + middle * gap)
        near, far = (near, middle) if noisy else (middle, far)
    bound = safe + near * gap
    outwards = (bound - mildest_start(problem, target)) * np.sign(gap)
    eligible = (distances > 0) & (np.minimum(np.abs(near * gap), outwards) > MIN_REACH)
    for i in np.argsort(-distances * eligible)[:MAX_BLAMED]:
        undone = safe + np.where(np.arange(gap.size) == i, 0.0, far * gap)
        if eligible[i] and not is_noisy(target, metric, undone):
            (target.upper if gap[i] > 0 else target.lower)[i] = bound[i]
            return True
    return False


def is_false(
    problem: Problem, target: Target, safe: np.ndarray, end: np.ndarray, is_high: bool = False
) -> bool:
    """Tell whether a search has ended in noise, unless there is that everywhere, and bound it.

    An end that is higher than ``safe`` may also lie beyond the noise, and look smooth.
    """
    noisy = is_noisy(target, problem.metric, end) and not is_noisy(target, problem.metric, safe)
    return ((noisy or is_high) and bound_towards(problem, target, safe, end)) or noisy


def bound_axes(problem: Problem, target: Target, safe: np.ndarray) -> None:
    """Look for noise along the axes, as far as a double's exponent reaches.

    Shapes and scales are among the smallest variables, so a large model has only those probed.
    """
    blocks = sorted((block.indices.ravel() for block in problem.blocks), key=len)
    end = target.meter.work + AXES_WORK
    for k, i in enumerate(np.concatenate(blocks)[:MAX_AXES]):
        if (k >= MIN_AXES and target.meter.work > end) or target.meter.is_spent():
            return
        for side in (-1, 1):
            for distance in DISTANCES:
                suspect = safe.copy()
                suspect[i] += side * distance
                if is_noisy(target, problem.metric, suspect):
                    bound_towards(problem, target, safe, suspect)
                    break


def share_bounds(target: Target, symmetries: Sequence[Symmetry]) -> None:
    """Give each coordinate the bounds of those that it can trade places with."""
    for symmetry in [*symmetries, *symmetries]:
        plain = (symmetry.stop == symmetry.start + 1) & ~target.integer[symmetry.target]
        moved, source = symmetry.target[plain], symmetry.start[plain]
        ends = symmetry.sign[plain] * [target.lower[source], target.upper[source]]
        low, high = np.sort(ends + symmetry.offset[plain], axis=0)
        target.lower[moved] = np.maximum(target.lower[moved], low)
        target.upper[moved] = np.minimum(target.upper[moved], high)


def near_bound(problem: Problem, target: Target, x: np.ndarray, sd: np.ndarray) -> bool:
    """Tell whether a point is within a deviation, or one unit, of a bound against noise."""
    margin = np.minimum(sd, 1.0)
    below = (x - target.lower < margin) & (target.lower > problem.lower)
    return bool((below | (target.upper - x < margin) & (target.upper < problem.upper)).any())


def share_cut_off(problem: Problem, target: Target) -> float:
    """Return the share of the prior that lies beyond a bound against noise or slow calls."""
    below = (problem.pool < target.lower) & (target.lower > problem.lower)
    above = (problem.pool > target.upper) & (target.upper < problem.upper)
    return float((below | above).any(1).mean())
