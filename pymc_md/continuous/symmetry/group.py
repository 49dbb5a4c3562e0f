"""Symmetries of the coordinates, and the choice of one among a point's relabelled copies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussians
from pymc_md.engine.random import Random, normal
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import wrapped
from pymc_md.native.struct import Floats, Ints, Ints2, Struct, method


@dataclass(frozen=True, eq=False, kw_only=True)
class Symmetry:
    """A map that is its own inverse, and keeps volumes and the likelihood.

    Each ``target`` coordinate becomes ``sign * x[start:stop].sum() + offset``. The sum has more
    than one term only for the entry that a simplex lacks. If it has none, the coordinate is a
    label, and the two ``values`` trade places in it.

    Attributes
    ----------
    exact : bool
        Whether it keeps the prior too.
    key, direction : int
        A point is sorted if no symmetry would move its key coordinate in that direction. The
        key is -1 if there is none.
    """

    target: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    sign: np.ndarray
    offset: np.ndarray
    values: tuple[int, int] = (0, 0)
    exact: bool = False
    key: int = -1
    direction: int = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the image of a point."""
        image, n_terms = x.copy(), self.stop - self.start
        new = x[self.start]
        for row in np.flatnonzero(n_terms > 1):
            new[row] = x[self.start[row] : self.stop[row]].sum()
        old, (a, b) = x[self.target], self.values
        traded = old + (b - a) * ((np.rint(old) == a) * 1.0 - (np.rint(old) == b))
        image[self.target] = np.where(n_terms > 0, self.sign * new + self.offset, traded)
        return image


@compiled
def _new_value(group: "Group", g: int, row: int, x: np.ndarray) -> float:
    if group.start[row] == group.stop[row]:
        old, a, b = x[group.target[row]], group.values[g, 0], group.values[g, 1]
        return old + (b - a) * ((np.rint(old) == a) - (np.rint(old) == b) * 1.0)
    total = 0.0
    for i in range(group.start[row], group.stop[row]):
        total += x[i]
    return group.sign[row] * total + group.offset[row]


class Group(Struct):
    """The group that some symmetries generate. With none, nothing here changes a point.

    A ``follower`` undergoes the same maps as the point, unless it is empty.
    """

    n: int
    log_order: float
    first: Ints  # Where each symmetry's rows begin.
    target: Ints
    start: Ints
    stop: Ints
    sign: Floats
    offset: Floats
    values: Ints2
    key_row: Ints
    direction: Floats
    new: Floats
    spare: Floats

    def __init__(self, symmetries: Sequence[Symmetry], dim: int, log_order: float = 0.0) -> None:
        def joined(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([[], *(getattr(s, name) for s in symmetries)]).astype(dtype)

        first = np.cumsum([0, *(s.target.size for s in symmetries)])
        key_rows = [
            begin + np.argmax(s.target == s.key)
            for begin, s in zip(first, symmetries, strict=False)
        ]
        super().__init__(
            n=len(symmetries),
            log_order=log_order,
            first=first,
            **{name: joined(name, np.int64) for name in ("target", "start", "stop")},
            **{name: joined(name, float) for name in ("sign", "offset")},
            values=np.array([s.values for s in symmetries], np.int64).reshape(-1, 2),
            key_row=np.array(key_rows, np.int64),
            direction=np.array([s.direction for s in symmetries], float),
            new=np.zeros(first[-1]),
            spare=np.zeros(dim),
        )

    @method
    def apply(self, g: int, x: Floats) -> None:
        """Apply one symmetry."""
        rows = range(self.first[g], self.first[g + 1] if x.size else 0)
        for row in rows:
            self.new[row] = _new_value(self, g, row, x)
        for row in rows:
            x[self.target[row]] = self.new[row]

    @method
    def sort(self, x: Floats, follower: Floats) -> None:
        """Move a point to the copy that all its copies sort to."""
        for _ in range(self.n):  # A bubble sort needs no more passes.
            changed = False
            for g in range(self.n):
                row = self.key_row[g]
                if self.direction[g] * (_new_value(self, g, row, x) - x[self.target[row]]) > 0:
                    self.apply(g, x)
                    self.apply(g, follower)
                    changed = True
            if not changed:
                return

    @method
    def approach(self, gaussians: Gaussians, slot: int, x: Floats, follower: Floats) -> None:
        """Apply symmetries for as long as one brings a point nearer to a Gaussian."""
        centre, precision, changed = gaussians.centre[slot], gaussians.precision[slot], True
        while changed:
            changed = False
            for g in range(self.n):
                before = after = 0.0
                for row in range(self.first[g], self.first[g + 1]):
                    i, period = self.target[row], gaussians.period[self.target[row]]
                    before += precision[i] * wrapped(x[i] - centre[i], period) ** 2
                    gap = wrapped(_new_value(self, g, row, x) - centre[i], period)
                    after += precision[i] * gap**2
                if after < (1 - 1e-9) * before - 1e-9:
                    self.apply(g, x)
                    self.apply(g, follower)
                    changed = True

    @method
    def align(self, gaussians: Gaussians, slot: int, x: Floats, follower: Floats) -> None:
        """Move a point to a copy near a Gaussian. All its copies move to the same one."""
        self.sort(x, follower)
        self.approach(gaussians, slot, x, follower)

    @method
    def is_aligned(self, gaussians: Gaussians, slot: int, x: Floats) -> bool:
        """Tell whether ``align`` would leave a point where it is."""
        if self.n == 0:
            return True
        copy_into(self.spare, x)
        self.align(gaussians, slot, self.spare, x[:0])
        for i in range(x.size):
            if abs(wrapped(self.spare[i] - x[i], gaussians.period[i])) > 1e-10 * (1 + abs(x[i])):
                return False
        return True

    @method
    def scramble(self, rng: Random, x: Floats) -> None:
        """Move a point to one of its copies, all equally likely, by sorting random keys."""
        fill(self.spare[: x.size * (self.n > 0)], 0.0)
        for row in self.key_row:
            self.spare[self.target[row]] = normal(rng)
            self.spare[self.start[row]] = normal(rng)
        self.sort(self.spare, x)
