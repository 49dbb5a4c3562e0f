"""Label a point by climbing from it.

The climb follows the gradient flow, which decides on which side of a boundary the point lies.
A stiff flow would take for ever, so after a fixed number of steps a cautious quasi-Newton
method finishes it. The label depends on the point and the atlas alone.
"""

import numpy as np

from pymc_md.continuous.atlas import UNDECIDED, Atlas, captured, match_end, on_slope
from pymc_md.continuous.linalg import add_scaled, dot, lower_times, transposed_times
from pymc_md.continuous.problem import Point, Target, copy_point, evaluate, noise
from pymc_md.engine.jit import compiled, copy_into, entry_point
from pymc_md.engine.struct import Floats, Floats2, Struct

FLOW_STEPS = 40
MAX_TURN = 0.2  # The sine of the angle by which the gradient may turn in one step of the flow.
MAX_CLEARANCE = 0.7  # No step goes further than this part of the way to a mode.
MEMORY = 12
MAX_NEWTON_STEPS = 400


class Climber(Struct):
    """The state of an ascent. An end that may be a new mode is left in ``candidate``."""

    target: Target
    atlas: Atlas
    here: Point
    trial: Point
    direction: Floats
    work: Floats
    steps: Floats2  # The memory of L-BFGS: past steps, and the falls in gradient over them.
    falls: Floats2
    alpha: Floats
    n_pairs: int
    preconditioner: int
    floor: float  # Ends that lie no higher are not reported.
    ceiling: float  # Ascents that get higher end in domain 0.
    found: bool
    candidate: Point
    candidate_slot: int  # The mode that the candidate improves on, or 0 for a new one.

    def __init__(self, target: Target, atlas: Atlas) -> None:
        dim = atlas.metric.size
        super().__init__(
            target=target,
            atlas=atlas,
            here=Point(dim),
            trial=Point(dim),
            direction=np.zeros(dim),
            work=np.zeros(dim),
            steps=np.zeros((MEMORY, dim)),
            falls=np.zeros((MEMORY, dim)),
            alpha=np.zeros(MEMORY),
            floor=-np.inf,
            ceiling=np.inf,
            candidate=Point(dim),
        )


@compiled
def _try_step(climber: Climber, length: float) -> bool:
    """Step along ``direction`` into ``trial``, and tell whether that is a safe rise.

    A rise that the slopes at the two ends do not explain may have leapt a valley.
    """
    here, trial = climber.here, climber.trial
    add_scaled(here.x, length, climber.direction, trial.x)
    evaluate(climber.target, trial)
    before = length * dot(here.grad, climber.direction)
    after = length * dot(trial.grad, climber.direction)
    rise = trial.logp - here.logp
    return rise > 0 and abs(rise - (before + after) / 2) < 0.15 * (before + abs(after)) + 0.01


@compiled
def _longest_step(climber: Climber) -> float:
    length = 0.0
    for i in range(climber.direction.size):
        length += (climber.direction[i] / climber.atlas.metric[i]) ** 2
    return MAX_CLEARANCE * climber.atlas.clearance / np.sqrt(length)


@compiled
def _flow_error(climber: Climber) -> float:
    """Compare the gradients before and after a step. Above 1, the step was too long."""
    old, new, metric = climber.here.grad, climber.trial.grad, climber.atlas.metric
    old_old = old_new = new_new = 0.0
    for i in range(old.size):
        old_old += (metric[i] * old[i]) ** 2
        old_new += metric[i] ** 2 * old[i] * new[i]
        new_new += (metric[i] * new[i]) ** 2
    along = old_new / old_old
    across = np.sqrt(max(new_new / old_old - along**2, 0.0))
    return max(across / MAX_TURN, abs(along - 1) / 0.9)


@compiled
def _follow_flow(climber: Climber) -> int:
    """Take Euler steps of controlled error."""
    here, atlas = climber.here, climber.atlas
    time = atlas.flow_time[atlas.nearest]
    for _ in range(FLOW_STEPS):
        for i in range(here.x.size):
            climber.direction[i] = atlas.metric[i] ** 2 * here.grad[i]
        if not dot(climber.direction, here.grad) > 0:
            break
        time = min(time, _longest_step(climber))
        rose = _try_step(climber, time)
        error = _flow_error(climber)
        if rose and error <= 1:
            copy_point(here, climber.trial)
            if captured(climber.target, atlas, here):
                return atlas.nearest
            time *= min(0.8 / error, 3.0)
        else:
            time *= max(min(0.7 / error, 0.5), 0.1) if error > 1 else 0.3
    return UNDECIDED


