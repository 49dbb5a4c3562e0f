"""Say when a run cannot be trusted."""

import warnings
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import batch_means
from pymc_md.engine.findings import (
    MATTERS,
    MAX_LEFT_OUT,
    Finding,
    few_jumps,
    from_facts,
    name_domains,
    setting,
)
from pymc_md.engine.record import Facts

MAX_GAMMA = 0.01
MIN_VISIT_RATIO = 0.1  # Of the visits that a domain should have had.
MAX_WEIGHT_DRIFT = 1.0
MAX_DISTORTION = 200.0
MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_MASS_ERROR = 0.03
MAX_EDGE_ERROR = 0.05
MAX_DIVERGENCES = 0.02  # In a draw.
NEGLIGIBLE = 1e-9  # A domain of less mass is not worth a finding.
SMALL_NETWORK = 7  # Up to this many nodes, a few modes should hold the mass.
MAX_SERIES = 200


def _longer(run: Run, phase: str = "draws") -> str:
    return f"Raise {setting(run.facts[0], phase)}."


def _generous_mass(run: Run) -> np.ndarray:
    """Return the larger of each mass and its guess, since an unvisited domain has no estimate."""
    if run.n_domains == 1:
        return run.mass
    guess = softmax(np.nanmax(run.column("log_guess"), axis=0)) * (1 - run.mass[0])
    unvisited = np.nanmin(run.column("entries"), axis=0) < 5
    return np.maximum(run.mass, guess * unvisited)


def _own_findings(run: Run) -> Iterator[Finding]:
    worst = Facts(*np.max([astuple(facts) for facts in run.facts], axis=0))
    heavy = [mode for mode, mass in zip(run.modes, run.mass[1:], strict=True) if mass > MATTERS]
    yield from from_facts(worst, heavy)
    if worst.dropped_mass > MAX_LEFT_OUT or worst.unbounded:
        return
    if run.is_network:
        crowded = worst.registry_full and worst.network <= SMALL_NETWORK and run.mass[0] > 0.25
    else:
        crowded = run.mass[0] > MAX_LEFT_OUT
    opening = f"Domain 0 holds {run.mass[0]:.0%} of the mass"
    if crowded and worst.registry_full:
        message = f"{opening}, and the mode registry is full. Raise `max_modes`."
        yield Finding(message, "registry_full", not run.is_network)
    elif crowded:
        message = (
            f"{opening}: ascents from there reach no registered mode. Raise `tune` or pass "
            f"`starts`, and check that the density has no steps."
        )
        yield Finding(message, "remainder")


def _step_size(run: Run) -> Iterator[Finding]:
    """Judge the step that the weights of the main cells take, which is gamma over their share."""
    share = np.fmax.reduce(run.latest("md_cells")[:, :, 1], axis=2)
    judged = (run.mass > MATTERS) & (run.is_network | ~run.masses.counted)
    gamma = np.nanmax(run["gamma"][:, -1:] / share[:, judged], initial=0)
    if gamma > MAX_GAMMA and run.n_domains > 2:
        message = (
            f"The step size gamma was still {gamma:.2g} at the end, so the weights had not "
            f"converged. {_longer(run)}"
        )
        yield Finding(message, "step_size", gamma > 5 * MAX_GAMMA)


def _flatness(run: Run) -> Iterator[Finding]:
    if run.n_domains <= 2:
        return
    _, share, visits = np.moveaxis(run.latest("md_cells"), 2, 0)
    totals = np.where(run.known, np.nansum(visits, axis=2), np.nan)
    wanted = np.maximum(np.nansum(share * (visits > 0), axis=2), 1e-300) * run.known
    expected = np.nansum(totals, axis=1, keepdims=True) * wanted / wanted.sum(1, keepdims=True)
    by_domain = np.array([[facts.by_domain] for facts in run.facts])
    mass = _generous_mass(run)
    starved = (totals <= MIN_VISIT_RATIO * expected * by_domain).any(0) & (mass > NEGLIGIBLE)
    starved &= ~run.masses.counted
    starved[0] = False
    if run.is_network:  # Of a large network's domains, only those that matter can be reached.
        starved &= (mass > MATTERS) | (run.mass[0] < 0.5)
    if starved.any():
        message = (
            f"The histogram of visits is not flat: a chain seldom or never reached "
            f"{name_domains(np.flatnonzero(starved))}, so the mass there is not reliable. "
            f"Raise `jump_prob`, or {setting(run.facts[0], 'draws')}."
        )
        yield Finding(message, "flatness", mass[starved].max() > MATTERS)


