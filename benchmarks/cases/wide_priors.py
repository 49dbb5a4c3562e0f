"""One shape or scale under a half-Cauchy prior, against quadrature of SciPy's densities."""

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.cases.realistic import Case

REALS = np.array([0.3, -1.1, 0.8, 0.1, -0.4, 1.2])
SHARES = np.array([0.45, 0.5, 0.52, 0.56])
POSITIVES = np.array([0.8, 0.95, 1.0, 1.3])
COUNTS = np.array([9, 14, 12, 10, 15, 11])

# The data, PyMC's arguments given v, and the same distribution in SciPy.
FAMILIES = {
    "StudentT": (REALS, lambda v: {"nu": v}, stats.t),
    "SkewStudentT": (REALS, lambda v: {"a": v, "b": v}, lambda v: stats.t(2 * v)),
    "SkewNormal": (POSITIVES, lambda v: {"alpha": v}, stats.skewnorm),
    "ExGaussian": (REALS, lambda v: {"sigma": 1, "nu": v}, stats.exponnorm),
    "VonMises": (REALS / 3, lambda v: {"kappa": v}, stats.vonmises),
    "TruncatedNormal": (
        SHARES,
        lambda v: {"sigma": v, "lower": 0, "upper": 1},
        lambda v: stats.truncnorm(0, 1 / v, 0, v),
    ),
    "Beta": (SHARES, lambda v: {"alpha": v, "beta": v}, lambda v: stats.beta(v, v)),
    "Gamma": (POSITIVES, lambda v: {"alpha": v, "beta": v}, lambda v: stats.gamma(v, 0, 1 / v)),
    "InverseGamma": (
        POSITIVES,
        lambda v: {"alpha": v, "beta": v},
        lambda v: stats.invgamma(v, 0, v),
    ),
    "Weibull": (POSITIVES, lambda v: {"alpha": v, "beta": 1}, stats.weibull_min),
    "Wald": (POSITIVES, lambda v: {"mu": v, "lam": 1}, stats.invgauss),
    "Pareto": (POSITIVES + 1, lambda v: {"alpha": v, "m": 1}, stats.pareto),
    "Rice": (POSITIVES, lambda v: {"nu": v, "sigma": 1}, stats.rice),
    "ChiSquared": (POSITIVES, lambda v: {"nu": v}, stats.chi2),
    "NegativeBinomial": (
        COUNTS,
        lambda v: {"mu": 12, "alpha": v},
        lambda v: stats.nbinom(v, v / (v + 12)),
    ),
    "BetaBinomial": (
        COUNTS,
        lambda v: {"n": 24, "alpha": v, "beta": v},
        lambda v: stats.betabinom(24, v, v),
    ),
    "Poisson": (COUNTS, lambda v: {"mu": v}, stats.poisson),
}


def wide_prior(name):
    """The events are the deciles of the parameter."""
    y, arguments, frozen = FAMILIES[name]
    with pm.Model() as model:
        getattr(pm, name)("y", **arguments(pm.HalfCauchy("v", 5)), observed=y)
    grid, levels = np.linspace(-9, 14, 5000), np.arange(1, 10) / 10
    exact = frozen(np.exp(grid)[:, None])
    terms = exact.logpmf(y) if y.dtype.kind == "i" else exact.logpdf(y)
    log_mass = terms.sum(1) + stats.halfcauchy.logpdf(np.exp(grid), 0, 5) + grid
    log_evidence = special.logsumexp(log_mass) + np.log(grid[1] - grid[0])
    cuts = np.interp(levels, special.softmax(log_mass).cumsum(), grid)
    return Case(model, lambda d: np.log(d["v"])[:, None] < cuts, levels, log_evidence)
