"""The highest modes found so far (the paper's Routine 2), their order and their identity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cmp_to_key

import numpy as np


@dataclass(frozen=True, eq=False)
class Mode:
    """A local mode.

    Attributes
    ----------
    height : float
        Its log density.
    position : ndarray
        Where it is.
    tolerance : ndarray
        How far another record of the same mode may lie, in each coordinate. It is infinite
        for a ridge, which is known by its height alone.
    """

    height: float
    position: np.ndarray
    tolerance: np.ndarray

    @property
    def is_ridge(self) -> bool:
        """Whether the mode is a connected set of points of one height."""
        return bool(np.isinf(self.tolerance).all())


def _compare(a: Mode, b: Mode) -> int:
    if abs(a.height - b.height) > 1e-7 + 1e-11 * abs(a.height):
        return -1 if a.height > b.height else 1
    gap = a.position - b.position
    apart = gap[np.abs(gap) > np.minimum(a.tolerance, b.tolerance)]
    return int(np.sign(apart[0])) if apart.size else 0


_rank = cmp_to_key(_compare)


def ranking(modes: Sequence[Mode]) -> list[int]:
    """Return the indices by falling height, with ties in the order of their positions."""
    return sorted(range(len(modes)), key=lambda i: _rank(modes[i]))


def separations(
    mode: Mode, others: Sequence[Mode], period: np.ndarray | float = 0, by_height: bool = True
) -> np.ndarray:
    """Return distances from a mode, in units such that at most 1 means the same mode.

    ``period`` is each coordinate's period, or zero where it has none. The heights of
    domains that are centred on their draws are noisy, so ``by_height`` is False for those.
    """
    if not others:
        return np.empty(0)
    gap = np.abs(np.array([other.position for other in others]) - mode.position)
    gap = np.abs(gap - period * np.rint(gap / np.where(period, period, 1)))
    tolerance = np.maximum(np.array([other.tolerance for other in others]), mode.tolerance)
    rise = np.abs(np.array([other.height for other in others]) - mode.height)
    rise_allowed = np.where(np.isinf(tolerance).all(1), 1e-2, 1.0 if tolerance.any() else 1e-5)
    return np.maximum((gap / np.maximum(tolerance, 1e-150)).max(1), by_height * rise / rise_allowed)


def merge(
    groups: Sequence[Sequence[Mode]], period: np.ndarray | float = 0, by_height: bool = True
) -> tuple[list[Mode], list[np.ndarray]]:
    """Match the modes that several chains found.

    Returns the distinct modes in rank order, and each group's indices into that list.
    """
    union: list[Mode] = []
    indices = []
    for group in groups:
        distance = np.array([separations(mode, union, period, by_height) for mode in group])
        index = np.full(len(group), -1)
        close = np.argwhere(distance.reshape(len(group), len(union)) <= 1)
        for new, known in sorted(close, key=lambda pair: distance[tuple(pair)]):
            if index[new] < 0 and known not in index:
                index[new] = known
        for new in np.flatnonzero(index < 0).tolist():
            index[new] = len(union)
            union.append(group[new])
        indices.append(index)
    order = ranking(union)
    place = np.argsort(order)
    return [union[i] for i in order], [place[index] for index in indices]


class Registry:
    """At most ``capacity`` modes, in slots numbered from 1. Slot 0 is the remainder."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.modes: list[Mode] = []

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def full(self) -> bool:
        """Whether a new mode has to replace an old one."""
        return len(self) == self.capacity

    @property
    def heights(self) -> np.ndarray:
        """The modes' log densities, by slot from 1."""
        return np.array([mode.height for mode in self.modes])

    def slot_for(self, mode: Mode) -> int | None:
        """Return a free slot, or that of the lowest mode if this one outranks it."""
        if not self.full:
            return len(self) + 1
        lowest = max(range(len(self)), key=lambda i: _rank(self.modes[i]))
        return lowest + 1 if _compare(mode, self.modes[lowest]) < 0 else None

    def put(self, slot: int, mode: Mode) -> None:
        """Fill the next slot, or overwrite one."""
        self.modes[slot - 1 : slot] = [mode]

    def slots_by_rank(self) -> np.ndarray:
        """Return the slot of domain 0, 1, 2, ..."""
        return np.array([0, *(i + 1 for i in ranking(self.modes))])
