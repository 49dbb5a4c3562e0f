"""The two ways in which ``sample`` runs a model: by chains, or in batches of calls."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend

from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.integral import best_evidence
from pymc_md.analysis.run import Run
from pymc_md.analysis.stopping import LEAST_TOL, assess
from pymc_md.arguments import options_in, prepare
from pymc_md.engine.checkpoint import Checkpoint, digest
from pymc_md.engine.cluster import run_tasks
from pymc_md.engine.driver import Driver
from pymc_md.engine.meter import LimitError
from pymc_md.engine.options import Options
from pymc_md.engine.progress_line import ProgressLine
from pymc_md.engine.record import STOPS
from pymc_md.engine.state import Limits, Progress, Sampler, State
from pymc_md.likelihood import LikelihoodModel
from pymc_md.model.checks import check_variables
from pymc_md.model.initial_points import EarlierMode, start_points
from pymc_md.population.counted_likelihood import Likelihood
from pymc_md.population.stages import population_size
from pymc_md.population.workers import Workers
from pymc_md.run.batch_results import BatchResults
from pymc_md.run.batches import BatchSampler
from pymc_md.run.results import draws_so_far, finished, groups_of_chains
from pymc_md.run.rounds import ModelSampler

BY_CHAINS, IN_BATCHES = "pymc_md.sample", "pymc_md.sample, in batches"  # As checkpoints name them.
# The effective draws that are asked for at most, as a share of the stored ones, whose own error no
# longer run removes. Once a chain has spent so many nominal microseconds, or a population so many
# calls on its draws, the share falls towards the second: by default 100 for each chain, which
# Vehtari et al. (2021) recommend.
MAX_ESS_SHARE, PATIENCE, PATIENCE_IN_CALLS = (0.4, 0.1), 3e6, 1e5
LAST_TUNING_SHARE = 0.85  # Of `max_time`, by which a population's domains must be fixed.
SHOW_EVERY = 0.5  # Seconds.


@dataclass
class Request:
    """The arguments of ``sample`` that are not the sampler's options, and its progress bar."""

    tol: float
    draws: int
    chains: int
    cores: int | None
    max_time: float | None
    max_calls: int | None
    checkpoint: Any
    seed: np.random.SeedSequence
    is_seeded: bool
    line: ProgressLine

    def limits(self) -> Limits:
        """Return the limits, with the clock started."""
        return Limits(self.max_time or np.inf, self.max_calls or np.inf)

    def saved(
        self, kind: str, shapes: dict, starts: Any, settings: dict, data: str = ""
    ) -> Checkpoint:
        """Return the checkpoint, which refuses a run that differs in any of these."""
        seed = self.seed.entropy if self.is_seeded else None
        settings = {"chains": self.chains, "draws": self.draws, "random_seed": seed} | settings
        identity = {
            "kind of sampler": kind,
            "variables in the model": shapes,
            "data": data,
            "starts": digest(*(x.astype(np.float32) for x in starts)),
        }
        return Checkpoint(self.checkpoint, identity | {f"`{k}`": v for k, v in settings.items()})

    def judge(self, idata: InferenceData, spent: float) -> Progress:
        """Return how far a run has got, given its work as a multiple of what it is patient for."""
        run, patience = Run(idata), max(0.01 / max(self.tol, LEAST_TOL), 1) ** 2
        share = np.clip(MAX_ESS_SHARE[0] * patience / spent, *MAX_ESS_SHARE[::-1])
        progress = assess(run, self.tol, share * self.chains * self.draws)
        return replace(progress, log_evidence=np.nan if run.unnormalised else best_evidence(run)[0])

    def show(self, state: State, progress: Progress, n_calls: int | None = None) -> None:
        """Bring the progress bar up to date."""
        self.line.report(progress, not state.task.n_draws, self.tol, n_calls or state.n_calls)

    def drive(
        self, driver: Driver, n_chains: int, saved: Checkpoint
    ) -> tuple[State, np.ndarray, dict]:
        """Run to the end. Return the last state, how it stopped, and the result's attributes."""
        try:
            state, why = driver.run(self.seed, n_chains, saved)
        except LimitError:
            raise ValueError(
                f"`max_calls={self.max_calls}` is too few to search for modes and draw from them. "
                f"Raise it, or lower `chains`."
            ) from None
        progress, seconds = driver.progress, time.time() - driver.limits.start
        stopped = np.array([list(STOPS).index(why), progress.error, self.tol, progress.ess])
        return state, stopped, {"sampling_time": seconds, "tuning_steps": state.task.n_tuning}


