"""Checks that the run found the modes, and reached all the mass."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.findings.base import (
    Finding,
    generous_mass,
    least_serious,
    name_domains,
    reaches_unlisted,
    tempered_from_prior,
    worst_facts,
)
from pymc_md.analysis.integral import best_evidence, disagreement
from pymc_md.analysis.reach import (
    MAX_LOG_WEIGHT,
    cannot_be_weighed,
    has_draws_there,
    is_seldom_visited,
)
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import CONTRADICTION
from pymc_md.engine.record import Facts
from pymc_md.engine.thresholds import (
    MATTERS,
    MAX_LEFT_OUT,
    NEGLIGIBLE,
)


def from_facts(facts: Facts, tempered: bool) -> Iterator[Finding]:
    """Report what is already known to be wrong when tuning ends.

    Tempering from the prior samples the modes that are not listed, so they are then no fault.
    """
    if facts.short_tuning:
        yield Finding("Tuning ended before the modes and the moves had settled.", "short_tuning")
    if facts.late_modes and not tempered:
        message = "New modes were still appearing when tuning ended, so others may be missing."
        yield Finding(message, "late_modes")
    if facts.dropped_mass > MAX_LEFT_OUT and not tempered:
        message = (
            f"There are more modes than `max_modes`, and those left out hold about "
            f"{facts.dropped_mass:.0%} of the mass or more. They fall in domain 0, whose mass and "
            f"draws may be wrong."
        )
        yield Finding(message, "registry_full")


def _search_ended(run: Run) -> bool:
    """Tell whether some chain had found in good time every mode that matters.

    A chain judges a late find by a guess at its mass, which the run can then refute.
    """
    complete = run.known[:, run.mass > MATTERS].all(1)
    return any(
        whole and not facts.late_modes for whole, facts in zip(complete, run.facts, strict=True)
    )


def chain_findings(run: Run) -> Iterator[Finding]:
    """Report what the chains knew when they ended tuning."""
    facts = worst_facts(run)
    facts = replace(facts, late_modes=facts.late_modes and not _search_ended(run))
    plain = [run.facts[chain] for chain in np.flatnonzero(~reaches_unlisted(run))]
    tempered = not any(facts.late_modes or facts.dropped_mass > MAX_LEFT_OUT for facts in plain)
    yield from from_facts(facts, tempered)


def remainder(run: Run) -> Iterator[Finding]:
    """Over DAGs, most of the mass commonly lies beyond the highest modes."""
    if run.is_network or run.mass[0] <= MAX_LEFT_OUT:
        return
    opening = f"Domain 0 holds {run.mass[0]:.0%} of the mass"
    sound = bool((reaches_unlisted(run) | run.chose("domains", "batches")).all())
    closing = " The chains sample it, so the draws and the masses hold." if sound else ""
    if worst_facts(run).registry_full:
        message = f"{opening}, in modes beyond `max_modes`.{closing}"
        yield Finding(message, "registry_full", not sound)
    elif not sound:
        yield Finding(f"{opening}: ascents from there reach no listed mode.", "remainder")


def same_modes(run: Run) -> Iterator[Finding]:
    """Report modes that some chains did not list, if their draws lack them too."""
    mass = generous_mass(run)
    full = all(facts.registry_full for facts in run.facts)
    missed = ~run.known.all(0) & (mass > (MATTERS if full else NEGLIGIBLE))
    if missed.any():
        # A chain that did not list a mode may still have sampled it, as part of its domain 0.
        unreached = -np.expm1(run.masses.log_covered.min())
        # A chain's count of its domain 0 is what shows that, so a gap within its error is none.
        error = np.nan_to_num(run.errors.relative[0]) * run.mass[0] * np.sqrt(run.n_chains)
        # Two chains' counts differ by at least as much as those of independent draws would.
        error = max(error, np.sqrt(2 * run.mass[0] * abs(1 - run.mass[0]) / run.n_draws))
        least = max(least_serious(run), (~run.known @ run.mass).max() / 2, 2 * error)
        serious = bool(unreached > least)
        heavy = np.flatnonzero(missed & (mass > MATTERS))
        if serious and heavy.size and all(facts.by_gaussian for facts in run.facts):
            series, labels = run.series, run.renumber(run["domain"])
            serious = not all(has_draws_there(series, labels == k, run.known[:, k]) for k in heavy)
        if serious:
            message = (
                f"The chains found different modes: some did not list "
                f"{name_domains(np.flatnonzero(missed))}, of mass {run.mass[missed].sum():.2g}. "
                f"Their draws in `posterior` lack it, and all chains may have missed more."
                f"{' A higher `max_modes` would make room for them all.' if full else ''}"
            )
            yield Finding(message, "different_modes")


def hidden_mass(run: Run) -> Iterator[Finding]:
    """Compare the draws' share of what the scouts found with what importance sampling gives it."""
    if "md_scouted" not in run.stats or run.facts[0].weighted_output:
        return
    drawn, proposed = np.moveaxis(run["md_scouted"], -1, 0)
    if not proposed.any():
        return
    log_weights = run["md_log_ratios"][..., 1] - best_evidence(run).estimate
    # Tempering from the prior needs no Gaussian to get anywhere, and nor do sure Laplace moves.
    roams = tempered_from_prior(run) | run.chose("refits", "always work")
    unreached = (proposed > 0.5) & ~roams[:, None]
    # Capped weights can only understate the mass.
    lack = proposed * np.exp(np.minimum(log_weights, MAX_LOG_WEIGHT)) - drawn
    # The share of the proposals follows the scouts' guess at the mass, which errs on the high side.
    may_be_missing = drawn.mean() < MAX_LEFT_OUT < proposed.mean(1).max()
    if lack.mean() > MAX_LEFT_OUT + CONTRADICTION * arviz.mcse(lack):
        message = (
            f"The chains found mass that their draws lack: about {lack.mean():.0%} of the whole."
        )
        yield Finding(message, "hidden_mass")
    elif (
        may_be_missing
        and is_seldom_visited(drawn > 0.5)
        and cannot_be_weighed(log_weights[unreached])
    ):
        message = (
            "The chains found a region that may hold much of the mass, but could neither stay in "
            "it nor weigh it, since no Gaussian fits it. The results are those of the rest. "
            "Reparameterise so that it is more nearly Gaussian, or fit it as a model of its own."
        )
        yield Finding(message, "hidden_mass")


def evidence(run: Run) -> Iterator[Finding]:
    """Report estimates of the evidence that contradict each other."""
    if not run.is_network and (gap := disagreement(run)):
        message = (
            f"Separate estimates of the log evidence differ by {gap:.2g}, far more than their "
            f"errors. So some chain, or the fitted Gaussians, miss mass that others reach."
        )
        yield Finding(message, "evidence_disagrees")
