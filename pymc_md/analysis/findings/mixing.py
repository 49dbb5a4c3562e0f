"""Checks that the chains moved well, and agree."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import stats

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.findings.base import (
    AMPLE_ESS,
    MAX_MASS_ERROR,
    MIN_ESS,
    Finding,
    generous_mass,
    least_ess,
    least_serious,
    name_domains,
    scarcest,
    worst_facts,
)
from pymc_md.analysis.integral import MIN_ROUND_TRIPS, best_evidence
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import batch_means
from pymc_md.engine.record import STOPS
from pymc_md.engine.thresholds import (
    MATTERS,
    MAX_LEFT_OUT,
    MIN_ENTRIES,
)

MAX_R_HAT = 1.05
RIVAL_GAP = 0.9  # One chain nearly always has the edge, and another almost never.
MAX_EDGE_ERROR = 0.05


def few_jumps(entries: np.ndarray, masses: np.ndarray) -> Iterator[Finding]:
    """Report domains that were entered too seldom for their mass to be known.

    ``masses`` should be generous: the larger of the estimate and any guess.
    """
    seldom = (entries < MIN_ENTRIES) & (masses > MATTERS)
    seldom[0] &= masses[0] > MAX_LEFT_OUT
    if seldom.any() and (masses > MATTERS).sum() > 1:
        message = (
            f"There were few jumps between domains: a chain entered "
            f"{name_domains(np.flatnonzero(seldom))} fewer than {MIN_ENTRIES} times, so the masses "
            f"are not reliable."
        )
        yield Finding(message, "few_jumps")


def _mixed_otherwise(run: Run) -> bool:
    """Tell whether the other moves did tempering's work: separate chains agree on everything."""
    ample = run.n_chains > 1 and least_ess(run) > AMPLE_ESS
    return bool(ample and best_evidence(run).standard_error < np.inf)


def round_trips(run: Run) -> Iterator[Finding]:
    """Tempering must work if the modes' shares rest on it. As a guard alone, it need not.

    The median chain is judged, since those that temper well check the others by agreeing with them.
    """
    used = np.isfinite(run.round_trips)
    used[:, 1] &= ~run.chose("mixture_tempering", "for the evidence")
    by_chain = np.nansum(run.round_trips, axis=1)[used.any(1) & ~run.by_units]
    trips = np.median(by_chain) if by_chain.size else np.inf
    unlisted = run.mass[0] > MAX_LEFT_OUT or worst_facts(run).late_modes
    if trips < MIN_ROUND_TRIPS and (unlisted or used[:, 1].any()) and not _mixed_otherwise(run):
        rivals = 1 - np.bincount(run.orbit, run.mass)[1:].max() > MATTERS
        several = bool(unlisted or rivals)
        message = (
            f"Tempering made only {trips:.0f} round trips in the median chain, so "
            f"{'the share of each mode and ' if several else ''}the evidence may be wrong."
        )
        yield Finding(message, "few_round_trips", several)


def jumps(run: Run) -> Iterator[Finding]:
    """Report domains that were seldom entered."""
    mass = generous_mass(run)
    mass = mass * (mass > least_serious(run))
    # A chain that lists one of these domains at most has nowhere to enter it from.
    alone = (run.known[:, 1:] & (mass[1:] > 0)).sum(1) + (mass[0] > 0) < 2
    entries = np.nan_to_num(np.fmin.reduce(run.column("entries")[~alone | alone.all()], axis=0))
    # Even independent draws seldom enter a light domain, so all chains' entries count for it.
    entries = np.where(
        mass * run.n_draws > 5 * MIN_ENTRIES, entries, np.nansum(run.column("entries"), axis=0)
    )
    yield from few_jumps(entries, mass)


