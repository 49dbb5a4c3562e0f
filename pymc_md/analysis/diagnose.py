"""Say when a run cannot be trusted."""

import warnings
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.integral import MIN_ROUND_TRIPS, best_evidence, disagreement
from pymc_md.analysis.reach import MAX_LOG_WEIGHT, cannot_be_weighed, has_draws_there
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import CONTRADICTION, SURE_TO_SEE, batch_means
from pymc_md.engine.findings import (
    MATTERS,
    MAX_LEFT_OUT,
    MIN_ENTRIES,
    NEGLIGIBLE,
    Finding,
    few_jumps,
    from_facts,
    is_unidentified,
    name_domains,
    ridge,
    setting,
)
from pymc_md.engine.record import CELL_LAYERS, STOPS, Facts, by_name

MAX_GAMMA = 0.01
MIN_VISIT_RATIO = 0.1  # Of the visits that a domain should have had.
MAX_WEIGHT_DRIFT = 1.0
MAX_DISTORTION = 200.0
MAX_R_HAT = 1.05
MIN_ESS = 100
AMPLE_ESS = 400  # Below this, the draws must be at least a tenth as good as independent ones.
MAX_MASS_ERROR = 0.03
MAX_EDGE_ERROR = 0.05
MAX_DIVERGENCES = 0.02, 1e-4  # In a draw, and for each gradient.
MAX_NEAR_NOISE = 0.002  # Of the draws.
MAX_SERIES = 200
FAR = 1e6


def _longer(run: Run, phase: str = "draws") -> str:
    return f"Raise {setting(run.facts[0], phase)}."


def _generous_mass(run: Run) -> np.ndarray:
    """Return the larger of each mass and its guess, since an unvisited domain has no estimate.

    Tempering that works would have entered a heavy domain, so it refutes a large guess.
    """
    if run.n_domains == 1:
        return run.mass
    guess = softmax(np.nanmax(run.column("log_guess"), axis=0)) * (1 - run.mass[0])
    unvisited = np.nanmin(run.column("entries"), axis=0) < 5
    if ((np.nansum(run.round_trips, axis=1) >= MIN_ROUND_TRIPS) | run.by_units).all():
        guess = np.minimum(guess, MAX_LEFT_OUT)
    return np.maximum(run.mass, guess * unvisited)


def _reaches_unlisted(run: Run) -> np.ndarray:
    """Tell which chains tempered from the prior or jumped by units, and so went past the list."""
    return np.isfinite(run.round_trips[:, 0]) | run.by_units


def _least_serious(run: Run) -> float:
    """Return the mass above which a fault of the flat-histogram chain is serious.

    If the posterior chain mixes, its draws bound the error of every mass by themselves.
    """
    return (
        MAX_LEFT_OUT
        if run.is_network or np.isfinite(run.round_trips).any() or run.by_units.any()
        else MATTERS
    )


def _rests_on_weights(run: Run) -> np.ndarray:
    """Tell which masses the posterior chain's counts neither gave nor were able to check."""
    checked = (run.turns.sum((0, 1)) >= SURE_TO_SEE) & (not run.is_network)
    return ~(run.masses.counted | checked)


def _worst(run: Run) -> Facts:
    return Facts(*np.max([astuple(facts) for facts in run.facts], axis=0))


def _search_ended(run: Run) -> bool:
    """Tell whether some chain had found in good time every mode that matters.

    A chain judges a late find by a guess at its mass, which the run can then refute.
    """
    complete = run.known[:, run.mass > MATTERS].all(1)
    return any(whole and not own.late_modes for whole, own in zip(complete, run.facts, strict=True))


def _own_findings(run: Run) -> Iterator[Finding]:
    facts = _worst(run)
    facts = replace(facts, late_modes=facts.late_modes and not _search_ended(run))
    plain = [run.facts[chain] for chain in np.flatnonzero(~_reaches_unlisted(run))]
    tempered = not any(own.late_modes or own.dropped_mass > MAX_LEFT_OUT for own in plain)
    yield from from_facts(facts, tempered)


