"""Things that are wrong with a run, and those that a chain can tell by itself."""

from collections.abc import Iterable, Sequence

import numpy as np

from pymc_md.engine.record import Facts
from pymc_md.engine.registry import Mode

MATTERS = 1e-3  # A domain matters if its share of the mass is above this.
NEGLIGIBLE = 1e-9  # A domain of less mass is not worth a finding, or a place in a figure.
MIN_ENTRIES = 20
MAX_LEFT_OUT = 0.02  # The share of the mass that may lie outside the registered domains.


class Finding(str):
    """A sentence that names a fault and the setting to change.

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
        finding = super().__new__(cls, message)
        finding.code, finding.serious = code, bool(serious)
        return finding


def name_domains(domains: Iterable[int]) -> str:
    """Return a short list of domains, for a message."""
    numbers = [str(int(domain)) for domain in domains]
    more = f" and {len(numbers) - 6} more" if len(numbers) > 6 else ""
    return f"domain{'s' * (len(numbers) > 1)} {', '.join(numbers[:6])}{more}"


def setting(facts: Facts, phase: str) -> str:
    """Return the sampler's own name for the length of ``"tune"`` or ``"draws"``."""
    if facts.network:
        return {"tune": "`n_burn_in`", "draws": "`n_iter`"}[phase]
    return f"`{phase}` or `steps_per_draw`"


def _flat_mass(modes: Sequence[Mode], masses: np.ndarray) -> float:
    return masses[np.array([mode.is_ridge for mode in modes], bool) & (masses > MATTERS)].sum()


def is_unidentified(modes: Sequence[Mode], masses: np.ndarray) -> bool:
    """Tell whether most of the modes' mass has a flat top, as when some direction is free."""
    return bool(2 * _flat_mass(modes, masses) > masses.sum())


def ridge(modes: Sequence[Mode], masses: np.ndarray, covered: bool) -> list[Finding]:
    """Report flat tops. ``covered`` tells whether the draws went all over them."""
    if not (mass := _flat_mass(modes, masses)):
        return []
    if not is_unidentified(modes, masses):
        message = (
            f"Minor modes, with {mass:.1%} of the mass, have flat tops, as where components of a "
            f"mixture coincide. Ridges of one height count as one domain."
        )
        return [Finding(message, "ridge", False)]
    closing = (
        ". The chains mixed well over all that the search found of them."
        if covered
        else ", and the draws may not cover them. Reparameterise, or add a prior that identifies "
        "the model."
    )
    message = (
        f"A mode is not isolated: the density is flat along a ridge or plateau, so some "
        f"direction is not identified. Ridges of one height count as one domain{closing}"
    )
    return [Finding(message, "ridge", not covered)]


def from_facts(facts: Facts, tempered: bool) -> list[Finding]:
    """Return what is already known to be wrong when tuning ends.

    Tempering from the prior samples the modes that are not listed, so they are then no fault.
    """
    found = []
    if facts.short_tuning:
        message = "Tuning ended before the modes, weights and moves had settled."
        found.append(Finding(f"{message} Raise `tune`.", "short_tuning"))
    if facts.late_modes and not tempered:
        message = (
            f"New modes were still appearing when tuning ended, so others may be missing. Raise "
            f"{setting(facts, 'tune')}, or pass `starts`."
        )
        found.append(Finding(message, "late_modes"))
    if facts.dropped_mass > MAX_LEFT_OUT and not tempered:
        message = (
            f"The mode registry is full, and the modes left out hold about "
            f"{facts.dropped_mass:.0%} of the mass or more. They fall in domain 0, whose mass and "
            f"draws may be wrong. Raise `max_modes`."
        )
        found.append(Finding(message, "registry_full"))
    return found


def few_jumps(entries: np.ndarray, masses: np.ndarray, network: bool = False) -> list[Finding]:
    """Report domains that were entered too seldom for their mass to be known.

    ``masses`` should be generous: the larger of the estimate and any guess.
    """
    seldom = entries < MIN_ENTRIES
    seldom[0] &= masses[0] > MAX_LEFT_OUT
    seldom &= masses > MATTERS
    if not seldom.any() or (masses > MATTERS).sum() < 2:
        return []
    message = (
        f"There were few jumps between domains: a chain entered "
        f"{name_domains(np.flatnonzero(seldom))} fewer than {MIN_ENTRIES} times, so the masses "
        f"are not reliable. Raise {setting(Facts(network=network), 'draws')}, and leave "
        f"`jump_prob` at its default."
    )
    return [Finding(message, "few_jumps")]
