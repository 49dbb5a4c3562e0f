"""Points from which to search for modes.

A kind of start is a function from a ``Scatter`` to a point. ``CYCLE`` lists those that take turns.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from pymc_md.continuous.problem import Problem, Target, Vector
from pymc_md.continuous.search.peak import Peak, heaviest_first
from pymc_md.native.linalg import wrap

SHIFT_PROB = 0.25  # Of a prior draw. Most modes need no shift.
MAX_CLIMB = 100  # Calls: enough to leave a centre's own level, if it has a higher one.
NARROW = 10.0  # A coordinate is narrow if its prior's scale is this many of its deviations.
MIN_TRIALS, MAX_TRIALS = 100, 1500  # Where an ascent takes fewer calls, a scan saves nothing.
SCREENED, EXPLAINED = 25, 0.9  # Draws for each coordinate, and a share of the predicted depth.
NUDGE, STEEP = 0.01, 2.0  # A share of the way to a known mode, and a slope in a parabola's.


class Scatter:
    """Starts of some kinds in turn, given a list of peaks that the search adds to."""

    def __init__(
        self,
        problem: Problem,
        target: Target,
        peaks: Sequence[Peak],
        rng: np.random.Generator,
        kinds: Sequence["KindOfStart"],
    ) -> None:
        self.problem, self.target, self.peaks, self.rng = problem, target, peaks, rng
        self.kinds = kinds
        self._n_starts = self._first_call = 0

    def draw(self) -> np.ndarray:
        """Return a start of the next kind."""
        if not self._n_starts:
            self._first_call = self.target.meter.n_calls
        kind = self.kinds[self._n_starts % len(self.kinds)] if self.peaks else _feasible
        self._n_starts += 1
        return self.inside(kind(self))

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Return a point with its integers brought into their ranges."""
        return np.minimum(np.maximum(x, self.problem.lower + 0.25), self.problem.upper - 0.25)

    @property
    def calls_per_start(self) -> float:
        """What the search has spent on a start so far."""
        return (self.target.meter.n_calls - self._first_call) / self._n_starts

    def highest_of(self, n_rivals: int) -> Peak:
        """Return the highest of some random peaks. The best modes lead to better ones."""
        rivals = [self.peaks[i] for i in self.rng.integers(len(self.peaks), size=n_rivals)]
        return max(rivals, key=lambda peak: peak.height)


def _prior_draw(scatter: Scatter) -> np.ndarray:
    """Mix the coordinates of prior draws, and shift some.

    Independent draws never put all the entries of a vector high at once, and a shift does.
    """
    problem, rng, pool = scatter.problem, scatter.rng, scatter.problem.pool
    rows = rng.integers(len(pool), size=1 if rng.random() < 0.3 else problem.dim)
    draw = pool[rows, np.arange(problem.dim)] + 0.02 * problem.metric * rng.normal(size=problem.dim)
    if rng.random() < SHIFT_PROB:
        draw = problem.prior_centre + rng.random() ** 2 * (draw - problem.prior_centre)
        for block in problem.blocks:
            draw[block.indices] += 1.5 * rng.normal() * problem.metric[block.indices]
    return draw


def _feasible(scatter: Scatter) -> np.ndarray:
    """Return a start that has a density, if one turns up. The support may be a small region."""
    for _ in range(MAX_TRIALS):
        start = scatter.inside(_prior_draw(scatter))
        if scatter.target.value(start) > -np.inf or scatter.target.meter.is_spent():
            break
    return start


def _screened_draw(scatter: Scatter) -> np.ndarray:
    """Return the highest of many prior draws that the known modes' Gaussians do not account for.

    That pays only with no gradient, where one ascent costs as much as all those draws.
    """
    problem, target, peaks = scatter.problem, scatter.target, scatter.peaks
    if not target.differences:
        return _prior_draw(scatter)
    trials = scatter.inside(np.array([_prior_draw(scatter) for _ in range(SCREENED * problem.dim)]))
    top, logp = max(peak.height for peak in peaks), np.array([target.value(x) for x in trials])
    depths = []
    for peak in peaks:
        gaps = wrap(trials - peak.position, problem.period)
        z = np.linalg.solve(peak.gaussian.lower, gaps.T)
        depths.append(top - peak.height + (z**2).sum(0) / 2)
    surprising = np.flatnonzero(top - logp < EXPLAINED * np.min(depths, axis=0) - 1)
    order, nearest = surprising[np.argsort(-logp[surprising])], np.argmin(depths, axis=0)
    for k in order:  # Far off, a Gaussian fits badly. So prefer a slope that no bowl would have.
        way = wrap(peaks[nearest[k]].position - trials[k], problem.period)
        rise = (target.value(trials[k] + NUDGE * way) - logp[k]) / (2 * NUDGE * (top - logp[k]))
        if logp[k] > top or not 0 < rise < STEEP:
            return trials[k]
    return trials[order[0] if order.size else 0]


