"""The steepest move from a DAG, from rows of gains that are kept for each family."""

import numpy as np

from pgmpy_bridge.dag.graph import (
    Ancestry,
    Graph,
    can_reverse,
    has_edge,
    is_ancestor,
    move_gain,
    parents_of,
    toggle_gain,
)
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats3, Ints, Ints2, Struct

MAX_GAINS = 2**20  # Numbers in the table of gains.


class Neighbours(Struct):
    """The gain from toggling each parent of a family, and the best move that was found.

    A move changes one or two families, so the other rows are reused. Gains within
    ``tolerance`` are ties, which go to the first in a fixed order and never to rounding.
    """

    scorer: Scorer
    ancestry: Ancestry
    tolerance: float
    gains: Floats3  # By child, place and parent. The last column is the best addition's gain.
    row_keys: Ints2
    place: Ints
    row_microseconds: float  # What is charged for a row, whose families are mostly new.
    gain: float
    parent: int
    child: int
    caches = ("gains", "row_keys")

    def __init__(self, scorer: Scorer, tolerance: float) -> None:
        n = len(scorer.allowed)
        n_places = 2 ** min(max(MAX_GAINS // n**2, 1).bit_length() - 1, 11)
        super().__init__(
            scorer=scorer,
            ancestry=Ancestry(n),
            tolerance=tolerance,
            gains=np.zeros((n, n_places, n + 1)),
            row_keys=np.zeros((n, n_places), np.int64),
            place=np.zeros(n, np.int64),
        )


@compiled
def _load_row(neighbours: Neighbours, graph: Graph, child: int) -> None:
    n = graph.scores.size
    key = graph.key if neighbours.scorer.indecomposable else graph.family_keys[child]
    place = neighbours.place[child] = key & (neighbours.row_keys.shape[1] - 1)
    if neighbours.row_keys[child, place] == key:
        return
    row = neighbours.gains[child, place]
    row[n] = -np.inf
    neighbours.scorer.meter.work += neighbours.row_microseconds
    for parent in range(n):
        row[parent] = toggle_gain(neighbours.scorer, graph, parent, child)
        if not has_edge(graph, parent, child):
            row[n] = max(row[n], row[parent])
    neighbours.row_keys[child, place] = key


@compiled
def reversal_gain(neighbours: Neighbours, graph: Graph, parent: int, child: int) -> float:
    """Return the gain from reversing an edge of the graph examined last, or -inf."""
    if neighbours.scorer.indecomposable and graph.siblings[parent] and graph.siblings[child]:
        is_reversible = can_reverse(neighbours.ancestry, graph, parent, child)
        return move_gain(neighbours.scorer, graph, child, parent) if is_reversible else -np.inf
    gains, place = neighbours.gains, neighbours.place
    gain = gains[child, place[child], parent] + gains[parent, place[parent], child]
    return gain if can_reverse(neighbours.ancestry, graph, parent, child) else -np.inf


@compiled
def _offer(neighbours: Neighbours, gain: float, parent: int, child: int) -> None:
    if gain > neighbours.gain + neighbours.tolerance:
        neighbours.gain, neighbours.parent, neighbours.child = gain, parent, child


@compiled
def find_steepest(neighbours: Neighbours, graph: Graph) -> bool:
    """Find the move that gains most, as ``apply_move`` takes it, and tell whether any gains."""
    n = graph.scores.size
    neighbours.ancestry.trace(graph)
    for child in range(n):
        _load_row(neighbours, graph, child)
    neighbours.gain = 0.0
    for child in range(n):
        row = neighbours.gains[child, neighbours.place[child]]
        for parent in parents_of(graph, child):
            _offer(neighbours, row[parent], parent, child)
            _offer(neighbours, reversal_gain(neighbours, graph, parent, child), child, parent)
        if row[n] > neighbours.gain:
            for parent in range(n):
                if row[parent] > neighbours.gain and not is_ancestor(
                    neighbours.ancestry, child, parent
                ):
                    _offer(neighbours, row[parent], parent, child)
    neighbours.scorer.meter.work += 0.1 * n + 0.1 * n * n * neighbours.scorer.indecomposable
    return neighbours.gain > 0
