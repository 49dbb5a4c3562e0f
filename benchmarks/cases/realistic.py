"""Realistic posteriors, each with probabilities that are known without sampling it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats


@dataclass(frozen=True)
class Case:
    """``events`` maps pooled draws to columns whose posterior means are ``truth``."""

    model: pm.Model
    events: Callable[[dict], np.ndarray]
    truth: np.ndarray | float
    log_evidence: float = np.nan

    def error(self, idata):
        """Return the largest error of a probability."""
        arrays = idata.posterior.data_vars.items()
        draws = {name: np.concatenate(array.values) for name, array in arrays}
        return float(np.abs(self.events(draws).mean(0) - self.truth).max())


def exchangeable(model, name, k):
    """Under exchangeable priors, each component is as likely as any other to have each rank."""
    return Case(model, lambda d: np.eye(k)[d[name].argsort(1)].reshape(-1, k * k), 1 / k)


def mixture(k=3, gap=2.0, n=120):
    """Overlapping components, with many small modes."""
    rng = np.random.default_rng(0)
    y = gap * rng.integers(k, size=n) + rng.normal(size=n)
    with pm.Model() as model:
        share = pm.Dirichlet("share", np.ones(k))
        mean, sd = pm.Normal("mean", y.mean(), 5, shape=k), pm.LogNormal("sd", 0, 0.7, shape=k)
        pm.NormalMixture("y", share, mean, sd, observed=y)
    return exchangeable(model, "mean", k)


def exponentials():
    """A sum of three decays, on long curved ridges."""
    t = np.geomspace(0.02, 20, 40)
    y = np.exp(-np.outer(t, [0.2, 1.0, 6.0])).sum(1) + np.random.default_rng(1).normal(0, 0.02, 40)
    with pm.Model() as model:
        rate, size = pm.LogNormal("rate", 0, 1.5, shape=3), pm.LogNormal("size", 0, 1, shape=3)
        pm.Normal("y", (size * pt.exp(-t[:, None] * rate)).sum(1), 0.02, observed=y)
    return exchangeable(model, "rate", 3)


def selection(p=12, n=30):
    """Indicators that switch correlated predictors on and off (Kuo and Mallick 1998)."""
    rng = np.random.default_rng(2)
    x = np.tile(rng.normal(size=(n, p // 2)), 2) + 0.3 * rng.normal(size=(n, p))
    y = x[:, :3] @ [1.0, -0.8, 0.6] + rng.normal(size=n)
    with pm.Model() as model:
        used, slope = pm.Bernoulli("used", 0.3, shape=p), pm.Normal("slope", shape=p)
        pm.Normal("y", (x * (used * slope)).sum(1), 1, observed=y)
    subsets = np.array(list(product((0, 1), repeat=p)))
    logp = [stats.multivariate_normal(cov=np.eye(n) + x * s @ x.T).logpdf(y) for s in subsets]
    logp += stats.bernoulli.logpmf(subsets, 0.3).sum(1)
    return Case(
        model, lambda d: d["used"], special.softmax(logp) @ subsets, special.logsumexp(logp)
    )


def conflicts(n=12):
    """Each of several quantities is measured twice, in conflict, under heavy tails."""
    y = np.array([-3.0, 3.0])

    def log_likelihood(m):
        return stats.t.logpdf(y - m[:, None], 2, scale=0.2).sum(1)

    with pm.Model() as model:
        pm.StudentT(
            "y", 2, mu=pm.Normal("m", 1, 3, shape=(n, 1)), sigma=0.2, observed=np.tile(y, (n, 1))
        )
    grid = np.linspace(-20, 20, 40_000)
    logp = log_likelihood(grid) + stats.norm.logpdf(grid, 1, 3) + np.log(grid[1] - grid[0])
    right = special.softmax(logp)[grid > 0].sum()
    return Case(model, lambda d: d["m"][..., 0] > 0, right, n * special.logsumexp(logp))


def sensors(n=8):
    """Each sensor knows its distance to two beacons, and so its place up to a reflection."""
    beacons, rng = np.array([[-1.0, -1.0], [1.0, 1.0]]), np.random.default_rng(3)
    true = rng.uniform(0.3, 1.2, (n, 2)) * [1, -1]
    seen, centre = np.linalg.norm(true[:, None] - beacons, axis=2), np.array([0.3, 0.0])
    with pm.Model() as model:
        place = pm.Normal("place", centre, 1, shape=(n, 2))
        pm.Normal(
            "distance", pt.sqrt(((place[:, None] - beacons) ** 2).sum(2)), 0.03, observed=seen
        )
    axis = np.linspace(-2.5, 2.5, 1000)
    grid = np.array(list(product(axis, axis)))
    distances = np.linalg.norm(grid[:, None] - beacons, axis=2)
    prior = stats.norm.logpdf(grid, centre)
    logp = np.array(
        [(prior + stats.norm.logpdf(measured, distances, 0.03)).sum(1) for measured in seen]
    )
    below = special.softmax(logp, axis=1) @ (grid[:, 0] > grid[:, 1])
    log_z = (special.logsumexp(logp, axis=1) + 2 * np.log(axis[1] - axis[0])).sum()
    return Case(model, lambda d: d["place"][..., 0] > d["place"][..., 1], below, log_z)


def factor(n=200, items=5):
    """One latent factor with a score for each row. The joint density has no top."""
    rng = np.random.default_rng(4)
    y = rng.normal(size=(n, 1)) * np.linspace(0.6, 1.1, items) + rng.normal(0, 0.6, (n, items))
    with pm.Model() as model:
        loading, score = pm.Normal("loading", shape=items), pm.Normal("score", shape=(n, 1))
        pm.Normal("y", score * loading, pm.HalfNormal("noise", shape=items), observed=y)
    return Case(model, lambda d: d["loading"][:, :1] > 0, 0.5)


def trials():
    """A binomial with an unknown number of trials, which must move with the probability."""
    y, ns = np.array([16, 18, 22, 25, 27]), np.arange(27, 3000)
    with pm.Model() as model:
        n = pm.NegativeBinomial("n", mu=100, alpha=2)
        pm.Binomial("y", n, pm.Beta("p", 1, 1), observed=y)
    ways = np.log(special.comb(ns[:, None], y)).sum(1)
    logp = (
        stats.nbinom.logpmf(ns, 2, 2 / 102)
        + ways
        + special.betaln(1 + y.sum(), 1 + 5 * ns - y.sum())
    )
    cuts = np.array([50, 80, 150])
    truth = special.softmax(logp) @ (ns[:, None] < cuts)
    return Case(model, lambda d: d["n"][:, None] < cuts, truth, special.logsumexp(logp))


def two_modes(dim):
    """Two Gaussians of unequal width and mass."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 1, shape=dim)
        terms = [np.log(w) - dim * np.log(sd) - ((x - m) ** 2).sum() / (2 * sd**2) for w, m, sd in
                 [(0.3, -0.5, 0.5), (0.7, 0.5, 0.5 + 1 / dim)]]  # fmt: skip
        pm.Potential("modes", pt.logaddexp(*terms) + (x**2).sum() / 2)
    return Case(model, lambda d: d["x"].mean(1, keepdims=True) > 0, 0.7, 0.0)


