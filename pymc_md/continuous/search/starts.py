"""Points from which to search for modes."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from pymc_md.continuous.problem import Problem, Target
from pymc_md.continuous.search.peak import Peak
from pymc_md.engine.meter import Meter
from pymc_md.native.linalg import wrap

SHIFT_PROB = 0.25
# Nominal microseconds past its budget, in which a costly model may make its least starts. Each
# further mode that it finds earns the second, as the many orbits that fit a star's velocities need.
OVERDRAFT = 2e6, 8e6
NARROW = 10.0  # A coordinate is narrow if its prior's scale is this many of its deviations.
MIN_TRIALS, MAX_TRIALS = 100, 1500  # Where an ascent takes fewer calls, a scan saves nothing.
SCREENED, EXPLAINED = 25, 0.9  # Draws for each coordinate, and a share of the predicted depth.
NUDGE, STEEP = 0.01, 2.0  # A share of the way to a known mode, and a slope in a parabola's.


def from_prior(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Mix the coordinates of prior draws, and shift some.

    Independent draws never put all the entries of a vector high at once, and a shift does.
    """
    pool, columns, centre = problem.pool, np.arange(problem.dim), problem.prior_centre
    draw = pool[rng.integers(len(pool), size=1 if rng.random() < 0.3 else problem.dim), columns]
    draw += 0.02 * problem.metric * rng.normal(size=problem.dim)
    if rng.random() < SHIFT_PROB:
        draw = centre + rng.random() ** 2 * (draw - centre)
        for block in problem.blocks:
            draw[block.indices] += 1.5 * rng.normal() * problem.metric[block.indices]
    return _inside(problem, draw)


def around(problem: Problem, peak: Peak, rng: np.random.Generator) -> np.ndarray:
    """Start at any level between a mode's own draws and the prior's."""
    sd = peak.gaussian.sd
    spread = sd * np.maximum(problem.metric / sd, 1) ** rng.random()
    return _inside(problem, peak.position + spread * rng.normal(size=problem.dim))


def _inside(problem: Problem, x: np.ndarray) -> np.ndarray:
    return np.clip(x, problem.lower + 0.25, problem.upper - 0.25)


def near(problem: Problem, peak: Peak, rng: np.random.Generator) -> np.ndarray:
    """Start some way off a known mode, in all coordinates or in a few."""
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


def _scanned(
    problem: Problem, target: Target, peak: Peak, n_trials: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the best of many points that move one narrow coordinate of a mode across its prior.

    A call costs far less than an ascent, so this finds a needle such as an orbit's period. Each
    trial redraws a few of the broad coordinates too, since a phase may have to move with it.
    """
    sd = peak.gaussian.sd
    narrow = problem.metric > NARROW * sd
    if not narrow.any():
        return near(problem, peak, rng)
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


def _unexplained(
    problem: Problem, target: Target, peaks: Sequence[Peak], rng: np.random.Generator
) -> np.ndarray:
    """Return the highest of many prior draws that the known modes' Gaussians do not account for.

    With no gradient, an ascent costs as much as all those draws, and mostly ends at a known mode.
    """
    trials = np.array(
        [_inside(problem, from_prior(problem, rng)) for _ in range(SCREENED * problem.dim)]
    )
    top, logp = max(peak.height for peak in peaks), np.array([target.value(x) for x in trials])
    depths = []
    for peak in peaks:
        gaps = wrap(trials - peak.position, problem.period)
        depths.append(
            top - peak.height + (np.linalg.solve(peak.gaussian.lower, gaps.T) ** 2).sum(0) / 2
        )
    surprising = np.flatnonzero(top - logp < EXPLAINED * np.min(depths, axis=0) - 1)
    order, nearest = surprising[np.argsort(-logp[surprising])], np.argmin(depths, axis=0)
    for k in order:  # Far off, a Gaussian fits badly. So prefer a slope that no bowl would have.
        way = wrap(peaks[nearest[k]].position - trials[k], problem.period)
        rise = (target.value(trials[k] + NUDGE * way) - logp[k]) / (2 * NUDGE * (top - logp[k]))
        if logp[k] > top or not 0 < rise < STEEP:
            return trials[k]
    return trials[order[0] if order.size else 0]


def _feasible(problem: Problem, target: Target, rng: np.random.Generator) -> np.ndarray:
    """Return a start that has a density, if one turns up. The support may be a small region."""
    for _ in range(MAX_TRIALS):
        start = from_prior(problem, rng)
        if target.value(start) > -np.inf or target.meter.is_spent():
            break
    return start


def scattered(
    problem: Problem, target: Target, peaks: Sequence[Peak], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield points without end: half from the prior, and half from the peaks of a growing list."""
    first_call = target.meter.n_calls
    for k in count(1):
        if not peaks:
            start = _feasible(problem, target, rng)
        elif k % 2:
            screens = target.differences and k % 8 != 1
            start = (
                _unexplained(problem, target, peaks, rng) if screens else from_prior(problem, rng)
            )
        else:
            # The best modes are the likeliest to lead to better ones.
            rivals = [peaks[i] for i in rng.integers(len(peaks), size=2 if k % 4 else 20)]
            peak = max(rivals, key=lambda peak: peak.height)
            n_trials = min(2 * (target.meter.n_calls - first_call) // k, MAX_TRIALS)
            scans = k % 4 == 0 and n_trials >= MIN_TRIALS
            start = (
                _scanned(problem, target, peak, n_trials, rng)
                if scans
                else near(problem, peak, rng)
            )
        yield _inside(problem, start)


def is_over(meter: Meter, end: float, n_modes: int = 0) -> bool:
    """Tell whether a search is past the user's limit, or its budget and its modes' overdraft."""
    overdraft = OVERDRAFT[0] + (n_modes - 1) * OVERDRAFT[1] if n_modes else 0.0
    return meter.is_spent() or meter.work > end + overdraft
