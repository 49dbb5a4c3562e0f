"""The errors that a fit must bring down besides those of its heavy domains' masses."""

import numpy as np

from pgmpy_bridge.dag.sampling import FLAT_SHARE, LIGHT_SHARE
from pymc_md.engine.state import ChainState
from pymc_md.engine.thresholds import NEGLIGIBLE

# The spread between a few chains is a noisy figure, so it may be this many times the tolerance.
CHAINS_SLACK = 2.5
# Light domains should have their log masses this precise, in tolerances. That is worth at
# most so many nominal microseconds in a chain, and only where the listed domains hold the mass.
LOG_MASS_SLACK = 1.5
LOG_MASS_WORK = 1.5e6
OUT_OF_REACH = 8  # If they need this many times as much, none is spent on them.
FOCUS = 0.7  # The share of the work that goes where the errors are.


def edge_errors(chains: list[ChainState]) -> np.ndarray:
    """Return each edge's standard error, from batches and between the chains, or one NaN."""
    n = min(len(chain.found.get("batches", ())) for chain in chains)
    if n < 4:
        return np.full((1, 1), np.nan)
    batches = np.array([chain.found["batches"][:n] for chain in chains])
    n_chains, n_batches, *shape = batches.shape
    # Neighbouring batches are joined, so that slow swings are not taken for precision.
    halves = batches[:, : n_batches // 2 * 2].reshape(-1, 2, *shape).mean(1)
    errors = halves.std(0, ddof=1) / np.sqrt(len(halves))
    if n_chains == 1:
        return errors
    return np.maximum(errors, batches.mean(1).std(0, ddof=1) / np.sqrt(n_chains) / CHAINS_SLACK)


def attention(errors: np.ndarray) -> np.ndarray:
    """Return each node's share of the work. The fit ends with the largest error, so that leads."""
    largest = np.maximum(errors.max(0), errors.max(1)).astype(float) + 1e-12
    wanted = (largest / largest.max()) ** 4
    return FOCUS * wanted / wanted.sum() + (1 - FOCUS) / len(errors)


def light_shortfall(
    chains: list[ChainState], mass: np.ndarray, relative: np.ndarray, tol: float
) -> float:
    """Return the work that the light domains' masses need over that done, if they are worth it."""
    worst = np.where(mass > 0, relative * (mass > NEGLIGIBLE), np.inf)[1:].max()
    shortfall = (worst / (LOG_MASS_SLACK * max(tol, 1e-100))) ** 2
    work = np.mean([chain.report.get("work", np.inf) for chain in chains])
    if mass[0] >= 0.01 or work >= LOG_MASS_WORK:
        return 0.0
    within_reach = work * shortfall * FLAT_SHARE / LIGHT_SHARE < OUT_OF_REACH * LOG_MASS_WORK
    return shortfall if within_reach else 0.0