def _remainder(run: Run) -> Iterator[Finding]:
    """Over DAGs, most of the mass commonly lies beyond the highest modes."""
    if run.is_network or run.mass[0] <= MAX_LEFT_OUT:
        return
    opening, sound = (
        f"Domain 0 holds {run.mass[0]:.0%} of the mass",
        bool(_reaches_unlisted(run).all()),
    )
    closing = " The chains sample it, so the draws and the masses hold." * sound
    if _worst(run).registry_full:
        message = f"{opening}, in modes that the registry has no room for.{closing}"
        yield Finding(f"{message} To list more, raise `max_modes`.", "registry_full", not sound)
    else:
        message = f"{opening}: ascents from there reach no registered mode.{closing}"
        yield Finding(
            f"{message} To list more, raise `tune` or pass `starts`.", "remainder", not sound
        )


def _round_trips(run: Run) -> Iterator[Finding]:
    """Tempering must work if the modes' shares rest on it. As a guard alone, it need not.

    The median chain is judged, since those that temper well check the others by agreeing with them.
    """
    by_chain = np.nansum(run.round_trips, axis=1)[
        np.isfinite(run.round_trips).any(1) & ~run.by_units
    ]
    trips = np.median(by_chain) if by_chain.size else np.inf
    unlisted = run.mass[0] > MAX_LEFT_OUT or _worst(run).late_modes
    bridges = np.isfinite(run.round_trips[:, 1]).any()
    if trips < MIN_ROUND_TRIPS and (unlisted or bridges):
        rivals = 1 - np.bincount(run.orbit, run.mass)[1:].max() > MATTERS
        several = bool(unlisted or rivals)
        message = (
            f"Tempering made only {trips:.0f} round trips in the median chain, so "
            f"{'the share of each mode and ' * several}the evidence may be wrong. Raise `draws`, "
            f"or narrow the priors."
        )
        yield Finding(message, "few_round_trips", several)


def _step_size(run: Run) -> Iterator[Finding]:
    """Judge the step that the weights of the main cells take, which is gamma over their share."""
    share = np.fmax.reduce(run.cells["share"], axis=2)
    judged = (run.mass > _least_serious(run)) & (run.is_network | _rests_on_weights(run))
    gamma = np.nanmax(run["gamma"][:, -1:] / share[:, judged], initial=0)
    if gamma > MAX_GAMMA and (run.mass > MATTERS).sum() > 1:
        message = (
            f"The step size gamma was still {gamma:.2g} at the end, so the weights had not "
            f"converged. {_longer(run)}"
        )
        yield Finding(message, "step_size", gamma > 5 * MAX_GAMMA)


def _flatness(run: Run) -> Iterator[Finding]:
    if run.n_domains <= 2:
        return
    share, visits = run.cells["share"], run.cells["visits"]
    totals = np.where(run.known, np.nansum(visits, axis=2), np.nan)
    wanted = np.maximum(np.nansum(share * (visits > 0), axis=2), 1e-300) * run.known
    expected = np.nansum(totals, axis=1, keepdims=True) * wanted / wanted.sum(1, keepdims=True)
    by_domain = np.array([[facts.by_domain] for facts in run.facts])
    mass = _generous_mass(run)
    starved = (totals <= MIN_VISIT_RATIO * expected * by_domain).any(0) & (mass > NEGLIGIBLE)
    starved &= _rests_on_weights(run)
    starved[0] = False
    if run.is_network:  # Of a large network's domains, only those that matter can be reached.
        starved &= (mass > MATTERS) | (run.mass[0] < 0.5)
    if starved.any():
        message = (
            f"The histogram of visits is not flat: a chain seldom or never reached "
            f"{name_domains(np.flatnonzero(starved))}, so the mass there is not reliable. "
            f"{_longer(run)}"
        )
        yield Finding(message, "flatness", mass[starved].max() > _least_serious(run))


