"""Give each component of a mixture to the basin that it climbs to, and label points by that."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pymc_md.engine.thresholds import MATTERS
from pymc_md.population.batch_ascent import climb
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.student_mixture import StudentMixture
from pymc_md.population.tops import Tops
from pymc_md.population.valleys import MAX_LIFTS, level, saddles

MAX_VALLEYS = 3  # A group of tops that has met so many valleys looks for no more neighbours.
HEADROOM = 1.0  # By how much a point may lie above its basin's top, which may be found roughly.


@dataclass(frozen=True)
class Basins:
    """The highest top of each basin, and the components that stand for the basins.

    Attributes
    ----------
    basin : ndarray
        Each component's basin, as an index into ``tops``.
    saddles : ndarray (basin, basin)
        The lowest point of the best way that was found between two, or minus infinity.
    """

    tops: Tops
    components: StudentMixture
    basin: np.ndarray
    saddles: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        """A guess at each basin's mass."""
        return np.bincount(self.basin, self.components.weights, len(self.tops))

    def label(self, points: Points) -> np.ndarray:
        """Return the basin of the likeliest component, of those whose top is above the point."""
        heights, scores = self.tops.heights, self.components.scores(points.x)
        ceilings = np.where(heights < heights.max() - HEADROOM, heights + HEADROOM, np.inf)
        scores[points.logp[:, None] > ceilings[self.basin]] = -np.inf
        return self.basin[scores.argmax(1)]


def common_roots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return roots of the means of two covariances."""
    stacked = np.concatenate([first, second], axis=2).transpose(0, 2, 1)
    return np.linalg.qr(stacked, mode="r").transpose(0, 2, 1) / np.sqrt(2)


class Landscape:
    """Tops in groups that no valley parts, and the saddles that are known between tops."""

    def __init__(self, density: BatchDensity, tops: Tops, masses: np.ndarray) -> None:
        self.density, self.tops, self.masses = density, tops, masses
        squares = tops.squares(tops.x, density.period)
        self.distances = np.sqrt(squares) + np.sqrt(squares.T)
        self.saddles = np.full(squares.shape, -np.inf)
        self.is_tried = np.eye(len(tops), dtype=bool)
        self.group = np.arange(len(tops))

    def groups_above(self, depth: float) -> np.ndarray:
        """Return the highest top of each one's group, given the depth of valley that parts two."""
        heights, joined = self.tops.heights, DisjointSet(range(len(self.tops)))
        pairs = np.argwhere(np.triu(self.saddles > -np.inf)).tolist()

        def highest(k: int) -> int:
            return max(joined.subset(k), key=lambda j: (heights[j], -j))

        for a, b in sorted(pairs, key=lambda pair: -self.saddles[*pair]):
            if min(heights[highest(a)], heights[highest(b)]) - self.saddles[a, b] < depth:
                joined.merge(a, b)
        return np.array([highest(k) for k in range(len(heights))])

    def _nearest_pairs(self, group: np.ndarray, seeking: np.ndarray) -> np.ndarray:
        """Return for some groups the closest pair of tops, one inside, that has not been tried."""
        distances = np.where(self.is_tried | (group[:, None] == group), np.inf, self.distances)
        pairs = set()
        for rows in (np.flatnonzero(group == leader) for leader in seeking):
            row, column = np.unravel_index(distances[rows].argmin(), distances[rows].shape)
            if distances[rows[row], column] < np.inf:
                pairs.add(tuple(sorted((rows[row], column))))
        return np.array(sorted(pairs), int).reshape(-1, 2)

    def _try(self, pairs: np.ndarray) -> None:
        """Find some pairs' saddles. If either holds next to no mass, take the straight way."""
        tops, masses = self.tops, np.bincount(self.group, self.masses)[self.group]
        is_heavy = masses[pairs].min(1) > MATTERS
        for (a, b), max_lifts in ((pairs[is_heavy].T, MAX_LIFTS), (pairs[~is_heavy].T, 0)):
            roots = common_roots(tops.roots[a], tops.roots[b])
            found = saddles(self.density, tops.x[a], tops.x[b], roots, max_lifts)
            self.saddles[a, b] = self.saddles[b, a] = found
            self.is_tried[a, b] = self.is_tried[b, a] = True
        self.group = self.groups_above(level(self.density))

    def explore(self) -> None:
        """Try each group with its nearest neighbours, and then link all the groups up."""
        while True:
            crossing = self.is_tried & (self.group[:, None] != self.group)
            n_valleys = np.bincount(self.group, crossing.sum(1))
            leaders = np.unique(self.group)
            pairs = self._nearest_pairs(self.group, leaders[(n_valleys < MAX_VALLEYS)[leaders]])
            if not pairs.size:
                linked = self.groups_above(np.inf)
                was_tried = self.is_tried & (linked[:, None] != linked)
                pairs = self._nearest_pairs(linked, np.setdiff1d(linked, linked[was_tried.any(1)]))
            if not pairs.size:
                return
            self._try(pairs)

    def basins(self, components: StudentMixture, top_of: np.ndarray) -> Basins:
        """Return a basin for each group, given the top that each component leads to."""
        leaders, basin = np.unique(self.group, return_inverse=True)
        between = np.full((leaders.size, leaders.size), -np.inf)
        np.maximum.at(between, (basin[:, None], basin), self.saddles)
        np.fill_diagonal(between, -np.inf)
        return Basins(self.tops[leaders], components, basin[top_of], between)


def ascend_components(
    density: BatchDensity, mixture: StudentMixture, draws: Points, max_steps: float
) -> Tops:
    """Climb from a central draw of each component, since its centre may lie in a valley."""
    ends = climb(density, draws.x, mixture.roots, max_steps=max_steps)
    return Tops(ends.x, ends.heights, mixture.roots)


def landscape_of(
    density: BatchDensity, tops: Tops, weights: np.ndarray
) -> tuple[Landscape, np.ndarray]:
    """Return the distinct tops among some, and the index of each among those."""
    order = np.argsort(-tops.heights, kind="stable")
    distinct, place = np.unique(tops[order].first_alike(density.period), return_inverse=True)
    top_of = place[np.argsort(order)]
    return Landscape(density, tops[order[distinct]], np.bincount(top_of, weights)), top_of
