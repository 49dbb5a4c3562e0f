"""Finding modes: ascents from scattered points, and the handling of every candidate."""

from collections import deque
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.special import logsumexp

from pymc_md.continuous.labels.ascent import Climber
from pymc_md.continuous.labels.known import KnownModes
from pymc_md.continuous.labels.neighbours import IntegerClimber, integer_peak
from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search import rounding
from pymc_md.continuous.search.effort import MAX_OVERTIME, OVERTIME, Effort, is_over
from pymc_md.continuous.search.peak import Peak
from pymc_md.continuous.search.polish import MAX_HEIGHT, Polisher
from pymc_md.continuous.search.starts import Scatter, near
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.registry import Mode, Registry, separations
from pymc_md.engine.thresholds import MATTERS
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.native.linalg import wrap

MAX_FUTILE = 50  # Candidates that change nothing, before only promising ones are looked at.
# A peak that is not smooth gets no domain if it lies this far below the others, both in height
# and in guessed log mass. Stalled ascents leave countless such peaks in the far tails. The guess
# alone would wrong a sharp, broad peak.
JAGGED_DEPTH = 40.0


class Search:
    """Keeps a registry and the known modes in step as modes turn up.

    Attributes
    ----------
    dropped : list of Peak
        Modes that found no slot.
    ridge_ends : list of Mode
        Where ascents met a ridge. They may lie on several separate ridges of one height.
    n_changes, n_important : int
        How many modes it has registered that are not negligible, and how many that matter.
    unfinished : bool
        Whether the search ran out of time while modes that matter were still appearing.
    """

    def __init__(
        self,
        problem: Problem,
        target: Target,
        orbits: Orbits,
        registry: Registry,
        register: Callable[[int, Peak], None] | None = None,
    ) -> None:
        self.problem, self.target, self.orbits, self.registry = problem, target, orbits, registry
        self.peaks = cast(list[Peak], registry.modes)
        self.dropped: list[Peak] = []
        self.ridge_ends: list[Mode] = []
        self.n_changes = self.n_important = 0
        self.unfinished, self.n_starts = False, 0
        self.known = KnownModes(target, registry.capacity + 1, problem.metric)
        self._discrete, group = problem.integer.all(), orbits.domain_group(problem.dim)
        self.climber = (
            IntegerClimber(self.known, group, problem)
            if self._discrete
            else Climber(self.known, group)
        )
        self._register = register or registry.put
        self._polisher = Polisher(target, problem.metric)
        self._point = Vector(problem.dim)
        self._images: deque[np.ndarray] = deque()
        self._runaway_height, self._n_futile = -np.inf, 0

    def _log_total(self) -> float:
        return np.logaddexp.reduce([-np.inf, *(peak.log_mass for peak in self.peaks)])

    @property
    def unbounded(self) -> bool:
        """Whether some ascent went higher than every real mode, and found no top.

        One that stalls high up where there is no mass has only run out of precision.
        """
        least = self._log_total() + np.log(MATTERS)
        real = [peak.height for peak in self.peaks if peak.smooth or peak.log_mass > least]
        highest = max(self._runaway_height, self.known.height.max())
        return highest > max(real, default=-np.inf) + 1

    @property
    def dropped_mass(self) -> float:
        """The guessed share of the mass in modes that were seen but found no slot."""
        if not self.dropped:
            return 0.0
        dropped = logsumexp([peak.log_mass for peak in self.dropped])
        return float(np.exp(dropped - np.logaddexp(dropped, self._log_total())))

    def close(self) -> None:
        """Look for no more modes. An ascent that passes them all can then stop at once."""
        self.climber.floor = np.inf
        self.climber.ceiling = self.known.height.max() + 1

    def _index_in(self, mode: Mode, modes: list) -> int | None:
        distance = separations(mode, modes, self.problem.period)
        return int(distance.argmin()) if (distance <= 1).any() else None

    def put(self, slot: int, peak: Peak) -> None:
        """Register a mode."""
        self._register(slot, peak)
        self.known.put(slot, peak)
        self.n_changes += peak.log_mass - self._log_total() > NEGLIGIBLE_LOG_MASS

    def _consider(self, peak: Peak, improves: int) -> int | None:
        """Register a mode if it is new or better, and return its slot if it was."""
        registry = self.registry
        twin = self._index_in(peak, self.peaks)
        if slot := twin + 1 if twin is not None else improves:
            if peak.height < self.peaks[slot - 1].height + 0.01:
                return None
            self.put(slot, peak)
            return slot
        depth = min(self.known.height.max() - peak.height, self._log_total() - peak.log_mass)
        if not peak.smooth and depth > JAGGED_DEPTH:
            return None
        free = registry.slot_for(peak)
        loser = peak if free is None else self.peaks[free - 1] if registry.full else None
        if loser is not None and self._index_in(loser, self.dropped) is None:
            self.dropped.append(loser)
        if free is not None:
            self.put(free, peak)
            self.n_important += peak.log_mass - self._log_total() > np.log(MATTERS)
        return free

    def add(self, peak: Peak, improves: int = 0) -> int | None:
        """Consider a mode and its exact copies, and return its own slot if it took one."""
        period = self.problem.period
        if peak.log_mass - self._log_total() > NEGLIGIBLE_LOG_MASS:
            self.orbits.check(self.problem.target(self.target.meter), peak.position)
        if not self.orbits.listed:
            peak = self.orbits.aligned(peak, period)
        slot = self._consider(peak, improves)
        waiting = deque([peak] if slot and not peak.is_ridge else [])
        while waiting and not (
            self.registry.full and peak.height < self.registry.heights.min() + 1e-6
        ):
            source = waiting.popleft()
            for symmetry in self.orbits.visible:
                image = symmetry(source.position)
                known = self.known.laplace.centre[1 : len(self.peaks) + 1]
                if (np.abs(wrap(known - image, period)) <= source.tolerance).all(1).any():
                    continue
                if symmetry.exact:
                    copy = source.mapped(symmetry, period)
                    copy = copy if self.orbits.listed else self.orbits.aligned(copy, period)
                    waiting.extend([copy] if self._consider(copy, 0) else [])
                else:
                    self._images.append(image)
        return slot

    def _polish(self, x: np.ndarray) -> Peak | None:
        """Return the mode at the end of an ascent, unless that is noise or has no top."""
        problem, target = self.problem, self.target
        if self._discrete:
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
        climber, registry = self.climber, self.registry
        end = Mode(climber.candidate.logp, climber.candidate.x.copy(), np.zeros(self.problem.dim))
        climber.found, slot = False, None
        if self._index_in(end, self.dropped) is None:
            with np.errstate(all="ignore"):
                peak = self._polish(end.position)
            if peak is None:
                rounding.share_bounds(self.target, self.orbits.every)
            slot = self.add(peak, climber.candidate_slot) if peak else None
        self._n_futile += slot is None
        if registry.full and self._n_futile > MAX_FUTILE:
            climber.floor = max(climber.floor, registry.heights.min() + 1e-6)
        if self._n_futile > 4 * MAX_FUTILE and slot is None:
            climber.floor = max(climber.floor, min(end.height + 1e-6, self.known.height.max()))
            if self.unbounded:
                self.close()
        return slot

    def label(self, x: np.ndarray) -> int | None:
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

    def run(self, rng: np.random.Generator, effort: Effort) -> None:
        """Climb from as many points as the effort allows, and from more while that finds modes.

        The images of modes under symmetries that are not exact are climbed from first.
        """
        meter, starts = self.target.meter, Scatter(self.problem, self.target, self.peaks, rng)
        least, most, work = effort
        end = meter.work + work
        n_starts = last_new = last_important = 0
        planned = None
        while planned is None or n_starts < min(max(planned, 2 * last_new), OVERTIME * planned):
            changes, important = self.n_changes, self.n_important
            self.label(self._images.popleft() if self._images and n_starts % 2 else starts.draw())
            n_starts += 1
            last_important = n_starts if self.n_important > important else last_important
            # A full registry goes on changing, so then only modes that matter are worth the time.
            if self.n_changes > changes:
                last_new = (
                    last_important if self.registry.full or self.problem.is_black_box else n_starts
                )
            if planned is None and ((n_starts >= least and meter.work > end) or n_starts >= most):
                planned = n_starts
            if n_starts % 10 == 0 and self.unbounded:
                return
            overtime = MAX_OVERTIME if n_starts < 2 * last_important else OVERTIME
            if (
                is_over(meter, end + overtime * work)
                if n_starts >= least
                else is_over(meter, end, max(len(self.peaks), 1))
            ):
                break
        self.unfinished, self.n_starts = last_important > 0.75 * n_starts, n_starts

    def seek_higher(self, rng: np.random.Generator, most: int, microseconds: float) -> None:
        """Climb from around the highest mode, and examine only the ends that lie above it.

        Lesser modes cost far more to polish than to reach, and the best is often beside a rival.
        """
        meter, floor = self.target.meter, self.climber.floor
        end = meter.work + microseconds
        for _ in range(most):
            best = max(self.peaks, key=lambda peak: peak.height)
            self.climber.floor = best.height
            self.label(near(self.problem, best, rng))
            if is_over(meter, end):
                break
        self.climber.floor = floor
