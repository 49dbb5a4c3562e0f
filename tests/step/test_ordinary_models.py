"""Posteriors with one mode, whose densities turn to noise or steps."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import pymc_md as md
from tests.harness import assert_evidence, assert_mean, assert_sound, codes
from tests.targets import THREE, Mixture, sample

NORMAL = np.random.default_rng(0).normal(size=30)
COUNTS = np.array([9, 14, 12, 10, 15, 11, 13, 12, 8, 16])
WIDE = {
    "student": (
        lambda v: pm.StudentT("y", nu=v, observed=NORMAL),
        lambda v: stats.t.logpdf(NORMAL, v),
    ),
    "beta_binomial": (
        lambda v: pm.BetaBinomial("y", n=40, alpha=0.3 * v, beta=0.7 * v, observed=COUNTS),
        lambda v: stats.betabinom.logpmf(COUNTS, 40, 0.3 * v, 0.7 * v),
    ),
    "gamma": (
        lambda v: pm.Gamma("y", v, v / 12, observed=COUNTS),
        lambda v: stats.gamma.logpdf(COUNTS, v, scale=12 / v),
    ),
}


@pytest.mark.parametrize("name", WIDE)
def test_a_shape_under_a_wide_prior(name):
    observe, log_likelihood = WIDE[name]
    with pm.Model() as model:
        observe(pm.HalfCauchy("v", 5))
    idata = sample(model, steps_per_draw=None)
    grid = np.linspace(-6, 18, 20_000)
    v = np.exp(grid)
    log_mass = log_likelihood(v[:, None]).sum(1) + stats.halfcauchy.logpdf(v, 0, 5) + grid
    assert md.modes(idata).sizes["domain"] == 1 and md.diagnose(idata) == []
    assert_mean(np.log(idata.posterior["v"]), special.softmax(log_mass) @ grid)
    assert_evidence(idata, special.logsumexp(log_mass) + np.log(grid[1] - grid[0]))


def test_mass_that_runs_into_rounding_noise_is_reported():
    with pm.Model() as model:
        WIDE["student"][0](pm.LogNormal("v", 20, 10))
    idata = sample(model, steps_per_draw=16)
    assert "rounding" in codes(idata) and idata.sample_stats["lp"].max() < -30


def test_a_covariance_prior_is_one_domain():
    with pm.Model() as model:
        pm.LKJCholeskyCov("c", n=3, eta=2, sd_dist=pm.Exponential.dist(1.0))
    idata = sample(model, tune=1000, steps_per_draw=None)
    assert md.modes(idata).sizes["domain"] == 1
    assert_sound(idata)
    for i in range(3):
        assert_mean(idata.posterior["c_stds"].values[..., i] < np.log(2), 0.5)


def test_a_hard_switch_at_a_continuous_time():
    t, y = np.arange(60), np.random.default_rng(1).poisson(np.repeat([3.0, 1.3], 30))
    with pm.Model() as model:
        when, rate = pm.Uniform("when", 0, 59), pm.Exponential("rate", 1, shape=2)
        pm.Poisson("y", pt.switch(t < when, rate[0], rate[1]), observed=y)
    idata = sample(model, tune=1000, steps_per_draw=None)
    before, total = t[1:], y.cumsum()[:-1]
    log_mass = sum(
        special.gammaln(1 + count) - (1 + count) * np.log1p(n)
        for count, n in ((total, before), (y.sum() - total, 60 - before))
    )
    assert_mean(idata.posterior["when"], special.softmax(log_mass) @ (before - 0.5))
    assert_sound(idata)


def test_negligible_modes_hold_up_nothing():
    centres = np.concatenate([THREE.means[:2], np.random.default_rng(0).uniform(10, 90, (60, 2))])
    weights = np.append([0.7, 0.3], np.exp(-np.linspace(40, 100, 60)))
    target = Mixture(centres, np.tile(0.05 * np.eye(2), (62, 1, 1)), weights, 50.0)
    idata = sample(target.model, steps_per_draw=None)
    table = md.domains(idata)
    assert table.sizes["domain"] > 30 and table["mass"][3:].sum() < 1e-9
    assert idata.sample_stats["gamma"].values[:, -1].max() < 0.01 and md.diagnose(idata) == []


def test_a_model_of_more_terms_than_numpy_takes_operands():
    y = np.linspace(0, 2, 36)
    with pm.Model() as model:
        x = pm.Normal("x")
        for k, value in enumerate(y):
            pm.Normal(f"y{k}", x, observed=value)
    idata = sample(model)
    assert_mean(idata.posterior["x"], y.sum() / (1 + y.size))
    assert_evidence(idata, stats.multivariate_normal.logpdf(y, cov=1 + np.eye(y.size)))
