"""A mixture of Gaussians, each with a wider copy that covers its tails."""

import numpy as np

from pymc_md.continuous.fit.gaussians import Gaussians, unwhiten
from pymc_md.continuous.symmetry.group import Group
from pymc_md.engine.meter import Meter
from pymc_md.engine.random import Categorical, Random, choose, normal, uniform
from pymc_md.native.jit import compiled, copy_into, log_add
from pymc_md.native.struct import Floats, Ints, Struct, method

WIDE_PROB = 0.2
CUTOFF = 30.0  # A component this many log units below another counts as zero.


class Mixture(Struct):
    """Under a group, each component stands for all its copies."""

    gaussians: Gaussians
    group: Group
    meter: Meter
    weights: Categorical
    active: Ints  # The slots with any weight, the heaviest first.
    scores: Floats  # Each one's part of the log density, at the point evaluated last.
    wide_prob: float
    wide_scale: float
    cost: float  # Of one component.
    ordered: Floats
    aligned: Floats
    centred: Floats  # A point with its categorical coordinates at a Gaussian's centre.

    def __init__(
        self, gaussians: Gaussians, group: Group, meter: Meter, wide_prob: float = WIDE_PROB
    ) -> None:
        n_slots, dim = gaussians.centre.shape
        super().__init__(
            gaussians=gaussians,
            group=group,
            meter=meter,
            weights=Categorical(n_slots),
            active=np.zeros(1, np.int64),
            scores=np.zeros(n_slots),
            wide_prob=wide_prob,
            wide_scale=1 + 1.8 / np.sqrt(max(dim - gaussians.categories.coordinates.size, 1)),
            cost=0.05 + dim * 0.008 + 0.025 * group.target.size,
            ordered=np.zeros(dim),
            aligned=np.zeros(dim),
            centred=np.zeros(dim),
        )
        self.set_weights(np.ones(1))

    def set_weights(self, weights: np.ndarray) -> None:
        """Give the first slots these weights, and the rest none."""
        self.weights.set(weights)
        self.active = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]

    @method
    def component_logpdf(self, slot: int, x: Floats, least: float) -> float:
        """Return one component's log density, or -inf if that is well below ``least``."""
        gaussians, categories, scale = self.gaussians, self.gaussians.categories, self.wide_scale
        dim = x.size - categories.coordinates.size
        constant = gaussians.log_det[slot] + dim / 2 * np.log(2 * np.pi) + self.group.log_order
        if dim < x.size:
            constant -= categories.log_det[slot] + categories.logpdf(slot, x)
            copy_into(self.centred, x)
            for i in categories.coordinates:
                self.centred[i] = gaussians.centre[slot, i]
        point = self.centred if dim < x.size else x
        square = gaussians.whiten(slot, point, -2 * scale**2 * (least + constant))
        if square == np.inf:
            return -np.inf
        core = np.log(1 - self.wide_prob) - square / 2
        tail = np.log(self.wide_prob) - dim * np.log(scale) - square / (2 * scale**2)
        return log_add(core, tail) - constant

    @method
    def logpdf(self, x: Floats) -> float:
        """Return the log density, and leave its parts in ``scores``."""
        total, point = -np.inf, self.aligned if self.group.n else x
        if self.group.n:
            copy_into(self.ordered, x)
            self.group.sort(self.ordered, x[:0])
        for slot in self.active:
            if self.group.n:
                copy_into(point, self.ordered)
                self.group.approach(self.gaussians, slot, point, x[:0])
            score = self.component_logpdf(slot, point, total - CUTOFF)
            if score > -np.inf:
                score += np.log(self.weights.probability[slot])
                total = log_add(total, score)
            self.scores[slot] = score
        self.meter.work += self.cost * self.active.size
        return total

    @method
    def draw_component(self, rng: Random, slot: int, out: Floats) -> bool:
        """Draw from one component. Return False if the draw left the part that it stands for."""
        wide = self.wide_prob > 0 and uniform(rng) < self.wide_prob
        z, scale = self.gaussians.z, self.wide_scale if wide else 1.0
        for i in range(z.size):
            z[i] = scale * normal(rng)
        inside = unwhiten(self.gaussians, slot, out)
        self.gaussians.categories.draw(rng, slot, out)
        return inside and self.group.is_aligned(self.gaussians, slot, out)

    @method
    def draw(self, rng: Random, out: Floats) -> bool:
        """Draw from the mixture, as ``draw_component`` does."""
        return self.draw_component(rng, choose(rng, self.weights), out)


@compiled
def responsible(mixture: Mixture, rng: Random, total: float) -> int:
    """Draw a component by its share of ``total``, the log density evaluated last."""
    remaining, chosen = uniform(rng), mixture.active[0]
    for slot in mixture.active:
        if remaining >= 0 and mixture.scores[slot] > -np.inf:
            remaining -= np.exp(mixture.scores[slot] - total)
            chosen = slot
    return chosen
