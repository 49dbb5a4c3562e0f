"""One chain's domains: their modes, their Gaussians, and what labels a point."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.special import softmax

from pymc_md.continuous.fit.gaussians import Gaussian, gaussians_for
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.labels.likeliest import Likeliest
from pymc_md.continuous.plan import Plan
from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.ascents import Search
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.estimators import HEAVY
from pymc_md.engine.registry import separations
from pymc_md.engine.thresholds import MATTERS, is_unidentified
from pymc_md.engine.weights.policy import Policy


class Domains:
    """Starts from the shared survey, and takes in the modes that this chain finds.

    ``on_change`` is told of each slot that gets a new Gaussian.
    """

    def __init__(
        self,
        problem: Problem,
        survey: Survey,
        target: Target,
        policy: Policy,
        rng: np.random.Generator,
        on_change: Callable[[int, Gaussian], None],
    ) -> None:
        self.problem, self.survey, self.target, self.policy = problem, survey, target, policy
        self.peaks = cast(list[Peak], policy.registry.modes)
        self.gaussians = gaussians_for(problem, policy.guess.size)
        group = survey.orbits.domain_group(problem.dim)
        self.likeliest = Likeliest(
            mixture=Mixture(self.gaussians, group, target.meter),
            ceiling=np.full(policy.guess.size, np.inf),
        )
        self.on_change = on_change
        self.centres = Centres(problem, target, policy.registry.capacity, rng)
        self.centres.orbits = survey.orbits
        self.centres.highest = max((peak.top for peak in survey.peaks), default=-np.inf)
        self.search: Search | None = None
        if survey.plan.labels == "ascent":
            self.search = Search(problem, target, survey.orbits, policy.registry, self._register)
            self.search.dropped = list(survey.dropped)
        self._aligned: dict[Peak, Peak] = {}

    def _register(self, slot: int, peak: Peak) -> None:
        self.policy.put(slot, peak, peak.log_mass, peak.top, np.inf)
        self.gaussians.put(slot, peak.gaussian)
        self._aligned[peak] = self.survey.orbits.aligned(peak, self.problem.period)
        self.on_change(slot, peak.gaussian)

    def start(self, x: np.ndarray) -> None:
        """Register the survey's modes, and search on from the chain's own initial point."""
        search, registry = self.search, self.policy.registry
        for slot, peak in enumerate(self.survey.peaks, 1):
            (search.put if search else self._register)(slot, peak)
        if self.survey.closed:
            if search:
                search.close()
        elif search:
            if registry.full:
                search.climber.floor = registry.heights.min() + 1e-6
            search.label(x)
        elif not np.array_equal(x, self.problem.start):
            self.centres.peaks = list(self.peaks)
            self.centres.explore(x)
            for peak in self.centres.peaks:
                if peak not in self.peaks and not registry.full:
                    self._register(len(registry) + 1, peak)

    def share(self, peak: Peak) -> bool:
        """List a mode that another chain has listed, and tell whether it is new to this one."""
        registry, before = self.policy.registry, list(self.peaks)
        distances = separations(peak, self.peaks, self.problem.period, bool(self.search))
        if self.survey.closed or (distances <= 1).any():
            return False
        if self.search:
            self.search.add(peak)
        elif not registry.full and self.centres.is_apart(peak, self.peaks):
            self._register(len(registry) + 1, peak)
        return self.peaks != before and not registry.full

    def adopt(self, peak: Peak, log_share: float) -> bool:
        """Give a Gaussian from elsewhere a domain if it is of a new one, and tell whether it was.

        Chains match centres only roughly, so a light one stays part of the likeliest domain.
        """
        registry = self.policy.registry
        if self.survey.closed:
            return False
        if self.search:
            before = self.search.n_changes
            self.search.label(peak.position)
            return self.search.n_changes > before
        if (
            registry.full
            or log_share < np.log(HEAVY)
            or not self.centres.is_apart(peak, self.peaks)
        ):
            return False
        self.centres.peaks = list(self.peaks)
        self.centres.add(peak)
        for own in self.centres.peaks:
            if own not in self.peaks and not registry.full:
                self._register(len(registry) + 1, own)
        return True

    @property
    def dropped_mass(self) -> float:
        """The guessed share of the mass in modes that found no slot."""
        dropped = self.search.dropped if self.search else self.survey.dropped
        return float(softmax([p.log_mass for p in self.peaks + dropped])[len(self.peaks) :].sum())

    @property
    def n_counting(self) -> int:
        """The number of domains that are not negligible, the remainder included."""
        return int(self.policy.worth_visiting().sum()) + (self.dropped_mass > 1e-9)

    def ridge_ends(self) -> list[np.ndarray]:
        """Return where the survey's ascents met the main modes, if those are ridges."""
        masses = self.policy.masses()[1:]
        if not is_unidentified(self.peaks, masses):
            return []
        heights = self.policy.registry.heights[masses > MATTERS]
        ends = self.survey.ridge_ends
        return [end.position for end in ends if np.abs(heights - end.height).min() < 0.02]

    def labeller(self, plan: Plan) -> Any:
        """Return what labels a point under a plan."""
        if self.search:  # An ascent never goes down, but a centre need not be a top.
            self.likeliest.ceiling[1 : len(self.peaks) + 1] = self.policy.registry.heights + 1
        if self.search and plan.labels == "ascent":
            self.policy.cells.ceiling[:] = self.likeliest.ceiling
            return self.search.climber
        self.policy.cells.ceiling[:] = np.inf
        guess = self.policy.guess[: len(self.peaks) + 1]
        weights = np.maximum(softmax(guess), 1e-300)
        weights[0] = self.dropped_mass
        self.likeliest.mixture.set_weights(weights)
        return self.likeliest

    def aligned(self, slot: int) -> Peak:
        """Return a slot's mode in the labelling of the posterior chain's mixture."""
        return self._aligned[self.peaks[slot - 1]]

    def representatives(self) -> np.ndarray:
        """Return for each slot the first one whose mode is the same under the free symmetries."""
        first, orbits = np.arange(len(self.peaks) + 1), self.survey.orbits
        if orbits.free and orbits.listed:
            aligned = [self._aligned[peak] for peak in self.peaks]
            for slot, peak in enumerate(aligned, 1):
                first[slot] = 1 + np.argmax(separations(peak, aligned, self.problem.period) <= 1)
        return first
