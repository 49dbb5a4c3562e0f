"""The saddles between neighbouring modes, from which the barrier between any two follows."""

import numpy as np

from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.peak import Peak, shares
from pymc_md.engine.thresholds import MATTERS
from pymc_md.native.linalg import wrap
from pymc_md.population.basins import common_roots
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.valleys import LINE_CALLS, MAX_LIFTS, calls_for_a_lift, saddles

N_NEIGHBOURS = 3  # With only one, no route between two modes could lead through a lower one.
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


def straight_calls(n_peaks: int) -> int:
    """Return the most calls that the straight ways take."""
    return N_NEIGHBOURS * n_peaks * (LINE_CALLS + 2)


def _nearest_higher(
    problem: Problem, peaks: list[Peak], chosen: np.ndarray, n_neighbours: int
) -> list[tuple[int, int]]:
    """Pair each of the chosen peaks with the nearest of them that are higher."""
    order = sorted(np.flatnonzero(chosen).tolist(), key=lambda k: -peaks[k].height)
    places, pairs = np.array([peaks[k].position for k in order]), []
    for rank, k in enumerate(order):
        gaps = wrap(places[:rank] - places[rank], problem.period) / problem.metric
        pairs += [(k, order[near]) for near in (gaps**2).sum(1).argsort()[:n_neighbours]]
    return pairs


def _saddles(
    problem: Problem, target: Target, peaks: list[Peak], pairs: list[tuple[int, int]]
) -> dict[tuple[int, int], float]:
    if not pairs:
        return {}
    sides = [[peaks[k].gaussian for k in side] for side in zip(*pairs, strict=True)]
    starts, ends = (np.array([gaussian.centre for gaussian in side]) for side in sides)
    roots = np.zeros(len(pairs))
    n_lifts = int(LIFTS_SHARE * target.meter.n_calls / len(pairs) / calls_for_a_lift(problem.dim))
    if n_lifts := min(n_lifts, MAX_LIFTS) if problem.dense else 0:
        roots = common_roots(*(np.array([gaussian.lower for gaussian in side]) for side in sides))
    heights = saddles(RowByRow(problem, target), starts, ends, roots, n_lifts)
    return dict(zip(pairs, heights, strict=True))


def saddles_between(
    problem: Problem, target: Target, peaks: list[Peak]
) -> dict[tuple[int, int], float]:
    """Return the best saddle that is found between some pairs of peaks, by their indices.

    The peaks that matter have a budget of their own, since the table of domains rests on them.
    """
    heavy = _nearest_higher(problem, peaks, shares(peaks) > MATTERS, 1)
    every = _nearest_higher(problem, peaks, np.ones(len(peaks)), N_NEIGHBOURS)
    rest = [pair for pair in every if pair not in heavy]
    return _saddles(problem, target, peaks, heavy) | _saddles(problem, target, peaks, rest)
