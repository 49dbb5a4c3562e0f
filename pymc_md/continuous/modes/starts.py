"""Points from which to search for modes."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from pymc_md.continuous.modes.peak import Peak
from pymc_md.continuous.problem import Problem


def _from_prior(problem: Problem, centre: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mix the coordinates of prior draws, and shrink or stretch some about the centre."""
    pool, columns = problem.pool, np.arange(problem.dim)
    draw = pool[rng.integers(len(pool), size=1 if rng.random() < 0.3 else problem.dim), columns]
    draw += 0.02 * problem.metric * rng.normal(size=problem.dim)
    scale = np.exp((0, 0, 0, 0, -1, -1, -1, -4, 1, 1)[rng.integers(10)] * rng.random())
    return np.where(problem.integer, draw, centre + scale * (draw - centre))


def _near(problem: Problem, peak: Peak, rng: np.random.Generator) -> np.ndarray:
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


def scattered(
    problem: Problem, peaks: Sequence[Peak], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield points without end: two from the prior, then one near a peak of a growing list."""
    centre = np.median(problem.pool, axis=0)
    for k in count(1):
        if k % 3 == 0 and peaks:
            # The better of two, since the best modes are the likeliest to lead to better ones.
            rivals = [peaks[i] for i in rng.integers(len(peaks), size=2)]
            start = _near(problem, max(rivals, key=lambda peak: peak.height), rng)
        else:
            start = _from_prior(problem, centre, rng)
        yield np.clip(start, problem.lower + 0.25, problem.upper - 0.25)
