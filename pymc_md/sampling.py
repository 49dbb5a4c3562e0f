"""Sample until the answer is right, within a budget, and resume after a crash."""

import inspect
import os
import time
import warnings
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pymc as pm
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.diagnose import findings_of
from pymc_md.analysis.run import Run
from pymc_md.driver import Driver
from pymc_md.engine import rounds
from pymc_md.engine.checkpoint import Checkpoint, digest
from pymc_md.engine.draws import count
from pymc_md.engine.options import Options, check_integer, check_number, seed_sequence
from pymc_md.engine.record import STOPS
from pymc_md.engine.walker import OutOfCallsError
from pymc_md.model.checks import check_variables
from pymc_md.results import inference_data
from pymc_md.sampler import ModelSampler
from pymc_md.step import MultiDomain

N_CHECKED_MODES = 4


def _model_sampler(model: pm.Model, options: dict[str, Any]) -> ModelSampler:
    known = set(inspect.signature(MultiDomain.__init__).parameters) - {"self", "model", "rng"}
    if unknown := sorted(set(options) - known):
        raise TypeError(
            f"`sample` has no option {unknown[0]!r}. Besides its own, it takes {sorted(known)}."
        )
    engine = Options(**{f.name: options[f.name] for f in fields(Options) if f.name in options})
    check_variables(model, options.get("vars"))
    return ModelSampler(model, engine, options.get("local_step"), options.get("starts"))


def _identity(sampler: ModelSampler, **settings: Any) -> dict[str, Any]:
    settings |= asdict(sampler.options) | {"local_step": sampler.local_step}
    return {
        "kind of sampler": "pymc_md.sample",
        "variables in the model": sampler.flat.shapes,
        "data": sampler.flat.data_digest,
        "starts": digest(*(x.astype(np.float32) for x in sampler.starts)),
        **{f"`{name}`": value for name, value in settings.items()},
    }


def _resumed(checkpoint: Checkpoint, driver: Driver) -> rounds.State | None:
    """Return the saved state, once the model's density has been checked against it."""
    state, problem = checkpoint.load(), driver.sampler.flat.problem
    if state is None:
        return None
    peaks = state.order.survey.peaks[:N_CHECKED_MODES]
    now = [*problem.fingerprint, *(problem.logp(peak.position) for peak in peaks)]
    then = [*state.order.fingerprint, *(peak.height for peak in peaks)]
    if not np.allclose(now, then, max(1e-9, 100 * problem.epsilon), 1e-6):
        raise checkpoint.refusal("is of another model: its priors, likelihood or data differ")
    # A chain that ran out of calls may have more now.
    chains = [replace(c, done=c.done and not c.news.get("spent")) for c in state.chains]
    return replace(state, chains=chains)


def _wrapped_up(driver: Driver, state: rounds.State, n_jobs: int) -> rounds.State:
    """Make the few draws that a result needs, if the run was stopped before it had them."""
    least = driver.least_draws(state)
    if min(count(chain.draws) for chain in state.chains) < least and driver.ended != "calls":
        state = rounds.run_slice(driver, state.next_round(n_draws=least), n_jobs, np.inf)
    if min(count(chain.draws) for chain in state.chains) < least:
        raise OutOfCallsError
    return state


def _run(
    driver: Driver, checkpoint: Checkpoint, seed: Any, n_chains: int, n_jobs: int, bar: Any
) -> tuple[rounds.State, str]:
    def show(state: rounds.State) -> None:
        verdict, stage = driver.verdict, "Sampling" if state.order.n_draws else "Tuning"
        n_domains = verdict.n_domains or len(state.order.survey.peaks)
        error = f"{verdict.error:.2g}".replace("nan", "unknown")
        bar.set_description_str(
            f"{stage}: round {state.number}, {n_domains} domains, "
            f"error {error} (tol {driver.tol:g})"
        )

    def save(state: rounds.State) -> None:
        checkpoint.save(state)
        show(state)

    state = _resumed(checkpoint, driver)
    if state is None:
        state = driver.begin(seed, n_chains, min(effective_n_jobs(n_jobs), n_chains))
        save(state)
    driver.prepare(state.order)
    state, why = rounds.run(driver, state, n_jobs, save)
    state = _wrapped_up(driver, state, n_jobs)
    if why != "judged" or driver.ended == "calls":
        driver.verdict = driver.judge(state)
    show(state)
    return state, "" if driver.verdict.shortfall <= 1 else driver.ended if why == "judged" else why


