"""What the moves over real vectors share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_md.continuous.problem import Problem
from pymc_md.continuous.symmetry.group import Symmetry
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.move import Move
from pymc_md.engine.thresholds import MAX_LEFT_OUT
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats

AMPLE_OVERLAP = 0.35  # With more jumps accepted, each does more for its call than several steps.
MAX_HYPERPARAMETERS = 8  # A variable of more entries is no hyperparameter.
TRIAL_SHARE = 0.1  # Of an iteration's work: enough to learn what a move gains.
# A move that changes one coordinate at a time makes at most so many tries, so that a large model's
# other moves still get work. In some it trades two values, which a fixed sum or a rival calls for.
MAX_TRIES, EXCHANGE_PROB = 64, 0.2


@dataclass
class MoveContext:
    """What a chain knows so far, from which its moves take their rates and proposals.

    Attributes
    ----------
    symmetries : list of Symmetry
        Those that points do not already stand for.
    local_step : float
        The user's fixed step, or zero.
    draws : ndarray (draw, traced coordinate)
        Recent posterior draws.
    past : ndarray (draw, coordinate)
        Fewer of them, whole, and from further back.
    widths : ndarray
        The deviations of the heaviest Gaussian.
    overlap : float
        The share of draws from the mixture that were accepted.
    crowded : bool
        Whether modes that are not listed hold some of the mass, or keep appearing.
    several : bool
        Whether more than one domain or Gaussian holds mass.
    scouts_stuck : bool
        Whether scouts come to rest in light modes. Together, countless such modes may be heavy.
    misfit : bool
        Whether the mixture fits so badly that its draws are seldom accepted.
    doubt : float
        The mass that only tempering has reached, or may reach.
    n_iterations : float
        How many would make two draws nearly independent.
    """

    problem: Problem
    symmetries: list[Symmetry] = field(default_factory=list)
    local_step: float = 0.0
    draws: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    traced: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    past: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    widths: np.ndarray = field(default_factory=lambda: np.ones(1))
    overlap: float = 0.0
    crowded: bool = False
    several: bool = False
    scouts_stuck: bool = False
    misfit: bool = False
    doubt: float = 0.0
    n_iterations: float = 1.0

    @property
    def n_shared(self) -> int:
        """The number of coordinates that belong to no independent unit."""
        return self.problem.dim - sum(units.size for units in self.problem.units[:1])

    @property
    def by_units(self) -> bool:
        """Whether the unlisted modes are products of independent units' choices."""
        return self.crowded and self.n_shared <= min(MAX_HYPERPARAMETERS, self.problem.dim / 3)

    @property
    def parted(self) -> bool:
        """Whether some mass is reached only by rare leaps, which squared jumps do not measure."""
        return self.doubt > MAX_LEFT_OUT or self.by_units

    @property
    def jumps_suffice(self) -> bool:
        """Whether calls are what costs, and draws from the mixture do the most for each."""
        return self.problem.is_black_box and self.overlap > AMPLE_OVERLAP


class VectorMove(Move):
    """A move over real vectors. ``is_jump`` marks those that ``jump_prob`` governs."""

    walker: VectorWalker
    context: MoveContext
    acceptance: float  # As the scheduler has measured it.
    is_jump = False
    reaches_unlisted = False  # Whether it can go where no Gaussian does.

    def __init__(self, walker: VectorWalker, context: MoveContext, **values: Any) -> None:
        super().__init__(walker, context=context, **values)

    def weight(self) -> float:
        """Return the move's usual rate, or zero if it does not apply.

        In the flat-histogram chain it is relative to the other jumps', or the other local moves'.
        """
        return 1.0

    def least_rate(self, full_rate: float) -> float:
        """Return its rate whatever it gains, given that at which it would double the work."""
        return self.weight()

    def gain(self, distance: float) -> float:
        """Return the independent draws that one application brings, given its squared jump."""
        return distance

    def inherit(self, other: Any) -> None:
        """Take over what a move of the same class has learnt."""


class SizedMove(VectorMove):
    """A move with a step size for each slot, which adapts to an acceptance rate."""

    size: Floats
    n_adapted: Floats
    first_size: float

    def __init__(
        self, walker: VectorWalker, context: MoveContext, size: float, **values: Any
    ) -> None:
        n_slots = walker.adaptation.gaussians.log_det.size
        sizes = {"size": np.full(n_slots, size), "n_adapted": np.zeros(n_slots), "first_size": size}
        super().__init__(walker, context, **sizes, **values)

    def tune(self) -> None:
        """Let the sizes follow the covariances that have just been refitted."""
        np.minimum(self.n_adapted, 50 + self.n_adapted / 2, out=self.n_adapted)

    def inherit(self, other: Any) -> None:
        """Take over another move's sizes."""
        self.size[:], self.n_adapted[:] = other.size, other.n_adapted
        self.n_accepted = other.n_accepted

    def forget(self, slot: int) -> None:
        """Start afresh in a slot that has a new mode."""
        self.size[slot], self.n_adapted[slot] = self.first_size, 0


@compiled
def adapt(move: SizedMove, slot: int, surplus: float) -> None:
    """Lengthen a slot's step if its acceptance was above the aim, and shorten it if below."""
    if move.learning:
        move.n_adapted[slot] += 1
        factor = np.exp(surplus * (5 + move.n_adapted[slot]) ** -0.6)
        move.size[slot] = min(max(move.size[slot] * factor, 1e-8), 4.0)


def hamiltonian_share(problem: Problem) -> float:
    """Return the part of the local moves that follow the gradient. It pays in many dimensions."""
    return min((~problem.integer).sum() / 12, 0.9) * problem.has_gradient
