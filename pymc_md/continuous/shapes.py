"""Each domain's mean and covariance, learnt from its draws, for the moves to use."""

import numpy as np

from pymc_md.continuous.gaussians import Gaussians, lower_factor, whiten
from pymc_md.continuous.problem import Target
from pymc_md.engine.jit import compiled
from pymc_md.engine.struct import Floats, Floats2, Floats3, Struct

MIN_DRAWS = 15
MAX_SHRINK = 0.25  # Of a variance, in one refit.
MAX_Z = 5.0


class Shapes(Struct):
    """The fitted Gaussians, and sums of draws in their standard coordinates.

    The sums are kept for the two halves of a window, in rows ``2 * slot`` and ``2 * slot + 1``.
    What the halves agree on is signal, which tells how far to move from the old fit.
    """

    fitted: Gaussians
    learning: bool
    half: int
    count: Floats
    total: Floats
    first: Floats2
    second: Floats3
    step_size: Floats  # Of the leapfrog integrator.
    walk_size: Floats  # Of the random walk.
    n_adapted: Floats

    def __init__(self, n_slots: int, dim: int) -> None:
        super().__init__(
            fitted=Gaussians(n_slots, dim),
            learning=True,
            count=np.zeros(2 * n_slots),
            total=np.zeros(2 * n_slots),
            first=np.zeros((2 * n_slots, dim)),
            second=np.zeros((2 * n_slots, dim, dim)),
            step_size=np.ones(n_slots),
            walk_size=np.ones(n_slots),
            n_adapted=np.zeros(n_slots),
        )

    def put(self, slot: int, centre: np.ndarray, factor: np.ndarray) -> None:
        """Start a slot afresh from a guess."""
        self.fitted.put(slot, centre, factor)
        self.step_size[slot] = centre.size**-0.25
        self.walk_size[slot] = 2.4 / np.sqrt(centre.size)
        self.n_adapted[slot] = 0
        self.forget(slot)

    def forget(self, slot: int) -> None:
        """Clear a slot's sums."""
        for sums in (self.count, self.total, self.first, self.second):
            sums[2 * slot : 2 * slot + 2] = 0

    def refit(self, slot: int, move_centre: bool) -> None:
        """Move a slot's Gaussian towards its draws, if there are enough of them."""
        halves = slice(2 * slot, 2 * slot + 2)
        total = self.total[halves]
        if self.count[halves].min() < MIN_DRAWS or not total.min() > 0:
            return
        shift = _agreed(self.first[halves] / total[:, None]) * move_centre
        identity = np.eye(shift.size)
        # Moments about the old centre: a chain that is still drifting widens its own shape.
        excess = self.second[halves] / total[:, None, None] - identity
        change = _agreed(excess * identity) + _agreed(excess * (1 - identity))
        variances, rotation = np.linalg.eigh(identity + change)
        axes = self.fitted.factor[slot] @ rotation * np.sqrt(np.maximum(variances, MAX_SHRINK))
        centre = self.fitted.centre[slot] + self.fitted.factor[slot] @ shift
        self.fitted.put(slot, centre, lower_factor(axes))
        self.n_adapted[slot] = min(self.n_adapted[slot], 50)
        self.forget(slot)


def _agreed(halves: np.ndarray) -> np.ndarray:
    """Return the mean of two estimates, shrunk to zero by the part of it that is noise."""
    mean = halves.mean(0)
    return mean * np.clip((halves[0] * halves[1]).sum() / max((mean**2).sum(), 1e-300), 0, 1)


@compiled
def observe(target: Target, shapes: Shapes, slot: int, x: np.ndarray, weight: float) -> None:
    """Add a draw to a slot's sums. Far draws are pulled in, so that heavy tails settle."""
    if not whiten(target, shapes.fitted, slot, x) < np.inf:
        return
    row, z = 2 * slot + shapes.half, shapes.fitted.z
    for i in range(z.size):
        z[i] = min(max(z[i], -MAX_Z), MAX_Z)
    first, second = shapes.first[row], shapes.second[row]
    shapes.count[row] += 1
    shapes.total[row] += weight
    for i in range(z.size):
        value = weight * z[i]
        first[i] += value
        for j in range(z.size):
            second[i, j] += value * z[j]


@compiled
def adapt(shapes: Shapes, sizes: np.ndarray, slot: int, surplus: float) -> None:
    """Lengthen a slot's step if its acceptance was above the aim, and shorten it if below."""
    if shapes.learning:
        shapes.n_adapted[slot] += 1
        factor = np.exp(surplus * (5 + shapes.n_adapted[slot]) ** -0.6)
        sizes[slot] = min(max(sizes[slot] * factor, 1e-8), 4.0)
