"""The marginal likelihood, by bridge sampling against the fitted mixture."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.run import Run


class Evidence(NamedTuple):
    """A log marginal likelihood and its Monte Carlo standard error."""

    estimate: float
    standard_error: float


def bridge(run: Run) -> Evidence:
    """Solve the optimal bridge's equation (Meng and Wong 1996).

    Only the chains that missed the least mass take part.
    """
    chains = run.masses.used[:, 0]
    at_posterior, at_mixture = np.moveaxis(run["md_log_ratios"][chains], -1, 0)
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
        If a prior is improper, or ``diagnose`` has a serious finding.
    """
    run = Run(idata)
    if run.is_network:
        raise ValueError(
            "`log_evidence` is for PyMC models. The prior over DAGs has no known normalising "
            "constant; compare networks by `mode_logp` or `log_predictive`."
        )
    if run.facts[0].improper_prior:
        warnings.warn(
            "The model has an improper prior (Flat, HalfFlat or ICAR), or one that the ordered "
            "transform leaves unnormalised. Its evidence holds only up to a constant, and cannot "
            "be compared with other models'.",
            stacklevel=2,
        )
    warn_of_serious(run)
    return bridge(run)
