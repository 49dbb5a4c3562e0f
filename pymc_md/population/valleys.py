"""The valley between two points: how low the best way from one to the other must go.

A way starts as the straight line. Its lowest point is lifted by an ascent across the way, and
becomes a corner. That goes on until the lowest point is one that cannot be lifted: the saddle.
"""

from dataclasses import dataclass

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.batch_ascent import climb
from pymc_md.population.density import BatchDensity

# Where a straight stretch is looked at. Uneven, so that a row of modes cannot hide its valleys, and
# close at first, since the valley beside a narrow mode on another's slope is near to it.
STATIONS = np.array([0.02, 0.11, 0.29, 0.5, 0.73, 0.9])
MAX_DETOUR = 3.0  # The most by which a corner may lengthen a stretch.
ZOOMS = 0.1 / 2 ** np.arange(6)
LINE_CALLS = STATIONS.size + 2 * ZOOMS.size
MAX_LIFTS, LIFT_STEPS = 12, 15
# A valley's depth is wanted to this share, unless it is deeper than this.
PRECISION, DEEP = 0.1, 100.0
LEVEL = 0.1  # A dip of less than this is no valley.


def level(density: BatchDensity) -> float:
    """Return the deepest dip that is no valley."""
    return LEVEL + 6 * density.noise


@dataclass
class Way:
    """Corners and their heights, and for each stretch between two its lowest height and place."""

    corners: list[np.ndarray]
    heights: list[float]
    stretches: list[np.ndarray]
    root: np.ndarray  # Of a covariance that tells what is across the way.
    has_strayed: bool = False  # Whether a lift has slid off along some other ridge.

    @property
    def lowest(self) -> float:
        """The least height along it."""
        return float(min(*self.heights, *(height for height, _ in self.stretches)))

    def sags(self, tolerance: float) -> bool:
        """Tell whether another corner could tell much more of the valley's depth."""
        depth = min(self.heights[0], self.heights[-1]) - min(self.heights)
        sag = min(self.heights) - self.lowest
        return (
            not self.has_strayed and depth < DEEP and tolerance + PRECISION * depth < sag < np.inf
        )

    def lowest_point(self) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the lowest stretch, its lowest point, and axes that run across it there."""
        k = int(np.argmin([height for height, _ in self.stretches]))
        gap = self.corners[k + 1] - self.corners[k]
        across = np.linalg.svd(np.linalg.solve(self.root, gap)[None])[2][1:]
        return k, self.corners[k] + self.stretches[k][1] * gap, self.root @ across.T


def _lowest_between(
    density: BatchDensity, starts: np.ndarray, ends: np.ndarray, rims: np.ndarray
) -> np.ndarray:
    """Return each straight line's least height, and the share of the way at which that lies.

    The place is closed in on only where there is a valley below the rim.
    """

    def along(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return density.logp(starts[rows, None] + shares[..., None] * (ends - starts)[rows, None])

    heights = along(np.arange(len(starts)), STATIONS)
    lowest = np.column_stack([heights.min(1), STATIONS[heights.argmin(1)]])
    rows = np.flatnonzero((lowest[:, 0] < rims - level(density)) & (lowest[:, 0] > -np.inf))
    for step in ZOOMS if rows.size else ():
        shares = (lowest[rows, 1:] + [0, -step, step]).clip(0, 1)
        heights = np.column_stack([lowest[rows, 0], along(rows, shares[:, 1:])])
        lowest[rows] = np.column_stack(
            [heights.min(1), shares[np.arange(rows.size), heights.argmin(1)]]
        )
    return lowest


def _lift(density: BatchDensity, ways: list[Way]) -> None:
    """Give each way a corner above its lowest point."""
    places, starts, axes = map(np.array, zip(*(way.lowest_point() for way in ways), strict=True))
    tops = climb(density, starts, axes, max_steps=LIFT_STEPS)
    corners = starts + wrap(tops.x - starts, density.period)
    for way, k, corner, height in zip(ways, places, corners, tops.heights, strict=True):
        way.corners.insert(k + 1, corner)
        way.heights.insert(k + 1, height)
        steps = np.linalg.solve(way.root, np.diff(way.corners[k : k + 3], axis=0).T)
        way.has_strayed = np.linalg.norm(steps, axis=0).sum() > MAX_DETOUR * np.linalg.norm(
            steps.sum(1)
        )
    three = np.array([way.corners[k : k + 3] for way, k in zip(ways, places, strict=True)])
    rims = np.repeat([min(way.heights) for way in ways], 2)
    ends = (part.reshape(-1, density.dim) for part in (three[:, :-1], three[:, 1:]))
    stretches = _lowest_between(density, next(ends), next(ends), rims).reshape(-1, 2, 2)
    for way, k, pair in zip(ways, places, stretches, strict=True):
        way.stretches[k : k + 1] = pair


def calls_for_a_lift(dim: int) -> int:
    """Return the most calls that one lift of one way takes."""
    return (LIFT_STEPS + 1) * (dim + 3) + 2 * LINE_CALLS


def saddles(
    density: BatchDensity,
    starts: np.ndarray,
    ends: np.ndarray,
    roots: np.ndarray,
    max_lifts: int = MAX_LIFTS,
) -> np.ndarray:
    """Return the lowest log density on the best way found from each start to its end.

    ``roots`` has a root of a covariance for each pair, which gives the density's widths there.
    """
    ends = starts + wrap(ends - starts, density.period)
    heights = density.logp(np.stack([starts, ends], 1))
    stretches = _lowest_between(density, starts, ends, heights.min(1))
    rows = zip(starts, ends, heights, stretches, roots, strict=True)
    ways = [Way([a, b], list(both), [between], root) for a, b, both, between, root in rows]
    best = np.array([way.lowest for way in ways])
    for _ in range(max_lifts if density.dim > 1 else 0):
        sagging = [way for way in ways if way.sags(level(density) / 2)]
        if not sagging:
            break
        _lift(density, sagging)
        best = np.maximum(best, [way.lowest for way in ways])
    return best
