"""The valley between two points: how low the best way from one to the other must go.

A way starts as the straight line. Its lowest point is lifted by an ascent across the way, and
becomes a corner. That goes on until the lowest point is one that cannot be lifted: the saddle.
"""

from dataclasses import dataclass

import numpy as np

from pymc_md.native.linalg import wrap
from pymc_md.population.batch_ascent import climb
from pymc_md.population.density import BatchDensity

# Where a straight stretch is looked at. Uneven, so that a row of modes cannot hide its valleys.
STATIONS = np.array([0.11, 0.29, 0.5, 0.73, 0.9])
MAX_LIFTS, LIFT_STEPS = 12, 15
PRECISION, DEEP = (
    0.1,
    100.0,
)  # A valley's depth is wanted to this share, unless it is deeper than this.
LEVEL = 0.1  # A dip of less than this is no valley.


def level(density: BatchDensity) -> float:
    """Return the deepest dip that is no valley."""
    return LEVEL + 6 * density.noise


@dataclass
class Way:
    """Corners, and the heights at them and at the stations between them."""

    corners: list[np.ndarray]
    heights: list[float]
    stretches: list[np.ndarray]
    root: np.ndarray  # Of a covariance that tells what is across the way.

    @property
    def lowest(self) -> float:
        """The least height along it."""
        return float(min(*self.heights, np.min(self.stretches)))

    def sags(self, tolerance: float) -> bool:
        """Tell whether another corner could tell much more of the valley's depth."""
        depth = min(self.heights[0], self.heights[-1]) - min(self.heights)
        sag = min(self.heights) - self.lowest
        return depth < DEEP and tolerance + PRECISION * depth < sag < np.inf

    def lowest_station(self) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the lowest stretch, its lowest station, and axes that run across it there."""
        k, station = divmod(int(np.argmin(self.stretches)), STATIONS.size)
        gap = self.corners[k + 1] - self.corners[k]
        across = np.linalg.svd(np.linalg.solve(self.root, gap)[None])[2][1:]
        return k, self.corners[k] + STATIONS[station] * gap, self.root @ across.T


def _stations(density: BatchDensity, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return density.logp(starts[..., None, :] + STATIONS[:, None] * (ends - starts)[..., None, :])


def _lift(density: BatchDensity, ways: list[Way]) -> None:
    """Give each way a corner above its lowest station."""
    places, starts, axes = map(np.array, zip(*(way.lowest_station() for way in ways), strict=True))
    tops = climb(density, starts, axes, max_steps=LIFT_STEPS)
    corners = starts + wrap(tops.x - starts, density.period)
    ends = np.array([way.corners[k : k + 2] for way, k in zip(ways, places, strict=True)])
    three = np.stack([ends[:, 0], corners, ends[:, 1]], axis=1)
    stretches = _stations(density, three[:, :-1], three[:, 1:])
    for row, (way, k) in enumerate(zip(ways, places, strict=True)):
        way.corners.insert(k + 1, corners[row])
        way.heights.insert(k + 1, tops.heights[row])
        way.stretches[k : k + 1] = stretches[row]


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
    heights, stretches = density.logp(np.stack([starts, ends], 1)), _stations(density, starts, ends)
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
