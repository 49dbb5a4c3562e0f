"""The reference density for bridge sampling, when many units each have modes of their own.

A unit is a group of coordinates that is independent of the other groups given the rest, such as one
star's. No mixture of a few Gaussians covers all the combinations of their modes. So each unit is
integrated out by importance sampling, from histograms of its coordinates, and the bridge is built
over the other coordinates alone. A posterior draw stands in for one of its units' samples, which
makes that an exact bridge on the larger space (Andrieu, Doucet and Holenstein 2010).
"""

import numpy as np
from scipy.special import logsumexp

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.fit.mixture import WIDE_PROB
from pymc_md.continuous.problem import Problem, Target
from pymc_md.native.linalg import wrap

N_BINS = 32
# The variance of a log ratio is about the number of coordinates over that of the samples.
MIN_SAMPLES, MAX_SAMPLES = 24, 256
LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class Product:
    """Histograms for the units, each mixed with a wide Gaussian, and a Gaussian for the rest."""

    def __init__(self, problem: Problem, past: np.ndarray, wide: Gaussian) -> None:
        self.problem, self.units, past = problem, problem.units[0], wrap(past, problem.period)
        self.rest = np.setdiff1d(np.arange(problem.dim), self.units)
        self.centre, self.sd = wide.centre[self.units], wide.sd[self.units]
        levels = np.linspace(0, 1, N_BINS + 1)
        self.edges = np.moveaxis(np.quantile(past[:, self.units], levels, axis=0), 0, -1)
        self.edges = self.edges + 1e-9 * self.sd[..., None] * levels  # No bin is empty.
        others = past[:, self.rest] - past[:, self.rest].mean(0)
        covariance = others.T @ others / len(past) + np.diag(1e-12 * wide.sd[self.rest] ** 2)
        self.others = Gaussian(past[:, self.rest].mean(0), np.linalg.cholesky(covariance))
        wanted = self.units.size * self.units.shape[1]
        self.n_samples = int(np.clip(wanted, MIN_SAMPLES, MAX_SAMPLES))

    def _bin(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower edges and the widths of some bins."""
        first = np.arange(self.units.size).reshape(self.units.shape) * (N_BINS + 1)
        low = self.edges.take(first + bins)
        return low, self.edges.take(first + bins + 1) - low

    def _draw_units(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.n_samples, *self.units.shape
        low, width = self._bin(rng.integers(N_BINS, size=shape))
        wide = self.centre + self.sd * rng.normal(size=shape)
        return np.where(rng.random(shape) < WIDE_PROB, wide, low + width * rng.random(shape))

    def _units_logpdf(self, values: np.ndarray) -> np.ndarray:
        bins = (values[..., None] >= self.edges).sum(-1) - 1
        inside = (bins >= 0) & (bins < N_BINS)
        narrow = inside / (N_BINS * self._bin(bins * inside)[1])
        wide = np.exp(-(((values - self.centre) / self.sd) ** 2) / 2 - LOG_ROOT_2_PI) / self.sd
        return np.log((1 - WIDE_PROB) * narrow + WIDE_PROB * wide).sum(-1)

    def _log_ratio(self, target: Target, x: np.ndarray, values: np.ndarray) -> float:
        problem, rows = self.problem, np.tile(x, (self.n_samples, 1))
        rows[:, self.units] = values
        target.meter.spend(len(rows), problem.microseconds)
        rounded = np.where(problem.integer, np.rint(rows), rows)
        parts = problem.unit_density().on_rows(rounded, len(self.units))
        inside = (target.lower < rows) & (rows < target.upper)
        inside &= wrap(rows, problem.period) == rows
        parts = np.where(inside[:, self.units].all(-1) & np.isfinite(parts), parts, -np.inf)
        if not inside[0, self.rest].all() or not np.isfinite(best := parts.max(0).sum()):
            return -np.inf
        # The full density at the best samples gives the terms that belong to no unit.
        rows[0, self.units] = values[parts.argmax(0), np.arange(len(self.units))]
        means = logsumexp(parts - self._units_logpdf(values), axis=0) - np.log(self.n_samples)
        z = np.linalg.solve(self.others.factor, x[self.rest] - self.others.centre)
        log_reference = -z @ z / 2 - z.size * LOG_ROOT_2_PI - self.others.log_det
        return target.value(rows[0]) - best + means.sum() - log_reference

    def log_ratios(self, target: Target, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the log posterior over the log reference, at a posterior draw and a new one."""
        x, values = wrap(x, self.problem.period), self._draw_units(rng)
        values[0], fresh = x[self.units], x.copy()
        fresh[self.rest] = self.others.centre + self.others.factor @ rng.normal(size=self.rest.size)
        return np.array(
            [
                self._log_ratio(target, x, values),
                self._log_ratio(target, fresh, self._draw_units(rng)),
            ]
        )
