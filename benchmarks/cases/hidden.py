"""Posteriors that keep mass where a search for maxima does not look, with exact answers.

The kinds are phases, signal or noise, joint discrete changes, units with aliases, and basins that
hold no prior draw.
"""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py
from scipy import special, stats

from benchmarks.cases.realistic import Case


def _gaussians(weights, centres, sds, prior_sd, gradient=True):
    """Return a posterior that is exactly a mixture of round Gaussians."""
    weights, centres, sds = np.array(weights), np.array(centres), np.array(sds)
    dim = centres.shape[1]

    def terms(x):
        squares = ((x[..., None, :] - centres) ** 2).sum(-1)
        return np.log(weights) - dim * np.log(sds / prior_sd) - squares / (2 * sds**2)

    @wrap_py(itypes=[pt.dvector], otypes=[pt.dscalar])
    def in_numpy(x):
        return np.asarray(np.logaddexp.reduce(terms(x)))

    with pm.Model() as model:
        x = pm.Normal("x", 0, prior_sd, shape=dim)
        mixture = pt.logsumexp(terms(x)) if gradient else in_numpy(x)
        pm.Potential("target", mixture + (x**2).sum() / (2 * prior_sd**2))
    return Case(model, lambda d: special.softmax(terms(d["x"]), 1), weights, 0.0)


def three_phases(dim=30):
    """Three nested scales around one maximum."""
    return _gaussians([0.3, 0.3, 0.4], np.zeros((3, dim)), [0.005, 0.05, 0.5], 2.0)


def spike_on_top(dim=210):
    """A spike at the top of a broad phase, with too many parameters for the search to climb."""
    widths = np.geomspace(0.1, 1, dim)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=dim)
        broad, spike = (pm.logp(pm.Normal.dist(1, sd), x).sum() for sd in (widths, widths / 200))
        mixture = pt.logaddexp(broad, spike) - np.log(2)
        pm.Potential("target", mixture - pm.logp(pm.Normal.dist(0, 2), x).sum())
    return Case(model, lambda d: d["x"].std(1, keepdims=True) < 0.05, 0.5, 0.0)


def offset_phase(dim=12):
    """A spike off the centre of a broad phase, in a likelihood with no gradient."""
    centres = [np.full(dim, 0.53), np.full(dim, 0.5)]
    return _gaussians([0.45, 0.55], centres, [0.02, 0.3], 1.0, gradient=False)


def skewed_phase(dim=220):
    """A spike on top of a broad phase that no Gaussian fits, with too many parameters to climb."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=dim)
        broad, spike = pm.logp(pm.Gumbel.dist(0, 0.5), x), pm.logp(pm.Normal.dist(0, 0.01), x)
        mixture = pt.logaddexp(broad.sum(), spike.sum()) - np.log(2)
        pm.Potential("target", mixture - pm.logp(pm.Normal.dist(0, 2), x).sum())
    return Case(model, lambda d: d["x"].std(1, keepdims=True) < 0.05, 0.5, 0.0)


def _scale_mixture(model, log_likelihood, name, alpha, beta, cut):
    """Return a case from the likelihood of a variance with an inverse gamma prior."""
    log_v = np.linspace(-13, 4, 1701)
    v = np.exp(log_v)
    logp = [log_likelihood(row) for row in v] + stats.invgamma.logpdf(v, alpha, scale=beta)
    logp += log_v + np.log(0.01)
    truth = special.softmax(logp)[v > cut].sum()
    return Case(model, lambda d: d[name][:, None] > cut, truth, special.logsumexp(logp))


def binomial_groups(groups=60, trials=10):
    """Centred effects on the log odds, which the prior expects to be nil."""
    quantiles = stats.norm.ppf((np.arange(groups) + 0.5) / groups)
    y = np.rint(trials * special.expit(1.24 * quantiles)).astype(int)
    with pm.Model() as model:
        effect = pm.Normal("effect", 0, pt.sqrt(pm.InverseGamma("v", 3, 0.002)), shape=groups)
        pm.Binomial("y", trials, logit_p=effect, observed=y)
    z, weights = special.roots_hermitenorm(60)

    def log_likelihood(v):
        each = stats.binom.pmf(y[:, None], trials, special.expit(v**0.5 * z))
        return np.log(each @ weights / weights.sum()).sum()

    return _scale_mixture(model, log_likelihood, "v", 3, 0.002, 0.03)


def ridge_regression(n=60, p=30):
    """Correlated slopes, which explain the data or are shrunk to nothing."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    y = x @ rng.normal(0, 0.152, p) + rng.normal(size=n)
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, pt.sqrt(pm.InverseGamma("v", 3, 1e-4)), shape=p)
        pm.Normal("y", (x * slope).sum(1), 1, observed=y)
    variances, axes = np.linalg.eigh(x @ x.T)

    def log_likelihood(v):
        return stats.norm.logpdf(y @ axes, 0, np.sqrt(1 + v * variances)).sum()

    return _scale_mixture(model, log_likelihood, "v", 3, 1e-4, 1e-3)


def rival_pairs(n=40, p=10):
    """Two pairs of predictors each explain the data by their difference, and neither half does."""
    rng = np.random.default_rng(1)
    signal, x = rng.normal(size=n), 3 * rng.normal(size=(n, p))
    x[:, 1], x[:, 3] = x[:, 0] - signal, x[:, 2] - signal + 0.03 * rng.normal(size=n)
    y = signal + 0.3 * rng.normal(size=n)
    with pm.Model() as model:
        used, slope = pm.Bernoulli("used", 0.05, shape=p), pm.Normal("slope", 0, 2, shape=p)
        pm.Normal("y", (x * (used * slope)).sum(1), 0.3, observed=y)
    subsets = np.array(list(product((0, 1), repeat=p)))
    covariances = (0.09 * np.eye(n) + 4 * x * subset @ x.T for subset in subsets)
    logp = [stats.multivariate_normal(cov=covariance).logpdf(y) for covariance in covariances]
    logp += stats.bernoulli.logpmf(subsets, 0.05).sum(1)
    truth = special.softmax(logp) @ subsets
    return Case(model, lambda d: d["used"], truth, special.logsumexp(logp))


