"""Centre domains on where the draws are, when the density's tops are of no use.

The joint density of a hierarchical model often has no top, or one far from its mass. So short
chains run from scattered points, and each is summed up by a Gaussian. That needs no gradient,
and serves integer variables too.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymc_md.continuous.fit.adaptation import LowRankAdaptation, adaptation_for
from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search import rounding
from pymc_md.continuous.search.effort import Effort, is_over
from pymc_md.continuous.search.peak import ROUGH_TOLERANCE, Peak
from pymc_md.continuous.search.short_chain import ShortChain
from pymc_md.continuous.search.starts import Scatter
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.random import Random
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.native.linalg import wrap

# The iterations between two refits, while a chain finds its level and then while it is measured.
SHORT, LONG = 20, 100
MAX_SHORT_ROUNDS = 25
# A chain is given up if it is still crawling up after so many nominal microseconds, and calls.
MAX_WORK, MAX_CALLS = 3e5, 6000
N_LONG_ROUNDS = 3
MAX_DIP = 1.0  # Two centres with no deeper valley between them are in one domain.


def guess_error(dim: int) -> float:
    """Return by how much a short chain's guess at a top or a log mass may be off."""
    return 3 * np.sqrt(dim) + 3


def _log_total(peaks: list[Peak]) -> float:
    return np.logaddexp.reduce([-np.inf, *(peak.log_mass for peak in peaks)])


