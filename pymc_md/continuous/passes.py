"""From a step across a boundary to the top of the pass between the two domains.

Two points that straddle the boundary climb in turns, and are drawn together again by
bisection. Each keeps its label, so each is joined to its mode by a rising path, and the lower
of the two is a lower bound on the pass that tightens towards the saddle.
"""

import numpy as np

from pymc_md.continuous.ascent import Climber, classify
from pymc_md.continuous.linalg import add_scaled, lower_times, transposed_times
from pymc_md.continuous.problem import Point, copy_point, displacement, evaluate
from pymc_md.engine.cells import Cells, note_pass
from pymc_md.engine.jit import compiled
from pymc_md.engine.struct import Floats, Ints2, Struct

REACH = 10.0
MAX_TRIES = 2
MAX_ROUNDS = 15


class Bracket(Struct):
    """A point on each side of a boundary, and how often each boundary has been tried."""

    inside: Point
    outside: Point
    home: int
    away: int
    trial: Point
    step: Floats
    work: Floats
    tries: Ints2

    def __init__(self, n_slots: int, dim: int) -> None:
        super().__init__(
            inside=Point(dim),
            outside=Point(dim),
            trial=Point(dim),
            step=np.zeros(dim),
            work=np.zeros(dim),
            tries=np.zeros((n_slots, n_slots), np.int64),
        )


@compiled
def _label_trial(climber: Climber, bracket: Bracket, base: Point, length: float) -> int:
    add_scaled(base.x, length, bracket.step, bracket.trial.x)
    evaluate(climber.target, bracket.trial)
    return classify(climber, bracket.trial) if bracket.trial.logp > -np.inf else 0


@compiled
def _bisect(climber: Climber, bracket: Bracket, n_halvings: int) -> None:
    """Narrow the bracket. A third domain in between takes the far side's place."""
    for _ in range(n_halvings):
        displacement(climber.target, bracket.outside.x, bracket.inside.x, bracket.step)
        domain = _label_trial(climber, bracket, bracket.inside, 0.5)
        copy_point(bracket.inside if domain == bracket.home else bracket.outside, bracket.trial)
        if domain != bracket.home:
            bracket.away = domain


@compiled
def _lift(climber: Climber, bracket: Bracket, point: Point, domain: int) -> None:
    """Move one end uphill, within its domain."""
    factor = climber.atlas.laplace.factor[bracket.home]
    transposed_times(factor, point.grad, bracket.work)
    lower_times(factor, bracket.work, bracket.step)
    for length in (0.5, 0.1):
        if _label_trial(climber, bracket, point, length) == domain and (
            bracket.trial.logp > point.logp
        ):
            copy_point(point, bracket.trial)
            return


@compiled
def _claim(bracket: Bracket) -> bool:
    """Tell whether this boundary deserves another try, and count it."""
    low, high = min(bracket.home, bracket.away), max(bracket.home, bracket.away)
    bracket.tries[low, high] += 1
    return low > 0 and bracket.tries[low, high] <= MAX_TRIES


@compiled
def climb_pass(climber: Climber, cells: Cells, bracket: Bracket) -> None:
    """Record the pass that the bracket leads to, unless the step leapt far below the ladder."""
    span = cells.width * cells.log_weight.shape[1]
    lowest = min(cells.top[bracket.home], cells.top[bracket.away]) - span - REACH
    first_away, best = bracket.away, -np.inf
    if not _claim(bracket):
        return
    for turn in range(MAX_ROUNDS):
        _bisect(climber, bracket, 5 if turn else 6)
        if bracket.away != first_away and not _claim(bracket):
            return
        first_away = bracket.away
        height = min(bracket.inside.logp, bracket.outside.logp)
        if height < lowest:
            return
        note_pass(cells, bracket.home, bracket.away, height)
        if height < best + 0.03:
            return
        best = height
        _lift(climber, bracket, bracket.inside, bracket.home)
        _lift(climber, bracket, bracket.outside, bracket.away)
