"""Run a fit's chains through joblib."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from pgmpy_bridge.dag import budget, stopping
from pgmpy_bridge.dag.chain import DagMode
from pgmpy_bridge.dag.families import FamilyList, list_families
from pgmpy_bridge.dag.modes.search import Survey, burn_in
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.sampling import ChainResult, Lengths, Sampler, first_round, next_round
from pgmpy_bridge.dag.walker import Job
from pymc_md.engine.findings import MAX_LEFT_OUT
from pymc_md.engine.registry import merge

MAX_RESTARTS = 2
STUCK_ERROR = 0.04  # A larger error after the first round means that the chains seldom meet.
CAUTION = 0.8  # A round is this part of what the errors so far say is still needed.


class Progress:
    """A progress bar that threads share, and by which they learn that the fit has stopped.

    In another process it does nothing.
    """

    def __init__(self, bar: Any = None) -> None:
        self.bar = bar
        self.stopped = False
        self._shown = time.monotonic()

    def __reduce__(self) -> tuple[type, tuple]:
        return Progress, ()

    def check(self) -> None:
        """Raise if the fit was interrupted, or another chain failed."""
        if self.stopped:
            raise InterruptedError("The fit has stopped.")
        if self.bar is not None and time.monotonic() > self._shown + 1:
            self._shown = time.monotonic()
            self.bar.refresh()

    def tick(self) -> None:
        """Count one unit of work."""
        self.check()
        if self.bar is not None:
            self.bar.update()


class Runner:
    """The stages of a fit. The compiled loops release the GIL, so threads are the default."""

    def __init__(
        self, seed: np.random.SeedSequence, n_chains: int, n_jobs: int | None, show_progress: bool
    ) -> None:
        self.burn_in_seeds, self.sampling_seeds = zip(
            *(chain.spawn(2) for chain in seed.spawn(n_chains)), strict=True
        )
        self.n_jobs, self.show_progress = n_jobs, show_progress

    @contextmanager
    def _stage(self, name: str, total: int) -> Iterator[Progress]:
        with tqdm(desc=name, total=total, disable=not self.show_progress) as bar:
            progress = Progress(bar)
            try:
                yield progress
                bar.update((bar.total or 0) - bar.n)
            finally:
                progress.stopped = True

    def list_families(self, problem: Problem) -> list[FamilyList]:
        """Score the parent sets worth proposing, which also fills this process's cache."""
        problem.cache  # noqa: B018  Made before the threads start, so that they share one.
        with self._stage("Scoring parent sets", problem.n_nodes) as progress:
            return Parallel(self.n_jobs, prefer="threads", require="sharedmem")(
                delayed(_counted)(progress, list_families, problem, node, progress.check)
                for node in range(problem.n_nodes)
            )

    def burn_in(self, job: Job) -> tuple[list[DagMode], list[Survey]]:
        """Return the highest modes over all chains, in rank order, and each chain's survey."""
        with self._stage("Searching for modes", len(self.burn_in_seeds)) as progress:
            surveys = Parallel(self.n_jobs, prefer="threads")(
                delayed(_counted)(progress, burn_in, job, seed, progress.check)
                for seed in self.burn_in_seeds
            )
        return _highest(job, [survey.modes for survey in surveys]), surveys

    def _in_parallel(self, function: Callable, cases: Any, progress: Progress, n_draws: int) -> Any:
        cases = list(cases)
        progress.bar.total = progress.bar.n + len(cases) * n_draws
        return Parallel(self.n_jobs, prefer="threads")(
            delayed(function)(*case, progress.tick) for case in cases
        )

    def _begin(
        self,
        job: Job,
        modes: list[DagMode],
        surveys: list[Survey],
        lengths: Lengths,
        progress: Progress,
    ) -> tuple[list[DagMode], list[Sampler]]:
        """Run the first round.

        A default fit takes it for burn-in if it meets a better mode, or if the chains are stuck
        and more tempering could free them.
        """
        for attempt in range(MAX_RESTARTS + 1):
            pairs = zip(surveys, self.sampling_seeds, strict=True)
            cases = ((job, modes, survey, lengths, seed) for survey, seed in pairs)
            samplers = self._in_parallel(
                first_round, cases, progress, lengths.n_draws + lengths.n_tuning
            )
            if attempt == MAX_RESTARTS or not lengths.open_ended:
                break
            late = [
                [sampler.best_unregistered] for sampler in samplers if sampler.best_unregistered
            ]
            better = [group for group in late if group[0].height > modes[0].height + 1e-6]
            describe = np.mean([own.draws["domain"] == 0 for own in samplers]) < MAX_LEFT_OUT
            stuck = stopping.edge_error(samplers) > STUCK_ERROR and _have_traded(samplers)
            if not (stuck or (late if describe else better)):
                break
            modes = _highest(job, [modes, *late])
            surveys = [
                own.as_survey(survey, stuck) for own, survey in zip(samplers, surveys, strict=True)
            ]
        return modes, samplers

    def sample(
        self, job: Job, modes: list[DagMode], surveys: list[Survey], lengths: Lengths, tol: float
    ) -> tuple[list[DagMode], list[ChainResult], float]:
        """Run the chains, all with the same modes, until their errors are under ``tol``.

        Returns the modes, the chains, and the largest error if the cap stopped them, or else 0.
        """
        unit, growth, worst, refines = lengths.n_draws, 1.0, 0.0, False
        with self._stage("Sampling", 0) as progress:
            modes, samplers = self._begin(job, modes, surveys, lengths, progress)
            for sampler in samplers if not _have_traded(samplers) else ():
                sampler.stop_tempering()
            while lengths.open_ended:
                worst, excess = stopping.excess(samplers, tol)
                # Light domains are worth more work only where the rest was quick to settle.
                refines = refines or (worst <= 1 and growth <= 2)
                excess = excess if refines else worst
                room = budget.MAX_MICROSECONDS / samplers[0].scorer.meter.work - 1
                if excess <= 1 or growth >= budget.MAX_GROWTH or room <= 0:
                    break
                # Rounds end at multiples of a quarter of the stored draws, and at twice as many.
                held = len(samplers[0].draws["lp"])
                more = min(CAUTION * (excess**2 - 1), room, 1 if worst > 1 else 0.25)
                quarters = np.ceil(more * held / (unit / 4))
                n_draws = min(int(quarters * unit / 4), 2 * unit - held)
                for sampler in samplers if worst <= 1 else ():
                    sampler.favour_light_domains()
                cases = ((sampler, n_draws) for sampler in samplers)
                samplers = self._in_parallel(next_round, cases, progress, n_draws)
                growth *= 1 + n_draws / held
        return modes, [sampler.result() for sampler in samplers], worst * tol * (worst > 1)


def _have_traded(samplers: list[Sampler]) -> bool:
    """Tell whether tempering has given any chain a DAG. In large networks it may never."""
    return any(move.n_accepted for sampler in samplers for move in sampler.tempering)


def _highest(job: Job, groups: list[list[DagMode]]) -> list[DagMode]:
    return cast(list[DagMode], merge(groups)[0][: job.options.max_modes])


def _counted(progress: Progress, function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    progress.tick()
    return result
