"""A greedy search over orders of the nodes, as in BOSS and FLOP.

Each node takes the best parents that it can find among those before it. One node at a time slides
through the whole order, and stays where the score is highest. A step exchanges two neighbours in
the order, so only their two families change (Andrews et al. 2023; Wienöbst et al. 2026).
"""

import networkx as nx
import numpy as np

from pgmpy_bridge.dag.families import Families
from pgmpy_bridge.dag.graph import Graph, has_edge, parents_of, to_adjacency, toggle, toggle_gain
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer, family_score
from pymc_md.engine.meter import Meter
from pymc_md.engine.random import Random, log_uniform
from pymc_md.native.jit import compiled, copy_into, runtime_int
from pymc_md.native.struct import Ints, Ints2, Struct, method

LEAST_GAIN = 1e-6  # Less is rounding.
# Sweeps end with the first that gains less than this. The posterior chain does the rest.
SETTLED = 1.0
MAX_MET = 1024  # Families that one slide may record.
LOOKUP_MICROSECONDS = 0.1


class OrderSearch(Struct):
    """An order, and a graph that follows it. Two-headed edges are left to the chains."""

    scorer: Scorer
    rng: Random
    order: Ints
    place: Ints  # Of each node in the order.
    graph: Graph
    home: Graph  # The graph as the slide began.
    chosen: Graph
    chosen_place: int
    chosen_value: float
    met_children: Ints
    met_parents: Ints2
    n_met: int

    def __init__(self, problem: Problem, rng: Random, meter: Meter) -> None:
        n, scorer = problem.n_nodes, Scorer(problem, meter)
        scorer.indecomposable = False
        super().__init__(
            scorer=scorer,
            rng=rng,
            **{name: np.zeros(n, np.int64) for name in ("order", "place")},
            **{name: Graph(n, problem.max_parents) for name in ("graph", "home", "chosen")},
            met_children=np.zeros(MAX_MET, np.int64),
            met_parents=np.zeros((MAX_MET, max(problem.max_parents, 1)), np.int64),
        )

    def _start_at(self, parents: np.ndarray) -> None:
        """Take a graph, and at random one of the orders that it follows."""
        rank = self.rng.generator.permutation(len(parents))
        graph = nx.DiGraph(to_adjacency(parents).T)
        self.order[:] = list(nx.lexicographical_topological_sort(graph, rank.__getitem__))
        self.place[:] = np.argsort(self.order)
        self.graph.parents[:] = parents
        self.graph.rescore(self.scorer)

    def _sweep(self) -> Families:
        """Slide every node once, and return the families that were met."""
        met = [Families.rivals(0, self.met_parents[:0])]
        for node in self.rng.generator.permutation(self.order):
            if self.scorer.meter.is_spent():
                break
            self.slide(node)
            met.append(
                Families.rivals(self.met_children[: self.n_met], self.met_parents[: self.n_met])
            )
        return Families.joined(met)

    def climb(self, parents: np.ndarray) -> tuple[np.ndarray, Families]:
        """Return the graph that sweeps lead to from a graph, and the families near that end."""
        with self.scorer.checked():
            self._start_at(parents)
            for node in self.order:
                if not self.scorer.meter.is_spent():
                    self.refit(node)
            while True:
                before, met = self.graph.scores.sum(), self._sweep()
                if self.graph.scores.sum() < before + SETTLED:
                    return self.graph.parents.copy(), met

    @method
    def refit(self, node: int) -> None:
        """Add and remove a node's parents, the most gainful first, until no change gains."""
        while _toggle_best(self, node, parents_of(self.graph, node)) or _toggle_best(
            self, node, self.order[: self.place[node]]
        ):
            pass
        if self.n_met < MAX_MET:
            self.met_children[self.n_met] = node
            copy_into(self.met_parents[self.n_met], self.graph.parents[node])
            self.n_met += 1

    @method
    def slide(self, node: int) -> None:
        """Try a node in every place, and draw its new place by the scores."""
        home_place, self.n_met, self.chosen_value = self.place[node], 0, -np.inf
        self.home.copy_from(self.graph)
        _offer(self, node)
        for direction in range(-1, 2, 2):
            while _step(self, node, direction):
                _offer(self, node)
            self.graph.copy_from(self.home)
            _put(self, node, home_place)
        self.graph.copy_from(self.chosen)
        _put(self, node, self.chosen_place)


@compiled
def _change(search: OrderSearch, parent: int, child: int) -> None:
    graph = search.graph
    toggle(search.scorer, graph, parent, child)
    score = family_score(search.scorer, child, parents_of(graph, child))
    graph.logp += score - graph.scores[child]
    graph.scores[child] = score


@compiled
def _toggle_best(search: OrderSearch, node: int, candidates: np.ndarray) -> bool:
    """Add or remove the one of some parents that gains most, and tell whether any gains."""
    best, best_gain = runtime_int(-1), 0.0
    for parent in candidates:
        gain = toggle_gain(search.scorer, search.graph, parent, node)
        if gain > best_gain + LEAST_GAIN:
            best, best_gain = parent, gain
    search.scorer.meter.work += LOOKUP_MICROSECONDS * candidates.size
    if best >= 0:
        _change(search, best, node)
    return best >= 0


@compiled
def _put(search: OrderSearch, node: int, place: int) -> None:
    """Move a node in the order, and leave the graph as it is."""
    while search.place[node] != place:
        here = search.place[node]
        there = here + 1 if place > here else here - 1
        other = search.order[there]
        search.order[here], search.order[there] = other, node
        search.place[other], search.place[node] = here, there


@compiled
def _step(search: OrderSearch, node: int, direction: int) -> bool:
    """Exchange a node with its neighbour in the order. Return False if that cannot be done."""
    place = search.place[node] + direction
    if not 0 <= place < search.order.size:
        return False
    other = search.order[place]
    first, second = (node, other) if direction > 0 else (other, node)
    if search.scorer.required[second, first]:
        return False
    _put(search, node, place)
    if has_edge(search.graph, first, second):
        _change(search, first, second)
        search.refit(second)
    if toggle_gain(search.scorer, search.graph, second, first) > LEAST_GAIN:
        search.refit(first)
    search.scorer.meter.work += LOOKUP_MICROSECONDS
    return True


@compiled
def _offer(search: OrderSearch, node: int) -> None:
    """Choose this place if it beats the others. Gumbel noise makes that a draw by the scores."""
    value = search.graph.logp - np.log(1e-300 - log_uniform(search.rng))
    if value > search.chosen_value:
        search.chosen_value, search.chosen_place = value, search.place[node]
        search.chosen.copy_from(search.graph)
