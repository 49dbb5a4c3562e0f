"""Change how one pair of columns is joined, at several temperatures. It serves hidden causes.

Only the likelihood is tempered, as if there were fewer rows, so the hot graphs stay sparse.
"""

import numpy as np

from pgmpy_bridge.dag.graph import Graph, has_edge, move_gain, toggle, toggle_gain
from pgmpy_bridge.dag.walker import DagWalker, Job, TemperedMove
from pymc_md.engine.random import below, log_uniform, uniform
from pymc_md.engine.tempering import Temperatures, begin_scan, swap_accepted
from pymc_md.native.jit import compiled
from pymc_md.native.lowering import struct_at
from pymc_md.native.struct import Ints2, StructList, method

HOTTEST_ROWS = 60  # At the hottest, the table counts for so many rows.
TRIES_PER_COLUMN = 6


class Graphs(StructList):
    """A graph at each temperature. The first is the walker's own."""

    first: Graph


@compiled
def _copy(move: "Pairs", index: int) -> Graph:
    return struct_at(move.graphs.places[index], move.graphs.first)


@compiled
def _likelihood(move: "Pairs", graph: Graph) -> float:
    total = graph.logp
    for n_parents in graph.n_parents:
        total += move.edge_cost * n_parents
    return total


@compiled
def _pick(move: "Pairs", graph: Graph) -> tuple[int, int]:
    """Draw an ordered pair: half the time any, and otherwise one that the best families link."""
    rng, n = move.walker.rng, graph.scores.size // 2
    if uniform(rng) < 0.5:
        return below(rng, n), below(rng, n)
    a = below(rng, n)
    b = move.partners[a, below(rng, move.partners.shape[1])] % n
    return (a, b) if uniform(rng) < 0.5 else (b, a)


@compiled
def _try_pair(move: "Pairs", graph: Graph, beta: float) -> None:
    """Toggle the pair's edge, its two-headed edge, or both, which puts one in the other's place."""
    walker, scorer, (a, b) = move.walker, move.walker.scorer, _pick(move, graph)
    low, high, kind = min(a, b), max(a, b) + graph.scores.size // 2, uniform(walker.rng)
    directed, hidden, gain, n_new = kind < 0.75, kind > 0.45, 0.0, 0
    if a == b:
        return
    if hidden:
        gain, n_new = toggle_gain(scorer, graph, low, high), 1 - 2 * has_edge(graph, low, high)
    if directed and gain > -np.inf:
        n_new += 1 - 2 * has_edge(graph, a, b) - has_edge(graph, b, a)
        if hidden:
            toggle(scorer, graph, low, high)
        gain += move_gain(scorer, graph, a, b)
        if hidden:
            toggle(scorer, graph, low, high)
    if log_uniform(walker.rng) < beta * gain - (1 - beta) * move.edge_cost * n_new:
        walker.proposal.copy_from(graph)
        if directed:
            walker.proposal.apply_move(scorer, a, b)
        if walker.ancestry.trace(walker.proposal):
            if hidden:
                walker.proposal.apply_move(scorer, low, high)
            graph.copy_from(walker.proposal)


class Pairs(TemperedMove):
    """Non-reversible parallel tempering, whose coldest graph is the walker's."""

    graphs: Graphs
    partners: Ints2
    edge_cost: float

    def __init__(self, walker: DagWalker, job: Job) -> None:
        problem, n = job.problem, job.problem.n_nodes // 2
        hottest = min(HOTTEST_ROWS / max(problem.n_rows, 1), 0.5)
        beta = np.geomspace(1.0, hottest, int(np.ceil(-np.log(hottest) * np.sqrt(n) / 1.5)) + 1)
        copies = [Graph(problem.n_nodes, problem.max_parents) for _ in beta[1:]]
        super().__init__(
            walker,
            job,
            temperatures=Temperatures(beta),
            graphs=Graphs([walker.point, *copies]),
            partners=np.ascontiguousarray(job.tables("times")["partners"][:n, : min(n, 4)]),
            edge_cost=np.log(max(problem.n_rows, 1)) / 2 - problem.log_edge_prior[:n, :n].mean(),
        )

    def restart(self) -> None:
        """Put every copy at the current graph."""
        for graph in self.graphs.members[1:]:
            graph.copy_from(self.walker.point)

    def state(self) -> dict[str, np.ndarray]:
        """Return what ``resume`` takes."""
        return {
            "beta": self.temperatures.beta,
            "states": np.array([g.parents for g in self.graphs.members]),
        }

    def resume(self, beta: np.ndarray, states: np.ndarray) -> None:
        """Go on from given temperatures and graphs."""
        self.temperatures = Temperatures(np.array(beta))
        for graph, parents in zip(self.graphs.members[1:], states[1:], strict=True):
            graph.parents[:] = parents
            graph.rescore(self.walker.scorer)

    def draw_graph(self, copy: int, graph: Graph) -> None:
        """Give out one copy's graph."""
        graph.copy_from(self.graphs.members[copy])

    @method
    def apply(self) -> bool:
        """Move every copy, and offer swaps to every other pair."""
        beta, walker = self.temperatures.beta, self.walker
        n_tries = TRIES_PER_COLUMN * walker.point.scores.size // 2
        for index in range(beta.size):
            for _ in range(n_tries):
                _try_pair(self, _copy(self, index), beta[index])
        walker.meter.work += 1.0 * n_tries * beta.size
        for colder in range(begin_scan(self.temperatures), beta.size - 1, 2):
            cold, hot = _copy(self, colder), _copy(self, colder + 1)
            change = (beta[colder] - beta[colder + 1]) * (
                _likelihood(self, hot) - _likelihood(self, cold)
            )
            if swap_accepted(self.temperatures, walker.rng, colder, change):
                walker.proposal.copy_from(cold)
                cold.copy_from(hot)
                hot.copy_from(walker.proposal)
        return True
