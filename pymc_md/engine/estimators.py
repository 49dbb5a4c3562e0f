"""Domain masses from the sums of importance weight that the chains report."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp


@dataclass(frozen=True)
class Masses:
    """Pooled masses, and what is needed to judge them.

    Attributes
    ----------
    log_mass : ndarray (domain,)
    log_scale : ndarray (chain,)
        Subtracted from a chain's log weights, it makes them shares of the whole posterior.
    used : ndarray (chain, domain)
        Whether the chain speaks for the domain.
    influence : ndarray (chain, draw, domain)
        Each draw's first-order effect on the log mass: the error of the log mass is that of
        this series' mean.
    """

    log_mass: np.ndarray
    log_scale: np.ndarray
    used: np.ndarray
    influence: np.ndarray


def _log_total(values: np.ndarray, where: np.ndarray, axis: int) -> np.ndarray:
    return logsumexp(np.where(where, values, -np.inf), axis=axis)


def _fit_scales(totals: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``total[chain, domain] = scale[chain] * mass[domain]`` over the entries in use."""
    seen = _log_total(totals, used, 1)
    used = used & np.isfinite(seen)[:, None]
    totals = totals - np.where(np.isfinite(seen), seen, 0.0)[:, None]
    covered = np.zeros(len(totals))  # The log share of the mass that each chain speaks for.
    for _ in range(500):
        shares = _log_total(totals + covered[:, None], used, 0)
        log_mass = shares - np.log(np.maximum(used.sum(0), 1))
        log_mass -= logsumexp(log_mass)
        previous, covered = covered, _log_total(log_mass[None], used, 1)
        if np.allclose(previous, covered, rtol=0, atol=1e-10):
            break
    return log_mass, np.where(used.any(1), seen - np.nan_to_num(covered), logsumexp(totals, 1))


def estimate_masses(log_sums: np.ndarray, known: np.ndarray) -> Masses:
    """Pool the chains.

    A chain that missed a mode says nothing about that mode's mass, but still measures the
    ratios between those that it found. Its domain 0 may hold the missed mode, so domain 0 is
    taken from the chains that missed the least mass, less any missed mass that it holds.

    Parameters
    ----------
    log_sums : ndarray (chain, draw, domain)
        The log of the importance weight summed over each draw's iterations.
    known : ndarray (chain, domain)
        Whether the chain registered the domain.
    """
    totals = logsumexp(log_sums, axis=1)
    used = known.copy()
    if not known.all() and np.isfinite(totals[:, 1:]).any():
        used[:, 0] = False
        log_mass, log_scale = _fit_scales(totals, used)
        missed = (np.exp(log_mass) * ~known).sum(1)
        used[:, 0] = missed <= missed.min() + 1e-12
        with np.errstate(divide="ignore"):
            beyond = np.maximum(np.exp(np.minimum(totals[:, 0] - log_scale, 700)) - missed, 0)
            totals[:, 0] = np.log(beyond) + log_scale
    log_mass, log_scale = _fit_scales(totals, used)
    return Masses(log_mass, log_scale, used, _influence(log_sums, log_mass, log_scale, used))


def _influence(
    log_sums: np.ndarray, log_mass: np.ndarray, log_scale: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Linearise the ratio estimator: a draw's relative sum in a domain, less that in all."""
    counted = used & np.isfinite(log_mass)
    log_expected = (
        log_scale[:, None] + np.nan_to_num(log_mass, neginf=0) - np.log(log_sums.shape[1])
    )
    relative = np.exp(np.where(counted[:, None], log_sums - log_expected[:, None], -np.inf))
    mass = np.exp(log_mass) * counted
    overall = np.einsum("cdk,ck->cd", relative, mass / np.maximum(mass.sum(1), 1e-300)[:, None])
    return np.where(counted[:, None], relative - overall[..., None], 0.0)