def same_masses(run: Run) -> Iterator[Finding]:
    """Compare the chains by R-hat, and by the spread of their estimates against their errors."""
    influence, used = run.masses.influence, run.masses.used
    differ = run.errors.r_hat > MAX_R_HAT
    batches = batch_means(influence)
    for domain in np.flatnonzero((used.sum(0) > 1) & (run.mass > MATTERS) & (run.n_draws > 1)):
        shares = batches[used[:, domain], :, domain]
        if np.ptp(shares.mean(1)) * run.mass[domain] > MAX_MASS_ERROR:
            differ[domain] |= stats.f_oneway(*shares).pvalue < 1e-4
    differ &= np.minimum(run.mass, 1 - run.mass) > least_serious(run)
    differ[0] &= run.mass[0] > MAX_LEFT_OUT
    if differ.any():
        message = (
            f"The chains disagree on the mass of {name_domains(np.flatnonzero(differ))} (R-hat up "
            f"to {np.fmax.reduce(run.errors.r_hat[differ]):.2f})."
        )
        yield Finding(message, "masses_disagree")


def effective_draws(run: Run) -> Iterator[Finding]:
    """Report draws that mix poorly."""
    (size, owner), r_hat = scarcest(run), run.r_hat
    error = np.nan_to_num(run.mass * run.errors.relative).max()
    stored = run.n_chains * run.n_draws
    least, most = MIN_ESS if run.is_network else np.clip(stored / 10, MIN_ESS, AMPLE_ESS), MAX_R_HAT
    if run.way_in == "sample" and stored < AMPLE_ESS:  # Its user asked to store no more.
        least, most = stored / 4, 1 + (MAX_R_HAT - 1) * AMPLE_ESS / stored
    if worst_facts(run).unbounded:  # A chain can cover a funnel's middle, and seldom its two ends.
        in_tails = np.nanmin([np.inf, *arviz.ess(run.series, "tail")])
        if in_tails < min(size, least, MIN_ESS):
            size, owner = in_tails, "the tails of the draws"
    if size < least or error > MAX_MASS_ERROR or r_hat > most:
        message = (
            f"There are few effective draws: the smallest effective sample size is {size:.0f}, for "
            f"{owner}. The largest R-hat of the draws is {r_hat:.2f}, and the largest error of a "
            f"mass {error:.2g}."
        )
        yield Finding(message, "few_draws")


def edges_agree(run: Run) -> Iterator[Finding]:
    """Report edges on which the chains disagree."""
    if "network" not in run.groups or run.n_chains < 2:
        return
    network = run.groups["network"]
    kinds = [
        network[name] for name in ("edge_probability", "hidden_probability") if name in network
    ]
    by_chain = xr.concat(kinds, "kind")
    error = by_chain.std("chain", ddof=1) / np.sqrt(by_chain.sizes["chain"])
    worst = error.isel(error.argmax(...))  # type: ignore[arg-type]
    pair = f"{worst['parent'].item()} - {worst['child'].item()}"
    is_split = (by_chain.max("chain") - by_chain.min("chain") > RIVAL_GAP).any("kind").values
    if n_split := np.triu(is_split | is_split.T).sum():
        message = (
            f"The chains stayed in rival graphs, which differ in the presence or the direction of "
            f"{n_split} link{'s' * int(n_split > 1)}, such as {pair}. The odds between the rivals "
            f"are unknown, so the probabilities of those edges are not reliable."
        )
        yield Finding(message, "rival_graphs")
    elif worst > MAX_EDGE_ERROR:
        message = (
            f"The chains disagree on edge probabilities: that of {pair} has a standard error of "
            f"{worst.item():.2f}."
        )
        yield Finding(message, "edges_disagree")


def stopped(run: Run) -> Iterator[Finding]:
    """Report a run that ended before it was right."""
    if "md_stopped" in run.stats:
        code, error, tol, ess = max(run["md_stopped"][:, -1], key=lambda row: row[0])
        if code:
            message = (
                f"{list(STOPS.values())[int(code)]}, after {run.n_draws} stored draws in a chain. "
                f"The largest standard error of a mass is {error:.2g}, against `tol={tol:g}`, and "
                f"the smallest effective sample size is {ess:.0f}."
            )
            yield Finding(message, "stopped", error > MAX_MASS_ERROR or ess < MIN_ESS)