def _near_a_mode(scatter: Scatter, peak: Peak | None = None) -> np.ndarray:
    """Start some way off a known mode, in all coordinates or in a few."""
    problem, rng, peak = scatter.problem, scatter.rng, peak or scatter.highest_of(2)
    gaussian, dim = peak.gaussian, problem.dim
    noise = rng.normal(size=dim) * 2 * 30 ** rng.random()
    step = gaussian.factor @ noise if gaussian.factor.ndim == 2 else gaussian.factor * noise
    start, chosen = peak.position.copy(), rng.integers(dim, size=rng.integers(1, 3))
    match rng.integers(4):
        case 0:
            start += step
        case 1:
            start[chosen] += step[chosen]
        case 2:
            start[chosen] = problem.pool[rng.integers(len(problem.pool)), chosen]
        case _:  # Components that are nearly alike give modes with their coordinates permuted.
            pair = rng.integers(dim, size=2)
            start[pair] = start[pair[::-1]]
    return start


def near_the_highest(scatter: Scatter) -> np.ndarray:
    """Start some way off the highest mode."""
    return _near_a_mode(scatter, max(scatter.peaks, key=lambda peak: peak.height))


def _scan_from_the_best(scatter: Scatter) -> np.ndarray:
    """Return the best of many points that move one narrow coordinate of a mode across its prior.

    This costs about two ascents, and finds a needle such as an orbit's period. Each trial redraws
    a few of the broad coordinates too, since a phase may have to move with it.
    """
    problem, target, rng = scatter.problem, scatter.target, scatter.rng
    peak, n_trials = scatter.highest_of(20), min(int(2 * scatter.calls_per_start), MAX_TRIALS)
    sd = peak.gaussian.sd
    narrow = problem.metric > NARROW * sd
    if n_trials < MIN_TRIALS or not narrow.any():
        return _near_a_mode(scatter, peak)
    chance = narrow * problem.metric / sd  # The narrower a needle, the fewer ascents find it.
    i, best, highest = rng.choice(problem.dim, p=chance / chance.sum()), peak.position, -np.inf
    values = np.quantile(problem.pool[:, i], (np.arange(n_trials) + rng.random()) / n_trials)
    for value in values[np.abs(values - peak.position[i]) > NARROW * sd[i]]:
        trial, others = peak.position.copy(), rng.integers(problem.dim, size=3)
        others = others[~narrow[others]]
        trial[i], trial[others] = value, problem.pool[rng.integers(len(problem.pool)), others]
        if (logp := target.value(trial)) > highest:
            best, highest = trial, logp
    target.meter.work += 100 + 15 * n_trials  # Python's own part.
    return best


def _on_the_way_out(scatter: Scatter) -> np.ndarray:
    """Start at any level between the heaviest mode's own draws and the prior's."""
    problem, peak = scatter.problem, heaviest_first(scatter.peaks)[0]
    sd = peak.gaussian.sd
    spread = sd * np.maximum(problem.metric / sd, 1) ** scatter.rng.random()
    return peak.position + spread * scatter.rng.normal(size=problem.dim)


def above_the_heaviest(scatter: Scatter) -> np.ndarray:
    """Climb from the heaviest centre. A narrow phase may lie at the top of a broad one."""
    problem, peak = scatter.problem, heaviest_first(scatter.peaks)[0]
    point, scale = Vector(problem.dim), peak.gaussian.sd * ~problem.integer

    def fall(z: np.ndarray) -> tuple[float, np.ndarray]:
        point.x[:] = peak.position + scale * z
        scatter.target.evaluate(point)
        return min(-point.logp, 1e300), -point.grad * scale

    top = minimize(fall, 0 * scale, (), "L-BFGS-B", True, options={"maxfun": MAX_CLIMB})
    return peak.position + scale * top.x


KindOfStart = Callable[[Scatter], np.ndarray]

# Half of the first search's starts come from the prior, and half from the modes that are known.
CYCLE: tuple[KindOfStart, ...] = (
    *(_prior_draw, _near_a_mode, _screened_draw, _scan_from_the_best),
    *(_screened_draw, _near_a_mode, _screened_draw, _scan_from_the_best),
)
SCOUTS_CYCLE: tuple[KindOfStart, ...] = (_prior_draw, _prior_draw, _on_the_way_out)
