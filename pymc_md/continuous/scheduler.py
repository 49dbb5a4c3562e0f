"""Share out the posterior chain's work among its moves and its tempering.

The unit is the work of one iteration of the plain moves, which are those in ``POSTERIOR_MOVES``.
Every move that applies keeps a least share, since a jump that is seldom accepted may still be the
only way between two modes. Beyond that, an auxiliary move (a conditional Laplace move or a unit
jump) gets more the further it carries the slowest coordinates for its cost, and tempering gets more
the more mass only it reaches.
"""

from collections.abc import Sequence

import numpy as np

from pymc_md.continuous.moves import POSTERIOR_MOVES
from pymc_md.continuous.moves.aimed_jump import AimedJump
from pymc_md.continuous.moves.base import MoveContext
from pymc_md.continuous.moves.conditional_laplace import laplace_moves
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.moves.learner import Learner
from pymc_md.continuous.moves.unit_jump import UnitJump
from pymc_md.continuous.paths import MIN_PATH_SHARE, Paths
from pymc_md.continuous.plan import MIN_OVERLAP
from pymc_md.continuous.problem import Vector
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.move import Move, Moves, apply_counted
from pymc_md.engine.thresholds import MAX_LEFT_OUT
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Floats2, method

# The least that a rate is judged by: jumps, Laplace moves, and past draws.
MIN_JUMPS, MIN_TRIES, MIN_PAST = 60, 10, 16
JUMP_SHARE = 0.1  # A jump costs one call, and is often the only way between two modes.
# An auxiliary move's share: as a mere check, if it does as well as the plain moves, and at most.
LEAST, EVEN, MOST = 0.08, 0.6, 1.5
# If this share of the mass rests on tempering, it costs so many times the plain moves, and should
# make so many round trips in a draw. With less at stake it gets less.
FULL_DOUBT, PATH_COST, ROUND_TRIPS = 0.2, 4.0, 0.5
# Tempering also serves the evidence, which needs only so many round trips in a draw. If those would
# cost more than the plain moves, it gets its least share.
EVIDENCE_TRIPS = 0.1
# It gets as much as they do if that gives so many round trips in an autocorrelation time.
USEFUL_TRIPS = 0.3
# Draws that are two autocorrelation times apart have a correlation of about 0.02, and those that
# are one apart 0.14. For one domain whose Gaussian's draws are often accepted, the second is as
# good as NUTS. Others have long tails, whose rare visits the time does not show. Funnels and
# discrete variables hide the rarest.
APART, APART_IF_EASY, APART_IF_HIDING = 2.0, 1.0, 4.0
EASY_OVERLAP = 0.25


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


