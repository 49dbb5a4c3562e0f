"""Checks of the flat-histogram chain, whose weights give the light domains' masses."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from pymc_md.analysis.display import FAINT
from pymc_md.analysis.findings.base import (
    Finding,
    generous_mass,
    least_serious,
    name_domains,
    rests_on_weights,
)
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import SURE_TO_SEE
from pymc_md.engine.record import CELL_LAYERS, by_name
from pymc_md.engine.thresholds import (
    MATTERS,
    MAX_LEFT_OUT,
    NEGLIGIBLE,
)

MAX_GAMMA = 0.05
MIN_VISIT_RATIO = 0.1  # Of the visits that a domain should have had.
MAX_WEIGHT_DRIFT = 1.0


def step_size(run: Run) -> Iterator[Finding]:
    """Judge the step that the weights of the main cells take, which is gamma over their share."""
    share = np.fmax.reduce(run.cells["share"], axis=2)
    judged = (run.mass > least_serious(run)) & (run.is_network | rests_on_weights(run))
    gamma = np.nanmax(run["gamma"][:, -1:] / share[:, judged], initial=0)
    if gamma > MAX_GAMMA and (run.mass > MATTERS).sum() > 1:
        message = (
            f"The weights' step size was still {gamma:.2g} at the end, so they had not converged."
        )
        yield Finding(message, "step_size")


def flatness(run: Run) -> Iterator[Finding]:
    """Report domains that the flat-histogram chain hardly visited."""
    if run.n_domains <= 2:
        return
    share, visits = run.cells["share"], run.cells["visits"]
    totals = np.where(run.known, np.nansum(visits, axis=2), np.nan)
    wanted = np.maximum(np.nansum(share * (visits > 0), axis=2), 1e-300) * run.known
    expected = np.nansum(totals, axis=1, keepdims=True) * wanted / wanted.sum(1, keepdims=True)
    by_domain = np.array([[facts.by_domain] for facts in run.facts])
    # Where the posterior chain's own draws bound a light mass, nothing is asked of the user.
    least = MAX_LEFT_OUT if least_serious(run) > MATTERS else FAINT
    mass, least = generous_mass(run), NEGLIGIBLE if run.is_network else least
    seldom = totals <= MIN_VISIT_RATIO * expected * by_domain
    # One chain's visits are enough for a mass that is too light to matter.
    everywhere = (seldom | ~run.known).all(0)
    starved = np.where(mass > least_serious(run), seldom.any(0), everywhere) & (mass > least)
    starved &= rests_on_weights(run)
    starved[0] = False
    if run.is_network:  # Of a large network's domains, only those that matter can be reached.
        starved &= (mass > MATTERS) | (run.mass[0] < 0.5)
    if starved.any():
        message = (
            f"The histogram of visits is not flat: a chain seldom or never reached "
            f"{name_domains(np.flatnonzero(starved))}, so the mass there is not reliable. "
        )
        yield Finding(message, "flatness", mass[starved].max() > least_serious(run))


def light_domains_weighed(run: Run) -> Iterator[Finding]:
    """Domains too light to count have a mass only if some chain weighed them against the heavy."""
    heavy = run.masses.counted
    if not run.is_network or not heavy.any() or np.isfinite(run.log_sums[..., heavy]).any():
        return
    if run.mass[~heavy].any() and run.visits[..., ~heavy].sum() < SURE_TO_SEE:
        message = (
            f"The histogram of visits is not flat: no chain reached "
            f"{name_domains(np.flatnonzero(heavy))}, so the other domains' masses may be far too "
            f"high."
        )
        yield Finding(message, "flatness", False)


def weight_history(run: Run, chain: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for each of a chain's own domains, the draws with its row and its log weight.

    The weight is the log mass that the cells imply, relative to the chain's heaviest domain.
    """
    table = run.tables[chain]
    cells = by_name(run["md_cells"][chain][table.draw, table.row], CELL_LAYERS, axis=1)
    log_mass = cells["log_weight"] + np.log(cells["share"])
    level = logsumexp(np.nan_to_num(log_mass, nan=-np.inf), axis=1)
    domains = table.columns["domain"]
    heaviest = domains == run.mass[run.numbering[chain]].argmax()
    level -= np.interp(table.draw, table.draw[heaviest], level[heaviest])
    return [(table.draw[domains == k], level[domains == k]) for k in range(len(table.last))]


def settled_weights(run: Run) -> Iterator[Finding]:
    """Compare the halves' medians: the paper's first draws swing widely, but weigh little."""
    drift = np.zeros(run.n_domains)
    for chain, numbering in enumerate(run.numbering):
        for domain, (_, level) in zip(numbering, weight_history(run, chain), strict=True):
            halves = [np.median(part) for part in np.array_split(level, min(2, level.size))]
            drift[domain] = max(drift[domain], np.ptp(halves))
    unsettled = (
        (drift > MAX_WEIGHT_DRIFT)
        & (generous_mass(run) > least_serious(run))
        & rests_on_weights(run)
    )
    unsettled[0] &= run.mass[0] > MAX_LEFT_OUT
    unsettled[run.mass.argmax()] = False
    if unsettled.any():
        message = (
            f"The weights had not settled: those of {name_domains(np.flatnonzero(unsettled))} "
            f"moved by up to {drift[unsettled].max():.1f} log units between the halves of the "
            f"run."
        )
        yield Finding(message, "weights")
