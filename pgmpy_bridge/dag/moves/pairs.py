"""Change how one pair of columns is joined, at several temperatures. It serves hidden causes.

Only the likelihood is tempered, as if there were fewer rows, so the hot graphs stay sparse.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagMove, DagWalker, Job
from pgmpy_bridge.dag.families import FamilyLists
from pgmpy_bridge.dag.graph import Graph, has_edge, move_gain, toggle, toggle_gain
from pymc_md.engine.random import below, log_uniform, uniform
from pymc_md.engine.temperatures import Temperatures, begin_scan, swap_accepted
from pymc_md.native.jit import compiled
from pymc_md.native.lowering import struct_at
from pymc_md.native.struct import Ints2, StructList, method

HOTTEST_ROWS = 200  # At the hottest, the table counts for so many rows.
# For each column. Hot graphs are seldom in the cache, so their tries cost more.
COLD_TRIES, HOT_TRIES, TRY_MICROSECONDS = 24, 2, (1.0, 3.0)
MIN_SCANS = 40  # To respace the temperatures by.
N_PARTNERS = 4


def _partners(lists: FamilyLists) -> np.ndarray:
    """Return for each column those that it is most closely tied to."""
    n = lists.n_nodes // 2
    return np.argsort(-lists.affinity[:n, :n], axis=1, kind="stable")[:, :N_PARTNERS].copy()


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
    b = move.partners[a, below(rng, move.partners.shape[1])]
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


@compiled
def _list_toggles(move: "Pairs", graph: Graph, a: int, b: int) -> int:
    """List the pair's edges, and some into ``b`` from what points at ``a``. Return how many."""
    rng, toggles, n, count = move.walker.rng, move.toggles, graph.scores.size // 2, 1
    toggles[0, 0], toggles[0, 1] = min(a, b), max(a, b) + n
    for other in range(n):
        points_at_a = other != b and (has_edge(graph, other, a) or graph.siblings[a] >> other & 1)
        if uniform(rng) < (0.5 if other == a else 0.8 * points_at_a):
            toggles[count, 0], toggles[count, 1] = other, b
            count += 1
    for k in range(count):
        toggles[k, 2] = has_edge(graph, toggles[k, 0], toggles[k, 1])
    return count


@compiled
def _try_instruments(move: "Pairs", graph: Graph, beta: float) -> None:
    """Trade a hidden cause of a pair for edges into its effect from the instruments, or back.

    Deletions come first, so each graph on the way is allowed if the two ends are.
    """
    walker, proposal, (a, b), n_new = move.walker, move.walker.proposal, _pick(move, graph), 0
    if a == b:
        return
    count = _list_toggles(move, graph, a, b)
    proposal.copy_from(graph)
    for k in range(2 * count):
        parent, child, was_there = move.toggles[k % count]
        if was_there == (k < count):
            turned = has_edge(proposal, child, parent)
            if turned or toggle_gain(walker.scorer, proposal, parent, child) == -np.inf:
                return
            proposal.apply_move(walker.scorer, parent, child)
            n_new += 1 - 2 * was_there
    gain = beta * (proposal.logp - graph.logp) - (1 - beta) * move.edge_cost * n_new
    if log_uniform(walker.rng) < gain and walker.ancestry.trace(proposal):
        graph.copy_from(proposal)


class Pairs(DagMove):
    """Non-reversible parallel tempering, whose coldest graph is the walker's."""

    is_rare = True
    temperatures: Temperatures
    graphs: Graphs
    partners: Ints2
    toggles: Ints2  # The parent, the child, and whether that edge was there.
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
            partners=_partners(job.lists),
            toggles=np.zeros((n + 1, 3), np.int64),
            edge_cost=np.log(max(problem.n_rows, 1)) / 2 - problem.log_edge_prior[:n, :n].mean(),
        )

    def use(self, lists: FamilyLists) -> None:
        """Choose the pairs by other lists of families."""
        self.partners = _partners(lists)

    def tune(self) -> None:
        """Respace the temperatures."""
        if self.temperatures.n_scans >= MIN_SCANS:
            self.temperatures = Temperatures(self.temperatures.respaced(len(self.graphs.members)))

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

    @method
    def apply(self) -> bool:
        """Move every copy, and offer swaps to every other pair."""
        beta, walker = self.temperatures.beta, self.walker
        for index in range(beta.size):
            n_tries = (HOT_TRIES if index else COLD_TRIES) * walker.point.scores.size // 2
            for k in range(n_tries):
                _try_pair(self, _copy(self, index), beta[index])
                if k % 4 == 0:
                    _try_instruments(self, _copy(self, index), beta[index])
            walker.meter.work += TRY_MICROSECONDS[int(index > 0)] * n_tries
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
