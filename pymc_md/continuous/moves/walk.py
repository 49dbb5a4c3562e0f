"""A random walk shaped by a domain's covariance: the paper's adaptive local proposal."""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, SizedMove, adapt, hamiltonian_share
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.random import normal, uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.linalg import add_scaled
from pymc_md.native.struct import method

AIM = 0.3


@compiled
def propose_step(walker: VectorWalker, slot: int, size: float) -> None:
    """Step by a slot's covariance, or by the identity if the slot is negative."""
    for i in range(walker.step.size):
        walker.step[i] = normal(walker.rng)
    if slot < 0:
        copy_into(walker.work, walker.step)
    else:
        walker.adaptation.gaussians.times(slot, walker.step, walker.work)
    add_scaled(walker.point.x, size, walker.work, walker.proposal.x)


class Walk(SizedMove):
    """Random-walk Metropolis. It needs no gradient, and moves integers and reals together."""

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        super().__init__(walker, context, 2.4 / np.sqrt(context.problem.dim))

    def weight(self) -> float:
        """Return the move's rate. Without a gradient, it takes the Hamiltonian move's place."""
        problem = self.context.problem
        if self.walker.flat:
            return 0.0 if self.context.local_step else 0.7 * (1 - hamiltonian_share(problem))
        if self.context.jumps_suffice:
            return 0.5
        return 1.0 if hamiltonian_share(problem) else min(problem.dim, 8)

    @method
    def apply(self) -> bool:
        """Take one step."""
        walker = self.walker
        slot = walker.choose_component()
        propose_step(walker, slot, self.size[slot] * np.exp(1.5 * uniform(walker.rng) - 1))
        moved = walker.try_proposal(slot, 0.0)
        adapt(self, slot, moved - AIM)
        return moved
