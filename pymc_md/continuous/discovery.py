"""Finding modes: ascents from the prior, and the handling of every candidate."""

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_md.continuous.ascent import Climber, classify
from pymc_md.continuous.atlas import Atlas, Peak
from pymc_md.continuous.examine import Examiner
from pymc_md.continuous.gaussians import lower_factor
from pymc_md.continuous.problem import Point, Problem, Target, evaluate
from pymc_md.continuous.shapes import Shapes
from pymc_md.engine.findings import MATTERS
from pymc_md.engine.partition import Partition
from pymc_md.engine.registry import Mode, separations

# The search makes at least MIN_STARTS ascents, and up to MAX_STARTS if they fit in
# SEARCH_MICROSECONDS. While modes keep appearing it goes on, up to OVERTIME times as long.
MIN_STARTS = 100
MAX_STARTS = 4000
SEARCH_MICROSECONDS = 1e6
OVERTIME = 5

MAX_FUTILE = 200  # Candidates that change nothing, before only promising ones are looked at.

# Far out in the tails, rounding errors make countless jagged peaks, which would trap the
# flat-histogram chain. A peak that is not smooth gets no domain if it lies this far below the
# others both in height and in guessed log mass. The guess alone would wrong a sharp, broad peak.
JAGGED_DEPTH = 40.0


