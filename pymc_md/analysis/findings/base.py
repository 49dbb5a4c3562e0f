"""A finding, and the measures of a run that several checks share."""

from dataclasses import astuple

import numpy as np
from scipy.special import softmax

from pymc_md.analysis.integral import MIN_ROUND_TRIPS
from pymc_md.analysis.run import Run
from pymc_md.engine.estimators import SURE_TO_SEE
from pymc_md.engine.record import Facts
from pymc_md.engine.thresholds import MATTERS, MAX_LEFT_OUT

MIN_ESS = 100
AMPLE_ESS = 400  # Below this, the draws must be at least a tenth as good as independent ones.
MAX_MASS_ERROR = 0.03


class Finding(str):
    """A sentence that names a fault, and what to do about it.

    Attributes
    ----------
    code : str
        A fixed name for the kind of fault, as listed in ``docs/findings.md``.
    serious : bool
        Whether the posterior, or a mass that matters, may be wrong.
    """

    code: str
    serious: bool

    def __new__(cls, message: str, code: str = "", serious: bool = True) -> "Finding":
        """Make a finding."""
        finding = super().__new__(cls, message.strip())
        finding.code, finding.serious = code, bool(serious)
        return finding


def name_domains(domains: np.ndarray) -> str:
    """Return a short list of domains, for a message."""
    numbers = [str(int(domain)) for domain in domains]
    more = f" and {len(numbers) - 6} more" if len(numbers) > 6 else ""
    return f"domain{'s' if len(numbers) > 1 else ''} {', '.join(numbers[:6])}{more}"


def generous_mass(run: Run) -> np.ndarray:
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


def reaches_unlisted(run: Run) -> np.ndarray:
    """Tell which chains tempered from the prior or jumped by units, and so went past the list."""
    return np.isfinite(run.round_trips[:, 0]) | run.by_units


def tempered_from_prior(run: Run) -> np.ndarray:
    """Tell which chains made enough round trips from the prior to rely on."""
    return run.round_trips[:, 0] >= MIN_ROUND_TRIPS


def least_serious(run: Run) -> float:
    """Return the mass above which a fault of the flat-histogram chain is serious.

    If the posterior chain mixes, its draws bound the error of every mass by themselves.
    """
    return (
        MAX_LEFT_OUT
        if run.is_network or np.isfinite(run.round_trips).any() or run.by_units.any()
        else MATTERS
    )


def rests_on_weights(run: Run) -> np.ndarray:
    """Tell which masses the posterior chain's counts neither gave nor were able to check."""
    checked = (run.visits.sum((0, 1)) >= SURE_TO_SEE) & (not run.is_network)
    return ~(run.masses.counted | checked)


def worst_facts(run: Run) -> Facts:
    """Return the worst of each fact over the chains."""
    return Facts(*np.max([astuple(facts) for facts in run.facts], axis=0))


def scarcest(run: Run) -> tuple[float, str]:
    """Return the smallest effective sample size and its owner: a variable, or a mass that matters.

    A mass that only some chains speak for is judged as if all of them did.
    """
    matters = np.minimum(run.mass, 1 - run.mass) > least_serious(run)
    matters[0] &= run.mass[0] > MAX_LEFT_OUT
    of_masses = (run.errors.ess * run.n_chains / np.maximum(run.masses.used.sum(0), 1))[matters]
    sizes = [run.n_chains * run.n_draws, *run.series_ess, *of_masses]
    names = [f"the mass of domain {domain}" for domain in np.flatnonzero(matters)]
    least = int(np.nanargmin(sizes))
    return float(sizes[least]), ["all the draws", *run.series_names, *names][least]


def least_ess(run: Run) -> float:
    """Return the smallest effective sample size."""
    return scarcest(run)[0]
