"""What stands in for a Gaussian on categorical coordinates.

A Gaussian would put a tenth of its mass past the ends of each one's range, or on a category that
the data rule out. With dozens of indicators, none of its draws would be of use.
"""

import numpy as np

from pymc_md.engine.random import Random, below, uniform
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method

CELL_VARIANCE = 1 / 12  # Of a uniform draw within one integer's cell.


class Categories(Struct):
    """By slot, independent distributions with about the Gaussian's means and variances.

    Each is a blend of the two categories next to its mean, and of all categories alike. For an
    indicator that is its exact marginal.
    """

    coordinates: Ints
    n_states: Ints
    mean: Floats2
    blend: Floats2  # The weight of all categories alike.
    log_det: Floats  # These coordinates' part of the Gaussian's.

    def __init__(self, n_slots: int, n_states: np.ndarray) -> None:
        coordinates = np.flatnonzero(n_states)
        super().__init__(
            coordinates=coordinates,
            n_states=n_states[coordinates],
            mean=np.zeros((n_slots, coordinates.size)),
            blend=np.ones((n_slots, coordinates.size)),
            log_det=np.zeros(n_slots),
        )

    def put(self, slot: int, centre: np.ndarray, sd: np.ndarray) -> None:
        """Match a slot to a Gaussian's marginals."""
        if not self.coordinates.size:
            return
        n, sd = self.n_states, sd[self.coordinates]
        mean = np.clip(centre[self.coordinates], 0, n - 1)
        narrowest = mean % 1 * (1 - mean % 1)
        widest = (n**2 - 1) / 12 + (mean - (n - 1) / 2) ** 2
        # Two categories have no variance to spare, once their mean is given.
        blend = (sd**2 - CELL_VARIANCE - narrowest) / np.maximum(widest - narrowest, 0.5)
        # Every category stays possible, at a cost of under one log unit in all.
        self.blend[slot] = np.clip(blend, 1 / (10 + n.size), 1)
        self.mean[slot], self.log_det[slot] = mean, np.log(sd).sum()

    @method
    def logpdf(self, slot: int, x: Floats) -> float:
        """Return the log density of a point's categorical coordinates."""
        total = 0.0
        for k, i in enumerate(self.coordinates):
            value, blend, n = np.rint(x[i]), self.blend[slot, k], self.n_states[k]
            if not 0 <= value < n:
                return -np.inf
            near = max(1 - abs(value - self.mean[slot, k]), 0.0)
            total += np.log((1 - blend) * near + blend / n)
        return total

    @method
    def draw(self, rng: Random, slot: int, out: Floats) -> None:
        """Overwrite a point's categorical coordinates."""
        for k, i in enumerate(self.coordinates):
            if uniform(rng) < self.blend[slot, k]:
                out[i] = below(rng, self.n_states[k])
            else:
                out[i] = np.floor(self.mean[slot, k] + uniform(rng))
            out[i] += uniform(rng) - 0.5
