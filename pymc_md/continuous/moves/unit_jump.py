"""Let each independent unit accept or refuse its own jump, all in one evaluation.

Needed where many units each have modes of their own, as stars have aliases.
"""

import numpy as np

from pymc_md.continuous.moves.base import TRIAL_SHARE, MoveContext, VectorMove
from pymc_md.continuous.moves.strides import Strides
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, log_uniform
from pymc_md.native.foreign import Foreign
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import wrapped
from pymc_md.native.struct import Floats, Floats2, Ints, Ints2, method

N_TRIES, N_SHARED_TRIES = 12, 3
MAIN_RATE = 3.0  # Where the other moves only go back and forth within a mode.
N_HOT_TRIES = 3  # A tempered replica also gets points from its neighbours.
# Between windows, every unit climbs from some prior draws. Ends within DEPTH of its best are kept.
N_RESTARTS, N_CLIMBING, N_KEPT, DEPTH = 4, 100, 128, 8.0
REACH = 2.0  # In the prior's scales.


@compiled
def _weigh(move: "UnitJump", x: np.ndarray, out: np.ndarray) -> None:
    """Write each unit's term of the tempered log density, without the reference's wide tails."""
    walker, target, reference = move.walker, move.walker.target, move.walker.mixture.gaussians
    for i in range(x.size):
        target.argument[i] = np.rint(x[i]) if target.integer[i] else x[i]
    target.meter.spend(1, move.cost)
    if not move.density.call(target.argument, out):
        fill(out, -np.inf)
    for unit in range(out.size):
        out[unit] *= walker.beta
        for i in move.units[unit]:
            if not target.lower[i] < x[i] < target.upper[i]:
                out[unit] = -np.inf
            elif walker.beta < 1:
                gap = wrapped(x[i] - reference.centre[0, i], target.period[i])
                out[unit] -= (1 - walker.beta) * reference.precision[0, i] * gap**2 / 2


@compiled
def _sweep(move: "UnitJump") -> float:
    """Try one jump of every unit of the proposal, and return the rise in their parts."""
    rng, x, trial, rise = move.walker.rng, move.walker.proposal.x, move.walker.work, 0.0
    copy_into(trial, x)
    for unit in range(move.parts.size):
        move.strides.add(rng, move.units[unit], trial)
    _weigh(move, trial, move.new_parts)
    for unit in range(move.parts.size):
        change = move.new_parts[unit] - move.parts[unit]
        if move.new_parts[unit] < np.inf and log_uniform(rng) < change:
            rise, move.parts[unit] = rise + change, move.new_parts[unit]
            for i in move.units[unit]:
                x[i] = trial[i]
    return rise


@compiled
def _move_shared(move: "UnitJump") -> None:
    """Step in the shared coordinates, where narrow modes keep Hamiltonian steps too short."""
    walker = move.walker
    for _ in range(N_SHARED_TRIES if move.shared.size and walker.by_component else 0):
        k = below(walker.rng, move.shared.size)
        copy_into(walker.proposal.x, walker.point.x)
        move.strides.add(walker.rng, move.shared[k : k + 1], walker.proposal.x)
        walker.try_proposal(ANYWHERE, 0.0)


class UnitJump(VectorMove):
    """Several sweeps make one proposal, which the full density then accepts."""

    is_jump = True
    density: Foreign
    units: Ints2
    shared: Ints  # The other coordinates.
    strides: Strides
    parts: Floats
    new_parts: Floats
    cost: float
    ends: Floats2  # Where those climbs ended.

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        problem = context.problem
        units = problem.units[0] if problem.units else np.zeros((0, 1), np.int64)
        super().__init__(
            walker,
            context,
            density=walker.target.function,
            units=units,
            shared=np.setdiff1d(np.arange(problem.dim), units),
            strides=Strides(problem, REACH),
            parts=np.zeros(len(units)),
            new_parts=np.zeros(len(units)),
            ends=problem.pool[:0],
            cost=problem.microseconds / 2 + 0.08 * units.size,
        )

    def weight(self) -> float:
        """Return the move's rate, which is zero where the target does not factorise over units."""
        walker, context = self.walker, self.context
        applies = self.units.size and (context.crowded or context.scouts_stuck)
        if not applies or (walker.by_component and walker.beta < 1):
            return 0.0
        self.density = context.problem.unit_density()
        self.strides.learn(np.concatenate([context.past, self.ends]), context.widths)
        return MAIN_RATE if context.by_units and walker.beta == 1 else 1.0

    def least_rate(self, full_rate: float) -> float:
        """Return its least rate: the usual one if its leaps may be rare but vital."""
        is_vital = self.context.parted or self.context.problem.integer.any()
        return self.weight() if is_vital else min(self.weight(), TRIAL_SHARE * full_rate)

    def _climb_from_prior(self) -> np.ndarray:
        walker, pool = self.walker, self.context.problem.pool
        walker.proposal.x[:] = walker.point.x
        walker.proposal.x[self.units] = pool[walker.rng.generator.integers(len(pool))][self.units]
        self.sweep(N_CLIMBING * self.units.shape[1])
        return np.append(self.parts, walker.proposal.x)

    def tune(self) -> None:
        """Look for each unit's other modes, so that the strides lead there."""
        walker, n = self.walker, len(self.units)
        if not walker.by_component or walker.meter.is_spent() or not self.weight():
            return
        self.strides.past = self.strides.past[:0]
        ends = np.array([self._climb_from_prior() for _ in range(N_RESTARTS)])
        walker.proposal.x[:] = walker.point.x
        self.sweep(0)
        poor, ends = ~(ends[:, :n] > self.parts - DEPTH), ends[:, n:]
        ends[:, self.units] = np.where(
            poor[..., None], walker.point.x[self.units], ends[:, self.units]
        )
        self.ends = np.concatenate([self.ends, ends])[-N_KEPT:]

    @method
    def sweep(self, n_sweeps: int) -> float:
        """Move the proposal's units, and return the rise in their parts."""
        rise = 0.0
        _weigh(self, self.walker.proposal.x, self.parts)
        for _ in range(n_sweeps):
            rise += _sweep(self)
        return rise

    @method
    def apply(self) -> bool:
        """Sweep, and accept or refuse the result."""
        walker = self.walker
        walker.begin_free_move()
        _move_shared(self)
        copy_into(walker.proposal.x, walker.point.x)
        rise = self.sweep(N_TRIES if walker.by_component else N_HOT_TRIES)
        return walker.try_proposal(ANYWHERE, -rise)
