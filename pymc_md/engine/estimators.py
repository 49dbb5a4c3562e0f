"""Domain masses from the sums of importance weight that the chains report."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax, logsumexp

# From this mass on, counting the posterior chain's labels can beat importance weights.
HEAVY = 0.02
CLEARLY_BETTER = 0.5  # A ratio of variances that noise in the variances seldom explains.
N_BATCHES = 10
CONTRADICTION = 4.0  # Standard errors.
SURE_TO_SEE = 10.0  # A domain that should hold this many independent draws holds some.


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
    by_chain : ndarray (chain, domain)
        Each chain's own log masses.
    counted : ndarray (domain,)
        Whether the mass comes from the posterior chain's counts.
    log_covered : ndarray (chain,)
        The log share of the posterior that the chain reached.
    """

    log_mass: np.ndarray
    log_scale: np.ndarray
    used: np.ndarray
    influence: np.ndarray
    by_chain: np.ndarray
    counted: np.ndarray
    log_covered: np.ndarray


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


def _pool(log_sums: np.ndarray, known: np.ndarray) -> Masses:
    """Pool the chains' sums by (chain, draw, domain), of weights or of counts.

    A chain that missed a mode says nothing about that mode's mass, but still measures the
    ratios between those that it found. Its domain 0 may hold the missed mode, so domain 0 is
    taken from the chains that missed the least mass, less any missed mass that it holds.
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
    influence = _influence(log_sums, log_mass, log_scale, used)
    by_chain = totals - log_scale[:, None]
    listed = np.minimum(_log_total(log_mass[None], known, 1), 0.0)
    covered = np.clip(logsumexp(log_sums, axis=(1, 2)) - log_scale, listed, 0.0)
    counted = np.zeros(log_mass.size, bool)
    return Masses(log_mass, log_scale, used, influence, by_chain, counted, covered)


def estimate_masses(
    log_sums: np.ndarray, known: np.ndarray, visits: np.ndarray | None = None, network: bool = False
) -> Masses:
    """Estimate the masses from both chains.

    Parameters
    ----------
    log_sums : ndarray (chain, draw, domain)
        The log of the importance weight summed over each draw's iterations.
    known : ndarray (chain, domain)
        Whether the chain registered the domain.
    visits : ndarray (chain, draw, domain), optional
        The posterior chain's labels, counted.
    network : bool
        Over DAGs that chain has the stronger moves, so its counts give all the heavy domains.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # A domain may have no visits at all.
        masses = _pool(log_sums, known)
        if visits is None or not visits.any():
            return masses
        if network:
            return _count_heavy_domains(masses, log_sums, visits)
        visited = np.isfinite(log_sums).any(1)
        stuck = visited[~visited[:, visits.any((0, 1))].any(1)].any(0)
        return _take_the_better(masses, _pool(np.log(visits), known), visits, stuck)


def batch_means(influence: np.ndarray) -> np.ndarray:
    """Return the means of runs of consecutive draws, by (chain, batch, domain)."""
    parts = np.array_split(influence, min(N_BATCHES, influence.shape[1]), axis=1)
    return np.stack([part.mean(1) for part in parts], axis=1)


def _variances(masses: Masses) -> np.ndarray:
    """Return the variance of each log mass, or infinity if the domain was never seen."""
    batches = batch_means(masses.influence)
    variance = (batches**2).sum((0, 1)) / np.maximum(masses.used.sum(0) * batches.shape[1], 1) ** 2
    return np.where(np.isfinite(masses.log_mass), variance, np.inf)


def _counts_win(weighted: Masses, counts: Masses, seen: np.ndarray) -> np.ndarray:
    """Tell for which masses the counts are clearly more precise, or contradict the weights.

    A few long stays of the flat-histogram chain can inflate a weight, and hide that they did.
    """
    ours = _variances(weighted)
    theirs = np.maximum(_variances(counts), (1 - np.exp(counts.log_mass)) / np.maximum(seen, 1))
    with np.errstate(invalid="ignore"):
        apart = (weighted.log_mass - counts.log_mass) ** 2 > CONTRADICTION**2 * (ours + theirs)
    return (seen > 0) & ((theirs < CLEARLY_BETTER * ours) | apart)


