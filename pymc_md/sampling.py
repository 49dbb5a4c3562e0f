"""Sample until the answer is right, within a budget, and resume after a crash."""

import inspect
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm

from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.diagnose import findings_of
from pymc_md.analysis.integral import best_evidence
from pymc_md.analysis.run import Run
from pymc_md.analysis.stopping import LEAST_TOL, assess, progress_line
from pymc_md.arguments import prepare, read_starts
from pymc_md.engine.checkpoint import Checkpoint, digest
from pymc_md.engine.driver import Driver
from pymc_md.engine.meter import LimitError
from pymc_md.engine.options import check_integer, check_number, seed_sequence
from pymc_md.engine.record import STOPS
from pymc_md.engine.state import Limits, Progress, State
from pymc_md.run.prepared import PreparedModel, silenced
from pymc_md.run.results import draws_so_far, inference_data
from pymc_md.run.rounds import ModelSampler
from pymc_md.step import MultiDomain

# The effective draws that are asked for at most, as a share of the stored ones, whose own error no
# longer run removes. Once a chain has spent so many nominal microseconds, the share falls towards
# the second: by default 100 for each chain, which Vehtari et al. (2021) recommend.
MAX_ESS_SHARE, PATIENCE = (0.4, 0.1), 3e6


def _prepared(model: Any, initvals: Any, options: dict[str, Any]) -> PreparedModel:
    known = set(inspect.signature(MultiDomain.__init__).parameters) - {"self", "model", "rng"}
    if unknown := sorted(set(options) - known):
        raise TypeError(
            f"`sample` has no option {unknown[0]!r}. Besides its own, it takes {sorted(known)}."
        )
    if not isinstance(model, pm.Model | None):
        raise TypeError(
            f"`sample` takes a PyMC model, got {type(model).__name__}. For a log likelihood and a "
            f"prior, use `md.sample(md.as_model(log_likelihood, prior))`."
        )
    if not isinstance(initvals, Mapping | list | tuple | None):
        raise TypeError(f"`initvals` must be a dict, or a list of them, got {initvals!r}.")
    points = [initvals] if isinstance(initvals, Mapping) else initvals or []
    starts = [
        *read_starts(options.get("starts")),
        *(point for point in points if point is not None),
    ]
    return prepare(pm.modelcontext(model), options | {"starts": starts})


def _identity(sampler: PreparedModel, **settings: Any) -> dict[str, Any]:
    settings |= asdict(sampler.options) | {"local_step": sampler.local_step}
    return {
        "kind of sampler": "pymc_md.sample",
        "variables in the model": sampler.raveled.shapes,
        "data": sampler.raveled.data_digest,
        "starts": digest(*(x.astype(np.float32) for x in sampler.starts)),
        **{f"`{name}`": value for name, value in settings.items()},
    }


def _judge(sampler: ModelSampler, tol: float, state: State) -> Progress:
    run = Run(draws_so_far(sampler.model.raveled, [chain.draws for chain in state.chains]))
    work = state.chains[0].n_calls * sampler.model.raveled.problem.call_microseconds
    patience = PATIENCE * max(0.01 / max(tol, LEAST_TOL), 1) ** 2
    share = np.clip(MAX_ESS_SHARE[0] * patience / work, *MAX_ESS_SHARE[::-1])
    progress = assess(run, tol, share * run.n_chains * sampler.max_draws)
    return replace(progress, log_evidence=np.nan if run.unnormalised else best_evidence(run)[0])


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
    initvals: Mapping[Any, Any] | Sequence[Mapping[Any, Any] | None] | None = None,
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
        Without it, nothing is printed but warnings.
    max_time : float, optional
        Wall seconds for this call, once the model is compiled.
    max_calls : int, optional
        Evaluations of the density over all chains, the search and tuning included.
    checkpoint : path, optional
        A file to save the run to, and to resume from if it exists. A smaller ``tol`` or a larger
        limit extends a run that has ended.
    initvals : dict or list of dict, optional
        Points to search from, as ``pm.sample`` takes them. They are needed only if the density is
        zero almost everywhere.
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
    n_jobs = cores or get_active_backend()[1] or -1
    n_workers = min(effective_n_jobs(n_jobs), chains)
    bar = tqdm(desc="Searching for modes", bar_format="{desc} [{elapsed}]", disable=not progressbar)

    def show(state: State, progress: Progress) -> None:
        bar.set_description_str(progress_line(progress, not state.task.n_draws, tol))

    with bar, silenced(not progressbar):
        prepared = _prepared(model, initvals, options)
        given_seed = None if random_seed is None else seed.entropy
        identity = _identity(prepared, chains=chains, draws=draws, random_seed=given_seed)
        saved = Checkpoint(checkpoint, identity)
        sampler = ModelSampler(prepared, draws, chains, n_workers)
        if max_time is not None:
            warm_up = delayed(sampler.warm_up)
            Parallel(n_jobs, prefer=sampler.prefer)(warm_up() for _ in range(n_workers))
        limits = Limits(max_time or np.inf, max_calls or np.inf)
        driver = Driver(sampler, partial(_judge, sampler, tol), show, tol, limits, n_jobs)
        try:
            state, why = driver.run(seed, chains, saved)
        except LimitError:
            raise ValueError(
                f"`max_calls={max_calls}` is too few to search for modes and draw from them. Raise "
                f"it, or lower `chains`."
            ) from None
    stopped = np.array([list(STOPS).index(why), driver.progress.error, tol, driver.progress.ess])
    attrs = {"sampling_time": time.time() - limits.start, "tuning_steps": state.task.n_tuning}
    idata = inference_data(
        prepared.raveled, [chain.draws for chain in state.chains], stopped, attrs
    )
    for finding in findings_of(Run(idata)):
        if finding.serious or finding.code == "stopped":
            warnings.warn(str(finding), stacklevel=2)
    return idata
