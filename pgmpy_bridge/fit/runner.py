"""Run the stages of a fit through joblib, and show how they get on."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from pgmpy_bridge.dag.dag_walker import Job
from pgmpy_bridge.dag.families import FamilyList, list_families
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.rounds import SEARCH_SHARE, search_modes
from pymc_md.engine.state import Limits

SCORING_SHARE = 0.25  # Of a limit of time.


@dataclass(frozen=True)
class Runner:
    """A fit's random numbers, workers and clock."""

    seed: np.random.SeedSequence
    n_chains: int
    n_jobs: int | None
    show_progress: bool
    limits: Limits

    def _turns(self, n_tasks: int) -> int:
        return int(np.ceil(n_tasks / effective_n_jobs(self.n_jobs)))

    def list_families(self, problem: Problem) -> list[FamilyList]:
        """Score the parent sets worth proposing, which also fills this process's cache."""
        problem.cache  # noqa: B018  Made before the threads start, so that they share one.
        n, seconds = problem.n_nodes, self.limits.left(SCORING_SHARE) / self._turns(problem.n_nodes)
        with tqdm(desc="Scoring parent sets", total=n, disable=not self.show_progress) as bar:

            def scored(node: int) -> FamilyList:
                listed = list_families(problem, node, seconds)
                bar.update()
                return listed

            threads = Parallel(self.n_jobs, prefer="threads", require="sharedmem")
            return threads(delayed(scored)(node) for node in range(n))

    def search(self, job: Job, seed: np.random.SeedSequence) -> list[Survey]:
        """Return what each chain's search for modes finds."""
        seconds = self.limits.left(SEARCH_SHARE)
        return search_modes(job, seed.spawn(self.n_chains), self.n_jobs, seconds)
