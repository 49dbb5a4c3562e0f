"""One chain's domains: their modes, their Gaussians, and what labels a point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from pymc_md.continuous.fit.gaussians import Gaussian, gaussians_for
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.labels.likeliest import Likeliest
from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.ascents import Ascents
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.peak import Peak, shares
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.registry import separations
from pymc_md.engine.thresholds import MATTERS, is_unidentified
from pymc_md.engine.weights.policy import Policy


class Domains:
    """Starts from the shared survey, and goes on with a ``search`` of this chain's own.

    ``on_change`` is told of each slot that gets a new Gaussian. ``ascents`` is the search if a
    domain is a basin, and None if it is where a Gaussian is the likeliest.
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
        self.problem, self.survey, self.policy, self.on_change = problem, survey, policy, on_change
        self.gaussians = gaussians_for(problem, policy.guess.size)
        group = survey.orbits.domain_group(problem.dim)
        mixture = Mixture(self.gaussians, group, target.meter)
        self.likeliest = Likeliest(mixture=mixture, ceiling=np.full(policy.guess.size, np.inf))
        given = problem, target, survey.orbits, policy.registry, rng, self._register
        self.ascents = Ascents(*given) if problem.has_ascent and not survey.centred else None
        self.search = self.ascents or Centres(*given)
        self.search.dropped += survey.dropped
        self.peaks = self.search.peaks
        self._aligned: dict[Peak, Peak] = {}

    def _register(self, slot: int, peak: Peak) -> None:
        self.policy.put(slot, peak, peak.log_mass, peak.top, np.inf)
        self.gaussians.put(slot, peak.gaussian)
        self._aligned[peak] = self.survey.orbits.aligned(peak, self.problem.period)
        self.on_change(slot, peak.gaussian)

    def start(self, x: np.ndarray) -> int | None:
        """List the survey's modes and search on from a point. Return its slot, if that is known."""
        search, registry = self.search, self.policy.registry
        for slot, peak in enumerate(self.survey.peaks, 1):
            search.put(slot, peak)
        if self.survey.closed:
            search.close()
        elif self.ascents and registry.full:
            self.ascents.climber.floor = registry.heights.min() + 1e-6
        is_searched = not self.ascents and np.array_equal(x, self.problem.start)
        return None if is_searched else search.visit(x)

    def share(self, peak: Peak) -> bool:
        """List a mode that another chain has listed, and tell whether it is new to this one."""
        before = list(self.peaks)
        self.search.adopt(peak)
        return self.peaks != before and not self.policy.registry.full

    def examine(self, summary: Peak, log_share: float) -> bool:
        """Give a scout's Gaussian a domain if it is of a new one, and tell whether it was."""
        before = self.search.n_changes
        if not self.survey.closed:
            self.search.examine(summary, log_share)
        return self.search.n_changes > before

    @property
    def dropped_mass(self) -> float:
        """The guessed share of the mass in modes that found no slot."""
        return float(shares(self.peaks + self.search.dropped)[len(self.peaks) :].sum())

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

    def labeller(self, climbs: bool) -> Any:
        """Return what labels a point: an ascent if that is wished and possible."""
        if self.ascents:  # No point of a basin lies above its mode.
            self.likeliest.ceiling[1 : len(self.peaks) + 1] = self.policy.registry.heights + 1
            if climbs:
                self.policy.cells.ceiling[:] = self.likeliest.ceiling
                return self.ascents.climber
        self.policy.cells.ceiling[:] = np.inf
        weights = np.maximum(softmax(self.policy.guess[: len(self.peaks) + 1]), 1e-300)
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