class Scheduler:
    """Holds the posterior chain's moves, and sets their rates from what they have done.

    Attributes
    ----------
    moves : WatchedMoves
        All that an iteration makes.
    overlap, refreshed : float
        The shares that were accepted of the jumps, and of the Laplace moves' fresh draws.
    """

    def __init__(self, walker: VectorWalker, learner: Learner, context: MoveContext) -> None:
        self.walker, self.learner, self.context = walker, learner, context
        self._plain = [kind(walker, context) for kind in POSTERIOR_MOVES]
        by_kind = dict(zip(POSTERIOR_MOVES, self._plain, strict=True))
        self._jump, self._unit_jump = by_kind[AimedJump], by_kind[UnitJump]
        self._hamiltonian, self._laplace = by_kind[Hamiltonian], laplace_moves(walker, context)
        for move in self._laplace:
            move.rate = 0.1  # Until its cost has been measured.
        self._n_jumps = self._n_unit_jumps = 1.0  # Factors on those moves' own rates.
        self._squares: dict[Move, np.ndarray] = {}
        self._costs: dict[Move, float] = {}
        self.overlap, self.refreshed, self._n_seen = 1.0, 0.0, 0
        self.use({})

    def use(self, paths: Paths) -> None:
        """Make these paths of tempering part of an iteration, in place of any others."""
        self.paths = paths
        members = [*self._plain, *self._laplace, *paths.values(), self.learner]
        self.moves = WatchedMoves(members, self.walker.point)

    def set_rates(self, jumps: bool) -> None:
        """Ask each plain move whether, and how often, it now applies."""
        for move in self._plain:
            move.rate = move.weight() * (jumps or not move.is_jump)
        self._jump.rate *= self._n_jumps
        self._unit_jump.rate *= self._n_unit_jumps

    def _measure(self) -> None:
        """Take in a window. Earlier ones fade, since the moves have been tuned since."""
        moves, squares, costs = self.moves, self._squares, self._costs
        self._squares, self._costs = {}, {}
        for k, move in enumerate(moves.members):
            self._squares[move] = squares.get(move, 0) / 2 + moves.squares[k]
            self._costs[move] = costs.get(move, 0) / 2 + moves.costs[k]
        moves.squares[:] = moves.costs[:] = 0
        if tried := [move for move in self._laplace if move.n_tried >= MIN_TRIES]:
            self.refreshed = min(move.n_accepted / move.n_tried for move in tried)

    def _schedule_jumps(self, several: bool, iteration: float) -> None:
        """Give the jumps their share of an iteration's work, and see how many are accepted."""
        jump = self._jump
        if several and self.overlap > MIN_OVERLAP / 10 and jump.work:
            each = jump.work / (self._n_jumps * (self.learner.n_tried - self._n_seen))
            self._n_jumps = max(JUMP_SHARE * iteration / each, 1.0)
        else:
            self._n_jumps = 1.0
        if jump.n_tried >= MIN_JUMPS:
            self.overlap = self.context.overlap = jump.n_accepted / jump.n_tried
            jump.n_tried = jump.n_accepted = 0

    def _auxiliary_share(self, move: Move, default: float, parted: bool) -> float:
        """Return a share by squared jumps in the coordinates that the Hamiltonian moves least.

        Squared jumps tell little of integers, of a point that stands for its copies, or of a
        posterior in parts, where one rare leap may be all that counts.
        """
        local, past = self._hamiltonian, self.context.past
        if parted or self.context.problem.has_discrete or self.walker.group.n:
            return default
        if len(past) < MIN_PAST or not (self._costs[move] and self._squares[local].all()):
            return default
        slowness = past.var(0) / self._squares[local]
        slowest = slowness >= slowness.max() / 2
        speeds = [self._squares[each][slowest] / self._costs[each] for each in (move, local)]
        return float(np.clip(EVEN * np.mean(speeds[0] / speeds[1]), LEAST, MOST))

    def _schedule_auxiliary(self, unit: float, n_iterations: int, parted: bool) -> None:
        default = LEAST if self.context.plan.refits == "seldom" else EVEN
        for move in (move for move in self._laplace if move.n_tried):
            share = self._auxiliary_share(move, default / len(self._laplace), parted)
            move.rate = share * unit * move.n_tried / move.work
            if move.n_tried >= MIN_TRIES:
                move.n_tried, move.n_accepted, move.work = 0, 0, 0.0
        if self._unit_jump.work:
            share = self._auxiliary_share(self._unit_jump, np.inf, parted)
            self._n_unit_jumps *= share * unit * n_iterations / self._unit_jump.work
        self._n_unit_jumps = 1.0 if parted else min(self._n_unit_jumps, 1.0)

    def _schedule_paths(self, unit: float, doubt: float, time: float, per_draw: float) -> float:
        """Share by round trips for their cost. Return the iterations that a draw needs for them."""
        tried = [path for path in self.paths.values() if path.n_tried]
        if not tried:
            return 0.0
        trips = np.array([path.temperatures.n_round_trips for path in tried])
        gains = (trips + 0.5) / [path.work for path in tried]
        shares = np.maximum(gains / gains.sum(), MIN_PATH_SHARE)
        spent = unit * shares / shares.sum()
        pace = gains @ spent if trips.any() else 0.0
        if pace * time > USEFUL_TRIPS:
            needed = 1.0
        else:
            needed = EVIDENCE_TRIPS / (pace * per_draw) if pace * per_draw > EVIDENCE_TRIPS else 0.0
        urgency = min(doubt / FULL_DOUBT, 1.0)
        spent *= max(urgency * PATH_COST, needed, MIN_PATH_SHARE)
        for path, budget in zip(tried, spent, strict=True):
            path.rate = budget / (path.work / path.n_tried)
            path.n_tried, path.work, path.temperatures.n_round_trips = 0, 0.0, 0
        return urgency * ROUND_TRIPS / (gains @ spent)

    def _times_apart(self, several: bool) -> float:
        if self.context.plan.domains == "funnel" or self.context.problem.has_discrete:
            return APART_IF_HIDING
        return APART_IF_EASY if not several and self.overlap > EASY_OVERLAP else APART

    def revise(self, several: bool, doubt: float, time: float) -> float:
        """Set the rates after a window, and return the iterations that a draw should have.

        ``several`` tells whether more than one Gaussian holds mass, ``doubt`` is the mass that only
        tempering may reach, and ``time`` the autocorrelation time.
        """
        self._measure()
        n_iterations = max(self.learner.n_tried - self._n_seen, 1)
        unit = sum(move.work for move in self._plain) / n_iterations
        self._schedule_jumps(several, unit * (1 + PATH_COST) if self.paths else unit)
        unit -= self._jump.work * (1 - 1 / self._n_jumps) / n_iterations
        self._schedule_auxiliary(unit, n_iterations, parted=doubt > MAX_LEFT_OUT)
        wanted = self._times_apart(several) * time
        if self.context.plan.unit_jumps == "mainly":  # Those reach the modes that are not listed.
            doubt = 0.0
        for_trips = self._schedule_paths(unit, doubt, time, wanted)
        self._n_seen = self.learner.n_tried
        for move in self._plain:
            move.work = 0.0
        return max(wanted, for_trips)
