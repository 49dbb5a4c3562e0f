"""How much work goes to the auxiliary moves: conditional Laplace moves and unit jumps.

While the posterior is in one piece, each is paid by how far it carries the coordinates that the
Hamiltonian move carries least. Otherwise a rare leap may be all that counts, and the plan decides.
"""

from collections.abc import Sequence

import numpy as np

from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.conditional_laplace import ConditionalLaplace
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.problem import Vector
from pymc_md.engine.move import Move, Moves, apply_counted
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Floats2, method

MIN_TRIES, MIN_PAST = 10, 16
# A move's work over the plain moves': as a mere check, if it does as well as they, and at most.
LEAST, EVEN, MOST = 0.08, 0.6, 1.5


class WatchedMoves(Moves):
    """Adds up each move's work, and its squared jumps in each coordinate."""

    point: Vector
    before: Floats
    squares: Floats2
    costs: Floats

    def __init__(self, members: Sequence[Move], point: Vector) -> None:
        n, dim = len(members), point.x.size
        sums = {"squares": np.zeros((n, dim)), "costs": np.zeros(n)}
        super().__init__(list(members), point=point, before=np.zeros(dim), **sums)

    @method
    def apply_at(self, index: int) -> None:
        """Apply a move, and see where it went."""
        copy_into(self.before, self.point.x)
        self.costs[index] += apply_counted(self, index)
        for i, value in enumerate(self.point.x):
            self.squares[index, i] += (value - self.before[i]) ** 2


class AuxiliaryScheduler:
    """Sets the auxiliary moves' rates.

    Attributes
    ----------
    refreshed : float
        The share of the Laplace moves' fresh draws that were accepted.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        laplace_moves: list[ConditionalLaplace],
        context: MoveContext,
    ) -> None:
        self.hamiltonian, self.laplace_moves, self.context = hamiltonian, laplace_moves, context
        self.refreshed = 0.0
        self._squares: dict[Move, np.ndarray] = {}
        self._costs: dict[Move, float] = {}
        for move in laplace_moves:
            move.rate = 0.1

    def measure(self, moves: WatchedMoves) -> None:
        """Take in a window. Earlier ones fade."""
        rows = list(enumerate(moves.members))
        self._squares = {
            move: self._squares.get(move, 0) / 2 + moves.squares[k] for k, move in rows
        }
        self._costs = {move: self._costs.get(move, 0) / 2 + moves.costs[k] for k, move in rows}
        moves.squares[:] = moves.costs[:] = 0
        if tried := [move for move in self.laplace_moves if move.n_tried >= MIN_TRIES]:
            self.refreshed = min(move.n_accepted / move.n_tried for move in tried)

    def share(self, move: Move, planned: float, parted: bool) -> float:
        """Return a move's work over that of the plain moves."""
        local, past = self.hamiltonian, self.context.past
        unmeasured = (
            self.context.problem.has_discrete or local.walker.group.n or len(past) < MIN_PAST
        )
        if parted or unmeasured or not (self._costs[move] and self._squares[local].all()):
            return planned
        slowness = past.var(0) / self._squares[local]
        slowest = slowness >= slowness.max() / 2
        speeds = [self._squares[each][slowest] / self._costs[each] for each in (move, local)]
        return float(np.clip(EVEN * np.mean(speeds[0] / speeds[1]), LEAST, MOST))

    def divide(self, plain: float, parted: bool) -> None:
        """Give the Laplace moves their rates, given the plain moves' work in an iteration."""
        planned = LEAST if self.context.plan.refits == "seldom" else EVEN
        for move in (move for move in self.laplace_moves if move.n_tried):
            share = self.share(move, planned / len(self.laplace_moves), parted)
            move.rate = share * plain * move.n_tried / move.work
            if move.n_tried >= MIN_TRIES:
                move.n_tried, move.n_accepted, move.work = 0, 0, 0.0
