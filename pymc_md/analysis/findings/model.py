"""Checks for faults of the model, which no longer run can cure."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from pymc_md.analysis.findings.base import (
    Finding,
    name_domains,
    worst_facts,
)
from pymc_md.analysis.findings.mixing import effective_draws
from pymc_md.analysis.run import Run
from pymc_md.engine.record import USUAL_LEAPFROGS
from pymc_md.engine.registry import Mode
from pymc_md.engine.thresholds import (
    MATTERS,
    MAX_NOISE,
    is_unidentified,
)

MAX_DISTORTION = 200.0
MAX_FAILURES = 0.02  # Of the calls. Proposals range far beyond the mass, so fewer cut none off.
MAX_DIVERGENCES = 0.01  # Of the trajectories, after their retries with shorter steps.
MAX_CUT_OFF = 0.05  # Of the prior. A vague prior's far tail is often noise, and holds no mode.
MAX_NEAR_NOISE = 0.002  # Of the draws.
LEAST_NOISE = 1e-3  # In log units. Less is not worth a word.
FAR = 1e6
UNBOUNDED = Finding(
    "The density is unbounded, as in the funnel of a centred hierarchical model, and the chains "
    "mixed poorly, so the draws may miss its neck.",
    "unbounded",
)


def ridge(modes: Sequence[Mode], masses: np.ndarray, covered: bool) -> Iterator[Finding]:
    """Report flat tops that hold most of the mass. ``covered`` tells if the draws went all over."""
    if is_unidentified(modes, masses):
        closing = (
            ". The chains mixed well over all that the search found of them."
            if covered
            else ", and the draws may not cover them."
        )
        message = (
            f"A mode is not isolated: the density is flat along a ridge or plateau, so some "
            f"direction is not identified. Ridges of one height count as one domain{closing}"
        )
        yield Finding(message, "ridge", not covered)


def improper(run: Run) -> Iterator[Finding]:
    """Under a flat prior, a flat top means that the posterior has no finite mass."""
    flat = [name for name, reason in run.unnormalised.items() if reason == "improper"]
    posterior = run.groups.get("posterior", xr.Dataset())
    # A heavy tail has a few draws that far out. A chain that drifts has most of its own there.
    typical = {name: abs(posterior[name]).median("draw") for name in flat if name in posterior}
    far = [name for name, sizes in typical.items() if sizes.max() > FAR]
    if far and (is_unidentified(run.modes, run.mass[1:]) or list(effective_draws(run))):
        size = max(float(abs(posterior[name]).max()) for name in far)
        message = (
            f"The posterior seems to be improper: the draws of {far} drift as far as {size:.0e}, "
            f"and their flat priors do not hold them. That happens when a predictor separates the "
            f"outcomes, or a direction is not identified. No longer run can help."
        )
        yield Finding(message, "improper")


def _diverged(run: Run) -> float:
    """Return the share of the trajectories that diverged, where no other move makes up for them.

    An older result did not count its trajectories.
    """
    unaided = ~run.chose("refits", "always work")
    counted = "n_trajectories" in run.stats
    n_trajectories = run["n_trajectories"] if counted else run["n_gradients"] / USUAL_LEAPFROGS
    return float(run["n_divergences"][unaided].sum() / max(n_trajectories.sum(), 1))


def numerics(run: Run) -> Iterator[Finding]:
    """Report noise, divergences, failed symmetries and errors in the density."""
    if run.is_network:
        return
    if "md_near_noise" in run.stats and (near := run["md_near_noise"].mean()) > MAX_NEAR_NOISE:
        message = (
            f"{near:.1%} of the draws lie next to a region where the log density is rounding "
            f"noise, or too slow to compute. The chains were kept out of it, and it may hold real "
            f"mass."
        )
        yield Finding(message, "rounding")
    if _diverged(run) > MAX_DIVERGENCES:
        message = (
            f"{_diverged(run):.1%} of the Hamiltonian trajectories diverged: the curvature varies "
            f"too much within a domain, and the draws may miss its narrow parts."
        )
        yield Finding(message, "divergences")
    if "md_asymmetries" in run.stats and run["md_asymmetries"].any():
        message = (
            "A symmetry that held throughout tuning failed at some draws, so the draws near there "
            "may be wrong."
        )
        yield Finding(message, "symmetry")
    if run["n_failures"].sum() > MAX_FAILURES * run["n_gradients"].sum():
        message = (
            f"The log density raised an error at "
            f"{run['n_failures'].sum()} points, which were given zero density."
        )
        yield Finding(message, "density_errors")


def plain_likelihood(run: Run) -> Iterator[Finding]:
    """Report a function that is infinite somewhere, or does not repeat its values."""
    if "n_infinite" in run.stats and (count := run["n_infinite"].sum()):
        message = (
            f"The log likelihood was +inf at {count} points, which were given zero density. If it "
            f"is really unbounded there, the posterior may not exist."
        )
        yield Finding(message, "infinite")
    if "md_noise" in run.stats and (noise := run["md_noise"].max()) > LEAST_NOISE:
        message = (
            f"The log likelihood is not repeatable: two calls at one point differ by about "
            f"{noise:.2g}. The results are those of the likelihood's average over that noise."
        )
        yield Finding(message, "noisy", noise > MAX_NOISE)


def covariances(run: Run) -> Iterator[Finding]:
    """Report draws whose spread is unlike the curvature at their mode."""
    distortion = np.nanmax(run.column("distortion"), axis=0)
    insane = (distortion > MAX_DISTORTION) & (run.mass > MATTERS)
    if insane.any():
        message = (
            f"The covariance of {name_domains(np.flatnonzero(insane))} is unlike the curvature at "
            f"the mode, by a factor of {distortion[insane].max():.2g} in width: the mode is a "
            f"spike or the neck of a funnel."
        )
        yield Finding(message, "covariance")


def cut_off(run: Run) -> Iterator[Finding]:
    """Tell of bounds that the draws are far from, if much of the prior lies beyond them.

    An improper prior has no shares, so nothing is said of it.
    """
    if "md_cut_off" not in run.stats or "improper" in run.unnormalised.values():
        return
    if (share := run["md_cut_off"].max()) > MAX_CUT_OFF:
        message = (
            f"The search and the chains were kept out of {share:.0%} of the prior, beyond points "
            f"where the log density is rounding noise, or very low and slow to compute. A mode "
            f"that lies there would have been missed."
        )
        yield Finding(message, "rounding", False)


def neck(run: Run) -> Iterator[Finding]:
    """Tell of divergences in a funnel that are too few, for the work done, to doubt the draws.

    Without conditional Laplace moves, nothing else reaches the neck, so even one tells.
    """
    allowed = 0.0 if run.chose("refits", "none").any() else MAX_DIVERGENCES / 10
    if worst_facts(run).unbounded and _diverged(run) > allowed:
        message = (
            f"The density is unbounded, as in a funnel, and {run['n_divergences'].sum()} moves "
            f"diverged. The chains mixed well, but may miss the far end of its neck."
        )
        yield Finding(message, "unbounded", False)
