"""Label a point whose coordinates are all integers, by steepest ascent through its neighbours."""

import numpy as np

from pymc_md.continuous.fit.categories import CELL_VARIANCE
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.labels.ascent import Climber
from pymc_md.continuous.labels.known import KnownModes
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.peak import SMOOTH_TOLERANCE, Peak
from pymc_md.continuous.search.polish import Probe
from pymc_md.continuous.symmetry.group import Group
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Ints, method

MAX_STEPS = 10_000
STEPS_PER_STRIDE = 16  # A long ascent doubles its stride this often, as for counts in the millions.


@compiled
def _step_up(climber: "IntegerClimber", stride: int) -> bool:
    """Move ``here`` to its highest neighbour, and tell whether it moved.

    A tie goes to the lower value, so that a plateau has one mode.
    """
    here, target = climber.here, climber.target
    tolerance, best, chosen, value = target.noise(here.logp), -np.inf, -1, 0.0
    for i in range(here.x.size):
        old, n_states = here.x[i], climber.n_states[i]
        for step in range(min(1 - n_states, -1), max(n_states, 2)):
            here.x[i] = old + step * (1 if n_states else stride)
            logp = target.value(here.x) if step else -np.inf
            if logp > max(best + tolerance, here.logp + (tolerance if step > 0 else -tolerance)):
                best, chosen, value = logp, i, here.x[i]
        here.x[i] = old
    if chosen >= 0:
        here.x[chosen], here.logp = value, best
    return chosen >= 0


@compiled
def _climb(climber: "IntegerClimber") -> None:
    """Step up until no neighbour is higher."""
    stride = 1
    for count in range(1, MAX_STEPS):
        if _step_up(climber, stride):
            stride *= 1 + (count % STEPS_PER_STRIDE == 0)
        elif stride > 1:
            stride //= 2
        else:
            return


class IntegerClimber(Climber):
    """A neighbour differs in one coordinate: by one, or by any amount if it is categorical."""

    is_rare = True
    n_states: Ints

    def __init__(self, known: KnownModes, group: Group, problem: Problem) -> None:
        super().__init__(known, group, n_states=problem.n_states)

    @method
    def classify(self, start: Vector) -> int:
        """Return the slot of the mode that a point climbs to, or 0 if it is not registered."""
        here, known = self.here, self.known
        here.logp = start.logp
        for i in range(here.x.size):
            here.x[i] = np.rint(start.x[i])
        _climb(self)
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
    sd = np.maximum(np.abs(reaches).mean(1) * 0.7, CELL_VARIANCE**0.5)
    return Peak(height, x, np.full(x.size, 0.25), Gaussian(x, sd), height, SMOOTH_TOLERANCE)