def weight_history(run: Run, chain: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for each of a chain's own domains, the draws with its row and its log weight.

    The weight is the log mass that the cells imply, relative to the chain's heaviest domain.
    """
    table = run.tables[chain]
    log_weight, share, _ = np.moveaxis(run["md_cells"][chain][table.draw, table.row], 1, 0)
    level = logsumexp(np.nan_to_num(log_weight + np.log(share), nan=-np.inf), axis=1)
    own = table.columns["domain"]
    heaviest = own == run.mass[run.numbering[chain]].argmax()
    level -= np.interp(table.draw, table.draw[heaviest], level[heaviest])
    return [(table.draw[own == k], level[own == k]) for k in range(len(table.last))]


def _settled_weights(run: Run) -> Iterator[Finding]:
    drift = np.zeros(run.n_domains)
    for chain, own in enumerate(run.numbering):
        for domain, (_, level) in zip(own, weight_history(run, chain), strict=True):
            halves = [part.mean() for part in np.array_split(level, min(2, level.size))]
            drift[domain] = max(drift[domain], np.ptp(halves))
    unsettled = (drift > MAX_WEIGHT_DRIFT) & (_generous_mass(run) > MATTERS) & ~run.masses.counted
    unsettled[0] &= run.mass[0] > MAX_LEFT_OUT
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
            f"spike or the neck of a funnel, or the adaptation diverged. Reparameterise "
            f"(non-centred), or lower `initial_gamma`."
        )
        yield Finding(message, "covariance")


def _same_modes(run: Run) -> Iterator[Finding]:
    mass = _generous_mass(run)
    full = all(facts.registry_full for facts in run.facts)
    missed = ~run.known.all(0) & (mass > (MATTERS if full else NEGLIGIBLE))
    if missed.any():
        serious = bool(mass[missed].sum() > MATTERS)
        harm = " Their draws in `posterior` are wrong, and all chains may have missed more."
        message = (
            f"The chains found different modes: some missed "
            f"{name_domains(np.flatnonzero(missed))}, of mass {run.mass[missed].sum():.2g}."
            f"{harm if serious else ''} Pass the modes as `starts`, or raise "
            f"{'`max_modes`' if full else setting(run.facts[0], 'tune')}."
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
    differ &= np.minimum(run.mass, 1 - run.mass) > MATTERS
    differ[0] &= run.mass[0] > MAX_LEFT_OUT
    if differ.any():
        message = (
            f"The chains disagree on the mass of {name_domains(np.flatnonzero(differ))} (R-hat up "
            f"to {np.fmax.reduce(run.errors.r_hat[differ]):.2f}). {_longer(run)}"
        )
        yield Finding(message, "masses_disagree")


def _jumps(run: Run) -> Iterator[Finding]:
    entries = np.nanmin(run.column("entries"), axis=0)
    yield from few_jumps(entries, _generous_mass(run), run.is_network)


def _posterior_series(run: Run) -> np.ndarray:
    columns = [run["lp"][..., None]]
    if not run.is_network and "posterior" in run.groups:
        for array in run.groups["posterior"].data_vars.values():
            if array.shape[:2] == (run.n_chains, run.n_draws) and array.dtype.kind == "f":
                values = array.values.reshape(run.n_chains, run.n_draws, -1)
                columns.append(values[..., :: 1 + values.shape[2] // MAX_SERIES])
    series = np.concatenate(columns, axis=2)
    varies = np.ptp(series, axis=(0, 1)) > 1e-9 * np.abs(series).max((0, 1))
    return series[..., varies & np.isfinite(series).all((0, 1))]


def _effective_draws(run: Run) -> Iterator[Finding]:
    series = _posterior_series(run)
    matters = np.minimum(run.mass, 1 - run.mass) > MATTERS
    matters[0] &= run.mass[0] > MAX_LEFT_OUT
    sizes = [run.n_chains * run.n_draws, *arviz.ess(series), *run.errors.ess[matters]]
    size = np.nanmin(sizes)
    error = np.nan_to_num(run.mass * run.errors.relative).max()
    r_hat = 1.0 if run.is_network else np.nanmax([1.0, *arviz.rhat(series)])
    if size < MIN_ESS or error > MAX_MASS_ERROR or r_hat > MAX_R_HAT:
        message = (
            f"There are few effective draws: the smallest effective sample size is {size:.0f}, the "
            f"largest R-hat of the draws {r_hat:.2f}, and the largest error of a mass {error:.2g}. "
            f"{_longer(run)}"
        )
        yield Finding(message, "few_draws")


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
    if run["n_divergences"].mean() > MAX_DIVERGENCES:
        message = (
            f"{run['n_divergences'].sum()} Hamiltonian moves diverged: the curvature varies too "
            f"much within a domain, and the draws may miss its narrow parts. Reparameterise."
        )
        yield Finding(message, "divergences")
    if run["n_failures"].sum() > 1e-3 * run["n_gradients"].sum():
        message = (
            f"The log density raised an error, as for a singular matrix, at "
            f"{run['n_failures'].sum()} points, which were given zero density. Check that this is "
            f"meant, or add jitter or tighter priors."
        )
        yield Finding(message, "density_errors")


_CHECKS = (
    _own_findings,
    _same_modes,
    _jumps,
    _same_masses,
    _edges_agree,
    _step_size,
    _flatness,
    _settled_weights,
    _covariances,
    _numerics,
    _effective_draws,
)


def findings_of(run: Run) -> list[Finding]:
    """Run every check, and put the serious findings first."""
    found = [finding for check in _CHECKS for finding in check(run)]
    return sorted(found, key=lambda finding: not finding.serious)


def warn_of_serious(run: Run) -> None:
    """Issue each serious finding as a warning, from the caller of a public function."""
    for finding in findings_of(run):
        if finding.serious:
            warnings.warn(str(finding), stacklevel=3)


def diagnose(idata: arviz.InferenceData) -> list[Finding]:
    """Return what is wrong with a run, and what to do about it.

    No check can see a mode that no chain came near. See ``docs/limits.md``.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    list of str
        Empty for a sound run. Each finding also has a fixed ``code``, and a flag ``serious``;
        serious ones come first.
    """
    return findings_of(Run(idata))
