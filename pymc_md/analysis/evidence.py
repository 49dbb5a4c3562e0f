"""The marginal likelihood: by bridge sampling, or by stepping stones if the run tempered."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.diagnose import MIN_ROUND_TRIPS, warn_of_serious
from pymc_md.analysis.run import Run
from pymc_md.engine.record import UNNORMALISED, UNNORMALISED_PREFIX


class Evidence(NamedTuple):
    """A log marginal likelihood and its Monte Carlo standard error."""

    estimate: float
    standard_error: float


def bridge(run: Run) -> Evidence:
    """Solve the optimal bridge's equation (Meng and Wong 1996).

    Only the chains that missed the least mass take part. If each missed some, its draws are of
    the rest alone, and its ratios are scaled up by the share that the other chains measured.
    """
    chains = run.masses.used[:, 0]
    ratios = run["md_log_ratios"] - run.masses.log_covered[:, None, None]
    at_posterior, at_mixture = np.moveaxis(ratios[chains], -1, 0)
    weights = softmax(run["log_weight"][chains], axis=1) * run.n_draws

    def terms(log_z: float) -> tuple[np.ndarray, np.ndarray]:
        return weights * expit(log_z - at_posterior), expit(at_mixture - log_z)

    def imbalance(log_z: float) -> float:
        first, second = terms(log_z)
        return first.mean() - second.mean()

    if not np.isfinite(at_mixture).any():
        return Evidence(np.nan, np.inf)
    ratios = np.concatenate([at_posterior, at_mixture])
    ratios = ratios[np.isfinite(ratios)]
    log_z = brentq(imbalance, ratios.min() - 30, ratios.max() + 30, maxiter=2000)
    first, second = terms(log_z)
    if not second.mean() > 0:
        return Evidence(log_z, np.inf)
    error = arviz.mcse((first - weights * first.mean() - second) / second.mean())
    return Evidence(float(log_z), float(error))


def stepping_stones(run: Run, leg: int) -> Evidence:
    """Multiply the ratios between neighbouring temperatures, each bridged at its midpoint.

    Chains have their own temperatures, so each that made enough round trips gives an estimate.
    The error is the larger of what their draws and their spread imply.
    """
    chains = np.flatnonzero(run.round_trips[:, leg] >= MIN_ROUND_TRIPS)
    estimates, influence = [], []
    for chain in chains:
        stones = run["md_stones"][chain, :, leg]
        stones = stones[:, ~np.isnan(stones[0, :, 0])]
        log_means = logsumexp(stones, axis=0) - np.log(run.n_draws)
        estimates.append((log_means @ [1, -1]).sum() - run.masses.log_covered[chain])
        influence.append((np.exp(stones - log_means) @ [1, -1]).sum(1))
    if not chains.size or not np.isfinite(estimates).all():
        return Evidence(np.nan, np.inf)
    spread = np.std(estimates, ddof=1) / np.sqrt(chains.size) if chains.size > 1 else 0.0
    error = np.sqrt(sum(arviz.mcse(own[None]) ** 2 for own in influence)) / chains.size
    return Evidence(float(np.mean(estimates)), float(max(error, spread)))


def best_evidence(run: Run) -> Evidence:
    """Return the most precise estimate, with an error wide enough to reach the next one."""
    with np.errstate(invalid="ignore"):
        found = [bridge(run), *(stepping_stones(run, leg) for leg in (0, 1))]
    best, other, _ = sorted(found, key=lambda own: np.nan_to_num(own.standard_error, nan=np.inf))
    unexplained = abs(best.estimate - other.estimate) - 2 * other.standard_error
    return Evidence(best.estimate, float(np.fmax(best.standard_error, unexplained / 2)))


def _unnormalised(run: Run) -> list[str]:
    reasons = list(UNNORMALISED.values())
    named = [
        f"{str(name).removeprefix(UNNORMALISED_PREFIX)!r} {reasons[int(stat[0, 0])]}"
        for name, stat in run.stats.data_vars.items()
        if str(name).startswith(UNNORMALISED_PREFIX)
    ]
    unnamed = "it has an improper prior, or one that the ordered transform leaves unnormalised"
    return named or [unnamed] * bool(run.facts[0].improper_prior)


def log_evidence(idata: arviz.InferenceData) -> Evidence:
    """Return the log marginal likelihood of a PyMC model.

    It is the integral of the model's density as PyMC defines it, Potentials included, over
    the domains that the run reached. ``domains`` gives each domain's share.

    Parameters
    ----------
    idata : InferenceData
        The result of ``pm.sample(step=MultiDomain())``.

    Returns
    -------
    estimate, standard_error : float

    Warns
    -----
    UserWarning
        If a variable's density is not normalised, or ``diagnose`` has a serious finding.
    """
    run = Run(idata)
    if run.is_network:
        raise ValueError(
            "`log_evidence` is for PyMC models. The prior over DAGs has no known normalising "
            "constant; compare networks by `mode_logp` or `log_predictive`."
        )
    if reasons := _unnormalised(run):
        warnings.warn(
            f"The model's density is not normalised: {'; '.join(reasons)}. Its evidence holds only "
            f"up to a constant, and cannot be compared with other models'.",
            stacklevel=2,
        )
    warn_of_serious(run)
    return best_evidence(run)
