"""The pipeline that finds modes: draw a start, let it settle, and admit the result if it is new.

The first search and each chain's later looks all go through it. A start settles by an ascent
(``ascents.py``) or, where the density's tops are of no use, by a short chain (``centres.py``).
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Self, cast

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.effort import Effort
from pymc_md.continuous.search.peak import Peak, heaviest_first, log_total
from pymc_md.continuous.search.starts import CYCLE, KindOfStart, Scatter
from pymc_md.continuous.symmetry.group import Symmetry
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.registry import Mode, Registry, separations
from pymc_md.engine.thresholds import MATTERS
from pymc_md.engine.weights.policy import NEGLIGIBLE_LOG_MASS
from pymc_md.native.linalg import wrap


class Search(ABC):
    """The peaks found so far, in a registry. ``register`` is told of each one that gets a slot.

    Attributes
    ----------
    dropped : list of Peak
        Modes that found no slot.
    ridge_ends : list of Mode
        Where ascents met a ridge. They may lie on several separate ridges of one height.
    n_changes, n_important : int
        How many peaks it has listed that are not negligible, and how many new ones that matter.
    unbounded : bool
        Whether some ascent went higher than every real mode, and found no top.
    unfinished : bool
        Whether the latest stage ended while peaks that matter were still appearing.
    """

    least_share = MATTERS  # Of the guessed mass, for a new peak to matter.

    def __init__(
        self,
        problem: Problem,
        target: Target,
        orbits: Orbits,
        registry: Registry,
        rng: np.random.Generator,
        register: Callable[[int, Peak], None] | None = None,
    ) -> None:
        self.problem, self.target, self.rng, self._register = problem, target, rng, register
        self.ridge_ends: list[Mode] = []
        self.n_changes = self.n_important = self.n_starts = 0
        self.unbounded = self.unfinished = self.closed = False
        self._empty(orbits, registry)

    def _empty(self, orbits: Orbits, registry: Registry) -> None:
        self.orbits, self.registry = orbits, registry
        self.peaks = cast(list[Peak], registry.modes)
        self.dropped: list[Peak] = []
        self._images: deque[tuple[Peak, Symmetry]] = deque()  # Under symmetries that are not exact.

    @abstractmethod
    def visit(self, x: np.ndarray, guess: Gaussian | None = None) -> int | None:
        """Let a start settle, and admit what it finds. Return its slot, if that can be told."""

    @abstractmethod
    def examine(self, summary: Peak, log_share: float) -> None:
        """Look for a new peak where a scout has found mass."""

    @abstractmethod
    def slot_of(self, peak: Peak) -> int:
        """Return the slot of the listed peak that is in the same domain, or 0."""

    @abstractmethod
    def _improves(self, peak: Peak, listed: Peak) -> bool:
        """Tell whether a peak should take the place of its domain's listed one."""

    @abstractmethod
    def _is_negligible(self, peak: Peak) -> bool:
        """Tell whether a new peak is not worth a slot."""

    def close(self) -> None:
        """Look for no more peaks."""
        self.closed = True

    def put(self, slot: int, peak: Peak) -> None:
        """List a peak."""
        (self._register or self.registry.put)(slot, peak)
        self.n_changes += peak.log_mass - log_total(self.peaks) > NEGLIGIBLE_LOG_MASS

    def _is_dropped(self, mode: Mode) -> bool:
        return bool((separations(mode, self.dropped, self.problem.period) <= 1).any())

    def _consider(self, peak: Peak, slot: int = 0) -> int | None:
        """List a peak if it is new or better, and return its slot if it was."""
        if slot := self.slot_of(peak) or slot:
            if not self._improves(peak, self.peaks[slot - 1]):
                return None
            self.put(slot, peak)
            return slot
        if self._is_negligible(peak):
            return None
        free = self.registry.slot_for(peak)
        loser = peak if free is None else self.peaks[free - 1] if self.registry.full else None
        if loser and not self._is_dropped(loser):
            self.dropped.append(loser)
        if free:
            self.put(free, peak)
            self.n_important += peak.log_mass - log_total(self.peaks) > np.log(self.least_share)
        return free

    def _copies(self, peak: Peak) -> Iterator[Peak]:
        """Yield a peak's exact copies that are not listed, and put by its other images."""
        for symmetry in self.orbits.visible:
            gaps = np.array([known.position for known in self.peaks]) - symmetry(peak.position)
            if (np.abs(wrap(gaps, self.problem.period)) <= peak.tolerance).all(1).any():
                continue
            if symmetry.exact:
                yield self._as_listed(peak.mapped(symmetry, self.problem.period))
            else:
                self._images.append((peak, symmetry))

    def _as_listed(self, peak: Peak) -> Peak:
        return peak if self.orbits.listed else self.orbits.aligned(peak, self.problem.period)

    def _has_room_for(self, peak: Peak) -> bool:
        return not self.registry.full or peak.height > self.registry.heights.min() + 1e-6

    def admit(self, peak: Peak, slot: int = 0) -> int | None:
        """Consider a peak and its copies, and return its slot if it took one. That may be given."""
        if peak.log_mass - log_total(self.peaks) > NEGLIGIBLE_LOG_MASS:
            self.orbits.check(self.problem.target(self.target.meter), peak.position)
        peak = self._as_listed(peak)
        taken = self._consider(peak, slot)
        waiting = deque([peak] if taken and not peak.is_ridge else [])
        while waiting and self._has_room_for(peak):
            waiting.extend(filter(self._consider, self._copies(waiting.popleft())))
        return taken

    def adopt(self, peak: Peak) -> None:
        """Admit a peak that was found elsewhere, unless its domain is listed."""
        if not self.closed and self._has_room_for(peak) and not self.slot_of(peak):
            self.admit(peak)

    def relisted(self, orbits: Orbits) -> Self:
        """Return the search with its peaks admitted again, under new symmetries and bounds."""
        fresh = copy(self)
        fresh._empty(orbits, Registry(self.registry.capacity))
        for peak in heaviest_first(self.peaks + self.dropped):
            if self.target.value(peak.position) > -np.inf:
                fresh.admit(peak)
        return fresh

    def run(self, effort: Effort, kinds: Sequence[KindOfStart] = CYCLE) -> None:
        """Visit as many starts as the effort allows. Images that wait take every other turn."""
        meter, period = self.target.meter, self.problem.period
        starts = Scatter(self.problem, self.target, self.peaks, self.rng, kinds)
        begun, n_starts, last_new, last_important = meter.work, 0, 0, 0
        # A later start may yet find a top as high as an ascent that ran away.
        while not (meter.is_spent() or (self.unbounded and n_starts % 10 == 9)):
            n_changes, n_important = self.n_changes, self.n_important
            if self._images and n_starts % 2:
                peak, symmetry = self._images.popleft()
                self.visit(symmetry(peak.position), peak.gaussian.mapped(symmetry, period))
            else:
                self.visit(starts.draw())
            n_starts += 1
            if self.n_important > n_important:
                last_new = last_important = n_starts
            # A full registry goes on changing, so then only peaks that matter are worth the time.
            elif self.n_changes > n_changes and not self.registry.full:
                last_new = last_new if self.problem.is_black_box else n_starts
            allowed = effort.extended(n_starts < 2 * last_new, n_starts < 2 * last_important)
            if allowed.is_spent(n_starts, meter.work - begun, len(self.peaks)):
                break
        self.unfinished, self.n_starts = last_important > 0.75 * n_starts, n_starts