class Centres:
    """The centres found so far, in ``peaks``."""

    def __init__(
        self, problem: Problem, target: Target, capacity: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.target, self.rng = problem, target, rng
        self.capacity, self.orbits = capacity, Orbits()
        self.peaks: list[Peak] = []
        random = Random(rng)
        self.rough = ShortChain(problem, target, LowRankAdaptation(2, problem, True), random)
        self.fine = ShortChain(problem, target, adaptation_for(problem, 2), random)
        self._images: deque[Gaussian] = deque()
        self.highest = -np.inf  # Of the tops that are known.

    def _joined(self, a: Peak, b: Peak) -> bool:
        """Tell whether two Gaussians lie in one domain."""
        problem = self.problem
        if not self.orbits.listed:
            a = self.orbits.aligned(a, problem.period, b.gaussian)
        gap = wrap(a.position - b.position, problem.period)
        distance = ((gap / np.maximum(a.gaussian.sd, b.gaussian.sd)) ** 2).sum()
        # Integers have no straight path, and their means are noisy.
        return distance < 4 + problem.integer.sum() or self._has_path(b.position, b.position + gap)

    def _on_way(self, start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
        """Return a point between two. Categories change one at a time, as they do in a chain."""
        point = start + share * (end - start)
        differing = np.flatnonzero((self.problem.n_states > 0) & (np.rint(start) != np.rint(end)))
        point[differing] = np.where(
            np.arange(differing.size) + 0.5 < share * differing.size,
            end[differing],
            start[differing],
        )
        return point

    def _has_path(self, start: np.ndarray, end: np.ndarray) -> bool:
        """Look for a way with no valley: straight, or with some coordinates moved before the rest.

        The way out of a funnel's neck widens the scale first.
        """
        value = self.target.value
        floor, corners = min(value(start), value(end)) - MAX_DIP, [self._on_way(start, end, 0.5)]
        furthest = np.argsort(-np.abs(end - start) / self.problem.metric)
        for first in [
            furthest[:1],
            furthest[:2],
            *(block.indices for block in self.problem.blocks),
        ]:
            is_first = np.isin(np.arange(start.size), first)
            corners += (
                []
                if is_first.all()
                else [np.where(is_first, start, end), np.where(is_first, end, start)]
            )
        steps = np.linspace(0, 1, 8)[:-1]
        return any(
            all(value(self._on_way(corner, x, t)) > floor for t in steps for x in (start, end))
            for corner in corners
        )

    def _is_new(self, peak: Peak) -> bool:
        """Tell whether a summary is of a new domain, or clearly better than those of an old one.

        Each gives a lower bound on its domain's mass, so the one with more mass is the better.
        """
        rivals = [other for other in self.peaks if other.log_mass > peak.log_mass - MAX_DIP]
        return self.is_apart(peak, rivals)

    def burn_in(
        self, x: np.ndarray, guess: Gaussian | None = None, far: bool = False
    ) -> Peak | None:
        """Run a chain until its log density stops rising, and return a rough summary."""
        problem, target = self.problem, self.target
        target.is_scouting = True
        try:
            peak = self._burn_in(x, guess, far)
        finally:
            target.is_scouting = False
        if peak is None or not np.isfinite(peak.log_mass):
            return None
        if peak.top > self.highest + np.sqrt(problem.dim) + 1:
            safe, end = rounding.mildest_start(problem, target), self.rough.walker.point.x
            if rounding.is_false(problem, target, safe, end, True):
                return None
            self.highest = peak.top
        return peak

    def _burn_in(self, x: np.ndarray, guess: Gaussian | None, far: bool) -> Peak | None:
        chain, metric = self.rough, self.problem.metric
        chain.place(x, Gaussian(x, metric))
        if chain.walker.point.logp == -np.inf:
            return None
        if far:
            chain.move_hyperparameters()
            x = chain.walker.point.x.copy()
        steepness = np.maximum(np.abs(chain.walker.point.grad) * metric, 1.0)
        chain.place(x, guess or Gaussian(x, metric / np.sqrt(steepness) / 2))
        previous, meter = -np.inf, self.target.meter
        end = meter.work + max(MAX_WORK, MAX_CALLS * self.target.cost)
        for count in range(MAX_SHORT_ROUNDS):
            peak = chain.run(SHORT)
            level = count >= 2 and peak.top < previous + 0.25 * np.sqrt(x.size)
            if level or meter.is_spent():
                break
            if meter.work > end and peak.top < self.highest - guess_error(x.size):
                return None
            previous = peak.top
        return peak

    def measure(self, rough: Peak) -> Peak:
        """Go on from where ``burn_in`` ended, and return a finer summary."""
        self.fine.place(self.rough.walker.point.x, rough.gaussian)
        peak = [self.fine.run(LONG) for _ in range(N_LONG_ROUNDS)][-1]
        centre = wrap(peak.position, self.problem.period)
        height = self.target.value(centre)
        if height == -np.inf:  # The mean lies outside the support, so a draw stands for it.
            centre, height = self.fine.walker.point.x.copy(), self.fine.walker.point.logp
        return Peak.of(replace(peak.gaussian, centre=centre), height, ROUGH_TOLERANCE, peak.top)

    def is_negligible(self, peak: Peak, log_mass: float | None = None, rough: bool = False) -> bool:
        """Tell whether a summary is far lighter than a mass, by default the heaviest centre's.

        A ``rough`` one has a diagonal covariance, so correlations are left out of the others too.
        """
        if log_mass is None:
            masses = (
                other.log_mass - rough * other.gaussian.correlated_log_det for other in self.peaks
            )
            log_mass = max(masses, default=-np.inf)
        return peak.log_mass < log_mass + NEGLIGIBLE_LOG_MASS - np.sqrt(self.problem.dim)

    def is_apart(self, peak: Peak, others: list[Peak]) -> bool:
        """Tell whether valleys part a Gaussian from all of some others."""
        return not any(self._joined(peak, other) for other in others)

    def _renamed(self, peak: Peak) -> Iterator[Peak]:
        """Yield the centres, if they are as high, in which two categories have traded names."""
        n_states = self.problem.n_states
        for indices in (
            block.indices.ravel() for block in self.problem.blocks if block.indices.size
        ):
            codes = np.rint(peak.position[indices])
            for low in range(min(n_states[indices].min() - 1, self.capacity)):
                centre, traded = peak.position.copy(), np.isin(codes, (low, low + 1))
                centre[indices[traded]] = 2 * low + 1 - centre[indices[traded]]
                if traded.any() and np.isclose(self.target.value(centre), peak.height, 1e-9):
                    moved = replace(peak.gaussian, centre=centre)
                    yield Peak.of(moved, peak.height, ROUGH_TOLERANCE, peak.top)

    def add(self, peak: Peak) -> None:
        """Take a centre if it is new, with its exact copies."""
        period, waiting = self.problem.period, deque([peak])
        if not self.is_negligible(peak):
            self.orbits.check(self.problem.target(self.target.meter), peak.position)
        while waiting and len(self.peaks) < self.capacity:
            peak = waiting.popleft()
            if self._is_new(peak):
                self.peaks[:] = [other for other in self.peaks if not self._joined(peak, other)]
                self.peaks.append(peak if self.orbits.listed else self.orbits.aligned(peak, period))
                waiting.extend(self._renamed(peak))
                for symmetry in self.orbits.visible:
                    if symmetry.exact:
                        waiting.append(peak.mapped(symmetry, period))
                    else:
                        self._images.append(peak.gaussian.mapped(symmetry, period))

    def use(self, orbits: Orbits) -> None:
        """Take the model's symmetries into account."""
        earlier, self.orbits = sorted(self.peaks, key=lambda peak: -peak.log_mass), orbits
        self.peaks.clear()
        for peak in earlier:
            self.add(peak)

    def explore(self, x: np.ndarray, guess: Gaussian | None = None, far: bool = False) -> bool:
        """Run a chain from a point, and tell whether it found more mass, in a new domain."""
        rough, earlier = self.burn_in(x, guess, far), list(self.peaks)
        if rough is None or self.is_negligible(rough, rough=True) or not self._is_new(rough):
            return False
        peak = self.measure(rough)
        self.add(peak)
        self.peaks[:] = [peak for peak in self.peaks if not self.is_negligible(peak)]
        gain = _log_total(self.peaks) - _log_total(earlier)
        return gain > 0.05 and self.is_apart(peak, earlier)

    def run(self, effort: Effort) -> bool:
        """Explore from scattered points, and tell whether centres were still appearing."""
        end, last_new = self.target.meter.work + effort.work, 0
        starts = Scatter(self.problem, self.target, self.peaks, self.rng)
        for n_starts in range(1, effort.most + 1):
            x, guess = starts.draw(), self._images.popleft() if self._images else None
            far = guess is None and n_starts % 4 < 2
            if self.explore(guess.centre if guess else x, guess, far):
                last_new = n_starts
            n_modes = min(max(len(self.peaks), 1), 2) if n_starts < effort.least else 0
            if is_over(self.target.meter, end, n_modes):
                break
        return last_new > 0.75 * n_starts
