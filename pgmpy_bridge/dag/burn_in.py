"""The search for the highest modes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from pgmpy_bridge.dag import effort
from pgmpy_bridge.dag.chain import PAPER_WIDTH, Chain, DagMode, Job
from pgmpy_bridge.dag.kernel import climb_from_scratch, search_step

OVERTIME = 3  # How many times its budget the search may take while the best mode improves.
N_SUBSTITUTES = 30  # The families tried in place of each of a mode's own.
SUBSTITUTE_MARGIN = 10.0


@dataclass(frozen=True)
class Survey:
    """What a chain's burn-in found, and where it ended."""

    modes: list[DagMode]
    graph: np.ndarray
    typical_logp: float


class Searcher(Chain):
    """A chain that registers the modes that it meets."""

    def handle_candidate(self) -> None:
        """Register the candidate if it ranks high enough."""
        climber, registry = self.state.climber, self.partition.registry
        while climber.found:
            mode = self.take_candidate()
            slot = registry.slot_for(mode)
            if slot is not None:
                self.register(slot, mode)
                if registry.full:
                    climber.floor = registry.heights.min() - 1e-6
                self.relabel()

    def climb(self, parents: np.ndarray, n_blind_moves: int = 0) -> None:
        """Climb from a DAG, or from a random one that many moves away."""
        self.state.scratch.parents[:] = parents
        climb_from_scratch(self.state, n_blind_moves)
        self.handle_candidate()

    def temper(self, budget: float, check: Callable[[], None]) -> float:
        """Climb from the companion and its tempered copies. Return its typical log posterior."""
        state, registry = self.state, self.partition.registry
        start, best, improved_at = state.scorer.work, -np.inf, 0.0
        n_copies, logps = state.times.beta.size, []
        while (spent := state.scorer.work - start) < np.clip(
            2 * improved_at, budget, OVERTIME * budget
        ):
            check()
            for copy in (0, 0, 0, 0, 1 + int((n_copies - 1) * self.rng.random() ** 2)):
                search_step(state, copy)
                self.handle_candidate()
            logps.append(state.companion.logp)
            if registry.heights.max() > best + 1e-6:
                best, improved_at = registry.heights.max(), spent
        return float(np.median(logps[len(logps) // 2 :])) if logps else state.companion.logp

    def walk(self, n_iterations: int, check: Callable[[], None]) -> None:
        """Run the paper's burn-in: edge moves with gamma = 1, and a climb from every proposal."""
        self.state.exploring = True
        for done in range(0, n_iterations, 200):
            check()
            self.draw.plan.n_steps = min(200, n_iterations - done)
            self.run_draw()
        self.handle_candidate()

    def _substitute(self, mode: DagMode) -> None:
        climber = self.state.climber
        for node, own in enumerate(self.job.lists):
            listed = (own.parents == mode.parents[node]).all(1)
            worst = own.scores[listed].max(initial=-np.inf) - mode.height + climber.floor
            for parents in own.parents[own.scores > worst - SUBSTITUTE_MARGIN][:N_SUBSTITUTES]:
                changed = mode.parents.copy()
                changed[node] = parents
                self.climb(changed)

    def substitute(self, budget: float, check: Callable[[], None]) -> None:
        """Climb from each mode with one parent set replaced, highest mode first."""
        start, done = self.state.scorer.work, set()
        while self.state.scorer.work - start < budget:
            waiting = [mode for mode in self.partition.registry.modes if mode not in done]
            if not waiting:
                break
            check()
            mode = max(waiting, key=lambda mode: mode.height)
            done.add(mode)
            self._substitute(cast(DagMode, mode))

    def search(self, check: Callable[[], None]) -> Survey:
        """Run every kind of search. The others scale with the length of the walk."""
        n, options = self.job.problem.n_nodes, self.job.options
        default = effort.burn_in_iterations(n, options.paper)
        n_iterations = default if options.n_burn_in is None else options.n_burn_in
        scale = min(n_iterations / default, max(4.0, n_iterations / 50_000)) * (not options.paper)
        budget = scale * effort.SEARCH_SHARE * effort.chain_microseconds(n)
        for start in [self.first_graph, *self.job.starts]:
            self.climb(start)
        for _ in range(int(scale * min(2e6 / n**4, 2000))):
            self.climb(self.first_graph, 3 * n * n)
        self.relabel()
        typical_logp = self.temper(budget, check)
        graph = self.state.companion.parents.copy()
        self.place(graph)
        self.relabel()
        self.walk(n_iterations, check)
        self.substitute(budget, check)
        modes = cast(list[DagMode], self.partition.registry.modes)
        if budget == 0:  # The companion has not moved, so the best mode is the better start.
            best = max(modes, key=lambda mode: mode.height)
            graph, typical_logp = best.parents, best.height
        return Survey(modes, graph, typical_logp)


def burn_in(job: Job, seed: np.random.SeedSequence, check: Callable[[], None]) -> Survey:
    """Search for modes. ``check`` is called now and then, and may raise to stop the search."""
    searcher = Searcher(job, np.random.default_rng(seed), PAPER_WIDTH)
    with searcher.state.scorer.python_score.reraising():
        return searcher.search(check)
