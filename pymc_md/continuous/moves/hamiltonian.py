"""Hamiltonian moves, preconditioned by a domain's covariance."""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, SizedMove, adapt, hamiltonian_share
from pymc_md.continuous.walker import VectorWalker
from pymc_md.engine.random import normal, uniform
from pymc_md.native.jit import compiled
from pymc_md.native.linalg import accumulate, dot
from pymc_md.native.struct import Floats, method

AIM = 0.85
MAX_LEAPFROGS = 128
# Where one covariance spans many narrow modes, long trajectories only go back and forth.
MAX_CROWDED_LEAPFROGS = 16
# Some trajectories take much shorter steps, to get into narrow parts. Only their divergences
# are counted, since only those mark places that no trajectory can go.
CAREFUL_PROB, CAREFUL_PROB_IN_FUNNEL = 0.15, 0.5
DIVERGENCE = 1000.0  # The energy error that counts as one, as in PyMC's NUTS.


@compiled
def _kick(move: "Hamiltonian", slot: int, time: float) -> float:
    """Push the momentum, and return the log density that pushed it."""
    walker = move.walker
    value = walker.force(slot, walker.proposal, walker.step)
    walker.fit.gaussians.transposed_times(slot, walker.step, walker.work)
    accumulate(move.momentum, time, walker.work)
    return value


@compiled
def _drift(move: "Hamiltonian", slot: int, time: float) -> None:
    walker = move.walker
    x, velocity, integer = walker.proposal.x, walker.work, walker.target.integer
    walker.fit.gaussians.times(slot, move.momentum, velocity)
    for i in range(x.size):
        x[i] += 0.0 if integer[i] else time * velocity[i]
    walker.target.evaluate(walker.proposal)


@compiled
def _integrate(move: "Hamiltonian", slot: int, size: float, n_leapfrogs: int) -> float:
    """Carry the proposal along a trajectory, and return the rise in the log density."""
    start = value = _kick(move, slot, size / 2)
    for step in range(n_leapfrogs):
        _drift(move, slot, size)
        if move.walker.proposal.logp == -np.inf:
            return -np.inf
        value = _kick(move, slot, size if step < n_leapfrogs - 1 else size / 2)
        if not start - value < DIVERGENCE + 10 * move.momentum.size:
            return -np.inf
    return value - start


class Hamiltonian(SizedMove):
    """Follows the dynamics for about a quarter of a Gaussian's period."""

    momentum: Floats
    careful_prob: float
    counts_divergences: bool  # Not where another move goes wherever they would mark.

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        dim = context.problem.dim
        super().__init__(walker, context, dim**-0.25, momentum=np.zeros(dim))
        self.careful_prob = (
            CAREFUL_PROB_IN_FUNNEL if context.plan.domains == "funnel" else CAREFUL_PROB
        )

    def weight(self) -> float:
        """Return the move's rate."""
        self.counts_divergences = self.context.plan.refits != "always work"
        share = hamiltonian_share(self.context.problem)
        return 0.7 * share if self.walker.flat else float(share > 0)

    @method
    def apply(self) -> bool:
        """Draw a momentum and a length, integrate, and accept or refuse the end."""
        walker, momentum, rng = self.walker, self.momentum, self.walker.rng
        slot = walker.enter()
        size = self.size[slot] * np.exp(0.3 - 1.2 * uniform(rng))
        limit = MAX_LEAPFROGS if slot else MAX_CROWDED_LEAPFROGS
        n_leapfrogs = (
            int(min((0.3 + 2.5 * uniform(rng)) / size, limit * (0.5 + uniform(rng) / 2))) + 1
        )
        careful = walker.beta == 1 and uniform(rng) < self.careful_prob
        if careful:
            size, n_leapfrogs = size * np.exp(-1 - 2 * uniform(rng)), min(2 * n_leapfrogs, limit)
        for i in range(momentum.size):
            momentum[i] = normal(rng)
        walker.proposal.copy_from(walker.point)
        before = dot(momentum, momentum)
        rise = _integrate(self, slot, size, n_leapfrogs)
        if walker.proposal.logp == -np.inf:  # A wall, which shorter steps may not avoid.
            adapt(self, slot, -0.05 if n_leapfrogs <= 2 or self.n_accepted == 0 else 0.0)
            return False
        log_hastings = (before - dot(momentum, momentum)) / 2
        diverged = not rise + log_hastings > -DIVERGENCE
        walker.n_divergences += careful and diverged and self.counts_divergences
        if not careful:
            adapt(self, slot, (0.0 if diverged else np.exp(min(rise + log_hastings, 0.0))) - AIM)
        return not diverged and walker.leave(slot, log_hastings)
