"""Well-separated modes whose masses and evidence are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from tests.targets import Mixture, rastrigin


@dataclass(frozen=True)
class Separated:
    """A model of one vector ``x``, with the exact mass of the domain that a mode belongs to."""

    model: pm.Model
    label: Callable[[np.ndarray], np.ndarray]
    mass: np.ndarray
    log_evidence: float

    def error(self, idata):
        """Return the largest error of a domain's share of the draws."""
        x = np.concatenate(idata.posterior["x"].values)
        return abs(np.bincount(self.label(x), minlength=self.mass.size) / len(x) - self.mass).max()


def spheres(centres, sds, weights, prior_sd):
    covs = np.multiply.outer(np.square(sds), np.eye(len(centres[0])))
    mixture = Mixture(np.array(centres, float), covs, np.array(weights), prior_sd)
    return Separated(
        mixture.model, mixture.label, mixture.mass, special.logsumexp(mixture.log_evidences)
    )


def rastrigin_4d():
    """Zhou (2011), section 4."""
    target = rastrigin(4)
    corners = np.array(list(product((-2, 0, 2), repeat=4)))
    return Separated(
        target.model,
        lambda x: np.digitize(x, [-target.boundary, target.boundary]) @ 3 ** np.arange(3, -1, -1),
        target.mass_at(corners),
        4 * np.log(target.parts.sum() / np.sqrt(np.pi)),
    )


def twenty_modes():
    cells = np.random.default_rng(0).permutation(list(product(range(-4, 5), repeat=2)))[:20]
    return spheres(cells, [0.1] * 20, [0.05] * 20, 5.0)


def eggbox():
    def ripple(a, b, cos):
        return (2 + cos(a / 2) * cos(b / 2)) ** 5

    with pm.Model() as model:
        x = pm.Uniform("x", 0, 10 * np.pi, shape=2)
        pm.Potential("ripple", ripple(x[0], x[1], pt.cos))
    peaks = np.array([pair for pair in product(range(6), repeat=2) if sum(pair) % 2 == 0])
    inside = np.where(peaks % 5 == 0, 0.5, 1).prod(1)
    grid = (np.arange(3000) + 0.5) * 10 * np.pi / 3000
    return Separated(
        model,
        lambda x: np.abs(x[:, None] / (2 * np.pi) - peaks).sum(2).argmin(1),
        inside / inside.sum(),
        special.logsumexp(ripple(grid[:, None], grid, np.cos)) - 2 * np.log(grid.size),
    )


SEPARATED = {
    "rastrigin": rastrigin_4d,
    "two_gaussians": lambda: spheres([[0.5] * 4, [-0.5] * 4], [0.1, 0.1], [0.1, 0.9], 1.0),
    "unequal_scales": lambda: spheres([[-1] * 10, [1] * 10], [0.1, 0.2], [0.5, 0.5], 2.0),
    "thirty_dimensions": lambda: spheres([[-1] * 30, [1] * 30], [0.1, 0.12], [0.5, 0.5], 2.0),
    "twenty_modes": twenty_modes,
    "eggbox": eggbox,
}
