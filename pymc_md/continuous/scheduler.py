"""Share out the posterior chain's work among its moves, tempering included.

The local moves are made in every iteration. Every other move that applies keeps a least rate, which
it sets itself, since a jump that is seldom accepted may be the only way between two modes. Further
work goes by gain for cost. A move's gain is the independent draws that it brings, as told by how
far it carries the coordinates that the local moves carry least.
"""

from collections.abc import Sequence

import numpy as np

from pymc_md.continuous.moves import LOCAL_MOVES, POSTERIOR_MOVES
from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.moves.conditional_laplace import laplace_moves
from pymc_md.continuous.moves.learner import Learner
from pymc_md.engine.move import Move, Moves, apply_counted
from pymc_md.native.lowering import struct_at
from pymc_md.native.struct import Floats, Floats2, method

# The work that goes by gain, as a multiple of an iteration's with every move at its usual rate.
BY_GAIN = 1.5
# If this share of the mass has been reached by tempering alone, tempering gets so many times that
# work, and a draw gets so many round trips. With less at stake they are less in proportion.
FULL_DOUBT, FOR_DOUBT, ROUND_TRIPS = 0.2, 4.0, 0.5

TRIES, ACCEPTED, WORK, SQUARES = range(4)  # A tally's columns. The squares take all the rest.


class TalliedMoves(Moves):
    """Adds up, while the chain tunes, each move's work and squared jumps in each coordinate."""

    learner: Learner
    before: Floats
    after: Floats
    tallies: Floats2

    def __init__(self, members: Sequence[Move], learner: Learner) -> None:
        before, after = np.zeros((2, learner.traced.size))
        tallies = np.zeros((len(members) + 1, SQUARES + before.size))
        super().__init__(
            [*members, learner], learner=learner, before=before, after=after, tallies=tallies
        )

    @method
    def apply_at(self, index: int) -> None:
        """Apply a move, and see where it went."""
        if not self.learner.rate:
            apply_counted(self, index)
            return
        move, tally = struct_at(self.places[index], self.first), self.tallies[index]
        self.learner.locate(self.before)
        tally[TRIES] += 1
        tally[ACCEPTED] -= move.n_accepted
        tally[WORK] += apply_counted(self, index)
        tally[ACCEPTED] += move.n_accepted
        self.learner.locate(self.after)
        for i in range(self.after.size):
            tally[SQUARES + i] += (self.after[i] - self.before[i]) ** 2


class Scheduler:
    """Holds the posterior chain's moves, and sets their rates from what they have done."""

    def __init__(self, learner: Learner, context: MoveContext) -> None:
        self.learner, self.context = learner, context
        self.usual = [kind(learner.walker, context) for kind in POSTERIOR_MOVES]
        self.laplace = laplace_moves(learner.walker, context)
        self.moves = TalliedMoves([*self.usual, *self.laplace], learner)
        self._scheduled: list[VectorMove] = []  # Those whose rates have been set from a tally.

    def use(self, paths: Sequence[VectorMove]) -> None:
        """Make these paths of tempering part of an iteration, in place of any others."""
        old = self.moves
        self.moves = TalliedMoves([*self.usual, *self.laplace, *paths], self.learner)
        for move, tally in zip(old.members, old.tallies, strict=True):
            if move in self.moves.members:
                self.moves.tallies[self.moves.members.index(move)] = tally
        self._scheduled = [move for move in self._scheduled if move in self.moves.members]

    def ask_moves(self, jumps: bool) -> None:
        """Ask each move whether it now applies. One that has no tally gets its usual rate."""
        for move in self.moves.members[:-1]:
            weight = move.weight() * (jumps or not move.is_jump)
            if not (weight and move.rate and move in self._scheduled):
                move.rate = weight

    def _distances(self, tallies: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Return each move's squared jumps in the slowest coordinates, in independent draws'."""
        variance = self.context.draws.var(0) if len(self.context.draws) else np.zeros(1)
        if not variance.any():
            return np.zeros(len(tallies))
        squares = tallies[:, SQUARES:][:, variance > 0] / (2 * variance[variance > 0])
        speed = squares[local].sum(0)
        return squares[:, speed <= 2 * speed.min()].mean(1)

    @np.errstate(divide="ignore", invalid="ignore")
    def revise(self) -> float:
        """Set the rates after a window. Return the iterations that a draw needs for tempering."""
        used = [k for k, move in enumerate(self.moves.members[:-1]) if move.rate]
        used = [k for k in used if self.moves.tallies[k, WORK]]
        moves, tallies = [self.moves.members[k] for k in used], self.moves.tallies[used]
        self.moves.tallies /= 2  # Earlier windows fade, since the moves have been tuned since.
        local = np.array([type(move) in LOCAL_MOVES for move in moves], bool)
        if not local.any():
            return 0.0
        tries, accepted, work = tallies.T[:SQUARES]
        for move, acceptance in zip(moves, (accepted + 0.5) / (tries + 1), strict=True):
            move.acceptance = acceptance
        distances, costs = self._distances(tallies, local) / tries, work / tries
        gains = np.array([move.gain(x) for move, x in zip(moves, distances, strict=True)])
        unit = costs @ [min(move.rate, move.weight()) * (move in self.usual) for move in moves]

        worth = gains / costs
        total = worth[~local].sum() + worth[local] @ work[local] / work[local].sum()
        # More than one independent draw in an iteration would be of no use.
        by_gain = np.minimum(BY_GAIN * unit / costs * worth / total, 1 / gains)
        tempers = np.array([move.reaches_unlisted for move in moves])
        urgency = min(self.context.doubt / FULL_DOUBT, 1.0)
        # Half goes evenly, since the path with the cheaper round trips may not reach that mass.
        portions = tempers * (worth / (worth @ tempers) + 1 / tempers.sum()) / 2
        for_doubt = FOR_DOUBT * urgency * portions * unit / costs
        self._scheduled = [moves[k] for k in np.flatnonzero(~local)]
        for k, move in zip(np.flatnonzero(~local), self._scheduled, strict=True):
            move.rate = np.nanmax([move.least_rate(unit / costs[k]), by_gain[k], for_doubt[k]])
        round_trips = (gains * tempers) @ [move.rate for move in moves]
        return urgency * ROUND_TRIPS / round_trips if round_trips else 0.0
