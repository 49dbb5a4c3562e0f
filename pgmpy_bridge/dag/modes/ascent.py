"""Label a DAG by steepest neighbour ascent, which goes on across reversals that tie."""

import numpy as np

from pgmpy_bridge.dag.graph import Graph, class_key, parents_of
from pgmpy_bridge.dag.modes.neighbours import Neighbours, find_steepest, reversal_gain
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.engine.walker import Labeller
from pymc_md.native.jit import compiled, runtime_int
from pymc_md.native.struct import Floats, Ints, Ints2, Struct, method

N_LABELS = 2**18
MAX_PATH = 32  # The graphs at the start of an ascent whose labels are remembered.


class Plateau(Struct):
    """A breadth-first tree of DAGs of equal score. Each row is a member's key and its move."""

    keys: Ints
    moves: Ints2  # The member that it came from, and the edge that it gained.
    size: int
    root: Graph
    path: Ints

    def __init__(self, n_nodes: int, max_parents: int) -> None:
        # Equivalence classes can be exponentially large; a large network's are searched in part.
        capacity = int(np.clip(100_000 // n_nodes**2, 32, 1024))
        super().__init__(
            keys=np.zeros(capacity, np.int64),
            moves=np.zeros((capacity, 3), np.int64),
            root=Graph(n_nodes, max_parents),
            path=np.zeros(capacity, np.int64),
        )


class Climber(Labeller):
    """The state of an ascent. A mode that may be new is left in ``candidate``."""

    scorer: Scorer
    neighbours: Neighbours
    plateau: Plateau
    here: Graph
    n_modes: int
    mode_keys: Ints
    heights: Floats
    labels: Ints2  # The keys and labels of graphs climbed before.
    salt: int  # Changing it forgets them.
    path: Ints
    floor: float  # Modes that lie no higher are not reported.
    candidate: Graph
    candidate_key: int
    caches = ("labels",)

    def __init__(self, scorer: Scorer, n_slots: int, tolerance: float) -> None:
        shape = len(scorer.allowed), scorer.max_parents
        super().__init__(
            scorer=scorer,
            neighbours=Neighbours(scorer, tolerance),
            plateau=Plateau(*shape),
            here=Graph(*shape),
            mode_keys=np.zeros(n_slots, np.int64),
            heights=np.zeros(n_slots),
            labels=np.zeros((N_LABELS, 2), np.int64),
            path=np.zeros(MAX_PATH, np.int64),
            floor=-np.inf,
            candidate=Graph(*shape),
        )

    @method
    def classify(self, start: Graph) -> int:
        """Return the slot of the mode that a DAG climbs to, or 0 if it is not registered."""
        slot, length = _remembered(self, start), 0
        if slot < 0:
            self.here.copy_from(start)
        while slot < 0:
            if length < MAX_PATH:
                self.path[length] = self.here.key ^ self.salt
                length += 1
            slot = _step_up(self)
        for key in self.path[:length]:
            entry = self.labels[key & (N_LABELS - 1)]
            entry[0], entry[1] = key, slot
        return slot


@compiled
def _go_to(climber: Climber, member: int) -> None:
    """Rebuild a member of the plateau in ``here``."""
    plateau, depth = climber.plateau, 0
    while member:
        plateau.path[depth] = member
        member, depth = plateau.moves[member, 0], depth + 1
    climber.here.copy_from(plateau.root)
    for step in range(depth - 1, -1, -1):
        move = plateau.moves[plateau.path[step]]
        climber.here.apply_move(climber.scorer, move[1], move[2])


@compiled
def _add_member(plateau: Plateau, key: int, source: int, parent: int, child: int) -> None:
    known = plateau.size == plateau.keys.size
    for member in range(plateau.size):
        known |= plateau.keys[member] == key
    if not known:
        plateau.keys[plateau.size] = key
        move = plateau.moves[plateau.size]
        move[0], move[1], move[2] = source, parent, child
        plateau.size += 1


@compiled
def _add_ties(climber: Climber, member: int) -> None:
    """Add the graphs that one tied reversal makes of ``here``."""
    here, keys, neighbours = climber.here, climber.scorer.keys, climber.neighbours
    for child in range(here.scores.size):
        for parent in parents_of(here, child):
            if abs(reversal_gain(neighbours, here, parent, child)) <= neighbours.tolerance / 2:
                key = here.key ^ keys[child, parent] ^ keys[parent, child]
                _add_member(climber.plateau, key, member, child, parent)


@compiled
def _cross_plateau(climber: Climber) -> bool:
    """Go to the tied graph with the steepest way up, and tell whether there is one.

    If there is none, go to the member that stands for them all.
    """
    plateau, neighbours, here = climber.plateau, climber.neighbours, climber.here
    plateau.root.copy_from(here)
    plateau.keys[0], plateau.size = here.key, 1
    member = chosen = runtime_int(0)
    best_gain, least = 0.0, (class_key(climber.scorer, here), here.key)
    while member < plateau.size:
        _go_to(climber, member)
        find_steepest(neighbours, here)
        if neighbours.gain > best_gain + neighbours.tolerance:
            chosen, best_gain = member, neighbours.gain
        elif best_gain == 0 and (class_key(climber.scorer, here), here.key) < least:
            chosen, least = member, (class_key(climber.scorer, here), here.key)
        _add_ties(climber, member)
        member += 1
    _go_to(climber, chosen)
    return best_gain > 0


@compiled
def _registered(climber: Climber) -> int:
    """Return the slot of the mode that ``here`` is equivalent to and ties with, or 0."""
    key = -1
    for slot in range(1, climber.n_modes + 1):
        if abs(climber.here.logp - climber.heights[slot]) <= 10 * climber.neighbours.tolerance:
            key = class_key(climber.scorer, climber.here) if key < 0 else key
            if key == climber.mode_keys[slot]:
                return slot
    return 0


@compiled
def _remembered(climber: Climber, graph: Graph) -> int:
    key = graph.key ^ climber.salt
    entry = climber.labels[key & (N_LABELS - 1)]
    return entry[1] if entry[0] == key else -1


@compiled
def _step_up(climber: Climber) -> int:
    """Move ``here`` up and return -1, or return its label if it is a mode."""
    neighbours, here = climber.neighbours, climber.here
    if not find_steepest(neighbours, here):
        slot = _registered(climber)
        if slot:
            return slot
        if not _cross_plateau(climber):
            slot = _registered(climber)
            if slot == 0 and here.logp > climber.floor:
                climber.candidate.copy_from(here)
                climber.found, climber.candidate_key = True, class_key(climber.scorer, here)
            return slot
        find_steepest(neighbours, here)
    here.apply_move(climber.scorer, neighbours.parent, neighbours.child)
    return _remembered(climber, here)