def _joined(masses: Masses, part: np.ndarray) -> Masses:
    """Return some domains as one."""
    total = logsumexp(masses.log_mass[part], keepdims=True)
    return replace(
        masses,
        log_mass=total,
        used=masses.used[:, part].any(1, keepdims=True),
        influence=masses.influence[..., part] @ np.exp(masses.log_mass[part] - total)[:, None],
        by_chain=logsumexp(masses.by_chain[:, part], axis=1, keepdims=True),
    )


def _with_counted_total(
    weighted: Masses, counts: Masses, seen: np.ndarray, part: np.ndarray
) -> Masses:
    """Scale some domains to their counted total, if that is the better one.

    Many light domains may each be too rare to count, and yet be counted well together.
    """
    if not seen[part].any() or not np.isfinite(weighted.log_mass[part]).any():
        return weighted
    ours, theirs = _joined(weighted, part), _joined(counts, part)
    if not _counts_win(ours, theirs, seen[part].sum(keepdims=True)):
        return weighted
    shift = theirs.log_mass - ours.log_mass
    chain_shift = theirs.by_chain - ours.by_chain
    return replace(
        weighted,
        log_mass=weighted.log_mass + shift * part,
        influence=weighted.influence
        + (theirs.influence - ours.influence) * (part & weighted.used)[:, None],
        by_chain=weighted.by_chain + np.where(np.isfinite(chain_shift), chain_shift, shift) * part,
    )


def _take_the_better(
    weighted: Masses, counts: Masses, visits: np.ndarray, stuck: np.ndarray
) -> Masses:
    """Take each mass from the counts or from the weights.

    ``stuck`` marks the domains of a flat-histogram chain that never came where the posterior chain
    was. Their weights only seem precise.
    """
    n_draws, seen = visits.shape[0] * visits.shape[1], visits.sum((0, 1))
    counted = _counts_win(weighted, counts, seen)
    refuted = (seen == 0) & (np.exp(weighted.log_mass) * n_draws > SURE_TO_SEE)
    refuted &= stuck | (_variances(weighted) > 1 / SURE_TO_SEE)
    if not (counted | refuted).any():
        return weighted
    weighted = _with_counted_total(weighted, counts, seen, ~(counted | refuted))
    log_mass = np.where(counted, counts.log_mass, weighted.log_mass)
    log_mass = log_softmax(np.where(refuted, -np.log(n_draws), log_mass))
    influence = np.where(counted, counts.influence, weighted.influence)
    influence -= (influence @ np.exp(log_mass))[..., None] * weighted.used[:, None]
    by_chain = np.where(counted, counts.by_chain, weighted.by_chain)
    changed = {"log_mass": log_mass, "influence": influence * np.isfinite(log_mass)}
    return replace(
        weighted, by_chain=by_chain, counted=counted, log_covered=counts.log_covered, **changed
    )


def _pool_all(log_sums: np.ndarray) -> Masses:
    return _pool(log_sums, np.ones(log_sums[:, 0].shape, bool))


def _split_by_weights(log_sums: np.ndarray, heavy: np.ndarray) -> Masses | None:
    """Weigh the heavy domains against the rest, in the chains that visited the heavy ones."""
    sums = np.stack([_log_total(log_sums, part, 2) for part in (heavy, ~heavy)], axis=2)
    linked = np.isfinite(sums[..., 0]).any(1)
    if not linked.any():
        return None
    pooled = _pool_all(sums[linked])
    by_chain, influence = np.tile(pooled.log_mass, (len(sums), 1)), np.zeros(sums.shape)
    by_chain[linked], influence[linked] = pooled.by_chain, pooled.influence / linked.mean()
    return replace(
        pooled, by_chain=by_chain, influence=influence, used=np.ones(by_chain.shape, bool)
    )


