"""The marginal likelihood."""

import warnings
from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.diagnose import findings_of, not_yet_told
from pymc_md.analysis.integral import Evidence, best_evidence
from pymc_md.analysis.run import Run
from pymc_md.engine.record import UNNORMALISED


def _unnormalised(run: Run) -> list[str]:
    named = [f"{name!r} {UNNORMALISED[reason]}" for name, reason in run.unnormalised.items()]
    unnamed = "it has an improper prior, or one that the ordered transform leaves unnormalised"
    return named or ([unnamed] if run.facts[0].improper_prior else [])


def _with_doubts(run: Run, repeats: bool) -> tuple[Evidence, list[str]]:
    if run.is_network:
        raise ValueError(
            "`log_evidence` is for PyMC models. The prior over DAGs has no known normalising "
            "constant; compare networks by `mode_logp` or `log_predictive`."
        )
    evidence, doubts = best_evidence(run), []
    if reasons := _unnormalised(run):
        doubts.append(
            f"The model's density is not normalised: {'; '.join(reasons)}. Its evidence holds only "
            f"up to a constant, and cannot be compared with other models'."
        )
    serious = [finding for finding in findings_of(run) if finding.serious]
    doubts += map(str, serious if repeats else not_yet_told(run, serious))
    if not evidence.standard_error < np.inf:
        doubts.append(
            "The evidence could not be measured: too few draws of the fitted Gaussians resemble "
            "the posterior's, and no tempering made enough round trips. Raise `tune` and `draws`."
        )
    return evidence, doubts


def log_evidence(idata: arviz.InferenceData) -> Evidence:
    """Return the log marginal likelihood of a PyMC model.

    It is the integral of the model's density as PyMC defines it, Potentials included, over
    the domains that the run reached. ``domains`` gives each domain's share.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    estimate, standard_error : float

    Warns
    -----
    UserWarning
        If a variable's density is not normalised, or ``diagnose`` has a serious finding.
    """
    evidence, doubts = _with_doubts(Run(idata), repeats=False)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return evidence


def _observations(run: Run) -> np.ndarray | None:
    """Return all the observed numbers, whatever their names and order, if the result has any."""
    parts = [array.values.ravel() for array in run.groups.get("observed_data", {}).values()]
    return np.sort(np.concatenate(parts).astype(float)) if parts else None


def _check_same_data(runs: Mapping[Hashable, Run]) -> None:
    known = [
        (name, observed)
        for name, run in runs.items()
        if (observed := _observations(run)) is not None
    ]
    for (first, a), (second, b) in pairwise(known):
        if a.shape != b.shape or not np.allclose(a, b, 1e-6, 0, equal_nan=True):
            raise ValueError(
                f"{first!r} and {second!r} were fitted to different observed data, so their "
                f"evidences cannot be compared."
            )


def compare(results: Mapping[Hashable, arviz.InferenceData]) -> pd.DataFrame:
    """Compare models of the same data by their evidence.

    Parameters
    ----------
    results : dict
        The result of a multi-domain run for each model's name.

    Returns
    -------
    pandas.DataFrame
        A row for each model, the best first: ``log_evidence``, its standard error ``se``, the
        ``log_bayes_factor`` against the best, and the ``probability`` under equal prior odds.

    Raises
    ------
    ValueError
        If the runs' ``observed_data`` differ. Data inside a Potential or a function are not seen.

    Warns
    -----
    UserWarning
        As ``log_evidence`` does, with the model's name.
    """
    if not isinstance(results, Mapping) or not results or arviz.is_result(results):
        raise TypeError('`compare` takes a dict of results, as in {"one": idata1, "two": idata2}.')
    runs = {name: Run(idata) for name, idata in results.items()}
    _check_same_data(runs)
    rows = []
    for name, run in runs.items():
        evidence, doubts = _with_doubts(run, repeats=True)  # They now name the model.
        rows.append(evidence)
        for doubt in doubts:
            warnings.warn(f"{name!r}: {doubt}", stacklevel=2)
    index = pd.Index(list(runs), name="model", tupleize_cols=False)
    table = pd.DataFrame(np.array(rows), index, ["log_evidence", "se"])
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].max()
    table["probability"] = softmax(table["log_bayes_factor"].to_numpy())
    return table.sort_values("log_evidence", ascending=False, kind="stable")
