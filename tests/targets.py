"""Targets with exact answers, and runs of them that several tests share."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import integrate, optimize, special, stats

import pymc_md as md


def sample(model, seed=0, draws=1000, tune=500, chains=2, sampling=None, **options):
    """Sample in this process."""
    with model:
        return pm.sample(
            draws,
            tune=tune,
            chains=chains,
            random_seed=seed,
            step=options.pop("step", None) or md.MultiDomain(**options),
            **{"cores": 1, "progressbar": False, "compute_convergence_checks": False}
            | (sampling or {}),
        )


@dataclass(frozen=True, eq=False)
class Mixture:
    """Well-separated Gaussians, as a likelihood under a N(0, prior_sd^2) prior."""

    means: np.ndarray
    covs: np.ndarray
    weights: np.ndarray
    prior_sd: float = 5.0

    @property
    def dim(self):
        return len(self.means[0])

    @cached_property
    def model(self):
        whiten = np.linalg.inv(np.linalg.cholesky(self.covs))
        offset = (
            np.log(self.weights) + np.linalg.slogdet(whiten)[1] - self.dim / 2 * np.log(2 * np.pi)
        )
        with pm.Model(coords={"axis": [f"a{i}" for i in range(self.dim)]}) as model:
            x = pm.Normal("x", 0, self.prior_sd, dims="axis")
            z = (whiten * (x - np.array(self.means))[:, None, :]).sum(-1)
            pm.Potential("mixture", pt.logsumexp(offset - (z**2).sum(-1) / 2))
        return model

    @cached_property
    def log_evidences(self):
        prior = self.prior_sd**2 * np.eye(self.dim)
        pairs = zip(self.means, self.covs, strict=True)
        return np.log(self.weights) + [
            stats.multivariate_normal(cov=c + prior).logpdf(m) for m, c in pairs
        ]

    @property
    def mass(self):
        return special.softmax(self.log_evidences)

    def posterior(self, k):
        """Return the mean and covariance of a component's posterior."""
        precision = np.linalg.inv(self.covs[k])
        cov = np.linalg.inv(precision + np.eye(self.dim) / self.prior_sd**2)
        return cov @ precision @ self.means[k], cov

    def label(self, x):
        return ((np.asarray(x)[..., None, :] - self.means) ** 2).sum(-1).argmin(-1)


# Correlated, of unlike scales, and with masses down to a millionth.
THREE = Mixture(
    np.array([[-6.0, 0.0], [5.0, 4.0], [3.0, -7.0]]),
    np.array([[[0.5, 0.4], [0.4, 0.5]], [[0.02, 0], [0, 0.1]], [[0.1, -0.05], [-0.05, 0.1]]]),
    np.array([0.7, 0.3, 1e-6]),
)
# No ascent from the prior reaches the narrow mode.
NEEDLE = Mixture(
    np.array([[-1.0] * 20, [1.0] * 20]),
    np.array([0.002 * np.eye(20), 0.09 * np.eye(20)]),
    np.array([0.5, 0.5]),
    2.0,
)


@cache
def three_run():
    return sample(THREE.model, chains=4)


class Rastrigin:
    """exp(-x^2 - 2 (1 - cos(pi x))) in each coordinate, which has three modes."""

    @staticmethod
    def logp(x):
        return -(x**2) - 2 * (1 - np.cos(np.pi * x))

    def __init__(self, dim):
        self.dim = dim
        self.boundary = optimize.minimize_scalar(self.logp, bounds=(0.5, 1.5), method="bounded").x
        edges = [-10, -self.boundary, self.boundary, 10]
        self.parts = np.array([self.integral(lambda x: 1, *edges[i : i + 2]) for i in range(3)])
        with pm.Model() as self.model:
            x = pm.Normal("x", 0, np.sqrt(0.5), shape=dim)
            pm.Potential("ripple", -2 * (1 - pt.cos(np.pi * x)).sum())

    def integral(self, h, low=-10, high=10):
        return integrate.quad(lambda x: h(x) * np.exp(self.logp(x)), low, high, limit=200)[0]

    def mass_at(self, x):
        """Return the mass of the domain of each point."""
        return (self.parts / self.parts.sum())[
            np.digitize(x, [-self.boundary, self.boundary])
        ].prod(-1)


@cache
def rastrigin(dim):
    return Rastrigin(dim)


@cache
def rastrigin_run(dim):
    return sample(rastrigin(dim).model, steps_per_draw=96 if dim < 4 else 512)


@dataclass(frozen=True)
class Wells:
    model: pm.Model
    right: np.ndarray
    log_evidence: float


@cache
def wells(dim):
    """Two deep wells in each coordinate, each pair tilted by its own amount."""
    tilt, grid = np.linspace(-0.4, 0.4, dim), np.linspace(-6, 6, 20_000)[:, None]

    def well(x):
        return -2 * (x**2 - 3) ** 2 + tilt * x

    with pm.Model() as model:
        pm.Potential("wells", well(pm.Normal("x", 0, 2, shape=dim)).sum())
    density = np.exp(well(grid)) * stats.norm.pdf(grid, 0, 2) * (grid[1] - grid[0])
    return Wells(model, density[10_000:].sum(0) / density.sum(0), np.log(density.sum(0)).sum())


def signs():
    """Return a model that three sign flips leave unchanged, and its log evidence."""
    y, grid = np.array([1.0, 4.0, 9.0]), np.linspace(-5, 5, 20_001)[:, None]
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=3)
        pm.Deterministic("cube", x**3)
        pm.Normal("y", x**2, 0.1, observed=y)
    density = stats.norm.pdf(grid, 0, 2) * stats.norm.pdf(y, grid**2, 0.1)
    return model, np.log(density.sum(0) * (grid[1] - grid[0])).sum()
