"""The search for the highest modes."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.dag_chain import PAPER_WIDTH, DagChain, DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.moves.edge import EdgeMove
from pymc_md.engine.move import Moves

OVERTIME = 4  # How many times its budget the search may take while the best mode improves.
N_SUBSTITUTES = 30  # The families tried in place of each of a mode's own.
SUBSTITUTE_MARGIN = 10.0


@dataclass(frozen=True)
class Survey:
    """What a chain's burn-in found, and where it ended."""

    modes: list[DagMode]
    graph: np.ndarray
    typical_logp: float
    tempered: list[dict[str, np.ndarray]]  # The temperatures, and the order at each.


class Searcher(DagChain):
    """A chain that registers the modes that it meets."""

    def __init__(self, job: Job, rng: np.random.Generator, deadline: float) -> None:
        super().__init__(job, rng, PAPER_WIDTH)
        self.meter.deadline = deadline
        self.found = cast(list[DagMode], self.policy.registry.modes)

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

    def restart_at_random(self, n_restarts: int) -> None:
        """Climb from random DAGs."""
        n, blind = self.job.problem.n_nodes, EdgeMove(self.posterior, self.job, blind=True)
        for _ in range(n_restarts):
            if self.meter.is_spent():
                break
            Moves([blind]).in_sequence(3 * n * n)
            self.climb(self.posterior.point.parents)

    def temper(self, microseconds: float) -> float:
        """Climb from the posterior chain and its tempered copies. Return its typical score."""
        meter, point = self.scorer.meter, self.posterior.point
        logps: list[float] = []
        start, best, improved_at = meter.work, -np.inf, 0.0
        while (spent := meter.work - start) < np.clip(
            2 * improved_at, microseconds, OVERTIME * microseconds
        ):
            if meter.is_spent():
                break
            for _ in range(4):
                self.loop.posterior_moves.in_sequence(1)
                self.climber.classify(point)
                self.handle_candidate()
            for tempering in self.tempering:
                copy = int(tempering.temperatures.beta.size * self.rng.random() ** 2)
                tempering.draw_graph(copy, self.posterior.scratch)
                self.climb(self.posterior.scratch.parents)
                if len(logps) & (len(logps) - 1) == 0:
                    tempering.tune()
            logps.append(point.logp)
            meter.work += 30  # Python's own part.
            if self.policy.registry.heights.max() > best + 1e-6:
                best, improved_at = self.policy.registry.heights.max(), spent
        return float(np.median(logps[len(logps) // 2 :])) if logps else point.logp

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

    def _substitute(self, mode: DagMode) -> None:
        for node, families in enumerate(self.job.lists):
            if self.meter.is_spent():
                break
            listed = (families.parents == mode.parents[node]).all(1)
            worst = families.scores[listed].max(initial=-np.inf) - mode.height + self.climber.floor
            for parents in families.parents[families.scores > worst - SUBSTITUTE_MARGIN][
                :N_SUBSTITUTES
            ]:
                changed = mode.parents.copy()
                changed[node] = parents
                self.climb(changed)
                self.scorer.meter.work += 8

    def substitute(self, microseconds: float) -> None:
        """Climb from each mode with one parent set replaced, highest mode first."""
        end, done = self.scorer.meter.work + microseconds, set()
        while self.scorer.meter.work < end and (
            waiting := [m for m in self.found if m not in done]
        ):
            mode = max(waiting, key=lambda mode: mode.height)
            done.add(mode)
            self._substitute(mode)

    def lengths(self) -> tuple[int, float]:
        """Return the length of the walk, and the other searches' scale, which follows it."""
        default = budget.burn_in_iterations(self.job.problem.n_nodes)
        n_iterations = default if self.options.n_burn_in is None else self.options.n_burn_in
        return n_iterations, min(n_iterations / default, max(4.0, n_iterations / 5000))

    def search(self) -> Survey:
        """Run every kind of search."""
        n, (n_iterations, scale) = self.job.problem.n_nodes, self.lengths()
        microseconds = scale * budget.search_microseconds(n)
        self.place(self.first_graph)
        for start in [self.first_graph, *self.job.starts]:
            self.climb(start)
        self.restart_at_random(int(scale * min(3e5 / n**4, 40)))
        self.place(
            max(self.found, key=lambda mode: mode.height).parents if scale else self.first_graph
        )
        typical_logp = self.temper(microseconds)
        graph = self.posterior.point.parents.copy()
        self.flat.point.copy_from(self.posterior.point)
        self.relabel()
        self.walk(n_iterations)
        self.substitute(microseconds)
        if not scale:  # The posterior chain has not moved, so the best mode is the better start.
            best = max(self.found, key=lambda mode: mode.height)
            return Survey(self.found, best.parents, best.height, [])
        return Survey(
            self.found,
            graph,
            typical_logp,
            self.tempered(),
        )
