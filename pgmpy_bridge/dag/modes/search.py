"""One chain's part in the search for the highest modes."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.dag_chain import PAPER_WIDTH, DagChain, DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.families import Families, FamilyLists
from pgmpy_bridge.dag.graph import to_parents
from pgmpy_bridge.dag.modes.order_search import OrderSearch
from pgmpy_bridge.dag.moves.block import Block

N_CLIMBS = 12  # From the posterior chain, in a round.
MAX_KEPT = 400  # The graphs of a round whose families are counted.
POWERS = (2.0, 4.0, 16.0, 100.0)  # Of the posterior, as it is sharpened to its top.
N_SUBSTITUTES = 30  # The families tried in place of each of a mode's own.
SUBSTITUTE_MARGIN = 10.0
SUBSTITUTE_ROUNDS = 4  # Their work, in rounds of the search.


@dataclass(frozen=True)
class Survey:
    """What a chain's burn-in found, and where it ended."""

    modes: list[DagMode]
    graph: np.ndarray
    typical_logp: float
    tempered: list[dict[str, np.ndarray]]  # The temperatures, and the graph at each.


class Searcher(DagChain):
    """A chain that registers the modes that it meets."""

    def __init__(self, job: Job, rng: np.random.Generator, deadline: float) -> None:
        super().__init__(job, rng, PAPER_WIDTH)
        self.meter.deadline = deadline
        self.found = cast(list[DagMode], self.policy.registry.modes)
        self.orders = OrderSearch(job.problem, self.posterior.rng, self.meter)
        self.n_iterations, self.scale = self.lengths()
        self.microseconds = self.scale * budget.search_microseconds(job.problem.n_nodes)
        self.place(self.first_graph)
        self.typical_logp = -np.inf  # Of the posterior chain, in the last round.

    def lengths(self) -> tuple[int, float]:
        """Return the length of the walk, and the other searches' scale, which follows it."""
        default = budget.burn_in_iterations(self.job.problem.n_nodes)
        n_iterations = default if self.options.n_burn_in is None else self.options.n_burn_in
        return n_iterations, min(n_iterations / default, max(4.0, n_iterations / 5000))

    @property
    def best(self) -> DagMode:
        """The highest mode that it has met."""
        return max(self.found, key=lambda mode: mode.height)

    def use(self, lists: FamilyLists) -> None:
        """Propose from other lists of families."""
        self.job = replace(self.job, lists=lists)
        for move in self.loop.posterior_moves.members:
            move.use(lists)

    def consider(self, mode: DagMode) -> None:
        """Register a mode if it ranks high enough."""
        registry = self.policy.registry
        if (slot := registry.slot_for(mode)) is not None:
            self.register(slot, mode)
            if registry.full:
                self.climber.floor = registry.heights.min() - 1e-6
            self.relabel()

    def handle_candidate(self) -> None:
        """Consider the mode that an ascent reported."""
        while self.climber.found:
            self.consider(self.take_candidate())

    def climb(self, parents: np.ndarray) -> None:
        """Climb from some parent lists, if they have no cycle."""
        graph = self.flat.scratch
        graph.parents[:] = parents
        graph.rescore(self.scorer)
        if self.flat.ancestry.trace(graph):
            self.climber.classify(graph)
            self.handle_candidate()

    def search_orders(self) -> Families:
        """Search over orders from the posterior chain's graph, and return the families met.

        The first search also begins at the user's graphs, and the chain goes to the best end.
        """
        point, is_first = self.posterior.point, not self.found
        met = []
        for start in [point.parents, *(self.job.starts if is_first else ())]:
            end, families = self.orders.climb(start)
            self.climb(end)
            met.append(families)
        if is_first:
            self.place(self.best.parents)
        return Families.joined(met)

    def _advance(self, microseconds: float) -> list[tuple[np.ndarray, float]]:
        """Move the posterior chain, and return some graphs on its way, with their scores."""
        meter, point, path = self.meter, self.posterior.point, list[tuple]()
        end = meter.work + microseconds
        while not path or (meter.work < end and not meter.is_spent()):
            self.loop.posterior_moves.in_sequence(1)
            path.append((point.parents.astype(np.int16), point.logp))
            meter.work += 5  # Python's own part.
        return path

    def _anneal(self, microseconds: float) -> None:
        """Climb from where ever higher powers of the posterior lead, and then go back."""
        point, block = self.posterior.point, self.loop.posterior_moves.first
        if isinstance(block, Block):
            typical = point.parents.copy()
            for block.power in POWERS:
                end = self.meter.work + microseconds / len(POWERS)
                while self.meter.work < end and not self.meter.is_spent():
                    block.apply()
                    self.meter.work += 3
            block.power = 1.0
            self.climb(point.parents)
            self.place(typical)

    def explore(self) -> Families:
        """Climb from the posterior chain as it moves, and return the families that it takes."""
        path = []
        for _ in range(N_CLIMBS):
            path += self._advance(self.microseconds / N_CLIMBS)
            self.climb(self.posterior.point.parents)
            for tempering in self.tempering:
                copies = tempering.graphs.members
                self.climb(copies[int(len(copies) * self.rng.random() ** 2)].parents)
                tempering.tune()
        self._anneal(self.microseconds / 2)
        graphs, logps = zip(*path[:: 1 + len(path) // MAX_KEPT], strict=True)
        self.typical_logp = float(np.median(logps[len(logps) // 2 :]))
        return Families.of_graphs(np.array(graphs), self.job.problem.keys)

    def walk(self, n_iterations: int) -> None:
        """Run the paper's burn-in: edge moves with gamma = 1, and a climb from every proposal."""
        self.flat.exploring = True
        self.share_moves(0.0)
        for done in range(0, n_iterations, 100):
            if self.meter.is_spent():
                break
            self.loop.n_steps = min(100, n_iterations - done)
            self.run_draw()
        self.handle_candidate()

    def _substitute(self, mode: DagMode, end: float) -> None:
        """Climb from a mode with one family replaced, beginning with those that cost least."""
        lists, graph = self.job.lists, self.posterior.scratch
        graph.parents[:] = mode.parents
        graph.rescore(self.scorer)
        losses = (graph.scores[lists.children] - lists.scores).round(6)
        worth = (losses < mode.height - self.climber.floor + SUBSTITUTE_MARGIN) & (losses != 0)
        order = np.flatnonzero(worth)[np.argsort(abs(losses[worth]), kind="stable")]
        for family in order[: N_SUBSTITUTES * lists.n_nodes]:
            if self.meter.work > end or self.meter.is_spent():
                break
            changed = mode.parents.copy()
            changed[lists.children[family]] = lists.parents[family]
            self.climb(changed)
            self.meter.work += 8

    def substitute(self) -> None:
        """Look for the near rivals of each mode, highest mode first."""
        end, done = self.meter.work + SUBSTITUTE_ROUNDS * self.microseconds, set()
        while self.meter.work < end and (waiting := [m for m in self.found if m not in done]):
            mode = max(waiting, key=lambda mode: mode.height)
            done.add(mode)
            self._substitute(mode, end)

    def _random_graph(self) -> np.ndarray:
        """Return a DAG with a random order, and up to two random parents for each node."""
        problem, rank = self.job.problem, self.rng.permutation(self.job.problem.n_nodes)
        keys = self.rng.random(problem.allowed.shape) * problem.allowed * (rank < rank[:, None])
        edges = (keys > np.sort(keys, axis=1)[:, -min(3, rank.size), None]) | problem.required
        edges = np.where(edges.sum(1, keepdims=True) > problem.max_parents, problem.required, edges)
        return to_parents(edges, problem.max_parents)

    def finish(self) -> Survey:
        """Look for the lesser modes, and return all that was found."""
        graph = self.posterior.point.parents.copy()
        for start in [self.first_graph, *self.job.starts]:
            self.climb(start)
        for _ in range(int(self.scale * budget.n_random_starts(self.job.problem))):
            if not self.meter.is_spent():
                self.climb(self._random_graph())
        self.flat.point.copy_from(self.posterior.point)
        self.relabel()
        self.walk(self.n_iterations)
        if not self.scale:  # The posterior chain has not moved, so the best mode is a better start.
            return Survey(self.found, self.best.parents, self.best.height, [])
        return Survey(self.found, graph, self.typical_logp, self.tempered())
