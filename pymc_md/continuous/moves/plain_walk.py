"""A random walk that does not depend on the walker's place, and so may cross a boundary."""

import numpy as np

from pymc_md.continuous.labels.saddles import Bracket
from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.moves.walk import propose_step
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.struct import method

SADDLE_SHARE = 0.1  # The part of a chain's work that may go into saddles.


class PlainWalk(VectorMove):
    """The paper's plain local proposal. A step across a boundary is followed up to the saddle."""

    local_step: float  # Zero to take the covariance of any one domain.
    bracket: Bracket
    saddle_work: float

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        super().__init__(walker, context, local_step=context.local_step, bracket=Bracket(walker))

    def weight(self) -> float:
        """Return the move's rate."""
        return 0.3

    @method
    def apply(self) -> bool:
        """Take one step."""
        walker, bracket, meter = self.walker, self.bracket, self.walker.meter
        walker.begin_free_move()
        slot, size = -1, self.local_step
        if size == 0:
            slot = 1 + below(walker.rng, walker.cells.n_modes)
            size = 2.4 / np.sqrt(walker.step.size) * np.exp(1.7 * uniform(walker.rng) - 0.7)
        bracket.home = walker.domain
        bracket.inside.copy_from(walker.point)
        propose_step(walker, slot, size)
        moved = walker.try_proposal(ANYWHERE, 0.0)
        crossed = walker.finds_saddles and walker.domain != bracket.home
        if crossed and self.saddle_work < SADDLE_SHARE * meter.work:
            before = meter.work
            bracket.climb()
            self.saddle_work += meter.work - before
        return moved
