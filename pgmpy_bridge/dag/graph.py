"""A DAG as sorted parent lists, with its score and its ancestors."""

import numpy as np

from pgmpy_bridge.dag.scorer import (
    Scorer,
    cached_score,
    family_key,
    family_score,
    fresh_score,
    n_parents_in,
    store,
    toggled_family,
)
from pymc_md.engine.walker import Point
from pymc_md.native.jit import compiled, copy_into, fill, inlined, runtime_int
from pymc_md.native.lowering import trailing_zeros
from pymc_md.native.struct import Floats, Ints, Ints2, Struct, method


class _Families(Point):
    parents: Ints2
    n_parents: Ints
    family_keys: Ints
    scores: Floats
    key: int
    siblings: Ints  # As bits, the columns that each shares a hidden cause with.


class Graph(_Families):
    """Rows of ``parents`` are sorted, and padded with the number of nodes."""

    def __init__(self, n_nodes: int, max_parents: int) -> None:
        super().__init__(
            parents=np.full((n_nodes, max(max_parents, 1)), n_nodes),
            n_parents=np.zeros(n_nodes, np.int64),
            family_keys=np.zeros(n_nodes, np.int64),
            scores=np.zeros(n_nodes),
            siblings=np.zeros(n_nodes, np.int64),
        )

    @method
    def copy_from(self, other: _Families) -> None:
        """Become a copy of another graph. Families with equal keys must have equal scores."""
        for node in range(other.scores.size):
            self.siblings[node] = other.siblings[node]
            if self.family_keys[node] != other.family_keys[node]:
                copy_into(self.parents[node], other.parents[node])
                self.n_parents[node] = other.n_parents[node]
                self.family_keys[node] = other.family_keys[node]
                self.scores[node] = other.scores[node]
        self.key, self.logp = other.key, other.logp

    @method
    def rescore(self, scorer: Scorer) -> None:
        """Derive everything else from ``parents``."""
        n = self.scores.size
        for node in range(n):
            self.n_parents[node] = n_parents_in(self.parents[node], n)
            self.family_keys[node] = family_key(scorer, node, parents_of(self, node))
            self.scores[node] = family_score(scorer, node, parents_of(self, node))
        fill(self.siblings, 0)
        for node in range(n // 2, n * scorer.indecomposable):
            for parent in parents_of(self, node):
                _toggle_siblings(self, parent, node)
        sum_scores(scorer, self)

    @method
    def apply_move(self, scorer: Scorer, parent: int, child: int) -> None:
        """Delete the edge if it is there. If not, add it, in place of its reverse if that is."""
        if has_edge(self, child, parent):
            toggle(scorer, self, child, parent)
            self.scores[parent] = family_score(scorer, parent, parents_of(self, parent))
        toggle(scorer, self, parent, child)
        self.scores[child] = family_score(scorer, child, parents_of(self, child))
        sum_scores(scorer, self)


def to_parents(adjacency: np.ndarray, max_parents: int) -> np.ndarray:
    """Turn a (child, parent) matrix of flags into padded parent lists."""
    n = len(adjacency)
    return np.sort(np.where(adjacency, np.arange(n), n), axis=1)[:, : max(max_parents, 1)].copy()


def to_adjacency(parents: np.ndarray) -> np.ndarray:
    """Turn padded parent lists into (child, parent) flags, over any leading axes."""
    n = parents.shape[-2]
    adjacency = np.zeros((*parents.shape[:-1], n + 1), bool)
    np.put_along_axis(adjacency, parents, True, axis=-1)
    return adjacency[..., :n]


@inlined
def parents_of(graph: Graph, node: int) -> np.ndarray:
    """Return a node's parents."""
    return graph.parents[node][: graph.n_parents[node]]


@compiled
def has_edge(graph: Graph, parent: int, child: int) -> bool:
    """Tell whether the edge is in the graph."""
    found = False
    for place in range(graph.n_parents[child]):
        found |= graph.parents[child, place] == parent
    return found


@compiled
def _toggle_siblings(graph: Graph, parent: int, child: int) -> None:
    other = child - graph.scores.size // 2
    if other >= 0:
        graph.siblings[parent] ^= 1 << other
        graph.siblings[other] ^= 1 << parent


@compiled
def _district_score(scorer: Scorer, graph: Graph, members: int) -> float:
    key, rest, half = scorer.keys[0, 0] >> 1, members, graph.scores.size // 2
    while rest:
        node = np.int64(trailing_zeros(rest))
        key = key ^ graph.family_keys[node] ^ graph.family_keys[half + node]
        rest = rest & (rest - 1)
    score = cached_score(scorer, key)
    if np.isnan(score):
        score = store(scorer, key, scorer.score.coupling(members, graph.parents, graph.siblings))
    return score


@compiled
def _coupling(scorer: Scorer, graph: Graph, columns: int) -> float:
    """Return what the districts of some columns, given as bits, score beyond their families."""
    total = 0.0
    while columns:
        members = waiting = columns & -columns
        while waiting:
            new = graph.siblings[np.int64(trailing_zeros(waiting))] & ~members
            members, waiting = members | new, (waiting & (waiting - 1)) | new
        columns &= ~members
        if members & (members - 1):
            total += _district_score(scorer, graph, members)
    return total


@compiled
def _coupling_gain(scorer: Scorer, graph: Graph, parent: int, child: int) -> float:
    other = child - graph.scores.size // 2
    if other < 0 and graph.siblings[child] == 0:
        return 0.0
    columns = 1 << child if other < 0 else 1 << parent | 1 << other
    before = _coupling(scorer, graph, columns)
    toggle(scorer, graph, parent, child)
    after = _coupling(scorer, graph, columns)
    toggle(scorer, graph, parent, child)
    return after - before


@compiled
def sum_scores(scorer: Scorer, graph: Graph) -> None:
    """Work out a graph's key and score from those of its families."""
    key, logp = 0, 0.0
    if scorer.indecomposable:
        logp = _coupling(scorer, graph, (1 << graph.scores.size // 2) - 1)
    for node in range(graph.scores.size):
        key ^= graph.family_keys[node]
        logp += graph.scores[node]
    graph.key, graph.logp = key, logp


@compiled
def set_family(graph: Graph, node: int, parents: np.ndarray, key: int, score: float) -> None:
    """Give a node some padded parents, with their key and score. ``sum_scores`` must follow."""
    copy_into(graph.parents[node], parents)
    graph.n_parents[node] = n_parents_in(parents, graph.scores.size)
    graph.family_keys[node], graph.scores[node] = key, score


@compiled
def toggle_gain(scorer: Scorer, graph: Graph, parent: int, child: int) -> float:
    """Return the change in score from adding or deleting an edge, or -inf if the rules forbid.

    Cycles are not looked for.
    """
    if has_edge(graph, parent, child):
        if scorer.required[child, parent]:
            return -np.inf
    elif not scorer.allowed[child, parent] or graph.n_parents[child] >= scorer.max_parents:
        return -np.inf
    key = graph.family_keys[child] ^ scorer.keys[child, parent]
    score = cached_score(scorer, key)
    if np.isnan(score):
        size = toggled_family(scorer, parents_of(graph, child), parent)
        score = fresh_score(scorer, child, scorer.family[:size], key)
    gain = score - graph.scores[child]
    return gain + _coupling_gain(scorer, graph, parent, child) if scorer.indecomposable else gain


@compiled
def move_gain(scorer: Scorer, graph: Graph, parent: int, child: int) -> float:
    """Return the change in score from ``apply_move``, or -inf if the rules forbid."""
    if not has_edge(graph, child, parent):
        return toggle_gain(scorer, graph, parent, child)
    gain = toggle_gain(scorer, graph, child, parent)
    if gain > -np.inf:
        toggle(scorer, graph, child, parent)
        gain += toggle_gain(scorer, graph, parent, child)
        toggle(scorer, graph, child, parent)
    return gain


@compiled
def replacement_gain(scorer: Scorer, graph: Graph, child: int, old: int, new: int) -> float:
    """Return the gain from putting one parent in another's place, or -inf if the rules forbid."""
    if scorer.required[child, old]:
        return -np.inf
    toggle(scorer, graph, old, child)
    gain = toggle_gain(scorer, graph, new, child)  # The family's score is still that with `old`.
    toggle(scorer, graph, old, child)
    return gain


@compiled
def toggle(scorer: Scorer, graph: Graph, parent: int, child: int) -> None:
    """Add or delete an edge, and leave the scores as they were."""
    family = scorer.family[: toggled_family(scorer, parents_of(graph, child), parent)]
    fill(graph.parents[child], graph.scores.size)
    copy_into(graph.parents[child][: family.size], family)
    graph.n_parents[child] = family.size
    graph.family_keys[child] ^= scorer.keys[child, parent]
    if scorer.indecomposable:
        _toggle_siblings(graph, parent, child)


class Ancestry(Struct):
    """Each node's ancestors as bits, in as many words as it takes, and a topological order."""

    bits: Ints2
    order: Ints
    progress: Ints  # The parents that the search has followed; -1 before it comes to the node.
    stack: Ints

    def __init__(self, n_nodes: int) -> None:
        super().__init__(
            bits=np.zeros((n_nodes, n_nodes // 64 + 1), np.int64),
            **{name: np.zeros(n_nodes, np.int64) for name in ("order", "progress", "stack")},
        )

    @method
    def trace(self, graph: Graph) -> bool:
        """Find every node's ancestors by depth-first search. Return False if there is a cycle."""
        progress, stack = self.progress, self.stack
        finished, n_finished = progress.size + 1, 0
        fill(progress, -1)
        for root in range(progress.size):
            if progress[root] >= 0:
                continue
            stack[0], progress[root], depth = root, 0, 1
            while depth:
                node = stack[depth - 1]
                if progress[node] == graph.n_parents[node]:
                    _inherit(self, graph, node)
                    progress[node], self.order[n_finished] = finished, node
                    n_finished, depth = n_finished + 1, depth - 1
                    continue
                parent = graph.parents[node, progress[node]]
                progress[node] += 1
                if progress[parent] < 0:
                    stack[depth], progress[parent], depth = parent, 0, depth + 1
                elif progress[parent] != finished:
                    return False
        return True


@compiled
def _inherit(ancestry: Ancestry, graph: Graph, node: int) -> None:
    bits = ancestry.bits
    for word in range(bits.shape[1]):
        value = 0
        for parent in parents_of(graph, node):
            value |= bits[parent, word] | (parent >> 6 == word) << (parent & 63)
        bits[node, word] = value


@compiled
def is_ancestor(ancestry: Ancestry, ancestor: int, node: int) -> bool:
    """Tell whether a path leads from one node to another in the graph traced last."""
    return ancestry.bits[node, ancestor >> 6] >> (ancestor & 63) & 1 == 1


@compiled
def can_reverse(ancestry: Ancestry, graph: Graph, parent: int, child: int) -> bool:
    """Tell whether an edge is the only path between its ends."""
    detour = False
    for other in parents_of(graph, child):
        detour |= is_ancestor(ancestry, parent, other)
    return not detour


@compiled
def _skeleton_key(scorer: Scorer, graph: Graph) -> int:
    key = 0
    for b in range(graph.scores.size // 2):
        for a in range(b):
            if graph.siblings[a] >> b & 1 or has_edge(graph, a, b) or has_edge(graph, b, a):
                key ^= scorer.keys[a, b]
    return key >> 2


@compiled
def class_key(scorer: Scorer, graph: Graph) -> int:
    """Return a key of the skeleton and v-structures, which Markov-equivalent DAGs share.

    With two-headed edges it is of the skeleton alone, and only their scores tell classes apart.
    """
    if scorer.indecomposable:
        return _skeleton_key(scorer, graph)
    key, keys = np.uint64(0), scorer.keys
    for child in range(graph.scores.size):
        parents = parents_of(graph, child)
        for place, a in enumerate(parents):
            key ^= np.uint64(keys[min(a, child), max(a, child)])
            for b in parents[:place]:
                if not has_edge(graph, a, b) and not has_edge(graph, b, a):
                    key ^= np.uint64(keys[child, a] | 1) * np.uint64(keys[child, b] | 1)
    return runtime_int(key >> np.uint64(2))
