"""Sample until the answer is right, within a budget, and resume after a crash."""

import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_md._arviz_compat import InferenceData
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.run import Run
from pymc_md.arguments import read_starts
from pymc_md.engine.options import check_integer, check_number, seed_sequence
from pymc_md.engine.progress_line import ProgressLine
from pymc_md.run.prepared import silenced
from pymc_md.running import Request, by_chains, in_batches, suits_batches
from pymc_md.step import MultiDomain


def _checked(model: Any, initvals: Any, options: dict[str, Any]) -> tuple[pm.Model, dict[str, Any]]:
    """Return the model, and the options with all the starts as one list."""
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
    return pm.modelcontext(model), options | {"starts": starts}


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
        The workers, through joblib, that run the chains or share a plain likelihood's calls. By
        default as many as there are cores, or workers under ``joblib.parallel_config``. The draws
        do not depend on it.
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
    model, options = _checked(model, initvals, options)
    request = Request(
        tol,
        draws,
        chains,
        cores,
        max_time,
        max_calls,
        checkpoint,
        seed,
        random_seed is not None,
        ProgressLine(progressbar),
    )
    with request.line, silenced(not progressbar):
        run = in_batches if suits_batches(model, options, checkpoint) else by_chains
        idata = run(model, options, request)
    warn_of_serious(Run(idata), and_mild=("stopped",))
    return idata
