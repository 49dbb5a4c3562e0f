"""Estimates of the density's integral: by bridge sampling, and by stepping stones."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run

MIN_ROUND_TRIPS = 20  # In each chain.
# With fewer draws than this where the two distributions overlap, a bridge has no error to trust.
MIN_OVERLAPPING = 10.0
# Estimates contradict each other if they differ by this much, and by so many standard errors.
MAX_GAP, MAX_Z = 0.1, 5.0


class Evidence(NamedTuple):
    """A log marginal likelihood and its Monte Carlo standard error."""

    estimate: float
    standard_error: float


def _coverage_error(run: Run, chains: np.ndarray) -> float:
    """Return the error of the log share that these chains reached, as the others measured it."""
    missed = ~run.known[chains] @ (run.mass * np.nan_to_num(run.errors.relative))
    return float(np.mean(missed / np.exp(run.masses.log_covered[chains])))


def bridge(run: Run, chains: np.ndarray | None = None) -> Evidence:
    """Solve the optimal bridge's equation (Meng and Wong 1996).

    Only the chains that missed the least mass take part. If each missed some, its draws are of
    the rest alone, and its ratios are scaled up by the share that the other chains measured.
    """
    chains = run.masses.used[:, 0] if chains is None else chains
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
    margin = 30 + 1e-9 * np.abs(ratios).max()  # It must survive rounding.
    low, high = ratios.min() - margin, ratios.max() + margin
    if not imbalance(low) < 0 < imbalance(high):  # The mixture has no density at any of the draws.
        return Evidence(np.nan, np.inf)
    log_z = brentq(imbalance, low, high, maxiter=2000)
    first, second = terms(log_z)
    if not second.sum() > MIN_OVERLAPPING:
        return Evidence(log_z, np.inf)
    error = arviz.mcse((first - weights * first.mean() - second) / second.mean())
    return Evidence(float(log_z), float(np.hypot(error, _coverage_error(run, chains))))


def stepping_stones(run: Run, path: int) -> Evidence:
    """Multiply the ratios between neighbouring temperatures, each bridged at its midpoint.

    Chains have their own temperatures, so each that made enough round trips gives an estimate.
    The error is the larger of what their draws and their spread imply.
    """
    chains = np.flatnonzero(run.round_trips[:, path] >= MIN_ROUND_TRIPS)
    estimates, influence = [], []
    for chain in chains:
        stepping_sums = run["md_stones"][chain, :, path]
        # Draws from before a chain was tuned again had other temperatures, and are blank.
        stepping_sums = stepping_sums[~np.isnan(stepping_sums[:, 0, 0])][
            :, ~np.isnan(stepping_sums[-1, :, 0])
        ]
        log_means = logsumexp(stepping_sums, axis=0) - np.log(len(stepping_sums))
        estimates.append((log_means @ [1, -1]).sum() - run.masses.log_covered[chain])
        influence.append((np.exp(stepping_sums - log_means) @ [1, -1]).sum(1))
    if not chains.size or not np.isfinite(estimates).all():
        return Evidence(np.nan, np.inf)
    spread = np.std(estimates, ddof=1) / np.sqrt(chains.size) if chains.size > 1 else 0.0
    error = np.sqrt(sum(arviz.mcse(series[None]) ** 2 for series in influence)) / chains.size
    error = np.hypot(max(error, spread), _coverage_error(run, chains))
    return Evidence(float(np.mean(estimates)), float(error))


def _estimates(run: Run) -> list[Evidence]:
    with np.errstate(invalid="ignore"):
        found = [bridge(run), *(stepping_stones(run, path) for path in (0, 1))]
    return sorted(found, key=lambda estimate: np.nan_to_num(estimate.standard_error, nan=np.inf))


def best_evidence(run: Run) -> Evidence:
    """Return the most precise estimate, with an error wide enough to reach the next one."""
    best, other, _ = _estimates(run)
    unexplained = abs(best.estimate - other.estimate) - 2 * other.standard_error
    return Evidence(best.estimate, float(np.fmax(best.standard_error, unexplained / 2)))


def disagreement(run: Run) -> float:
    """Return the widest gap between two methods' or chains' estimates beyond their errors."""
    with np.errstate(invalid="ignore"):
        by_chain = [bridge(run, np.array([k])) for k in np.flatnonzero(run.masses.used[:, 0])]
    pairs = [*combinations(_estimates(run), 2), *combinations(by_chain, 2)]
    gaps = [(abs(a[0] - b[0]), np.hypot(a[1], b[1])) for a, b in pairs]
    return max((gap for gap, error in gaps if gap > max(MAX_GAP, MAX_Z * error)), default=0.0)
