"""One chain's domains: their modes, their Gaussians, and what labels a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy.special import softmax

from pymc_md.continuous.fit.gaussians import Gaussian, gaussians_for
from pymc_md.continuous.fit.mixture import Mixture
from pymc_md.continuous.labels.likeliest import Likeliest
from pymc_md.continuous.plan import Plan
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.ascents import Search
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.survey import Survey
from pymc_md.engine.estimators import HEAVY
from pymc_md.engine.registry import separations
from pymc_md.engine.thresholds import MATTERS, is_unidentified
from pymc_md.engine.weights.policy import Policy


class Domains(ABC):
    """Starts from the shared survey, and takes in the modes that this chain finds.

    ``on_change`` is told of each slot that gets a new Gaussian. ``dropped`` has the modes that
    found no slot.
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
        self.dropped = list(survey.dropped)
        self._aligned: dict[Peak, Peak] = {}

    def _register(self, slot: int, peak: Peak) -> None:
        self.policy.put(slot, peak, peak.log_mass, peak.top, np.inf)
        self.gaussians.put(slot, peak.gaussian)
        self._aligned[peak] = self.survey.orbits.aligned(peak, self.problem.period)
        self.on_change(slot, peak.gaussian)

    @abstractmethod
    def start(self, x: np.ndarray) -> None:
        """Register the survey's modes, and search on from the chain's own initial point."""

    @abstractmethod
    def _take_listed(self, peak: Peak) -> None:
        """Register another chain's mode, unless it is in a domain that this chain has."""

    @abstractmethod
    def _take_scouted(self, peak: Peak, log_share: float) -> bool:
        """Register the domain that a Gaussian lies in, and tell whether that was new."""

    def share(self, peak: Peak) -> bool:
        """List a mode that another chain has listed, and tell whether it is new to this one."""
        before = list(self.peaks)
        if not self.survey.closed:
            self._take_listed(peak)
        return self.peaks != before and not self.policy.registry.full

    def adopt(self, peak: Peak, log_share: float) -> bool:
        """Give a scout's Gaussian a domain if it is of a new one, and tell whether it was."""
        return not self.survey.closed and self._take_scouted(peak, log_share)

    def slot_above(self, x: np.ndarray) -> int | None:
        """Return the slot of the mode that a point leads to, if that can be told."""
        return None

    def probe(self, point: Vector) -> bool:
        """Tell whether a point leads to a mode that is not listed."""
        return False

    def examine_candidate(self) -> int | None:
        """Examine the end of the last ascent, and return the slot that it took."""
        return None

    def close(self) -> None:
        """Look for no more modes."""
        return

    @property
    def n_important(self) -> int:
        """How many modes that matter this chain's ascents have added."""
        return 0

    @property
    def unbounded(self) -> bool:
        """Whether an ascent went higher than every mode, and found no top."""
        return False

    @property
    def dropped_mass(self) -> float:
        """The guessed share of the mass in modes that found no slot."""
        masses = softmax([peak.log_mass for peak in self.peaks + self.dropped])
        return float(masses[len(self.peaks) :].sum())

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


class ModeDomains(Domains):
    """The domain of a mode is where an ascent to it starts."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        registry, orbits = self.policy.registry, self.survey.orbits
        self.search = Search(self.problem, self.target, orbits, registry, self._register)
        self.search.dropped = self.dropped

    def start(self, x: np.ndarray) -> None:
        """Register the survey's modes, and climb from a point."""
        search, registry = self.search, self.policy.registry
        for slot, peak in enumerate(self.survey.peaks, 1):
            search.put(slot, peak)
        if self.survey.closed:
            search.close()
            return
        if registry.full:
            search.climber.floor = registry.heights.min() + 1e-6
        search.label(x)

    def slot_above(self, x: np.ndarray) -> int | None:
        """Return the slot of the mode that an ascent from a point reaches."""
        return self.search.label(x)

    def _take_listed(self, peak: Peak) -> None:
        if not (separations(peak, self.peaks, self.problem.period) <= 1).any():
            self.search.add(peak)

    def _take_scouted(self, peak: Peak, log_share: float) -> bool:
        before = self.search.n_changes
        self.search.label(peak.position)
        return self.search.n_changes > before

    def probe(self, point: Vector) -> bool:
        """Climb from a point, and tell whether it ended at a mode that is not listed."""
        self.search.climber.classify(point)
        return self.search.climber.found

    def examine_candidate(self) -> int | None:
        """Polish the end of the last ascent, and return the slot that it took."""
        return self.search.handle_candidate()

    def close(self) -> None:
        """Look for no more modes."""
        self.search.close()

    @property
    def n_important(self) -> int:
        """How many modes that matter this chain's ascents have added."""
        return self.search.n_important

    @property
    def unbounded(self) -> bool:
        """Whether an ascent went higher than every mode, and found no top."""
        return self.search.unbounded

    def labeller(self, plan: Plan) -> Any:
        """Return what labels a point. No point of a domain lies above its mode."""
        self.likeliest.ceiling[1 : len(self.peaks) + 1] = self.policy.registry.heights + 1
        if plan.labels != "ascent":
            return super().labeller(plan)
        self.policy.cells.ceiling[:] = self.likeliest.ceiling
        return self.search.climber


class GaussianDomains(Domains):
    """The domain of a Gaussian is where it is the likeliest of them."""

    def _register_new(self, peaks: list[Peak]) -> None:
        registry = self.policy.registry
        for peak in peaks:
            if peak not in self.peaks and not registry.full:
                self._register(len(registry) + 1, peak)

    def start(self, x: np.ndarray) -> None:
        """Register the survey's Gaussians, and run a short chain from a point that is new."""
        self._register_new(self.survey.peaks)
        if not (self.survey.closed or np.array_equal(x, self.problem.start)):
            self.centres.peaks = list(self.peaks)
            self.centres.explore(x)
            self._register_new(self.centres.peaks)

    def _take_listed(self, peak: Peak) -> None:
        is_known = (separations(peak, self.peaks, self.problem.period, False) <= 1).any()
        if not (is_known or self.policy.registry.full) and self.centres.is_apart(peak, self.peaks):
            self._register_new([peak])

    def _take_scouted(self, peak: Peak, log_share: float) -> bool:
        """Leave a light Gaussian in the likeliest domain, since chains match them only roughly."""
        is_light = log_share < np.log(HEAVY)
        if self.policy.registry.full or is_light or not self.centres.is_apart(peak, self.peaks):
            return False
        self.centres.peaks = list(self.peaks)
        self.centres.add(peak)
        self._register_new(self.centres.peaks)
        return True
