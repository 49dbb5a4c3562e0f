"""Add or subtract the difference between two known modes.

Where modes are products of choices, neighbouring modes differ in one choice, which may span
several coordinates. The same difference changes that choice in the modes that are not listed.
"""

import numpy as np

from pymc_md.continuous.linalg import add_scaled, wrap
from pymc_md.continuous.moves.base import Situation, VectorMove
from pymc_md.continuous.walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.struct import Floats2, method

N_NEIGHBOURS = 3
RATE = 4


class BlockJump(VectorMove):
    """Shifts the point by the gap between a mode and one of its nearest neighbours."""

    is_jump = True
    shifts: Floats2

    def __init__(self, walker: VectorWalker, situation: Situation) -> None:
        super().__init__(walker, situation, shifts=np.zeros((0, 0)))

    def tune(self) -> None:
        """List the gaps."""
        modes, problem = list(self.situation.modes.values()), self.situation.problem
        if not self.situation.plan.rests_on_tempering or len(modes) < 2:
            return
        centres, shifts = np.array([mode.centre for mode in modes]), []
        for mode in modes:
            gaps = wrap(centres - mode.centre, problem.period)
            nearest = np.argsort(np.abs(gaps / mode.sd).sum(1), kind="stable")
            shifts.append(gaps[nearest[1 : 1 + N_NEIGHBOURS]])
        self.shifts = np.concatenate(shifts)

    def weight(self) -> float:
        """Return the move's rate."""
        return RATE * (self.shifts.size > 0 and self.walker.group.n == 0)

    @method
    def apply(self) -> bool:
        """Make one jump."""
        walker, rng = self.walker, self.walker.rng
        walker.roam()
        shift = self.shifts[below(rng, self.shifts.shape[0])]
        add_scaled(walker.point.x, 1.0 if uniform(rng) < 0.5 else -1.0, shift, walker.proposal.x)
        return walker.try_proposal(ANYWHERE, 0.0)
