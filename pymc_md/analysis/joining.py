"""The order in which domains join as a level of density is lowered."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

MERGE_DEPTH = 1.0  # The default of `merge`.

Join = tuple[float, list[int], list[int]]


def joins(
    saddles: Mapping[tuple[int, int], float],
    n_domains: int,
    are_joined: Callable[[Join], bool] = lambda _: True,
) -> Iterator[Join]:
    """Yield the height at which two groups of domains meet, and the groups, from the top down.

    The group with the higher mode comes first. Groups that ``are_joined`` refuses stay apart.
    """
    groups = DisjointSet(range(1, n_domains))
    for (a, b), height in sorted(saddles.items(), key=lambda item: -item[1]):
        if not groups.connected(a, b):
            first, second = sorted(sorted(map(int, groups.subset(end))) for end in (a, b))
            if are_joined((height, first, second)):
                groups.merge(a, b)
                yield height, first, second


def numbered(n_domains: int, *partitions: np.ndarray) -> np.ndarray:
    """Return each domain's number once all that share one in any of some partitions are joined."""
    joined = DisjointSet(range(n_domains))
    for partition in partitions:
        firsts = np.unique(partition, return_index=True, return_inverse=True)
        for domain, first in enumerate(firsts[1][firsts[2]].tolist()):
            joined.merge(domain, first)
    return np.unique([min(joined.subset(k)) for k in range(n_domains)], return_inverse=True)[1]
