"""Relabel components or flip signs.

It is a Metropolis proposal, so a prior that leans one way is respected.
"""

from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import method


class SymmetryJump(VectorMove):
    """Applies one of the likelihood's symmetries."""

    is_jump = True
    group: Group

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        group = Group(context.symmetries, context.problem.dim)
        super().__init__(walker, context, group=group)

    def weight(self) -> float:
        """Return the move's rate."""
        return float(self.group.n > 0)

    @method
    def apply(self) -> bool:
        """Make one jump, or half the time none, since a sure flip would only alternate."""
        walker = self.walker
        if uniform(walker.rng) < 0.5:
            return False
        walker.begin_free_move()
        copy_into(walker.proposal.x, walker.point.x)
        self.group.apply(below(walker.rng, self.group.n), walker.proposal.x)
        return walker.try_proposal(ANYWHERE, 0.0)
