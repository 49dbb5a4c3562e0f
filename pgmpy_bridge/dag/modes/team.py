"""The search for modes, in rounds between which the chains pool their lists of families."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from pgmpy_bridge.dag.dag_chain import DagMode
from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.families import Families
from pgmpy_bridge.dag.modes.joint_parents import small_families
from pgmpy_bridge.dag.modes.search import Searcher, Survey
from pgmpy_bridge.dag.paper import SCHEDULES
from pgmpy_bridge.dag.runner import SEARCH_SHARE, Runner

# Between these, the rounds end with one that finds no better mode, and in which no chain spends
# the share `NEWS` of its time in a family that none had taken before.
MIN_ROUNDS, MAX_ROUNDS, NEWS = 2, 8, 0.5
# A chain whose best mode is this far below another's is in a trap of no weight, and joins that one.
HOPELESS = 10.0


class Team:
    """One searcher for each chain. They run in threads, and share the cache of scores."""

    def __init__(self, job: Job, seed: np.random.SeedSequence, runner: Runner) -> None:
        job.problem.cache  # noqa: B018  Made before the threads start, so that they share one.
        kind, deadline = SCHEDULES[job.options.schedule][0], runner.limits.at(SEARCH_SHARE)
        self.job, self.runner = job, runner
        self.searchers = [
            kind(job, np.random.default_rng(child), deadline)
            for child in seed.spawn(runner.n_chains)
        ]
        self.met: list[Families] = []  # Since the lists were last widened.

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: Any) -> None:
        for searcher in self.searchers:  # After Ctrl-C, this stops the threads.
            searcher.meter.deadline = 0.0

    @property
    def best(self) -> DagMode:
        """The highest mode so far."""
        return max((searcher.best for searcher in self.searchers), key=lambda mode: mode.height)

    def _in_threads(self, doing: str, function: Callable, items: Iterable) -> list:
        tasks, results = [delayed(function)(item) for item in items], list[Any]()
        threads = Parallel(self.runner.n_jobs, backend="threading", return_as="generator")
        for result in threads(tasks):
            results.append(result)
            text = f"Searching for modes: {doing}, {len(results)} of {len(tasks)}"
            self.runner.line.text = text
        return results

    def _for_nodes(self, function: Callable, n_nodes: int) -> list:
        return self._in_threads("listing parent sets", function, range(n_nodes))

    def _for_chains(self, doing: str, step: Callable[[Searcher], Any]) -> list:
        def checked(searcher: Searcher) -> Any:
            with searcher.scorer.checked():
                return step(searcher)

        return self._in_threads(doing, checked, self.searchers)

    def _widen(self) -> None:
        met, self.met = Families.joined(self.met), []
        lists = self.job.lists.widened(self.job.problem, met, self._for_nodes)
        self.job = replace(self.job, lists=lists)
        for searcher in self.searchers:
            searcher.use(lists)

    def begin(self) -> None:
        """Find a first mode for each chain, which tells whether the limit on parents binds."""
        if self.searchers[0].scale:
            self.met += self._for_chains("searching over orders", Searcher.search_orders)
        else:
            self._for_chains("climbing", lambda searcher: searcher.climb(searcher.first_graph))

    def _round(self, number: int) -> bool:
        """Run one round, and tell whether it found nothing of weight that was new."""
        before = self.best
        taken = self._for_chains(f"round {number}", Searcher.explore)
        self.met += taken + self._for_chains("searching over orders", Searcher.search_orders)
        news = self.job.lists.largest_new_share(Families.joined(taken), self.job.problem.keys)
        best = self.best
        trapped = [one for one in self.searchers if one.best.height < best.height - HOPELESS]
        for searcher in trapped if number >= MIN_ROUNDS else ():
            searcher.place(best.parents)
            searcher.climb(best.parents)
        self._widen()
        return not trapped and news < NEWS and best.height < before.height + 1e-6

    def finish(self) -> list[Survey]:
        """Run the rest of the search, and return what each chain found."""
        problem = self.job.problem
        if self.job.options.schedule == "auto":
            self.met += self._for_nodes(partial(small_families, problem), problem.n_nodes)
            self._widen()
        for number in range(1, MAX_ROUNDS + 1 if self.searchers[0].scale else 0):
            is_settled = self._round(number) and number >= MIN_ROUNDS
            if is_settled or self.runner.limits.left(SEARCH_SHARE) < 0:
                break
        surveys = self._for_chains("looking for lesser modes", Searcher.finish)
        first, *others = self.searchers
        with first.scorer.checked():
            for mode in [mode for searcher in others for mode in searcher.found]:
                first.climb(mode.parents)
            first.substitute()
        return surveys
