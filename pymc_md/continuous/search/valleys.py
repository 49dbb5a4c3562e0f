"""The test of whether a valley parts two points."""

import numpy as np

from pymc_md.continuous.problem import Problem, Target
from pymc_md.native.jit import compiled
from pymc_md.native.linalg import add_scaled, displacement
from pymc_md.native.struct import Flags, Floats, Struct, method

# The shares of a straight way at which it is looked at. They are close at first, since the valley
# beside a shallow mode is near to it.
STATIONS = (0.004, 0.02, 0.07, 0.17, 0.3, 0.45, 0.62, 0.8)


@compiled
def _go(valleys: "Valleys", start: np.ndarray, share: float) -> None:
    """Put ``point`` some way along ``gap``. Categories change one at a time, as in a chain."""
    point, gap, n_left = valleys.point, valleys.gap, 0.0
    add_scaled(start, share, gap, point)
    for i in range(point.size):
        n_left += share * (valleys.categorical[i] and abs(gap[i]) > 0.5)
    for i in range(point.size):
        if valleys.categorical[i] and abs(gap[i]) > 0.5:
            point[i] = start[i] + gap[i] * (n_left > 0.5)
            n_left -= 1


class Valleys(Struct):
    """Looks along ways between points."""

    target: Target
    categorical: Flags
    gap: Floats
    point: Floats

    def __init__(self, problem: Problem, target: Target) -> None:
        vectors = {name: np.zeros(problem.dim) for name in ("gap", "point")}
        super().__init__(target=target, categorical=problem.n_states > 0, **vectors)

    @method
    def dips(self, start: Floats, end: Floats, near: float, far: float, depth: float) -> bool:
        """Tell whether the straight way falls more than ``depth`` below the rims on both sides.

        ``near`` and ``far`` are the heights of the two ends. The near rim rises with the way.
        """
        displacement(self.target.period, end, start, self.gap)
        for share in STATIONS:
            _go(self, start, share)
            height = self.target.value(self.point)
            if not height > min(near, far) - depth:
                return True
            near = max(near, height)
        return False

    def part(self, a: np.ndarray, b: np.ndarray, corners: list[np.ndarray], depth: float) -> bool:
        """Tell whether the straight way, and that by each corner, dip below the lower point."""
        rim = min(self.target.value(a), self.target.value(b))
        return self.dips(a, b, rim, rim, depth) and all(
            self.dips(corner, a, rim, rim, depth) or self.dips(corner, b, rim, rim, depth)
            for corner in corners
        )
