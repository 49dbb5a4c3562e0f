"""NumPy likelihoods with no gradient, whose calls are what costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special, stats


@dataclass
class Problem:
    """``label`` gives each row's true mode, and ``mass`` is each mode's exact probability."""

    log_likelihood: Callable
    prior: dict
    label: Callable
    mass: np.ndarray
    log_evidence: float

    def error(self, idata):
        """Return the largest error of a mode's share of the draws."""
        x = np.column_stack([idata.posterior[name].values.ravel() for name in self.prior])
        return abs(np.bincount(self.label(x), minlength=self.mass.size) / len(x) - self.mass).max()


def gaussians(centres, sds, weights, prior_sd):
    centres, sds = np.array(centres, float), np.array(sds)
    dim = centres.shape[1]
    offset = np.log(weights) - dim * np.log(sds * np.sqrt(2 * np.pi))

    def parts(x):
        return offset - ((x[..., None, :] - centres) ** 2).sum(-1) / (2 * sds**2)

    exact = np.log(weights) + stats.norm.logpdf(centres, 0, np.hypot(sds, prior_sd)[:, None]).sum(1)
    return Problem(
        lambda x: np.logaddexp.reduce(parts(x)),
        {f"x{k}": stats.norm(0, prior_sd) for k in range(dim)},
        lambda x: parts(x).argmax(1),
        special.softmax(exact),
        special.logsumexp(exact),
    )


def aliases():
    """A sinusoid seen on 24 nights. The exact answer sums over a grid of frequencies."""
    rng = np.random.default_rng(1)
    t = np.sort(rng.choice(30, 24, replace=False)) + rng.normal(0, 0.012, 24)
    y = 1.5 * np.sin(2 * np.pi * 0.31 * t + 1) + rng.normal(0, 0.6, t.size)

    def design(frequency):
        return np.column_stack(
            [np.sin(2 * np.pi * frequency * t), np.cos(2 * np.pi * frequency * t)]
        )

    def log_likelihood(x):
        return -0.5 * (((y - design(x[0]) @ x[1:]) / 0.6) ** 2 + np.log(2 * np.pi * 0.36)).sum()

    grid = np.linspace(0, 2, 4001)
    covariances = (4 * design(f) @ design(f).T + 0.36 * np.eye(t.size) for f in grid)
    logs = np.array(
        [stats.multivariate_normal.logpdf(y, cov=covariance) for covariance in covariances]
    )
    return Problem(
        log_likelihood,
        {"frequency": stats.uniform(0, 2), "a": stats.norm(0, 2), "b": stats.norm(0, 2)},
        lambda x: (2 * x[:, 0]).astype(int),
        np.bincount(np.minimum(2 * grid, 3).astype(int), special.softmax(logs)),
        special.logsumexp(logs) - np.log(grid.size),
    )


_THREE = [[2, 2, 0, 1, -1], [-2, 1, 2, -1, 0], [0, -2, -2, 0, 2]]
PROBLEMS = {
    "two_gaussians": partial(gaussians, [[0.5] * 4, [-0.5] * 4], [0.1, 0.1], [0.1, 0.9], 1.0),
    "three_modes": partial(gaussians, _THREE, [0.1, 0.2, 0.3], [0.5, 0.3, 0.2], 3.0),
    "unequal_scales": partial(gaussians, [[-1] * 10, [1] * 10], [0.1, 0.2], [0.5, 0.5], 2.0),
    "aliases": aliases,
}
