"""Run the stages of a fit through joblib, and show how they get on."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from pgmpy_bridge.dag.chain import DagMode
from pgmpy_bridge.dag.driver import Driver, Order, highest
from pgmpy_bridge.dag.families import FamilyList, list_families
from pgmpy_bridge.dag.modes.search import Survey
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.sampling import ChainResult
from pgmpy_bridge.dag.walker import Job
from pymc_md.engine import rounds
from pymc_md.engine.checkpoint import Checkpoint
from pymc_md.engine.draws import count
from pymc_md.engine.record import STOPS

SCORING_SHARE = 0.25  # Of a limit of time.


@dataclass(frozen=True)
class Runner:
    """A fit's random numbers, workers and clock."""

    seed: np.random.SeedSequence
    n_chains: int
    n_jobs: int | None
    show_progress: bool
    clock: rounds.Clock

    def _turns(self, n_tasks: int) -> int:
        return int(np.ceil(n_tasks / effective_n_jobs(self.n_jobs)))

    def list_families(self, problem: Problem) -> list[FamilyList]:
        """Score the parent sets worth proposing, which also fills this process's cache."""
        problem.cache  # noqa: B018  Made before the threads start, so that they share one.
        n, seconds = problem.n_nodes, self.clock.left(SCORING_SHARE) / self._turns(problem.n_nodes)
        with tqdm(desc="Scoring parent sets", total=n, disable=not self.show_progress) as bar:

            def scored(node: int) -> FamilyList:
                listed = list_families(problem, node, seconds)
                bar.update()
                return listed

            threads = Parallel(self.n_jobs, prefer="threads", require="sharedmem")
            return threads(delayed(scored)(node) for node in range(n))

    def _begin(self, job: Job, n_iter: int | None, tol: float) -> tuple[Driver, rounds.State]:
        seeds = [
            (chain.generate_state(4).tolist(), chain.generate_state(8)[4:].tolist())
            for chain in self.seed.spawn(self.n_chains)
        ]
        driver = Driver(job, n_iter, tol, self.clock, self._turns(self.n_chains))
        return driver, rounds.State(Order(seeds), [rounds.ChainState()] * self.n_chains)

    def burn_in(self, job: Job) -> tuple[list[DagMode], list[Survey]]:
        """Return the highest modes over all chains, in rank order, and each chain's survey."""
        state = rounds.run_slice(*self._begin(job, None, 1.0), self.n_jobs, np.inf)
        surveys = [chain.news["survey"] for chain in state.chains]
        return highest(job, [survey.modes for survey in surveys]), surveys

    def _wrapped_up(self, driver: Driver, state: rounds.State) -> rounds.State:
        """Make the few draws that a result needs, if the fit was stopped before it had them."""
        driver.clock, driver.search_seconds = rounds.Clock(0.0), 0.0
        if not state.order.modes:
            state = driver.adapt(rounds.run_slice(driver, state, self.n_jobs, np.inf)) or state
        n_rows = driver.lengths.n_rows(len(state.order.modes))
        least = min(
            int(2 * max(len(state.order.modes) + 1, 11) / n_rows) + 1, driver.lengths.n_draws
        )
        if min(count(chain.draws) for chain in state.chains) < least:
            state = rounds.run_slice(driver, state.next_round(n_draws=least), self.n_jobs, np.inf)
        return state

    def sample(
        self, job: Job, n_iter: int | None, tol: float, checkpoint: Checkpoint
    ) -> tuple[list[DagMode], list[ChainResult], str]:
        """Return the modes, the chains and, unless the errors are under ``tol``, why not."""
        driver, fresh = self._begin(job, n_iter, tol)
        style = {"bar_format": "{desc} [{elapsed}]", "disable": not self.show_progress}
        with tqdm(desc="Searching for modes", **style) as bar:

            def save(state: rounds.State) -> None:
                checkpoint.save(state)
                error = f"{driver.error:.2g}".replace("nan", "unknown")
                bar.set_description_str(
                    f"Sampling: round {state.number}, error {error} (tol {tol:g})"
                )

            state, why = rounds.run(driver, checkpoint.load() or fresh, self.n_jobs, save)
        state = self._wrapped_up(driver, state)
        chains = driver.results(state)
        n_iterations = f"{chains[0].stats['n_iterations'].sum():,}"
        error = f"a standard error of about {driver.error:.2g}, against `tol={tol}`"
        stopped = ""
        if why != "judged":
            reached = (
                "before its errors could be judged" if np.isnan(driver.error) else f"with {error}"
            )
            stopped = f"{STOPS[why]} after {n_iterations} iterations in a chain, {reached}."
        elif driver.error > tol:
            stopped = (
                f"The fit reached its cap with {error}. Raise `n_chains`, or give an `n_iter` "
                f"above {n_iterations}."
            )
        return state.order.modes, chains, stopped
