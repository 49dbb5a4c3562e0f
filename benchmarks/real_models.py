"""Two models of real data whose masses are known, in the form that every peer can take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import signal
from sklearn.datasets import load_iris
from statsmodels.datasets import sunspots


@dataclass(frozen=True)
class RealTarget:
    """A likelihood of one vector ``x``, under independent normal priors."""

    dim: int
    prior: tuple
    loglike: Callable
    label: Callable
    mass: np.ndarray

    def model(self):
        """Return the PyMC model."""
        with pm.Model() as model:
            pm.Potential(
                "loglike", self.loglike(pm.Normal("x", *self.prior[1:], shape=self.dim), pt)
            )
        return model


def iris():
    """Fit two normals to petal lengths. By symmetry, the two labellings have equal mass."""
    y = load_iris().data[:, 2]

    def loglike(x, xp):
        terms = [
            -xp.log1p(xp.exp(sign * x[4])) - x[2 + k] - ((y - x[k]) / xp.exp(x[2 + k])) ** 2 / 2
            for k, sign in enumerate((-1, 1))
        ]
        return xp.logaddexp(*terms).sum()

    prior = ("normal", np.array([4, 4, -0.5, -0.5, 0]), np.array([2, 2, 0.7, 0.7, 1]))
    return RealTarget(5, prior, loglike, lambda x: 1 * (x[:, 0] > x[:, 1]), np.array([0.5, 0.5]))


def sunspot_cycle():
    """Fit a sinusoid to 16 years of sunspot counts. The amplitudes integrate out exactly."""
    years = sunspots.load_pandas().data.query("YEAR >= 1930").sample(16, random_state=0)
    t, y = years["YEAR"].values - 1970, np.sqrt(years["SUNACTIVITY"].values)
    y, noise, centre, spread = (y - y.mean()) / y.std(), 0.9, 0.2, 0.06

    def loglike(x, xp):
        phase = 2 * np.pi * x[0] * t
        return -(((y - x[1] * xp.sin(phase) - x[2] * xp.cos(phase)) / noise) ** 2).sum() / 2

    grid = np.linspace(centre - 6 * spread, centre + 6 * spread, 40_001)
    cov = np.cos(2 * np.pi * grid[:, None, None] * (t[:, None] - t)) + noise**2 * np.eye(t.size)
    twice = (
        np.linalg.solve(cov, y) @ y + np.linalg.slogdet(cov)[1] + ((grid - centre) / spread) ** 2
    )
    density = np.exp(-(twice - twice.min()) / 2)
    # Regions of frequency, cut where the marginal density is a twentieth of its neighbours'.
    cuts = grid[signal.find_peaks(twice / 2, prominence=3)[0]]
    mass = np.bincount(np.digitize(grid, cuts), density) / density.sum()
    prior = ("normal", np.array([centre, 0, 0]), np.array([spread, 1, 1]))
    return RealTarget(3, prior, loglike, lambda x: np.digitize(x[:, 0], cuts), mass)


REAL_TARGETS = {"iris": iris, "sunspots": sunspot_cycle}