class Discovery:
    """Keeps the registry, the atlas and the shapes in step as modes turn up.

    Attributes
    ----------
    n_changes, n_important : int
        How often the registry has changed, and how often by a mode that matters.
    unfinished : bool
        Whether the search ran out of time while modes that matter were still appearing.
    """

    def __init__(self, problem: Problem, target: Target, partition: Partition) -> None:
        n_slots = partition.registry.capacity + 1
        self.problem, self.partition = problem, partition
        self.climber = Climber(target, Atlas(n_slots, problem.metric))
        self.shapes = Shapes(n_slots, problem.dim)
        self.n_changes = self.n_important = 0
        self.unfinished = False
        self._runaway_height = -np.inf
        self._examiner = Examiner(target, problem.metric)
        self._dropped: list[Peak] = []
        self._n_futile = 0
        self._point = Point(problem.dim)

    def _log_total(self) -> float:
        return logsumexp(self.partition.guess)

    @property
    def unbounded(self) -> bool:
        """Whether some ascent went higher than every mode, and found no top."""
        return self._runaway_height > self.climber.atlas.height.max() + 1

    def close(self) -> None:
        """Look for no more modes. An ascent that passes them all can then stop at once."""
        self.climber.floor = np.inf
        self.climber.ceiling = self.climber.atlas.height.max() + 1

    @property
    def dropped_mass(self) -> float:
        """The guessed share of the mass in modes that were seen but found no slot."""
        if not self._dropped:
            return 0.0
        dropped = logsumexp([peak.log_mass for peak in self._dropped])
        return float(np.exp(dropped - np.logaddexp(dropped, self._log_total())))

    def refit_shapes(self, move_centre: bool) -> None:
        """Refit each domain's Gaussian.

        If modes were left out, domain 0's is spread over them instead, since its own draws
        would keep to the one that the chain happens to be in.
        """
        for slot in range(bool(self._dropped), len(self.partition.registry) + 1):
            self.shapes.refit(slot, move_centre)
        if self._dropped:
            weights = softmax([peak.log_mass / 2 for peak in self._dropped])
            centre = weights @ [peak.position for peak in self._dropped]
            axes = [
                np.sqrt(weight) * np.column_stack([peak.factor, peak.position - centre])
                for weight, peak in zip(weights, self._dropped, strict=True)
            ]
            self.shapes.fitted.put(0, centre, lower_factor(np.hstack(axes)))

    def _index_in(self, mode: Mode, modes: list) -> int | None:
        distance = separations(mode, modes, self.problem.period)
        return int(distance.argmin()) if (distance <= 1).any() else None

    def _register(self, slot: int, peak: Peak) -> None:
        partition, atlas = self.partition, self.climber.atlas
        partition.put(slot, peak, peak.log_mass, headroom=1.0)
        atlas.put(slot, peak, self.problem.period)
        self.shapes.put(slot, peak.position, peak.factor)
        if slot == partition.cells.highest and not self._dropped:
            self.shapes.put(0, peak.position, peak.factor)
        self.n_changes += 1

    def _is_jagged_tail(self, peak: Peak) -> bool:
        depth = min(
            self.climber.atlas.height.max() - peak.height, self._log_total() - peak.log_mass
        )
        return not peak.smooth and depth > JAGGED_DEPTH

    def _consider(self, peak: Peak, improves: int) -> int | None:
        """Register a mode if it is new or better, and return its slot if it was."""
        registry = self.partition.registry
        twin = self._index_in(peak, registry.modes)
        slot = twin + 1 if twin is not None else improves
        if slot:
            better = peak.height > registry.modes[slot - 1].height + 0.01
            if better:
                self._register(slot, peak)
            return slot if better else None
        if self._is_jagged_tail(peak):
            return None
        free = registry.slot_for(peak)
        loser = peak if free is None else registry.modes[free - 1] if registry.full else None
        if isinstance(loser, Peak) and self._index_in(loser, self._dropped) is None:
            self._dropped.append(loser)
        if free is not None:
            self._register(free, peak)
            self.n_important += peak.log_mass - self._log_total() > np.log(MATTERS)
        return free

    def handle_candidate(self) -> int | None:
        """Examine the end point that the climber reported, and return the slot that it took."""
        climber, registry = self.climber, self.partition.registry
        end = Mode(climber.candidate.logp, climber.candidate.x.copy(), np.zeros(self.problem.dim))
        climber.found = False
        if self._index_in(end, self._dropped) is None:
            with np.errstate(all="ignore"):
                peak = self._examiner.examine(end.position)
            if peak is None:
                self._runaway_height = max(self._runaway_height, end.height)
                self._n_futile += MAX_FUTILE // 20
            elif slot := self._consider(peak, climber.candidate_slot):
                return slot
        self._n_futile += 1
        if registry.full and self._n_futile > MAX_FUTILE:
            climber.floor = max(climber.floor, registry.heights.min() - 1e-6)
        if self._n_futile > (2 * MAX_FUTILE if registry.full else MAX_FUTILE):
            climber.floor = max(climber.floor, min(end.height + 1e-6, climber.atlas.height.max()))
            if self.unbounded:
                self.close()
        return None

    def label(self, x: np.ndarray) -> int | None:
        """Climb from a point and return its slot, or None if it has no density."""
        point = self._point
        point.x[:] = x
        evaluate(self.climber.target, point)
        if point.logp == -np.inf:
            return None
        slot = classify(self.climber, point)
        if self.climber.found:
            self.handle_candidate()
            slot = classify(self.climber, point)
            self.climber.found = False
        return slot

    def _prior_starts(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Mix the coordinates of prior draws, and shrink or stretch some about the centre."""
        pool = self.problem.pool
        rows = np.where(
            rng.random((n, 1)) < 0.3,
            rng.integers(len(pool), size=(n, 1)),
            rng.integers(len(pool), size=(n, pool.shape[1])),
        )
        scale = np.exp(
            rng.choice([0, -1, -4, 1], (n, 1), p=[0.4, 0.3, 0.1, 0.2]) * rng.random((n, 1))
        )
        draws = np.take_along_axis(pool, rows, axis=0)
        draws += 0.02 * self.problem.metric * rng.normal(size=draws.shape)
        return self._centre + scale * (draws - self._centre)

    def _neighbour_start(self, rng: np.random.Generator) -> np.ndarray:
        """Start some way off a known mode, in all coordinates or in a few."""
        laplace, dim = self.climber.atlas.laplace, self.problem.dim
        slot = 1 + rng.integers(len(self.partition.registry))
        step = laplace.factor[slot] @ rng.normal(size=dim) * 2 * 30 ** rng.random()
        start = laplace.centre[slot].copy()
        chosen = rng.integers(dim, size=rng.integers(1, 3))
        match rng.integers(4):
            case 0:
                start += step
            case 1:
                start[chosen] += step[chosen]
            case 2:
                start[chosen] = rng.choice(self.problem.pool)[chosen]
            case _:  # Labels that can be switched give modes with their coordinates permuted.
                pair = rng.integers(dim, size=2)
                start[pair] = start[pair[::-1]]
        return start

    def search(self, rng: np.random.Generator) -> None:
        """Climb from points spread over the prior, and around the modes found so far."""
        target = self.climber.target
        self._centre = np.median(self.problem.pool, axis=0)
        n_starts = last_new = last_important = 0
        planned = None
        while planned is None or n_starts < min(max(planned, 2 * last_new), OVERTIME * planned):
            for x in self._prior_starts(rng, 20):
                n_starts += 1
                changes, important = self.n_changes, self.n_important
                nearby = n_starts % 3 == 0 and len(self.partition.registry)
                self.label(self._neighbour_start(rng) if nearby else x)
                last_new = n_starts if self.n_changes > changes else last_new
                last_important = n_starts if self.n_important > important else last_important
            spent = target.n_calls * self.problem.microseconds
            enough = n_starts >= MIN_STARTS and spent > SEARCH_MICROSECONDS
            if planned is None and (enough or n_starts >= MAX_STARTS):
                planned = n_starts
        self.unfinished = last_important > 0.75 * n_starts
