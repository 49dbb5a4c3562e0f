"""What the moves over real vectors share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_md.continuous.plan import Plan
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.symmetry.group import Symmetry
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.move import Move
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats

AMPLE_OVERLAP = 0.35  # With more jumps accepted, each does more for its call than several steps.


@dataclass
class MoveContext:
    """What a chain knows so far, from which its moves take their rates and proposals.

    Attributes
    ----------
    symmetries : list of Symmetry
        Those that points do not already stand for.
    local_step : float
        The user's fixed step, or zero.
    plan : Plan
    draws : ndarray (draw, traced coordinate)
        Recent posterior draws.
    past : ndarray (draw, coordinate)
        Fewer of them, whole, and from further back.
    widths : ndarray
        The deviations of the heaviest Gaussian.
    overlap : float
        The share of draws from the mixture that were accepted.
    """

    problem: Problem
    symmetries: list[Symmetry] = field(default_factory=list)
    local_step: float = 0.0
    plan: Plan = field(default_factory=Plan)
    draws: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    traced: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    past: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    widths: np.ndarray = field(default_factory=lambda: np.ones(1))
    overlap: float = 0.0

    @property
    def jumps_suffice(self) -> bool:
        """Whether calls are what costs, and draws from the mixture do the most for each."""
        return self.problem.is_black_box and self.overlap > AMPLE_OVERLAP


class VectorMove(Move):
    """A move over real vectors. ``is_jump`` marks those that ``jump_prob`` governs."""

    walker: VectorWalker
    context: MoveContext
    is_jump = False

    def __init__(self, walker: VectorWalker, context: MoveContext, **values: Any) -> None:
        super().__init__(walker, context=context, **values)

    def weight(self) -> float:
        """Return the move's rate: relative to its kind's in the flat-histogram chain."""
        return 1.0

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
