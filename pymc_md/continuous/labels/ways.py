"""Saddles between the modes that a chain only jumps between, which tells nothing of them."""

import numpy as np

from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.peak import Peak, shares
from pymc_md.engine.thresholds import MATTERS
from pymc_md.native.linalg import wrap
from pymc_md.population.basins import common_roots
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.valleys import MAX_LIFTS, calls_for_a_lift, saddles

MAX_WAYS = 12
STRAIGHT_CALLS = 48 * MAX_WAYS  # More than the straight ways take.
LIFTS_SHARE = 0.1  # Of the calls that the chain has made, the most that go on bending its ways.


class RowByRow(BatchDensity):
    """A compiled density that takes batches."""

    def __init__(self, problem: Problem, target: Target) -> None:
        self.target, self.scale = target, problem.metric
        self.period, self.integer = problem.period, problem.integer

    def __call__(self, x: np.ndarray) -> Points:
        """Evaluate some rows."""
        values = np.array([self.target.value(row) for row in np.ascontiguousarray(x)], float)
        return Points(x, np.zeros(len(x)), values, np.zeros((len(x), 0)))


def _nearest_higher(problem: Problem, peaks: list[Peak]) -> list[tuple[int, int]]:
    """Pair each mode that matters with its nearest higher one."""
    masses = shares(peaks)
    heavy = [k for k in np.argsort(-masses)[:MAX_WAYS].tolist() if masses[k] > MATTERS]
    heavy.sort(key=lambda k: -peaks[k].height)
    places = np.array([peaks[k].position for k in heavy])
    gaps = np.linalg.norm(wrap(places[:, None] - places, problem.period) / problem.metric, axis=2)
    return [(k, heavy[gaps[rank, :rank].argmin()]) for rank, k in enumerate(heavy) if rank]


def saddles_between(
    problem: Problem, target: Target, peaks: list[Peak]
) -> dict[tuple[int, int], float]:
    """Return the best saddle that is found between some pairs of peaks, by their indices."""
    if not (pairs := _nearest_higher(problem, peaks)):
        return {}
    sides = [[peaks[k].gaussian for k in side] for side in zip(*pairs, strict=True)]
    starts, ends = (np.array([gaussian.centre for gaussian in side]) for side in sides)
    roots, n_lifts = np.zeros(len(pairs)), 0
    if problem.dense:
        roots = common_roots(*(np.array([gaussian.lower for gaussian in side]) for side in sides))
        n_lifts = int(
            LIFTS_SHARE * target.meter.n_calls / len(pairs) / calls_for_a_lift(problem.dim)
        )
    heights = saddles(RowByRow(problem, target), starts, ends, roots, min(n_lifts, MAX_LIFTS))
    return dict(zip(pairs, heights, strict=True))
