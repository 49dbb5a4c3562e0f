"""The marginal likelihood."""

import warnings

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.diagnose import warn_of_serious
from pymc_md.analysis.integral import Evidence, best_evidence
from pymc_md.analysis.run import Run
from pymc_md.engine.record import UNNORMALISED


def _unnormalised(run: Run) -> list[str]:
    named = [f"{name!r} {UNNORMALISED[reason]}" for name, reason in run.unnormalised.items()]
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
    evidence = best_evidence(run)
    if not evidence.standard_error < np.inf:
        warnings.warn(
            "The evidence could not be measured: too few draws of the fitted Gaussians resemble "
            "the posterior's, and no tempering made enough round trips. Raise `tune` and `draws`.",
            stacklevel=2,
        )
    return evidence
