"""The search by short chains, which centres domains on where the draws are.

The joint density of a hierarchical model often has no top, or one far from its mass. So a start
settles where a short chain goes, and is summed up by a Gaussian. That needs no gradient, and serves
integer variables too.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.search.peak import ROUGH_TOLERANCE, Peak
from pymc_md.continuous.search.pipeline import Search
from pymc_md.continuous.search.short_chain import ShortChains, is_far_lighter
from pymc_md.continuous.search.valleys import Valleys
from pymc_md.engine.estimators import HEAVY
from pymc_md.native.linalg import wrap

MAX_DIP = 1.0  # Two centres with no deeper valley between them are in one domain.


class Centres(Search):
    """Two Gaussians are of one domain unless a valley parts their centres."""

    least_share = HEAVY  # A short chain's guess at a mass is rough.

    @cached_property
    def short_chains(self) -> ShortChains:
        """What a start settles by."""
        return ShortChains(self.problem, self.target, self.rng, self.peaks)

    def close(self) -> None:
        """Look for no more centres, and let go of the short chains."""
        super().close()
        vars(self).pop("short_chains", None)

    def _corners(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        """Return the corners of ways on which some coordinates move before the rest.

        The way out of a funnel's neck widens the scale first.
        """
        furthest = np.argsort(-np.abs(b - a) / self.problem.metric)
        groups = [furthest[:1], furthest[:2], *(block.indices for block in self.problem.blocks)]
        masks = [np.isin(np.arange(a.size), group) for group in groups if group.size < a.size]
        return [np.where(mask, *ends) for mask in masks for ends in ((a, b), (b, a))]

    def _way_to(self, peak: Peak, slot: int) -> tuple[float, int, np.ndarray]:
        """Return the squared distance from a listed centre to a peak's nearest copy, and that."""
        listed, period = self.peaks[slot - 1], self.problem.period
        if not self.orbits.listed:
            peak = self.orbits.aligned(peak, period, listed.gaussian)
        gap = wrap(peak.position - listed.position, period)
        sd = np.maximum(peak.gaussian.sd, listed.gaussian.sd)
        return float(((gap / sd) ** 2).sum()), slot, listed.position + gap

    def slot_of(self, peak: Peak) -> int:
        """Return the slot of the nearest centre that no valley parts from a peak, or 0."""
        valleys = Valleys(self.problem, self.target)
        near = 4 + self.problem.integer.sum()  # The means of integers are noisy.
        ways = (self._way_to(peak, slot) for slot in range(1, len(self.peaks) + 1))
        for square, slot, end in sorted(ways, key=lambda way: way[0]):
            start = self.peaks[slot - 1].position
            if square < near or not valleys.part(start, end, self._corners(start, end), MAX_DIP):
                return slot
        return 0

    def _improves(self, peak: Peak, listed: Peak) -> bool:
        # Each summary bounds its domain's mass from below. But chains keep the centres they share.
        return not self._register and peak.log_mass > listed.log_mass + MAX_DIP

    def _is_negligible(self, peak: Peak, rough: bool = False) -> bool:
        # A rough summary has no correlations, so they are left out of the others too.
        masses = (p.log_mass - rough * p.gaussian.correlated_log_det for p in self.peaks)
        return is_far_lighter(peak, max(masses, default=-np.inf))

    def _has_room_for(self, peak: Peak) -> bool:
        # The heights of centres are too noisy to tell which should give way.
        return not self.registry.full

    def _consider(self, peak: Peak, slot: int = 0) -> int | None:
        return super()._consider(peak, slot) if self._has_room_for(peak) else None

    def _copies(self, peak: Peak) -> Iterator[Peak]:
        """Add the centres, if they are as high, in which two categories have traded names."""
        yield from super()._copies(peak)
        for indices in (block.indices.ravel() for block in self.problem.blocks):
            codes = np.rint(peak.position[indices])
            n_states = min(self.problem.n_states[indices], default=0)
            for low in range(min(n_states - 1, self.registry.capacity)):
                centre, traded = peak.position.copy(), np.isin(codes, (low, low + 1))
                centre[indices[traded]] = 2 * low + 1 - centre[indices[traded]]
                if traded.any() and np.isclose(self.target.value(centre), peak.height, 1e-9):
                    moved = replace(peak.gaussian, centre=centre)
                    yield Peak.of(moved, peak.height, ROUGH_TOLERANCE, peak.top)

    def visit(self, x: np.ndarray, guess: Gaussian | None = None) -> None:
        """Run a short chain from a point, and measure where it settles if that may be admitted."""
        if self.closed or self.registry.full:
            return
        rough = self.short_chains.burn_in(x, guess, far=not guess and self.rng.random() < 0.5)
        if rough and not self._is_negligible(rough, rough=True):
            slot = self.slot_of(rough)
            if not slot or self._improves(rough, self.peaks[slot - 1]):
                self.admit(self.short_chains.measure(rough))

    def examine(self, summary: Peak, log_share: float) -> None:
        """Leave a light Gaussian in the likeliest domain, since chains match them only roughly."""
        if log_share > np.log(self.least_share):
            self.adopt(summary)
