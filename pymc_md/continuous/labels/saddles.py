"""From a step across a boundary to the saddle between the two domains.

Two points that straddle the boundary climb in turns, and are drawn together again by
bisection. Each keeps its label, so each is joined to its mode by a rising path, and the lower
of the two is a lower bound on the saddle's height, which tightens.
"""

import numpy as np

from pymc_md.continuous.problem import Vector
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.cells import note_saddle
from pymc_md.native.jit import compiled, runtime_int
from pymc_md.native.linalg import accumulate, add_scaled, displacement
from pymc_md.native.struct import Ints2, Struct, method

REACH = 10.0  # How far below the last level a boundary may be met, and still be followed.
N_CLIMBS = 2  # To the top of each boundary, which may have more than one.
MAX_ROUNDS = 15
LEAN = 0.3  # Of the way to the centre: enough to clear a border, while the step still climbs.


class Bracket(Struct):
    """A point on each side of a boundary, and how often each boundary has been climbed."""

    walker: VectorWalker
    inside: Vector
    outside: Vector
    home: int
    away: int
    n_climbs: Ints2

    def __init__(self, walker: VectorWalker) -> None:
        dim, none = walker.step.size, np.zeros(walker.cells.saddles.shape, np.int64)
        super().__init__(walker=walker, inside=Vector(dim), outside=Vector(dim), n_climbs=none)

    @method
    def climb(self) -> None:
        """Record the saddle between ``inside`` and the walker, unless the step leapt far down."""
        cells, best = self.walker.cells, -np.inf
        self.away = self.walker.domain
        self.outside.copy_from(self.walker.point)
        span = cells.width * cells.log_weight.shape[1]
        lowest = min(cells.top[self.home], cells.top[self.away]) - span - REACH
        for attempt in range(MAX_ROUNDS):
            if _is_settled(self):
                return
            away = self.away
            _bisect(self, runtime_int(5 if attempt else 6))
            height = min(self.inside.logp, self.outside.logp)
            if height < lowest:
                return
            note_saddle(cells, self.home, self.away, height)
            if self.away == away and height < best + 0.03:
                self.n_climbs[min(self.home, away), max(self.home, away)] += 1
                return
            best = height
            _lift(self, self.inside, self.home)
            _lift(self, self.outside, self.away)


@compiled
def _label_trial(walker: VectorWalker, base: Vector, length: float) -> int:
    add_scaled(base.x, length, walker.step, walker.proposal.x)
    walker.target.evaluate(walker.proposal)
    return walker.labeller.classify(walker.proposal) if walker.proposal.logp > -np.inf else 0


@compiled
def _bisect(bracket: Bracket, n_halvings: int) -> None:
    """Narrow the bracket. A third domain in between takes the far side's place."""
    walker = bracket.walker
    for _ in range(n_halvings):
        displacement(walker.target.period, bracket.outside.x, bracket.inside.x, walker.step)
        domain = _label_trial(walker, bracket.inside, 0.5)
        (bracket.inside if domain == bracket.home else bracket.outside).copy_from(walker.proposal)
        if domain != bracket.home:
            bracket.away = domain


@compiled
def _lift(bracket: Bracket, point: Vector, domain: int) -> None:
    """Move one end uphill. If that leaves its domain, lean the step towards the domain's centre."""
    walker, gaussians = bracket.walker, bracket.walker.adaptation.gaussians
    gaussians.transposed_times(bracket.home, point.grad, walker.work)
    gaussians.times(bracket.home, walker.work, walker.step)
    displacement(walker.target.period, gaussians.centre[domain], point.x, walker.work)
    for length in (0.5, 0.5, 0.1):
        if _label_trial(walker, point, length) == domain and walker.proposal.logp > point.logp:
            point.copy_from(walker.proposal)
            return
        accumulate(walker.step, LEAN, walker.work)


@compiled
def _is_settled(bracket: Bracket) -> bool:
    """Tell whether this boundary needs no more climbs."""
    low, high = min(bracket.home, bracket.away), max(bracket.home, bracket.away)
    return low == 0 or bracket.n_climbs[low, high] >= N_CLIMBS
