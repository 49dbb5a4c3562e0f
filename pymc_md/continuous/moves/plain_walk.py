"""A random walk that does not depend on the walker's place, and so may cross a boundary."""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.moves.walk import propose_step
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.struct import method


class PlainWalk(VectorMove):
    """The paper's plain local proposal."""

    local_step: float  # Zero to take the covariance of any one domain.

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        super().__init__(walker, context, local_step=context.local_step)

    def weight(self) -> float:
        """Return the move's rate."""
        return 0.3

    @method
    def apply(self) -> bool:
        """Take one step."""
        walker = self.walker
        walker.begin_free_move()
        slot, size = -1, self.local_step
        if size == 0:
            slot = 1 + below(walker.rng, walker.cells.n_modes)
            size = 2.4 / np.sqrt(walker.step.size) * np.exp(1.7 * uniform(walker.rng) - 0.7)
        propose_step(walker, slot, size)
        return walker.try_proposal(ANYWHERE, 0.0)
