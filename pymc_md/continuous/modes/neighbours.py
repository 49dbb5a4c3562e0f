"""Label a point whose coordinates are all integers, by steepest ascent through its neighbours."""

import numpy as np

from pymc_md.continuous.gaussians import Gaussian
from pymc_md.continuous.group import Group
from pymc_md.continuous.modes.ascent import Climber
from pymc_md.continuous.modes.known import KnownModes
from pymc_md.continuous.modes.peak import SMOOTH_TOLERANCE, Peak
from pymc_md.continuous.modes.polish import Probe
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.engine.jit import compiled
from pymc_md.engine.struct import Ints, method

MAX_STEPS = 10_000
CELL_SD = 12**-0.5  # Of a uniform draw within one integer's cell.


@compiled
def _step_up(climber: "IntegerClimber") -> bool:
    """Move ``here`` to its highest neighbour, and tell whether it moved.

    A tie goes to the lower value, so that a plateau has one mode.
    """
    here, target = climber.here, climber.target
    slack, best, chosen, value = target.noise(here.logp), -np.inf, -1, 0.0
    for i in range(here.x.size):
        old = here.x[i]
        for step in range(-climber.reach[i], climber.reach[i] + 1):
            here.x[i] = old + step
            logp = target.value(here.x) if step else -np.inf
            if logp > max(best + slack, here.logp + (slack if step > 0 else -slack)):
                best, chosen, value = logp, i, here.x[i]
        here.x[i] = old
    if chosen >= 0:
        here.x[chosen], here.logp = value, best
    return chosen >= 0


class IntegerClimber(Climber):
    """A neighbour differs in one coordinate: by one, or by any amount if it is categorical."""

    reach: Ints

    def __init__(self, known: KnownModes, group: Group, problem: Problem) -> None:
        reach = np.ones(problem.dim, np.int64)
        for block in problem.blocks:
            if block.categorical:
                reach[block.indices] = (problem.upper - problem.lower)[block.indices] - 1
        super().__init__(known, group, reach=reach)

    @method
    def classify(self, start: Vector) -> int:
        """Return the slot of the mode that a point climbs to, or 0 if it is not registered."""
        here, known = self.here, self.known
        here.logp = start.logp
        for i in range(here.x.size):
            here.x[i] = np.rint(start.x[i])
        for _ in range(MAX_STEPS):
            if not _step_up(self):
                break
        for slot in range(1, known.n_modes + 1):
            same = True
            for i in range(here.x.size):
                same &= here.x[i] == known.columns[i, slot]
            if same:
                return slot
        if here.logp > self.floor:
            self.candidate.copy_from(here)
            self.found, self.candidate_slot = True, 0
        return 0


def integer_peak(target: Target, metric: np.ndarray, x: np.ndarray) -> Peak:
    """Return the mode at ``x``, as wide along each axis as the density takes to fall by a half."""
    probe, height = Probe(target=target, metric=metric, trial=np.zeros(x.size)), target.value(x)
    reaches = [[probe.reach(x, height, s * axis, 0.5) for s in (1, -1)] for axis in np.eye(x.size)]
    sd = np.maximum(np.abs(reaches).mean(1) * 0.7, CELL_SD)
    return Peak(height, x, np.full(x.size, 0.25), Gaussian(x, sd), height, SMOOTH_TOLERANCE)
