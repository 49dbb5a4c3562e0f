"""One file for each move, and the lists of those that each chain makes."""

from pymc_md.continuous.moves.aimed_jump import AimedJump
from pymc_md.continuous.moves.base import VectorMove
from pymc_md.continuous.moves.coordinate_jump import CoordinateJump
from pymc_md.continuous.moves.hamiltonian import Hamiltonian
from pymc_md.continuous.moves.integer import IntegerMove
from pymc_md.continuous.moves.mapped_jump import MappedJump
from pymc_md.continuous.moves.mixed_jump import MixedJump
from pymc_md.continuous.moves.plain_walk import PlainWalk
from pymc_md.continuous.moves.stretch import Stretch
from pymc_md.continuous.moves.symmetry_jump import SymmetryJump
from pymc_md.continuous.moves.unit_jump import UnitJump
from pymc_md.continuous.moves.walk import Walk

LOCAL_MOVES: list[type[VectorMove]] = [Walk, IntegerMove, Hamiltonian]

# The flat-histogram chain makes one of these in an iteration, by `schedule`.
FLAT_MOVES: dict[str, list[type[VectorMove]]] = {
    "auto": [AimedJump, PlainWalk, *LOCAL_MOVES],
    "paper": [MixedJump, PlainWalk, Walk, IntegerMove],
}

# The posterior chain makes all of these in an iteration, and then Laplace moves and tempering.
POSTERIOR_MOVES: list[type[VectorMove]] = [
    AimedJump,
    MappedJump,
    SymmetryJump,
    CoordinateJump,
    UnitJump,
    Stretch,
    *LOCAL_MOVES,
]
