"""Label a point by climbing from it.

The climb follows the gradient flow, which decides on which side of a boundary the point lies.
A stiff flow would take for ever, so after a fixed number of steps a cautious quasi-Newton
method finishes it. The label depends on the point and the known modes alone. With
one-sided differences the climb only seeks modes, and takes the shortest way.
"""

from typing import Any

import numpy as np

from pymc_md.continuous.labels.known import UNDECIDED, KnownModes
from pymc_md.continuous.problem import Target, Vector
from pymc_md.continuous.symmetry.group import Group
from pymc_md.engine.walker import Labeller
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.linalg import accumulate, add_scaled, dot
from pymc_md.native.struct import Floats, Floats2, method

FLOW_STEPS = 40
MAX_TURN = 0.2  # The sine of the angle by which the gradient may turn in one step of the flow.
MAX_CLEARANCE = 0.7  # No step goes further than this part of the way to a mode.
ROUGH_RISE = 1e-3  # Where a climb that only seeks candidates may end.
MEMORY = 12
MAX_NEWTON_STEPS = 400


class Climber(Labeller):
    """The state of an ascent. An end that may be a new mode is left in ``candidate``."""

    target: Target
    known: KnownModes
    group: Group  # The known modes stand for their orbits under it.
    here: Vector
    trial: Vector
    direction: Floats
    work: Floats
    steps: Floats2  # The memory of L-BFGS: past steps, and the falls in gradient over them.
    falls: Floats2
    alpha: Floats
    n_pairs: int
    preconditioner: int
    floor: float  # Ends that lie no higher are not reported.
    ceiling: float  # Ascents that get higher end in domain 0.
    candidate: Vector
    candidate_slot: int  # The mode that the candidate improves on, or 0 for a new one.

    def __init__(self, known: KnownModes, group: Group, **values: Any) -> None:
        dim = known.metric.size
        super().__init__(
            target=known.target,
            group=group,
            known=known,
            here=Vector(dim),
            trial=Vector(dim),
            direction=np.zeros(dim),
            work=np.zeros(dim),
            steps=np.zeros((MEMORY, dim)),
            falls=np.zeros((MEMORY, dim)),
            alpha=np.zeros(MEMORY),
            floor=-np.inf,
            ceiling=np.inf,
            candidate=Vector(dim),
            **values,
        )

    @method
    def quasi_newton(self) -> int:
        """Climb from ``here`` by L-BFGS until a mode captures the point, or it stalls."""
        return _quasi_newton(self)

    @method
    def align(self) -> None:
        """Move ``here`` to its copy that lies nearest to a known mode."""
        laplace, x, best, least = self.known.laplace, self.work, 0, np.inf
        self.group.sort(self.here.x, x[:0])
        for slot in range(1, self.known.n_modes + 1):
            copy_into(x, self.here.x)
            self.group.approach(laplace, slot, x, x[:0])
            square = laplace.whiten(slot, x, least)
            if square < least:
                best, least = slot, square
        self.group.approach(laplace, best, self.here.x, x[:0])
        self.target.meter.work += 0.025 * self.known.n_modes * self.group.target.size
        self.target.evaluate(self.here)

    @method
    def classify(self, start: Vector) -> int:
        """Return the slot of the mode that a point climbs to, or 0 if it is not registered."""
        known, here = self.known, self.here
        if start.logp > self.ceiling:
            return 0
        here.copy_from(start)
        if self.group.n:
            self.align()
        if known.captures(here):
            return known.nearest
        slot = UNDECIDED if self.target.one_sided else _follow_flow(self)
        if slot == UNDECIDED:
            slot = self.quasi_newton()
        if slot == UNDECIDED and self.group.n:
            self.align()
        if slot == UNDECIDED:
            slot = known.match_end(here)
        if here.logp > max(self.floor, known.height[slot] + 0.02 + self.target.noise(here.logp)):
            self.candidate.copy_from(here)
            self.found, self.candidate_slot = True, slot
        return slot


