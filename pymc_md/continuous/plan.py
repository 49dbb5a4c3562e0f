"""Which domains, labels, moves and tempering a model gets, and why.

The plan is made from the model's form, and revised by what the search and the tuning find.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymc_md.continuous.problem import Problem
from pymc_md.engine.reasons import codes_of

# If fewer draws from the mixture are accepted, jumps are rare and the bridge's error is over 0.04.
MIN_OVERLAP = 0.1
MAX_DRIVER = 8  # A variable of more entries is no hyperparameter.
# Followers that are not independent need a gradient each for their curvature.
MAX_COUPLED = 64


@dataclass(frozen=True)
class Symptoms:
    """What a chain has seen while it tuned.

    Attributes
    ----------
    crowded : bool
        Whether modes that are not listed hold some of the mass, or keep appearing.
    several : bool
        Whether more than one domain or Gaussian holds mass.
    rough : bool
        Whether scouts get stuck in places that hold none.
    parted : bool
        Whether the chain needs tempering or more jumps, to pass between those that do.
    overlap, refreshed : float
        The shares that are accepted of draws from the mixture, and of fresh draws of followers.
    """

    crowded: bool
    several: bool
    rough: bool
    parted: bool = False
    overlap: float = 1.0
    refreshed: float = 0.0


@dataclass(frozen=True)
class Plan:
    """One key of ``REASONS`` for each choice."""

    domains: str = "modes"
    labels: str = "ascent"
    refits: str = "none"
    unit_jumps: str = "none"
    prior_tempering: bool = False
    mixture_tempering: bool | str = False

    @classmethod
    def for_model(cls, problem: Problem) -> "Plan":
        """Return the plan before any search."""
        refits = "seldom" if followers(problem) else "none"
        if not problem.dense or 0 < problem.integer.sum() < problem.dim:
            return cls("mixed" if problem.dense else "large", "centres", refits)
        climbs = problem.has_gradient or problem.integer.all()
        return cls("modes", "ascent" if climbs else "no gradient", refits)

    def without_tops(self) -> "Plan":
        """Return the plan once ascents have proved of no use."""
        return replace(self, domains="funnel", labels="centres")

    def labelling(self, n_domains: int) -> "Plan":
        """Return the plan with no ascents while there is only one domain to tell apart."""
        if self.labels not in ("ascent", "one domain"):
            return self
        return replace(self, labels="ascent" if n_domains > 1 else "one domain")

    def tuned(self, problem: Problem, symptoms: Symptoms, jumps: bool) -> "Plan":
        """Return the plan with what the symptoms call for. Without ``jumps`` nothing tempers."""
        refits = self.refits
        if refits != "none" and (self.domains != "modes" or symptoms.several):
            works = symptoms.refreshed > 0.5 and _all_can_follow(problem)
            refits = "always work" if works else "often" if symptoms.refreshed > 0.05 else "seldom"
        crowded, units = symptoms.crowded or self.crowded, self.unit_jumps
        n_others = problem.dim - (problem.units[0].size if problem.units else 0)
        if jumps and problem.units and (crowded or symptoms.rough):
            units = "mainly" if crowded and n_others <= min(MAX_DRIVER, problem.dim / 3) else "also"
        limit = MIN_OVERLAP * (2 if self.mixture_tempering else 1)  # So that it does not flicker.
        tempers = jumps and symptoms.overlap < limit and units != "mainly"
        return replace(
            self,
            refits=refits,
            unit_jumps=units,
            # Units that share nothing have no modes but their own.
            prior_tempering=jumps and crowded and (units != "mainly" or n_others > 0),
            mixture_tempering=tempers and (symptoms.parted or "for the evidence"),
        )

    @property
    def centred(self) -> bool:
        """Whether domains are centred on their draws."""
        return self.domains != "modes"

    @property
    def crowded(self) -> bool:
        """Whether the moves reach modes that are not listed."""
        return self.prior_tempering or self.unit_jumps == "mainly"

    @property
    def rests_on_tempering(self) -> bool:
        """Whether tempering from the prior is how they do, and not a mere guard."""
        return self.prior_tempering and self.unit_jumps != "mainly"

    def codes(self) -> np.ndarray:
        """Return the plan as a result stores it."""
        return codes_of(**vars(self))


def drivers(problem: Problem, following: np.ndarray) -> np.ndarray:
    """Return the coordinates that some followers may hang on: integers and hyperparameters."""
    chosen = problem.integer.copy()
    for block in problem.blocks:
        chosen[block.indices] |= block.indices.size <= MAX_DRIVER
    chosen[following] = False
    return np.flatnonzero(chosen)


def followers(problem: Problem) -> list[np.ndarray]:
    """Return sets of coordinates, by independent unit, to refit when their drivers move."""
    real = ~problem.integer & (problem.period == 0) & problem.has_gradient
    sets = [units for units in problem.units if real[units].all()]
    for units in sets:
        real[units] = False
    if problem.integer.any() and 0 < real.sum() <= MAX_COUPLED:
        sets.append(np.flatnonzero(real)[None])
    else:
        coupled = (block.indices.reshape(1, -1) for block in problem.blocks)
        sets += [
            units
            for units in coupled
            if real[units].all() and MAX_DRIVER < units.size <= MAX_COUPLED
        ]
    return [units for units in sets if drivers(problem, units).size]


def _all_can_follow(problem: Problem) -> bool:
    """Tell whether the only variables that can make a funnel are followers."""
    covered = problem.integer.copy()
    for units in followers(problem):
        covered[units] = True
    return all(covered[b.indices].all() or b.indices.size < 4 for b in problem.blocks)
