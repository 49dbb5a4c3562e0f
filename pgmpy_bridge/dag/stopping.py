"""When a default fit has run for long enough."""

import numpy as np

from pgmpy_bridge.dag.sampling import FLAT_SHARE, LIGHT_SHARE
from pymc_md.engine.estimators import batch_means, estimate_masses
from pymc_md.engine.findings import NEGLIGIBLE
from pymc_md.engine.rounds import ChainState

# The spread between a few chains is a noisy figure, so it may be this many times the tolerance.
CHAINS_SLACK = 2.5
# Light domains should have their log masses this precise, in tolerances. That is worth at
# most so many nominal microseconds in a chain, and only where the listed domains hold the mass.
LOG_MASS_SLACK = 1.5
LOG_MASS_WORK = 1.5e6
OUT_OF_REACH = 8  # If they need this many times as much, none is spent on them.


def edge_error(chains: list[ChainState]) -> float:
    """Return the largest standard error of an edge, from batches and between the chains."""
    batches = np.array([chain.news["batches"] for chain in chains])
    n_chains, n_batches = batches.shape[:2]
    # Neighbouring batches are joined, so that slow swings are not taken for precision.
    halves = batches[:, : n_batches // 2 * 2].reshape(n_chains * (n_batches // 2), 2, -1).mean(1)
    errors = [halves.std(0, ddof=1).max() / np.sqrt(len(halves))]
    if n_chains > 1:
        errors.append(batches.mean(1).std(0, ddof=1).max() / np.sqrt(n_chains) / CHAINS_SLACK)
    return max(errors)


def excess(chains: list[ChainState], tol: float) -> tuple[float, float]:
    """Return the largest standard error over its aim: without the light domains, and with them."""
    turns = np.array([chain.draws["md_turns"] for chain in chains])
    log_sums = np.array([chain.draws["md_log_sums"] for chain in chains])[..., : turns.shape[2]]
    masses = estimate_masses(log_sums, np.ones(turns[:, 0].shape, bool), turns, network=True)
    means, mass = batch_means(masses.influence), np.exp(masses.log_mass)
    relative = means.std((0, 1), ddof=1) / np.sqrt(len(chains) * means.shape[1])
    worst = max(edge_error(chains), (mass * relative).max()) / tol
    light = np.where(mass > 0, relative * (mass > NEGLIGIBLE), np.inf)[1:].max() / (
        LOG_MASS_SLACK * tol
    )
    work = np.mean([chain.news["work"] for chain in chains])
    needed = work * light**2 * FLAT_SHARE / LIGHT_SHARE
    refines = mass[0] < 0.01 and work < LOG_MASS_WORK and needed < OUT_OF_REACH * LOG_MASS_WORK
    return worst, max(worst, light) if refines else worst