@compiled
def _try_step(climber: Climber, length: float) -> bool:
    """Step along ``direction`` into ``trial``, and tell whether that is a safe rise.

    A rise that the slopes at the two ends do not explain may have leapt a valley.
    """
    here, trial = climber.here, climber.trial
    add_scaled(here.x, length, climber.direction, trial.x)
    trial.logp = climber.target.value(trial.x)
    if climber.target.one_sided and not trial.logp > here.logp:
        return False
    climber.target.differentiate(trial)
    before = length * dot(here.grad, climber.direction)
    after = length * dot(trial.grad, climber.direction)
    rise = trial.logp - here.logp
    explained = abs(rise - (before + after) / 2) < 0.15 * (before + abs(after)) + 0.01
    return rise > 0 and (explained or climber.target.one_sided)


@compiled
def _longest_step(climber: Climber) -> float:
    length = 0.0
    for i in range(climber.direction.size):
        length += (climber.direction[i] / climber.known.metric[i]) ** 2
    return MAX_CLEARANCE * climber.known.clearance / np.sqrt(length)


@compiled
def _flow_error(climber: Climber) -> float:
    """Compare the gradients before and after a step. Above 1, the step was too long."""
    old, new, metric = climber.here.grad, climber.trial.grad, climber.known.metric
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
    here, known = climber.here, climber.known
    time = known.flow_time[known.nearest]
    for _ in range(FLOW_STEPS):
        for i in range(here.x.size):
            climber.direction[i] = known.metric[i] ** 2 * here.grad[i]
        if not dot(climber.direction, here.grad) > 0:
            break
        time = min(time, _longest_step(climber))
        rose = _try_step(climber, time)
        error = _flow_error(climber)
        if rose and error <= 1:
            here.copy_from(climber.trial)
            if known.captures(here):
                return known.nearest
            time *= min(0.8 / error, 3.0)
        else:
            time *= max(min(0.7 / error, 0.5), 0.1) if error > 1 else 0.3
    return UNDECIDED


@compiled
def _newton_direction(climber: Climber) -> None:
    """Set ``direction`` by the two-loop recursion, from the nearest mode's covariance."""
    direction, work = climber.direction, climber.work
    laplace, slot = climber.known.laplace, climber.preconditioner
    first, last = max(climber.n_pairs - MEMORY, 0), climber.n_pairs - 1
    copy_into(direction, climber.here.grad)
    for pair in range(last, first - 1, -1):
        step, fall = climber.steps[pair % MEMORY], climber.falls[pair % MEMORY]
        climber.alpha[pair % MEMORY] = dot(step, direction) / dot(step, fall)
        accumulate(direction, -climber.alpha[pair % MEMORY], fall)
    scale = 1.0
    if last >= 0:
        laplace.transposed_times(slot, climber.falls[last % MEMORY], work)
        scale = dot(climber.steps[last % MEMORY], climber.falls[last % MEMORY]) / dot(work, work)
    laplace.transposed_times(slot, direction, work)
    for i in range(work.size):
        work[i] *= scale
    laplace.times(slot, work, direction)
    for pair in range(first, last + 1):
        step, fall = climber.steps[pair % MEMORY], climber.falls[pair % MEMORY]
        beta = dot(fall, direction) / dot(step, fall)
        accumulate(direction, climber.alpha[pair % MEMORY] - beta, step)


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
    least = climber.target.noise(climber.here.logp) / 8 + ROUGH_RISE * climber.target.one_sided
    for _ in range(60):
        if not length * slope > least:
            break
        if _try_step(climber, length):
            return length
        length *= 0.3
    return 0.0


@compiled
def _quasi_newton(climber: Climber) -> int:
    target, known, here = climber.target, climber.known, climber.here
    climber.n_pairs, climber.preconditioner = 0, known.nearest
    length, allowed_rise = 1.0, 2.0 + here.x.size + 1e3 * target.noise(here.logp)
    for _ in range(MAX_NEWTON_STEPS):
        _newton_direction(climber)
        slope = dot(climber.direction, here.grad)
        length = min(length, allowed_rise / slope, _longest_step(climber))
        length = _line_search(climber, length, slope)
        if length == 0 or here.logp > climber.ceiling:
            break
        allowed_rise = max(4 * length * slope, 1.0)
        length = min(8 * length, 1.0) if _remember(climber, length) else 4 * length
        here.copy_from(climber.trial)
        if known.captures(here):
            return known.nearest
    return UNDECIDED