def _light_domains_weighed(run: Run) -> Iterator[Finding]:
    """Domains too light to count have a mass only if some chain weighed them against the heavy."""
    heavy = run.masses.counted
    if not run.is_network or not heavy.any() or np.isfinite(run.log_sums[..., heavy]).any():
        return
    if run.mass[~heavy].any() and run.turns[..., ~heavy].sum() < SURE_TO_SEE:
        message = (
            f"The histogram of visits is not flat: no chain reached "
            f"{name_domains(np.flatnonzero(heavy))}, so the other domains' masses may be far too "
            f"high. {_longer(run)}"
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
    own = table.columns["domain"]
    heaviest = own == run.mass[run.numbering[chain]].argmax()
    level -= np.interp(table.draw, table.draw[heaviest], level[heaviest])
    return [(table.draw[own == k], level[own == k]) for k in range(len(table.last))]


def _settled_weights(run: Run) -> Iterator[Finding]:
    """Compare the halves' medians: the paper's first draws swing widely, but weigh little."""
    drift = np.zeros(run.n_domains)
    for chain, own in enumerate(run.numbering):
        for domain, (_, level) in zip(own, weight_history(run, chain), strict=True):
            halves = [np.median(part) for part in np.array_split(level, min(2, level.size))]
            drift[domain] = max(drift[domain], np.ptp(halves))
    unsettled = (
        (drift > MAX_WEIGHT_DRIFT)
        & (_generous_mass(run) > _least_serious(run))
        & _rests_on_weights(run)
    )
    unsettled[0] &= run.mass[0] > MAX_LEFT_OUT
    unsettled[run.mass.argmax()] = False
    if unsettled.any():
        message = (
            f"The weights had not settled: those of {name_domains(np.flatnonzero(unsettled))} "
            f"moved by up to {drift[unsettled].max():.1f} log units between the halves of the "
            f"run. {_longer(run, 'draws' if run.is_network else 'tune')}"
        )
        yield Finding(message, "weights")


def _covariances(run: Run) -> Iterator[Finding]:
    distortion = np.nanmax(run.column("distortion"), axis=0)
    insane = (distortion > MAX_DISTORTION) & (run.mass > MATTERS)
    if insane.any():
        message = (
            f"The covariance of {name_domains(np.flatnonzero(insane))} is unlike the curvature at "
            f"the mode, by a factor of {distortion[insane].max():.2g} in width: the mode is a "
            f"spike or the neck of a funnel. Reparameterise (non-centred)."
        )
        yield Finding(message, "covariance")


def _same_modes(run: Run) -> Iterator[Finding]:
    mass = _generous_mass(run)
    full = all(facts.registry_full for facts in run.facts)
    missed = ~run.known.all(0) & (mass > (MATTERS if full else NEGLIGIBLE))
    if missed.any():
        # A chain that did not list a mode may still have sampled it, as part of its domain 0.
        unreached = -np.expm1(run.masses.log_covered.min())
        # A chain's count of its domain 0 is what shows that, so a gap within its error is none.
        error = np.nan_to_num(run.errors.relative[0]) * run.mass[0] * np.sqrt(run.n_chains)
        # Two chains' counts differ by at least as much as those of independent draws would.
        error = max(error, np.sqrt(2 * run.mass[0] * abs(1 - run.mass[0]) / run.n_draws))
        least = max(_least_serious(run), (~run.known @ run.mass).max() / 2, 2 * error)
        serious = bool(unreached > least)
        heavy = np.flatnonzero(missed & (mass > MATTERS))
        if serious and heavy.size and all(facts.by_gaussian for facts in run.facts):
            series, labels = _posterior_series(run), run.renumber(run["domain"])
            serious = not all(has_draws_there(series, labels == k, run.known[:, k]) for k in heavy)
        harm = " Their draws in `posterior` lack it, and all chains may have missed more."
        message = (
            f"The chains found different modes: some did not list "
            f"{name_domains(np.flatnonzero(missed))}, of mass {run.mass[missed].sum():.2g}."
            f"{harm * serious} Sample again with `MultiDomain(starts=idata)`"
            f"{' and a higher `max_modes`' * full}."
        )
        yield Finding(message, "different_modes", serious)


def _same_masses(run: Run) -> Iterator[Finding]:
    """Compare the chains by R-hat, and by the spread of their estimates against their errors."""
    influence, used = run.masses.influence, run.masses.used
    differ = run.errors.r_hat > MAX_R_HAT
    batches = batch_means(influence)
    for domain in np.flatnonzero((used.sum(0) > 1) & (run.mass > MATTERS) & (run.n_draws > 1)):
        own = batches[used[:, domain], :, domain]
        if np.ptp(own.mean(1)) * run.mass[domain] > MAX_MASS_ERROR:
            differ[domain] |= stats.f_oneway(*own).pvalue < 1e-4
    differ &= np.minimum(run.mass, 1 - run.mass) > _least_serious(run)
    differ[0] &= run.mass[0] > MAX_LEFT_OUT
    if differ.any():
        message = (
            f"The chains disagree on the mass of {name_domains(np.flatnonzero(differ))} (R-hat up "
            f"to {np.fmax.reduce(run.errors.r_hat[differ]):.2f}). {_longer(run)}"
        )
        yield Finding(message, "masses_disagree")


def _jumps(run: Run) -> Iterator[Finding]:
    mass = _generous_mass(run)
    mass = mass * (mass > _least_serious(run))
    # A chain that lists one of these domains at most has nowhere to enter it from.
    alone = (run.known[:, 1:] & (mass[1:] > 0)).sum(1) + (mass[0] > 0) < 2
    entries = np.nan_to_num(np.fmin.reduce(run.column("entries")[~alone | alone.all()], axis=0))
    # Even independent draws seldom enter a light domain, so all chains' entries count for it.
    entries = np.where(
        mass * run.n_draws > 5 * MIN_ENTRIES, entries, np.nansum(run.column("entries"), axis=0)
    )
    yield from few_jumps(entries, mass, run.is_network)


def _posterior_series(run: Run) -> np.ndarray:
    columns = [run["lp"][..., None]]
    if not run.is_network and "posterior" in run.groups:
        for array in run.groups["posterior"].data_vars.values():
            if array.shape[:2] == (run.n_chains, run.n_draws) and array.dtype.kind in "fi":
                values = array.values.reshape(run.n_chains, run.n_draws, -1)
                columns.append(values[..., :: 1 + values.shape[2] // MAX_SERIES] * 1.0)
    series = np.concatenate(columns, axis=2)
    varies = np.ptp(series, axis=(0, 1)) > 1e-9 * np.abs(series).max((0, 1))
    return series[..., varies & np.isfinite(series).all((0, 1))]


def least_ess(run: Run) -> float:
    """Return the smallest effective sample size, of the parameters and the masses that matter.

    A mass that only some chains speak for is judged as if all of them did.
    """
    matters = np.minimum(run.mass, 1 - run.mass) > _least_serious(run)
    matters[0] &= run.mass[0] > MAX_LEFT_OUT
    sizes = [
        run.n_chains * run.n_draws,
        *arviz.ess(_posterior_series(run)),
        *(run.errors.ess * run.n_chains / np.maximum(run.masses.used.sum(0), 1))[matters],
    ]
    return float(np.nanmin(sizes))


def _effective_draws(run: Run) -> Iterator[Finding]:
    series, size = _posterior_series(run), least_ess(run)
    error = np.nan_to_num(run.mass * run.errors.relative).max()
    r_hat = 1.0 if run.is_network else np.nanmax([1.0, *arviz.rhat(series)])
    least = (
        MIN_ESS if run.is_network else np.clip(run.n_chains * run.n_draws / 10, MIN_ESS, AMPLE_ESS)
    )
    if size < least or error > MAX_MASS_ERROR or r_hat > MAX_R_HAT:
        message = (
            f"There are few effective draws: the smallest effective sample size is {size:.0f}, the "
            f"largest R-hat of the draws {r_hat:.2f}, and the largest error of a mass {error:.2g}. "
            f"{_longer(run)}"
        )
        yield Finding(message, "few_draws")


def _hidden_mass(run: Run) -> Iterator[Finding]:
    """Compare the draws' share of what the scouts found with what importance sampling gives it."""
    if "md_scouted" not in run.stats or run.facts[0].weighted_output:
        return
    drawn, proposed = np.moveaxis(run["md_scouted"], -1, 0)
    if not proposed.any():
        return
    log_weights = run["md_log_ratios"][..., 1] - best_evidence(run).estimate
    # Capped weights can only understate the mass.
    lack = proposed * np.exp(np.minimum(log_weights, MAX_LOG_WEIGHT)) - drawn
    if lack.mean() > MAX_LEFT_OUT + CONTRADICTION * arviz.mcse(lack):
        message = (
            f"The chains found mass that their draws lack: about {lack.mean():.0%} of the whole. "
            f"Raise `tune` and `draws`."
        )
        yield Finding(message, "hidden_mass")
    elif drawn.mean() < MAX_LEFT_OUT and cannot_be_weighed(log_weights[proposed > 0.5]):
        message = (
            "The chains found a region that may hold much of the mass, but could neither stay in "
            "it nor weigh it, since no Gaussian fits it. The results are those of the rest. "
            "Reparameterise so that it is more nearly Gaussian, or fit it as a model of its own."
        )
        yield Finding(message, "hidden_mass")


def _evidence(run: Run) -> Iterator[Finding]:
    if not run.is_network and (gap := disagreement(run)):
        message = (
            f"Separate estimates of the log evidence differ by {gap:.2g}, far more than their "
            f"errors. So some chain, or the fitted Gaussians, miss mass that others reach. Raise "
            f"`tune` and `draws`."
        )
        yield Finding(message, "evidence_disagrees")


def _stopped(run: Run) -> Iterator[Finding]:
    if "md_stopped" in run.stats:
        code, error, tol, ess = max(run["md_stopped"][:, -1], key=lambda row: row[0])
        if code:
            message = (
                f"{list(STOPS.values())[int(code)]}, after {run.n_draws} stored draws in a chain. "
                f"The largest standard error of a mass is {error:.2g}, against `tol={tol:g}`, and "
                f"the smallest effective sample size is {ess:.0f}."
            )
            yield Finding(message, "stopped", error > MAX_MASS_ERROR or ess < MIN_ESS)


def _improper(run: Run) -> Iterator[Finding]:
    """Under a flat prior, a flat top means that the posterior has no finite mass."""
    flat = [name for name, reason in run.unnormalised.items() if reason == "improper"]
    posterior = run.groups.get("posterior", xr.Dataset())
    far = [name for name in flat if name in posterior and abs(posterior[name]).max() > FAR]
    if far and (is_unidentified(run.modes, run.mass[1:]) or list(_effective_draws(run))):
        size = max(float(abs(posterior[name]).max()) for name in far)
        message = (
            f"The posterior seems to be improper: the draws of {far} drift as far as {size:.0e}, "
            f"and their flat priors do not hold them. That happens when a predictor separates the "
            f"outcomes, or a direction is not identified. No longer run can help; give them proper "
            f"priors."
        )
        yield Finding(message, "improper")


def _edges_agree(run: Run) -> Iterator[Finding]:
    if "network" not in run.groups or run.n_chains < 2:
        return
    by_chain = run.groups["network"]["edge_probability"]
    error = by_chain.std("chain", ddof=1) / np.sqrt(by_chain.sizes["chain"])
    if error.max() > MAX_EDGE_ERROR:
        worst = error.isel(error.argmax(...))  # type: ignore[arg-type]
        message = (
            f"The chains disagree on edge probabilities: that of {worst['parent'].item()} -> "
            f"{worst['child'].item()} has a standard error of {worst.item():.2f}. {_longer(run)}"
        )
        yield Finding(message, "edges_disagree")


def _numerics(run: Run) -> Iterator[Finding]:
    if run.is_network:
        return
    if "md_near_noise" in run.stats and (near := run["md_near_noise"].mean()) > MAX_NEAR_NOISE:
        message = (
            f"{near:.1%} of the draws lie next to a region where the log density is rounding "
            f"noise. The chains were kept out of it, and it may hold real mass. Give a tighter "
            f"prior to the shape or scale parameter that runs that far."
        )
        yield Finding(message, "rounding")
    if run["n_divergences"].mean() > np.max(
        MAX_DIVERGENCES * np.array([1, run["n_gradients"].mean()])
    ):
        message = (
            f"{run['n_divergences'].sum()} Hamiltonian moves diverged: the curvature varies too "
            f"much within a domain, and the draws may miss its narrow parts. Reparameterise."
        )
        yield Finding(message, "divergences")
    if "md_asymmetries" in run.stats and run["md_asymmetries"].any():
        message = (
            "A symmetry that held throughout tuning failed at some draws, so the draws near there "
            "may be wrong. Raise `tune`, so that the sampler meets the failure in time."
        )
        yield Finding(message, "symmetry")
    if run["n_failures"].sum() > 1e-3 * run["n_gradients"].sum():
        message = (
            f"The log density raised an error, as for a singular matrix, at "
            f"{run['n_failures'].sum()} points, which were given zero density. Check that this is "
            f"meant, or add jitter or tighter priors."
        )
        yield Finding(message, "density_errors")


# Each of these, if serious, would cause those after it.
_CAUSES = (
    _own_findings,
    _remainder,
    _same_modes,
    _round_trips,
    _jumps,
    _hidden_mass,
    _same_masses,
    _step_size,
    _flatness,
    _light_domains_weighed,
    _settled_weights,
    _effective_draws,
    _evidence,
)
# The findings that a longer run can cure.
CURABLE = {"few_round_trips", "few_jumps", "hidden_mass", "masses_disagree", "step_size"}
CURABLE |= {"flatness", "weights", "few_draws", "evidence_disagrees", "stopped"}
_UNBOUNDED = (
    "The density is unbounded, as in the funnel of a centred hierarchical model, and the chains "
    "did not cope: the draws may miss its neck. Reparameterise (non-centred), or give the scale a "
    "prior that keeps it from zero."
)


def _neck(run: Run) -> Iterator[Finding]:
    """Tell of divergences in a funnel that are too few, for the work done, to doubt the draws.

    Without refits, nothing else reaches the neck, so even one tells.
    """
    allowed = 0.0 if run.lacks_refits else MAX_DIVERGENCES[0]
    if _worst(run).unbounded and run["n_divergences"].mean() > allowed:
        message = (
            f"The density is unbounded, as in a funnel, and {run['n_divergences'].sum()} moves "
            f"diverged. The chains mixed well, but may miss the far end of its neck. If that tail "
            f"matters, reparameterise (non-centred)."
        )
        yield Finding(message, "unbounded", False)


def findings_of(run: Run) -> list[Finding]:
    """Return what is wrong with the model, and the root cause of what is wrong with the run."""
    if improper := list(_improper(run)):
        return [*improper, *_stopped(run)]
    found = [finding for check in _CAUSES for finding in check(run)]
    serious = [finding for finding in found if finding.serious]
    mixed = not serious and all(finding.code != "few_round_trips" for finding in found)
    flat = ridge(run.modes, run.mass[1:], mixed and all(own.ridges_reached for own in run.facts))
    found += flat
    of_model = [finding for finding in flat if finding.serious] + list(_numerics(run))
    neck = list(_neck(run))
    symptoms = {finding.code for finding in of_model + serious[:1]}
    symptoms &= {"divergences", "few_draws", *["masses_disagree"] * len(neck)}
    if symptoms and _worst(run).unbounded:
        of_model = [finding for finding in of_model if finding.code not in symptoms]
        of_model.append(Finding(_UNBOUNDED, "unbounded"))
        serious = [finding for finding in serious if finding.code not in symptoms]
    elif symptoms and not of_model:
        of_model = list(_covariances(run))
    if of_model:
        serious = [finding for finding in serious if finding.code != "few_draws"]
    else:
        found += neck
    mild = [finding for finding in found if not finding.serious] * (not serious)
    return [*of_model, *serious[:1], *_edges_agree(run), *_stopped(run), *mild]


def warn_of_serious(run: Run) -> None:
    """Issue each serious finding as a warning, from the caller of a public function."""
    for finding in findings_of(run):
        if finding.serious:
            warnings.warn(str(finding), stacklevel=3)


def diagnose(idata: arviz.InferenceData) -> list[Finding]:
    """Return what is wrong with a run, and what to do about it.

    No check can see mass that neither the search nor any scout came near. The manual explains
    each finding.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    list of str
        Empty for a sound run. Each finding also has a fixed ``code``, and a flag ``serious``;
        serious ones come first. A fault's consequences are left out.
    """
    return findings_of(Run(idata))