def _split(log_sums: np.ndarray, visits: np.ndarray, heavy: np.ndarray) -> Masses:
    """Return two masses: of the heavy domains together, and of the light ones together.

    The weights give them, unless the counts are clearly more precise or contradict them. The
    flat-histogram chain can keep out of a heavy domain for a whole run, if its weight is too high.
    """
    sums = np.stack([visits[..., part].sum(2) for part in (heavy, ~heavy)], axis=2).astype(float)
    seen = sums[..., 1].sum()
    sums[:, 0, 1] += (seen == 0) / len(sums)  # One count in all stands for an upper bound.
    with np.errstate(divide="ignore"):
        counts, weighted = _pool_all(np.log(sums)), _split_by_weights(log_sums, heavy)
    if weighted is None:
        return counts
    if max(seen, np.exp(weighted.log_mass[1]) * sums.sum()) < SURE_TO_SEE:
        return weighted
    return counts if _counts_win(weighted, counts, np.maximum(sums.sum((0, 1)), 1))[1] else weighted


def _shares_within(masses: Masses, part: np.ndarray) -> Masses:
    """Return the masses of some domains, relative to those domains together."""
    log_mass, by_chain = log_softmax(masses.log_mass[part]), masses.by_chain[:, part]
    totals = logsumexp(by_chain, axis=1, keepdims=True)
    influence = masses.influence[..., part]
    return replace(
        masses,
        log_mass=log_mass,
        by_chain=by_chain - np.where(np.isfinite(totals), totals, 0.0),
        influence=influence - (influence @ np.exp(log_mass))[..., None],
    )


def _count_heavy_domains(masses: Masses, log_sums: np.ndarray, visits: np.ndarray) -> Masses:
    """Share the heavy domains' mass out by the counts, and the light ones' by the weights."""
    counts = visits.sum(1)
    heavy = counts.sum(0) > HEAVY * counts.sum()
    if not masses.used[:, heavy].all() or not counts[:, heavy].sum(1).all():
        return masses
    with np.errstate(divide="ignore"):
        within = _pool_all(np.log(visits[..., heavy]))
    log_mass, by_chain = np.full(heavy.size, -np.inf), np.full(counts.shape, -np.inf)
    influence = np.zeros(visits.shape)
    log_mass[heavy], by_chain[:, heavy] = within.log_mass, within.by_chain
    influence[..., heavy] = within.influence
    if np.isfinite(masses.log_mass[~heavy]).any():
        within = _shares_within(masses, ~heavy)
        log_mass[~heavy], by_chain[:, ~heavy] = within.log_mass, within.by_chain
        influence[..., ~heavy] = within.influence
        split, side = _split(log_sums, visits, heavy), (~heavy).astype(int)
        log_mass += split.log_mass[side]
        by_chain += split.by_chain[:, side]
        influence = (influence + split.influence[..., side]) * np.isfinite(log_mass)
    return replace(masses, log_mass=log_mass, influence=influence, by_chain=by_chain, counted=heavy)


def _influence(
    log_sums: np.ndarray, log_mass: np.ndarray, log_scale: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Linearise the ratio estimator: a draw's relative sum in a domain, less that in all."""
    spoken = used & np.isfinite(log_mass)
    log_expected = (
        log_scale[:, None] + np.nan_to_num(log_mass, neginf=0) - np.log(log_sums.shape[1])
    )
    relative = np.exp(np.where(spoken[:, None], log_sums - log_expected[:, None], -np.inf))
    mass = np.exp(log_mass) * spoken
    overall = np.einsum("cdk,ck->cd", relative, mass / np.maximum(mass.sum(1), 1e-300)[:, None])
    return np.where(spoken[:, None], relative - overall[..., None], 0.0)
