"""Monte Carlo errors of the masses."""

from dataclasses import dataclass

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.engine.estimators import Masses, batch_means


@dataclass(frozen=True)
class MassErrors:
    """By domain: the error of the log mass, and the ESS and R-hat of the series behind it."""

    relative: np.ndarray
    ess: np.ndarray
    r_hat: np.ndarray


def _linking_factor(masses: Masses) -> np.ndarray | float:
    """Return by how much each error grows, if the chains speak for different domains.

    Each chain then measures only ratios, and the masses are chained through the domains that
    chains share. So one chain's error reaches domains that it has never seen.
    """
    used, mass = masses.used, np.exp(masses.log_mass)
    if used[:, 1:].all():
        return 1.0
    n_chains = np.maximum(used.sum(0), 1)
    shares = used * mass / np.maximum(used @ mass, 1e-300)[:, None]
    system = np.diag(n_chains) - used.T @ shares + np.outer(n_chains, mass)
    batches = batch_means(masses.influence)
    linked = ((batches @ np.linalg.pinv(system).T) ** 2).sum((0, 1))
    alone = ((batches / n_chains) ** 2).sum((0, 1))
    return np.sqrt(np.divide(linked, alone, out=np.ones(alone.size), where=alone > 0).clip(1))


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
    return MassErrors(relative * _linking_factor(masses), ess, r_hat)
