"""Hamiltonian moves, preconditioned by a domain's covariance.

A trajectory that diverges is tried again with shorter steps, so only the narrow parts of a
posterior pay for those (delayed rejection: Modi, Barnett and Carpenter 2024).
"""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, SizedMove, adapt, hamiltonian_share
from pymc_md.continuous.problem import Vector
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.random import normal, uniform
from pymc_md.native.jit import compiled, copy_into, runtime_int
from pymc_md.native.linalg import accumulate, dot
from pymc_md.native.struct import Floats, method

AIM = 0.8
MAX_LEAPFROGS, MAX_NUTS_LEAPFROGS = 128, 1023  # For a reach of one, and for any.
# Where one covariance spans many narrow modes, long trajectories only go back and forth.
MAX_CROWDED_LEAPFROGS = 16
N_RETRIES, SHORTER = 4, 5.0  # Each retry takes twice as many steps, so many times shorter.
# The rise in energy at which no end would be accepted, and at which a trajectory is given up.
DIVERGENCE, HOPELESS = 20.0, 1000.0
MAX_REACH = 12.0  # Draws that are wider still more likely span several modes than a ridge.


@compiled
def _kick(move: "Hamiltonian", slot: int, time: float) -> float:
    """Push the momentum, and return the log density that pushed it."""
    walker = move.walker
    value = walker.force(slot, walker.proposal, walker.step)
    walker.adaptation.gaussians.transposed_times(slot, walker.step, walker.work)
    accumulate(move.momentum, time, walker.work)
    return value


@compiled
def _drift(move: "Hamiltonian", slot: int, time: float) -> None:
    walker = move.walker
    x, velocity, integer = walker.proposal.x, walker.work, walker.target.integer
    walker.adaptation.gaussians.times(slot, move.momentum, velocity)
    for i in range(x.size):
        x[i] += 0.0 if integer[i] else time * velocity[i]
    walker.target.evaluate(walker.proposal)


@compiled
def _integrate(move: "Hamiltonian", slot: int, retry: int) -> float:
    """Carry the proposal along a trajectory, and return the rise in energy, or NaN at a wall."""
    size, n_leapfrogs = move.step_size / SHORTER**retry, move.n_leapfrogs << retry
    kinetic = dot(move.momentum, move.momentum) / 2
    start = value = _kick(move, slot, size / 2)
    for step in range(n_leapfrogs):
        _drift(move, slot, size)
        if move.walker.proposal.logp == -np.inf:
            return np.nan
        value = _kick(move, slot, size if step < n_leapfrogs - 1 else size / 2)
        if not start - value < HOPELESS + 10 * move.momentum.size:
            return np.inf
    move.log_hastings = kinetic - dot(move.momentum, move.momentum) / 2
    return start - value - move.log_hastings


@compiled
def _set_out(move: "Hamiltonian", slot: int, retry: int, start: Vector) -> float:
    """Integrate from a point, with the momentum that has been put by."""
    move.walker.proposal.copy_from(start)
    copy_into(move.momentum, move.first_momentum)
    return _integrate(move, slot, retry)


@compiled
def _is_reversible(move: "Hamiltonian", slot: int, retry: int) -> bool:
    """Tell whether the way back from the proposal would need as many retries."""
    proposal, log_hastings, needed = move.walker.proposal, move.log_hastings, True
    move.end.copy_from(proposal)
    for i in range(move.momentum.size):
        move.first_momentum[i] = -move.momentum[i]
    for earlier in range(retry):
        needed = needed and _set_out(move, slot, earlier, move.end) > DIVERGENCE
    proposal.copy_from(move.end)
    move.log_hastings = log_hastings
    return needed


@compiled
def _try_again(move: "Hamiltonian", slot: int) -> bool:
    """Shorten the steps until the trajectory holds. If none does, count a divergence."""
    walker = move.walker
    for retry in range(1, N_RETRIES + 1):
        error = _set_out(move, slot, retry, walker.point)
        if not error > DIVERGENCE:
            holds = not np.isnan(error) and _is_reversible(move, slot, retry)
            return holds and walker.accept_or_reject(slot, move.log_hastings)
    walker.n_divergences += 1
    return False


@compiled
def _draw_trajectory(move: "Hamiltonian", slot: int) -> None:
    rng = move.walker.rng
    move.step_size = move.size[slot] * np.exp(0.2 - 0.7 * uniform(rng))
    limit = (MAX_LEAPFROGS if slot else MAX_CROWDED_LEAPFROGS) * (0.5 + uniform(rng) / 2)
    # A coordinate that is wider than its Gaussian is slow by as much again.
    reach = min(2 * move.walker.adaptation.excess[slot] - 1, MAX_REACH) if slot else 1.0
    n_leapfrogs = min((0.3 + 2.5 * uniform(rng)) / move.step_size, limit) * reach
    move.n_leapfrogs = int(min(n_leapfrogs, MAX_NUTS_LEAPFROGS)) + 1
    for i in range(move.momentum.size):
        move.first_momentum[i] = normal(rng)


class Hamiltonian(SizedMove):
    """Follows the dynamics for about a quarter of the slowest coordinate's period."""

    step_size: float
    n_leapfrogs: int
    first_momentum: Floats
    momentum: Floats
    log_hastings: float
    end: Vector

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        dim = context.problem.dim
        vectors = {"first_momentum": np.zeros(dim), "momentum": np.zeros(dim), "end": Vector(dim)}
        super().__init__(walker, context, dim**-0.25, **vectors)

    def weight(self) -> float:
        """Return the move's rate."""
        share = hamiltonian_share(self.context.problem)
        return 0.7 * share if self.walker.flat else float(share > 0)

    @method
    def apply(self) -> bool:
        """Draw a momentum and a length, integrate, and accept or refuse the end."""
        walker = self.walker
        slot = walker.choose_component()
        _draw_trajectory(self, slot)
        walker.n_trajectories += 1
        error = _set_out(self, slot, runtime_int(0), walker.point)
        if np.isnan(error):  # Shorter steps may not avoid a wall.
            adapt(self, slot, -0.05 * (self.n_leapfrogs <= 2 or self.n_accepted == 0))
            return False
        adapt(self, slot, np.exp(min(-error, 0.0)) - AIM)
        # The other chains' targets may make up for any error, and they need no narrow parts.
        if error > DIVERGENCE and walker.beta == 1 and not walker.flat:
            return _try_again(self, slot)
        return error < HOPELESS and walker.accept_or_reject(slot, self.log_hastings)
