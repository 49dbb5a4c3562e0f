"""Monte Carlo errors of the masses."""

from dataclasses import dataclass

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.engine.estimators import Masses


@dataclass(frozen=True)
class MassErrors:
    """By domain: the error of the log mass, and the ESS and R-hat of the series behind it."""

    relative: np.ndarray
    ess: np.ndarray
    r_hat: np.ndarray


def mass_errors(masses: Masses) -> MassErrors:
    """Judge each mass from the chains that speak for it.

    A domain that holds none or all of the mass has no error, and no ESS or R-hat.
    """
    relative = np.zeros(masses.log_mass.size)
    ess, r_hat = np.full((2, masses.log_mass.size), np.nan)
    spread = np.abs(masses.influence).max((0, 1))
    for chains in np.unique(masses.used.T, axis=0):
        domains = np.flatnonzero((chains == masses.used.T).all(1) & (spread > 1e-13))
        series = masses.influence[chains][..., domains] / spread[domains]
        relative[domains] = arviz.mcse(series) * spread[domains]
        ess[domains] = arviz.ess(series, method="mean")
        # Chains tune their own weights, so their series share a mean but not a distribution.
        r_hat[domains] = arviz.rhat(series, method="split")
    return MassErrors(relative, ess, r_hat)
