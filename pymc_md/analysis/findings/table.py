"""Every kind of finding: its checks, and a remedy that each kind of caller can follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pymc_md.analysis.findings import mixing, modes, weights
from pymc_md.analysis.findings.base import Finding
from pymc_md.analysis.run import Run


@dataclass(frozen=True)
class Remedy:
    """Advice by way in, which is the step's unless given. ``curable`` if more draws are enough."""

    step: str
    sample: str = ""
    network: str = ""
    curable: bool = False


def _longer(more: str = "", step: str = "`draws` or `steps_per_draw`") -> Remedy:
    sample = f"Raise `draws`, and `max_time` or `max_calls` if given{more}."
    return Remedy(f"Raise {step}{more}.", sample, f"Raise `n_iter`{more}.", curable=True)


_STARTS = "Sample again with `starts=idata`, so that all chains begin with these modes."
_NON_CENTRED = "Reparameterise (non-centred), or give the scale a prior that keeps it from zero."

REMEDIES = {
    "improper": Remedy("Give them proper priors."),
    "ridge": Remedy("Reparameterise, or add a prior that identifies the model."),
    "unbounded": Remedy(_NON_CENTRED),
    "covariance": Remedy(_NON_CENTRED),
    "divergences": Remedy("Reparameterise."),
    "rounding": Remedy("Give a tighter prior to the shape or scale parameter that runs that far."),
    "density_errors": Remedy(
        "If that is meant, return -inf there. If not, add jitter or tighter priors."
    ),
    "infinite": Remedy("Look for a division by zero, or a scale that can shrink to nothing."),
    "noisy": Remedy("Fix the function's random seed, or tighten its solver's tolerance."),
    "symmetry": Remedy("Raise `tune`, so that the sampler meets the failure in time.", _STARTS),
    "short_tuning": Remedy(
        "Raise `tune`.",
        "At least double `max_time` or `max_calls`.",
        "At least double `max_time`.",
    ),
    "late_modes": Remedy(
        "Raise `tune` or `steps_per_draw`, or pass `starts`.",
        _STARTS,
        "Raise `n_burn_in`, or pass `starts`.",
    ),
    "registry_full": Remedy("To list more, raise `max_modes`."),
    "remainder": Remedy("To list more, raise `tune` or pass `starts`.", _STARTS),
    "different_modes": Remedy(_STARTS),
    "few_round_trips": _longer(", or narrow the priors"),
    "few_jumps": _longer(", and leave `jump_prob` at its default"),
    "hidden_mass": _longer(step="`tune` and `draws`"),
    "masses_disagree": _longer(),
    "step_size": _longer(),
    "flatness": _longer(),
    "weights": _longer(step="`tune` or `steps_per_draw`"),
    "few_draws": _longer(),
    "evidence_disagrees": _longer(step="`tune` and `draws`"),
    "edges_disagree": _longer(),
    "rival_graphs": Remedy(
        "Give the directions that you know as `expert_knowledge`, or fit fewer columns at a time. "
        "Unless `n_iter` or `max_time` cut this run short, a longer one is unlikely to help."
    ),
    "stopped": Remedy("", curable=True),
}

# The checks of the run. Each, if serious, would cause the findings of those after it.
CHECKS: tuple[Callable[[Run], Iterator[Finding]], ...] = (
    modes.chain_findings,
    modes.remainder,
    modes.same_modes,
    mixing.round_trips,
    mixing.jumps,
    modes.hidden_mass,
    mixing.same_masses,
    weights.step_size,
    weights.flatness,
    weights.light_domains_weighed,
    weights.settled_weights,
    mixing.effective_draws,
    modes.evidence,
)


def with_remedy(finding: Finding, way_in: str) -> Finding:
    """Return a finding that ends in what its caller can do about it."""
    remedy = REMEDIES[finding.code]
    advice = getattr(remedy, way_in) or remedy.step
    return Finding(f"{finding} {advice}", finding.code, finding.serious)
