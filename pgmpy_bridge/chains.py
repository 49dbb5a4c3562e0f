"""Run a fit's chains through joblib."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from pgmpy_bridge.dag.burn_in import Survey, burn_in
from pgmpy_bridge.dag.chain import DagMode, Job
from pgmpy_bridge.dag.families import FamilyList, list_families
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.sampling import ChainResult, Lengths, sample
from pymc_md.engine.registry import merge


class Progress:
    """A progress bar that threads share, and by which they learn that the fit has stopped.

    In another process it does nothing.
    """

    def __init__(self, bar: Any = None) -> None:
        self.bar = bar
        self.stopped = False

    def __reduce__(self) -> tuple[type, tuple]:
        return Progress, ()

    def check(self) -> None:
        """Raise if the fit was interrupted, or another chain failed."""
        if self.stopped:
            raise InterruptedError("The fit has stopped.")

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
                bar.update(total - bar.n)
            finally:
                progress.stopped = True

    def list_families(self, problem: Problem) -> list[FamilyList]:
        """Score the parent sets worth proposing, which also fills this process's cache."""
        problem.cache  # noqa: B018  Made before the threads start, so that they share one.
        with self._stage("Scoring parent sets", problem.n_nodes) as progress:
            return Parallel(self.n_jobs, require="sharedmem")(
                delayed(_counted)(progress, list_families, problem, node)
                for node in range(problem.n_nodes)
            )

    def burn_in(self, job: Job) -> tuple[list[DagMode], list[Survey]]:
        """Return the highest modes over all chains, in rank order, and each chain's survey."""
        with self._stage("Searching for modes", len(self.burn_in_seeds)) as progress:
            surveys = Parallel(self.n_jobs, prefer="threads")(
                delayed(_counted)(progress, burn_in, job, seed, progress.check)
                for seed in self.burn_in_seeds
            )
        modes, _ = merge([survey.modes for survey in surveys])
        return cast(list[DagMode], modes[: job.options.max_modes]), surveys

    def sample(
        self, job: Job, modes: list[DagMode], surveys: list[Survey], lengths: Lengths
    ) -> list[ChainResult]:
        """Run the chains, all with the same modes."""
        total = len(surveys) * (lengths.n_draws + lengths.n_tuning)
        with self._stage("Sampling", total) as progress:
            return Parallel(self.n_jobs, prefer="threads")(
                delayed(sample)(job, modes, survey, lengths, seed, progress.tick)
                for survey, seed in zip(surveys, self.sampling_seeds, strict=True)
            )


def _counted(progress: Progress, function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    progress.tick()
    return result