def outbreak(n=80):
    """One window of raised counts, for a series that has three: both of its ends must move."""
    t = np.arange(n)
    y = np.random.default_rng(3).poisson(np.where(np.isin(t // 5, [2, 8, 13]), 9.0, 2.0))
    y[40:45], y[65:70] = y[10:15][::-1], y[10:15] - [0, 0, 1, 0, 0]
    with pm.Model() as model:
        start, length = pm.DiscreteUniform("start", 0, n - 1), pm.DiscreteUniform("length", 1, 12)
        rate = pm.Exponential("rate", 0.2, shape=2)
        pm.Poisson("y", pt.where((t >= start) & (t < start + length), rate[0], rate[1]), observed=y)
    starts, lengths = np.indices([n, 12]).reshape(2, -1, 1)
    inside = (t >= starts) & (t <= starts + lengths)

    def part(rows):
        return special.gammaln(1 + rows @ y) - (1 + rows @ y) * np.log(0.2 + rows.sum(1))

    logp = part(inside) + part(~inside) - special.gammaln(1 + y).sum() + np.log(0.04 / (12 * n))
    cuts = np.array([25, 55])
    truth = special.softmax(logp) @ (starts < cuts)
    return Case(model, lambda d: d["start"][:, None] < cuts, truth, special.logsumexp(logp))


def wrapped_ranges(n=40):
    """Each distance is known only up to whole wavelengths, and they share a mean."""
    rng = np.random.default_rng(0)
    y = np.cos(2 * np.pi * rng.normal(0.3, 0.5, n)) + rng.normal(0, 0.1, n)
    with pm.Model() as model:
        distance = pm.Normal("distance", pm.Normal("mean", 0.3, 0.2), 0.5, shape=n)
        pm.Normal("y", pt.cos(2 * np.pi * distance), 0.1, observed=y)
    d, mean = np.linspace(-4, 4.5, 8501), np.linspace(-0.9, 1.5, 241)
    like = stats.norm.pdf(y, np.cos(2 * np.pi * d[:, None]), 0.1)
    prior = stats.norm.pdf(d, mean[:, None], 0.5) * 0.001
    each, high = prior @ like, prior @ (like * (d > 0.5)[:, None])
    logp = np.log(each).sum(1) + stats.norm.logpdf(mean, 0.3, 0.2) + np.log(0.01)
    truth = special.softmax(logp) @ (high / each)
    return Case(model, lambda d: d["distance"] > 0.5, truth, special.logsumexp(logp))


def stars_with_sizes(n=12):
    """Each star has a frequency with aliases, and an amplitude of its own."""
    rng = np.random.default_rng(7)
    t = rng.integers(0, 10, (n, 7)) + rng.normal(0, 0.03, (n, 7))
    y = 1.2 * np.cos(2 * np.pi * rng.normal(1.5, 0.4, (n, 1)) * t) + rng.normal(0, 0.3, t.shape)
    with pm.Model() as model:
        f, size = pm.Normal("f", 1.5, 0.4, shape=n), pm.Normal("size", 1, 0.3, shape=n)
        pm.Normal("y", size[:, None] * pt.cos(2 * np.pi * f[:, None] * t), 0.3, observed=y)
    grid = np.linspace(-1, 4, 10_001)
    wave = np.cos(2 * np.pi * grid[:, None, None] * t)
    power, overlap = (wave**2).sum(2), (wave * (y - wave)).sum(2)
    logp = stats.norm.logpdf(y, wave, 0.3).sum(2) + overlap**2 / (0.18 * (1 + power))
    logp += (stats.norm.logpdf(grid, 1.5, 0.4) + np.log(5e-4))[:, None] - np.log1p(power) / 2
    truth = (grid > 1.5) @ special.softmax(logp, 0)
    return Case(model, lambda d: d["f"] > 1.5, truth, special.logsumexp(logp, 0).sum())


def sharp_units(n=30):
    """Each unit has a broad mode, and a narrow one that the prior's draws seldom hit."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=n)
        pm.NormalMixture("y", [0.5, 0.5], x[:, None] + [1, -2], [0.5, 0.003], observed=np.zeros(n))
    each = 0.5 * stats.norm.pdf([-1, 2], 0, np.hypot(2, [0.5, 0.003]))
    return Case(model, lambda d: d["x"] > 1.9, each[1] / each.sum(), n * np.log(each.sum()))


def far_corner(dim=25):
    """A narrow mode where all entries are high at once, beside a broad one at the origin."""
    return _gaussians([0.4, 0.6], [np.full(dim, 4.0), np.zeros(dim)], [0.2, 0.5], 3.0)


def far_corner_of_many(dim=250):
    """The same with too many parameters to climb."""
    return _gaussians([0.5, 0.5], [np.full(dim, -3.0), np.full(dim, 0.5)], [0.3, 0.45], 2.0)


CASES = {
    make.__name__: make
    for make in (
        *(three_phases, binomial_groups, rival_pairs, wrapped_ranges, far_corner),
        *(offset_phase, ridge_regression, outbreak, stars_with_sizes, far_corner_of_many),
        *(skewed_phase, sharp_units, spike_on_top),
    )
}