@compiled
def _newton_direction(climber: Climber) -> None:
    """Set ``direction`` by the two-loop recursion, from the nearest mode's covariance."""
    direction, work = climber.direction, climber.work
    factor = climber.atlas.laplace.factor[climber.preconditioner]
    first, last = max(climber.n_pairs - MEMORY, 0), climber.n_pairs - 1
    copy_into(direction, climber.here.grad)
    for pair in range(last, first - 1, -1):
        step, fall = climber.steps[pair % MEMORY], climber.falls[pair % MEMORY]
        climber.alpha[pair % MEMORY] = dot(step, direction) / dot(step, fall)
        add_scaled(direction, -climber.alpha[pair % MEMORY], fall, direction)
    scale = 1.0
    if last >= 0:
        transposed_times(factor, climber.falls[last % MEMORY], work)
        scale = dot(climber.steps[last % MEMORY], climber.falls[last % MEMORY]) / dot(work, work)
    transposed_times(factor, direction, work)
    for i in range(work.size):
        work[i] *= scale
    lower_times(factor, work, direction)
    for pair in range(first, last + 1):
        step, fall = climber.steps[pair % MEMORY], climber.falls[pair % MEMORY]
        beta = dot(fall, direction) / dot(step, fall)
        add_scaled(direction, climber.alpha[pair % MEMORY] - beta, step, direction)


@compiled
def _remember(climber: Climber, length: float) -> bool:
    """Store the step to ``trial`` if the density is concave along it, and tell whether it is."""
    here, trial, direction = climber.here, climber.trial, climber.direction
    if not dot(trial.grad, direction) < (1 - 1e-6) * dot(here.grad, direction):
        return False
    slot = climber.n_pairs % MEMORY
    for i in range(direction.size):
        climber.steps[slot, i] = length * direction[i]
        climber.falls[slot, i] = here.grad[i] - trial.grad[i]
    climber.n_pairs += 1
    return True


@compiled
def _line_search(climber: Climber, length: float, slope: float) -> float:
    """Return the length of a safe step, or zero if no rise above rounding is left."""
    least = noise(climber.target, climber.here.logp) / 8
    for _ in range(60):
        if not length * slope > least:
            break
        if _try_step(climber, length):
            return length
        length *= 0.3
    return 0.0


@entry_point
def quasi_newton(climber: Climber) -> int:
    """Climb from ``here`` by L-BFGS until a mode captures the point, or it stalls."""
    target, atlas, here = climber.target, climber.atlas, climber.here
    climber.n_pairs, climber.preconditioner = 0, atlas.nearest
    length, allowed_rise = 1.0, 2.0 + here.x.size + 1e3 * noise(target, here.logp)
    for step in range(MAX_NEWTON_STEPS):
        if step % 12 == 0 and on_slope(target, atlas, here):
            return atlas.nearest
        _newton_direction(climber)
        slope = dot(climber.direction, here.grad)
        length = min(length, allowed_rise / slope, _longest_step(climber))
        length = _line_search(climber, length, slope)
        if length == 0 or here.logp > climber.ceiling:
            break
        allowed_rise = max(4 * length * slope, 1.0)
        length = min(8 * length, 1.0) if _remember(climber, length) else 4 * length
        copy_point(here, climber.trial)
        if captured(target, atlas, here):
            return atlas.nearest
    return UNDECIDED


@entry_point
def classify(climber: Climber, start: Point) -> int:
    """Return the slot of the mode that a point climbs to, or 0 if it is not registered."""
    target, atlas, here = climber.target, climber.atlas, climber.here
    if start.logp > climber.ceiling:
        return 0
    if captured(target, atlas, start):
        return atlas.nearest
    copy_point(here, start)
    slot = _follow_flow(climber)
    if slot == UNDECIDED:
        slot = quasi_newton(climber)
    if slot == UNDECIDED:
        slot = match_end(target, atlas, here)
    if here.logp > max(climber.floor, atlas.height[slot] + 0.02 + noise(target, here.logp)):
        copy_point(climber.candidate, here)
        climber.found, climber.candidate_slot = True, slot
    return slot
