"""Multiply one coordinate's distance from its median: the quick way back from a heavy tail."""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import normal, uniform
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, method


class Stretch(VectorMove):
    """Picks a coordinate in proportion to its squared distance, in units of its usual one."""

    median: Floats
    precision: Floats  # Zero for integers and angles.

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        median, precision = np.zeros((2, context.problem.dim))
        super().__init__(walker, context, median=median, precision=precision)

    def tune(self) -> None:
        """Take the medians and the usual distances from the past draws."""
        problem, past = self.context.problem, self.context.past
        if len(past):
            self.median[:] = np.median(past, axis=0)
            usual = np.median((past - self.median) ** 2, axis=0)
            usable = (usual > 0) & (problem.period == 0) & ~problem.integer
            self.precision[:] = 1 / np.where(usable, usual, np.inf)

    def weight(self) -> float:
        """Return the move's rate. Gaussians that fit well leave no such tails."""
        return float(self.context.misfit and self.precision.any())

    @method
    def apply(self) -> bool:
        """Stretch or shrink one coordinate."""
        walker, total, chosen, square = self.walker, 0.0, 0, 0.0
        walker.begin_free_move()
        x, log_factor = walker.proposal.x, normal(walker.rng)
        copy_into(x, walker.point.x)
        for i in range(x.size):
            each = self.precision[i] * (x[i] - self.median[i]) ** 2
            total += each
            if uniform(walker.rng) * total < each:
                chosen, square = i, each
        if not square:
            return False
        x[chosen] = self.median[chosen] + (x[chosen] - self.median[chosen]) * np.exp(log_factor)
        # The Jacobian, and the chance of picking the same coordinate on the way back.
        log_hastings = 3 * log_factor - np.log1p(square * np.expm1(2 * log_factor) / total)
        return walker.try_proposal(ANYWHERE, log_hastings)
