"""How much work goes to the moves that aid the Hamiltonian one: refits and unit jumps.

While the posterior is in one piece, each is paid by how far it carries the coordinates that the
Hamiltonian move carries least. Otherwise a rare leap may be all that counts, and the plan decides.
"""

from collections.abc import Sequence

import numpy as np

from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.moves.refit import Refit
from pymc_md.continuous.problem import Vector
from pymc_md.engine.move import Move, Moves, apply_counted
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Floats2, method

MIN_REFITS, MIN_PAST = 10, 16
# An aid's work over the plain moves': as a mere check, if it does as well as they, and at most.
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


class Aids:
    """Sets the aids' rates.

    Attributes
    ----------
    refreshed : float
        The share of the refits' fresh draws that were accepted.
    """

    def __init__(self, hamiltonian: Hamiltonian, refits: list[Refit], context: MoveContext) -> None:
        self.hamiltonian, self.refits, self.context = hamiltonian, refits, context
        self.refreshed = 0.0
        self._squares: dict[Move, np.ndarray] = {}
        self._costs: dict[Move, float] = {}
        for move in refits:
            move.rate = 0.1

    def measure(self, moves: WatchedMoves) -> None:
        """Take in a window. Earlier ones fade."""
        rows = list(enumerate(moves.members))
        self._squares = {own: self._squares.get(own, 0) / 2 + moves.squares[k] for k, own in rows}
        self._costs = {own: self._costs.get(own, 0) / 2 + moves.costs[k] for k, own in rows}
        moves.squares[:] = moves.costs[:] = 0
        if tried := [move for move in self.refits if move.n_tried >= MIN_REFITS]:
            self.refreshed = min(move.n_accepted / move.n_tried for move in tried)

    def share(self, move: Move, planned: float, parted: bool) -> float:
        """Return a move's work over that of the plain moves."""
        own, past = self.hamiltonian, self.context.past
        unmeasured = self.context.problem.has_discrete or own.walker.group.n or len(past) < MIN_PAST
        if parted or unmeasured or not (self._costs[move] and self._squares[own].all()):
            return planned
        slowness = past.var(0) / self._squares[own]
        slowest = slowness >= slowness.max() / 2
        speeds = [self._squares[each][slowest] / self._costs[each] for each in (move, own)]
        return float(np.clip(EVEN * np.mean(speeds[0] / speeds[1]), LEAST, MOST))

    def divide(self, plain: float, parted: bool) -> None:
        """Give the refits their rates, given the plain moves' work in an iteration."""
        planned = LEAST if self.context.plan.refits == "seldom" else EVEN
        for move in (move for move in self.refits if move.n_tried):
            share = self.share(move, planned / len(self.refits), parted)
            move.rate = share * plain * move.n_tried / move.work
            if move.n_tried >= MIN_REFITS:
                move.n_tried, move.n_accepted, move.work = 0, 0, 0.0
