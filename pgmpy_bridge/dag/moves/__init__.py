"""One file for each move, and the lists of those that each chain makes, by ``schedule``."""

from pgmpy_bridge.dag.dag_walker import DagMove
from pgmpy_bridge.dag.moves.aimed_jump import AimedJump
from pgmpy_bridge.dag.moves.block import Block
from pgmpy_bridge.dag.moves.edge import EdgeMove
from pgmpy_bridge.dag.moves.mixed_jump import MixedJump
from pgmpy_bridge.dag.moves.pairs import Pairs
from pgmpy_bridge.dag.moves.parent import ParentMove
from pgmpy_bridge.dag.moves.path import PathReversal
from pgmpy_bridge.dag.moves.swap import ParentSwap

# The flat-histogram chain makes one of these in an iteration, and the posterior chain all of its.
FLAT_MOVES: dict[str, list[type[DagMove]]] = {
    "auto": [EdgeMove, AimedJump],
    "paper": [EdgeMove, MixedJump],
}
POSTERIOR_MOVES: dict[str, list[type[DagMove]]] = {
    "auto": [Block, ParentMove, PathReversal, ParentSwap],
    "paper": [EdgeMove],
}
# Blocks sum over each family alone, which two-headed edges do not allow.
HIDDEN_MOVES: list[type[DagMove]] = [Pairs]