def by_chains(model: pm.Model, options: dict[str, Any], request: Request) -> InferenceData:
    """Compile the model, and give each worker whole chains."""
    prepared = prepare(model, options)
    raveled, settings = (
        prepared.raveled,
        asdict(prepared.options) | {"local_step": prepared.local_step},
    )
    saved = request.saved(BY_CHAINS, raveled.shapes, prepared.starts, settings, raveled.data_digest)
    n_jobs = request.cores or get_active_backend()[1] or -1
    n_workers = min(effective_n_jobs(n_jobs), request.chains)
    sampler = ModelSampler(prepared, request.draws, request.chains, n_workers)
    if request.max_time is not None:
        run_tasks(sampler.warm_up, [()] * n_workers, n_jobs, sampler.prefer)

    def judge(state: State) -> Progress:
        work = state.chains[0].n_calls * raveled.problem.call_microseconds
        return request.judge(
            draws_so_far(raveled, [c.draws for c in state.chains]), work / PATIENCE
        )

    driver = Driver(sampler, judge, request.show, request.tol, request.limits(), n_jobs)
    state, stopped, attrs = request.drive(driver, request.chains, saved)
    return finished(groups_of_chains(raveled, [c.draws for c in state.chains], stopped), attrs)


def suits_batches(model: pm.Model, options: dict[str, Any], checkpoint: Any) -> bool:
    """Tell whether a model is a plain likelihood, and nothing asks for the flat-histogram chain."""
    if not (isinstance(model, LikelihoodModel) and model.is_as_built):
        return False
    given = options_in(options)
    is_default = given == Options(max_modes=given.max_modes) and options.get("local_step") is None
    return is_default and Checkpoint(checkpoint, {}).kind() != BY_CHAINS


def _start_rows(model: LikelihoodModel, density: Likelihood, starts: list[Any]) -> np.ndarray:
    points = start_points(model, starts)
    rows = np.array([[point[value.name] for value in model.value_vars] for point in points], float)
    inside = density.logp(rows.reshape(-1, density.dim)) > -np.inf
    for start, is_inside in zip(starts, inside, strict=True):
        if not (is_inside or isinstance(start, EarlierMode)):
            raise ValueError(f"`starts` holds a point outside the model's support: {start!r}.")
    return rows.reshape(-1, density.dim)[inside]


def _showing(request: Request, density: Likelihood) -> Callable[[State, Progress], None]:
    """Return what shows a round's progress, and goes on to count the calls within it."""

    def show(state: State, progress: Progress) -> None:
        shown = time.time()

        def count() -> None:
            nonlocal shown
            if time.time() > shown + SHOW_EVERY:
                shown = time.time()
                request.show(state, progress, state.n_search_calls + density.meter.n_calls)

        density.on_batch = count
        request.show(state, progress)

    return show


def in_batches(model: Any, options: dict[str, Any], request: Request) -> InferenceData:
    """Run a population in this process, and spread its calls of the likelihood over the workers."""
    check_variables(model, options.get("vars"))
    function, max_modes = model.function, options_in(options).max_modes
    density = Likelihood(model.prior, function)
    with (
        Workers(function, request.cores, population_size(density.dim)) as workers,
        np.errstate(all="ignore"),
    ):
        density.evaluate, starts = workers, _start_rows(model, density, options["starts"])
        shapes = dict.fromkeys(function.names, ()) | function.shapes
        saved = request.saved(IN_BATCHES, shapes, starts, {"max_modes": max_modes})
        sampler: Sampler = BatchSampler(density, starts, request.draws, request.chains, max_modes)

        def judge(state: State) -> Progress:
            spent = (state.chains[0].draws["n_gradients"].sum() + 1) / PATIENCE_IN_CALLS
            return request.judge(BatchResults(model, state, request.chains).so_far(), spent)

        limits = request.limits()
        density.last_moment = limits.at(LAST_TUNING_SHARE)
        driver = Driver(sampler, judge, _showing(request, density), request.tol, limits, 1)
        state, stopped, attrs = request.drive(driver, 1, saved)
        groups = BatchResults(model, state, request.chains).groups(stopped)
    return finished(groups, attrs | {"n_calls": state.n_calls})