def sample(
    model: pm.Model | None = None,
    *,
    tol: float = 0.01,
    draws: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    max_time: float | None = None,
    max_calls: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    **options: Any,
) -> InferenceData:
    """Run the multi-domain sampler until its answer is right, or a limit is reached.

    It stops when every mass has a standard error below ``tol``, every parameter has enough
    effective draws, and no serious finding is left that more work could cure. The chains share
    the modes that they find while they tune.

    Parameters
    ----------
    model : pymc.Model, optional
        By default the model in context.
    tol : float, default 0.01
        The standard error to reach, of each domain's mass.
    draws : int, default 1000
        The most that a chain stores, and at least 20. A longer run is thinned, and its masses
        still use every iteration.
    chains : int, default 4
    cores : int, optional
        Chains to run at once, through joblib. By default as many as there are cores, or workers
        under ``joblib.parallel_config``. The draws do not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    max_time : float, optional
        Wall seconds for this call, once the model is compiled.
    max_calls : int, optional
        Evaluations of the density over all chains, the search and tuning included.
    checkpoint : path, optional
        A file to save the run to, and to resume from if it exists. A smaller ``tol`` or a larger
        limit extends a run that has ended.
    **options
        Those of ``MultiDomain``.

    Returns
    -------
    InferenceData
        As ``pm.sample(step=MultiDomain())`` gives it.

    Raises
    ------
    ValueError
        If the checkpoint is damaged or is of another run, or ``max_calls`` leaves no draws.

    Warns
    -----
    UserWarning
        For each serious finding, and if a limit or Ctrl-C ended the run.
    """
    check_number("tol", tol, "(0, 1)")
    check_integer("draws", draws, 20)
    check_integer("chains", chains, 1)
    for name, value in (("cores", cores), ("max_calls", max_calls)):
        if value is not None:
            check_integer(name, value, 1)
    if max_time is not None:
        check_number("max_time", max_time, "(0, inf]")
    seed = seed_sequence("random_seed", random_seed)
    sampler = _model_sampler(pm.modelcontext(model), options)
    given_seed = None if random_seed is None else seed.entropy
    saved = Checkpoint(
        checkpoint, _identity(sampler, chains=chains, draws=draws, random_seed=given_seed)
    )
    driver, n_jobs = Driver(sampler, tol, draws, max_calls or np.inf), cores or -1
    if max_time is not None:
        n_workers = min(effective_n_jobs(n_jobs), chains)
        Parallel(n_jobs, prefer=driver.prefer)(delayed(driver.warm_up)() for _ in range(n_workers))
    driver.clock = rounds.Clock(max_time or np.inf)
    try:
        with tqdm(
            desc="Searching for modes", bar_format="{desc} [{elapsed}]", disable=not progressbar
        ) as bar:
            state, why = _run(driver, saved, seed, chains, n_jobs, bar)
    except OutOfCallsError:
        raise ValueError(
            f"`max_calls={max_calls}` is too few to search for modes and draw from them. Raise it, "
            f"or lower `chains`."
        ) from None
    stopped = np.array([list(STOPS).index(why), driver.verdict.error, tol, driver.verdict.ess])
    attrs = {
        "sampling_time": time.time() - driver.clock.start,
        "tuning_steps": state.order.n_tuning,
    }
    idata = inference_data(sampler.flat, state.chains, stopped, attrs)
    for finding in findings_of(Run(idata)):
        if finding.serious or finding.code == "stopped":
            warnings.warn(str(finding), stacklevel=2)
    return idata
