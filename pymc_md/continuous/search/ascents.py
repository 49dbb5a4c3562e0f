"""The search by ascents: a start settles at the mode that it climbs to."""

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.labels.ascent import Climber
from pymc_md.continuous.labels.known import KnownModes
from pymc_md.continuous.labels.neighbours import IntegerClimber, integer_peak
from pymc_md.continuous.problem import Vector
from pymc_md.continuous.search import rounding
from pymc_md.continuous.search.effort import Effort
from pymc_md.continuous.search.peak import Peak, log_total
from pymc_md.continuous.search.pipeline import Search
from pymc_md.continuous.search.polish import MAX_HEIGHT, Polisher
from pymc_md.continuous.search.starts import near_the_highest
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.registry import Mode, Registry, separations
from pymc_md.engine.thresholds import MATTERS

MAX_FUTILE = 200  # Candidates that change nothing, before only higher ones are looked at.
# A peak that is not smooth gets no domain if it lies this far below the others, both in height
# and in guessed log mass. Stalled ascents leave countless such peaks in the far tails. The guess
# alone would wrong a sharp, broad peak.
JAGGED_DEPTH = 40.0


class Ascents(Search):
    """Its ``climber`` also labels points, and reports any end that may be a new mode."""

    def _empty(self, orbits: Orbits, registry: Registry) -> None:
        super()._empty(orbits, registry)
        problem, group = self.problem, orbits.domain_group(self.problem.dim)
        self.known = known = KnownModes(problem, self.target, registry.capacity + 1)
        self.climber = (
            IntegerClimber(known, group, problem)
            if problem.integer.all()
            else Climber(known, group)
        )
        self._polisher, self._point = Polisher(problem, self.target), Vector(problem.dim)
        self._runaway_height, self._n_futile, self.unbounded = -np.inf, 0, False

    def _check_bounded(self) -> None:
        # An ascent that stalls high up where there is no mass has only run out of precision.
        least = log_total(self.peaks) + np.log(MATTERS)
        real = [peak.height for peak in self.peaks if peak.smooth or peak.log_mass > least]
        highest = max(self._runaway_height, self.known.height.max())
        self.unbounded = bool(highest > max(real, default=-np.inf) + 1)

    def close(self) -> None:
        """Look for no more modes. An ascent that passes them all can then stop at once."""
        super().close()
        self.climber.floor = np.inf
        self.climber.ceiling = self.known.height.max() + 1

    def put(self, slot: int, peak: Peak) -> None:
        """List a mode."""
        super().put(slot, peak)
        self.known.put(slot, peak)
        self._check_bounded()

    def slot_of(self, peak: Peak) -> int:
        """Return the slot of the same mode, or 0."""
        distance = separations(peak, self.peaks, self.problem.period)
        return 1 + int(distance.argmin()) if (distance <= 1).any() else 0

    def _improves(self, peak: Peak, listed: Peak) -> bool:
        return peak.height > listed.height + 0.01

    def _is_negligible(self, peak: Peak) -> bool:
        depth = min(self.known.height.max() - peak.height, log_total(self.peaks) - peak.log_mass)
        return not peak.smooth and depth > JAGGED_DEPTH

    def _polish(self, x: np.ndarray) -> Peak | None:
        """Return the mode at the end of an ascent, unless that is noise or has no top."""
        problem, target = self.problem, self.target
        if problem.integer.all():
            return integer_peak(target, problem.metric, x)
        heaviest = max(self.peaks, key=lambda peak: peak.log_mass, default=None)
        safe = heaviest.position if heaviest else rounding.mildest_start(problem, target)
        if rounding.is_false(problem, target, safe, x):
            return None
        height, peak = target.value(x), self._polisher.polish(x)
        if peak is None:
            if not rounding.bound_towards(problem, target, safe, x) and height > -MAX_HEIGHT:
                self._runaway_height = max(self._runaway_height, height)
            return None
        if rounding.near_bound(problem, target, peak.position, 0.01 * peak.gaussian.sd + 1e-6):
            self._runaway_height = max(self._runaway_height, peak.height)
            return None
        is_high = peak.height > target.value(safe) + 1
        suspect = is_high or not peak.smooth
        false = suspect and rounding.is_false(problem, target, safe, peak.position, is_high)
        return None if false else peak

    def handle_candidate(self) -> int | None:
        """Examine the end point that the climber reported, and return the slot that it took."""
        climber = self.climber
        end = Mode(climber.candidate.logp, climber.candidate.x.copy(), np.zeros(self.problem.dim))
        climber.found, slot = False, None
        if not self._is_dropped(end):
            with np.errstate(all="ignore"):
                peak = self._polish(end.position)
            if peak is None:
                rounding.share_bounds(self.target, self.orbits.every)
                self._check_bounded()
            slot = self.admit(peak, climber.candidate_slot) if peak else None
        self._n_futile += slot is None
        if self._n_futile > MAX_FUTILE and slot is None:
            climber.floor = max(climber.floor, min(end.height + 1e-6, self.known.height.max()))
        return slot

    def visit(self, x: np.ndarray, guess: Gaussian | None = None) -> int | None:
        """Climb from a point and return its slot, or None if it has no density."""
        point = self._point
        point.x[:] = x
        self.target.one_sided = self.target.differences
        try:
            self.target.evaluate(point)
            if point.logp == -np.inf:
                return None
            slot = self.climber.classify(point)
        finally:
            self.target.one_sided = False
        if self.climber.found and self.handle_candidate() and not self.target.differences:
            slot = self.climber.classify(point)
            self.climber.found = False
        end = self.climber.here
        if self.known.is_ridge[slot] and end.logp > self.known.height[slot] - 0.01:
            self.ridge_ends.append(Mode(end.logp, end.x.copy(), np.full(end.x.size, np.inf)))
        return slot

    def examine(self, summary: Peak, log_share: float) -> None:
        """Climb from where a scout has found mass."""
        self.visit(summary.position)

    def seek_higher(self, effort: Effort) -> None:
        """Climb from around the highest mode, and examine only the ends that lie above it.

        Lesser modes cost far more to polish than to reach, and the best is often beside a rival.
        """
        floor, unfinished = self.climber.floor, self.unfinished
        self.climber.floor = self.known.height.max()
        self.run(effort, [near_the_highest])
        self.climber.floor, self.unfinished = floor, unfinished