def leaning_mixture(k=8):
    """Separate components whose priors differ a little, so that all k! labellings matter."""
    y = np.linspace(-8, 8, k)[:, None] + 0.5 * np.random.default_rng(1).normal(size=(k, 20))
    lean, orders = np.linspace(-2, 2, k), np.array(list(permutations(range(k))))
    with pm.Model() as model:
        mean = pm.Normal("mean", lean, 6, shape=k)
        pm.NormalMixture("y", np.ones(k) / k, mean, 0.5, observed=y.ravel())
    weights = special.softmax(stats.norm.logpdf(y.mean(1)[orders], lean, 6).sum(1))
    return Case(
        model, lambda d: d["mean"].argsort(1).argsort(1) < k / 2, weights @ (orders < k / 2)
    )


def leaning_signs(k=8):
    """Products that the data fix at 4, of factors whose priors lean towards one sign."""
    rng = np.random.default_rng(1)
    design = rng.uniform(0.2, 1, (40, k)) * (rng.random((40, k)) < 0.5)
    with pm.Model() as model:
        products = pm.Normal("a", 0.3, 1, shape=k) * pm.Normal("b", shape=k)
        pm.Normal("y", design @ products, 0.3, observed=design @ np.full(k, 4.0))
    a = np.linspace(-6, 6, 2000)
    density = stats.norm.pdf(a, 0.3) * stats.norm.pdf(4 / a) / abs(a)
    return Case(model, lambda d: d["a"] > 0, density[a > 0].sum() / density.sum())


def coupled_wells(n=25):
    """A row of double wells that pull on their neighbours, summed by a transfer matrix."""
    tilt, grid = 0.3 * np.random.default_rng(0).normal(size=n), np.linspace(-3, 3, 601)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 2, shape=n)
        pm.Potential("wells", (tilt * x - 5 * (x**2 - 1) ** 2).sum() + 0.8 * x[1:] @ x[:-1])
    each = np.exp(tilt[:, None] * grid - 5 * (grid**2 - 1) ** 2) * stats.norm.pdf(grid, 0, 2) * 0.01
    pull, ahead, behind = np.exp(0.8 * np.outer(grid, grid)), [each[0]], [np.ones(grid.size)]
    for k in range(1, n):
        ahead.append(ahead[-1] @ pull * each[k])
        behind.insert(0, pull @ (behind[0] * each[-k]))
    joint, total = np.array(ahead) * behind, ahead[-1].sum()
    return Case(model, lambda d: d["x"] > 0, joint[:, grid > 0].sum(1) / total, np.log(total))


def heavy_tails(dim=40):
    """Independent coordinates, any one of which may run far out."""
    with pm.Model() as model:
        pm.StudentT("x", 1.5, shape=dim)
    return Case(model, lambda d: abs(d["x"]) > 3, 2 * stats.t.sf(3, 1.5), 0.0)


CASES = {
    **{f.__name__: f for f in (leaning_mixture, leaning_signs, coupled_wells, heavy_tails)},
    "mixture": mixture,
    "five_components": lambda: mixture(5, 4.0, 80),
    "exponentials": exponentials,
    "conflicts": conflicts,
    "sensors": sensors,
    "factor": factor,
    "selection": selection,
    "trials": trials,
    **{f"size_{dim}": lambda dim=dim: two_modes(dim) for dim in (300, 3000, 20_000)},
}
