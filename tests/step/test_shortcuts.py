"""The model's own log density has the last word."""

from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from pymc_md.model.graphs import interpret
from pymc_md.model.raveled import RaveledModel
from tests.harness import Z, assert_evidence, assert_mean, assert_sound, codes
from tests.targets import sample, three_run


def test_a_coupling_that_only_one_state_shows():
    with pm.Model() as model:
        z = pm.Bernoulli("z", pm.Beta("p", 5, 5), shape=6)
        pm.Binomial("y", 20, pt.switch(pt.all(z), 0.9, 0.1), observed=18)
    idata = sample(model)
    assert_mean(idata.posterior["p"], 11 / 16)
    assert_evidence(idata, stats.binom.logpmf(18, 20, 0.9) + stats.betabinom.logpmf(6, 6, 5, 5))


def test_a_cap_on_a_sum_of_indicators():
    y = np.r_[np.full(10, 5.0), 0, 0]
    with pm.Model() as model:
        mu, z = pm.Normal("mu"), pm.Bernoulli("z", 0.1, shape=12)
        pm.Potential("cap", pt.switch(z.sum() <= 8, 0.0, -np.inf))
        pm.Normal("y", mu + 5 * z, 1, observed=y)
    idata = sample(model)
    states = np.array([own for own in product((0, 1), repeat=12) if sum(own) <= 8])
    logp = stats.multivariate_normal(cov=np.eye(12) + 1).logpdf(y - 5 * states)
    weights = special.softmax(logp + stats.bernoulli.logpmf(states, 0.1).sum(1))
    assert idata.posterior["z"].sum("z_dim_0").max() <= 8
    assert_mean(idata.posterior["mu"], weights @ (y - 5 * states).sum(1) / 13)


def test_a_nan_in_one_state_leaves_the_others():
    with pm.Model() as model:
        a, z = pm.Normal("a", initval=1.0), pm.Bernoulli("z", 0.5)
        pm.Normal("y", pt.switch(z, pt.sqrt(a), 0.0), 1, observed=1.0)
    grid = np.linspace(0, 8, 80_001)
    off, on = (
        stats.norm.pdf(1),
        np.trapezoid(stats.norm.pdf(grid) * stats.norm.pdf(1, grid**0.5), grid),
    )
    assert_mean(sample(model).posterior["a"] < 0, off / 2 / (off + on))


LINKS = {
    "entrywise": lambda z, a: a * z,
    "index": lambda z, a: pt.stack([a, -a, 2.0])[z],
    "gather": lambda z, a: z[np.array([2, 0, 0])] + a,
    "switch": lambda z, a: pt.switch(z > 0, pt.sqrt(a), 0.5),
    "all": lambda z, a: pt.switch(pt.all(z), a, 0.0) + pt.zeros(3),
    "sum": lambda z, a: (z.sum() > 1) + a + pt.zeros(3),
    "cumsum": lambda z, a: pt.cumsum(z) * a,
    "scatter": lambda z, a: pt.inc_subtensor(pt.zeros(3)[np.array([0, 1, 1])], z * a),
    "shuffle": lambda z, a: pt.set_subtensor(pt.zeros(3)[np.array([2, 0, 1])], z * a),
    "neighbour": lambda z, a: pt.concatenate([z[:1], z[1:] * z[:-1]]) * a,
    "by another": lambda z, a: z[z] * a,
    "rows": lambda z, a: (z[:, None] * np.ones(2) * a).max(1),
}
SEPARATE = {"entrywise", "index", "gather", "switch", "shuffle", "rows"}


@settings(max_examples=14)
@given(
    st.sampled_from(sorted(LINKS)),
    st.sampled_from(["observed", "potential", "scale"]),
    st.sampled_from([pm.Normal, pm.HalfNormal]),
    st.integers(2, 3),
)
def test_random_models_against_pymcs_density_and_enumeration(link, use, prior, n_states):
    y = np.array([0.3, -1.0, 2.0])
    with pm.Model() as model:
        a = prior("a", initval=0.7)
        value = LINKS[link](pm.Categorical("z", np.full(n_states, 1 / n_states), shape=3), a)
        if use == "potential":
            pm.Potential("y", pt.switch(value < 1.5, -((y - value) ** 2), -np.inf).sum())
        else:
            pm.Normal("y", *((value, 1) if use == "observed" else (0, value + 0.4)), observed=y)
    flat, logp = RaveledModel(model), interpret(model.value_vars, [model.logp()])
    assert bool(flat.summed) == (link in SEPARATE)
    states = np.array(list(product(range(n_states), repeat=3)))
    for x in (-0.8, 0.2, 1.3):
        exact = np.nan_to_num(
            [logp(np.array(x), own)[0] for own in states], nan=-np.inf, neginf=-np.inf
        )
        if not flat.summed:
            np.testing.assert_allclose([flat.problem.logp([x, *own]) for own in states], exact)
            continue
        np.testing.assert_allclose(flat.problem.logp([x]), special.logsumexp(exact))
        drawn = flat.complete(np.full((2000, 1), x), np.random.default_rng(0).random((2000, 3)))
        shares = (drawn[:, None, 1:] == states).all(2).mean(0)
        if np.isfinite(exact).any():
            chances = special.softmax(exact)
            assert not shares[exact == -np.inf].any()
            assert (abs(shares - chances) <= Z * np.sqrt(chances / 2000) + 1e-3).all()


@settings(max_examples=4)
@given(st.sampled_from([2459000.0, -3e4, 1e8]), st.sampled_from([1.0, 1e-2, 1e5]))
def test_no_shift_or_unit_changes_an_answer(shift, unit):
    with pm.Model() as model:
        t = pm.Normal("t", shift + 50 * unit, 50 * unit)
        parts = [
            pm.Normal.dist(t, 5 * unit),
            pm.StudentT.dist(nu=10, mu=t - 100 * unit, sigma=0.05 * unit),
        ]
        pm.Mixture("y", [0.5, 0.5], parts, observed=shift)
    idata = sample(model, starts=[{"t": shift + 100 * unit}], draws=500)
    broad, sharp = stats.norm.pdf(50, 0, np.hypot(50, 5)), stats.norm.pdf(50, 0, 50)
    assert_mean(idata.posterior["t"] > shift + 50 * unit, sharp / (broad + sharp))
    assert_evidence(idata, np.log((broad + sharp) / 2 / unit))


def test_a_sharp_likelihood_under_a_vast_prior():
    y = 100 + 0.1 * np.random.default_rng(0).standard_t(4, 100)
    with pm.Model() as model:
        pm.StudentT("y", nu=4, mu=pm.Normal("mu", 0, 1e6), sigma=0.1, observed=y)
    grid = np.linspace(99.8, 100.2, 4001)
    idata = sample(model)
    assert_mean(
        idata.posterior["mu"],
        special.softmax(stats.t.logpdf(y, 4, grid[:, None], 0.1).sum(1)) @ grid,
    )
    assert_sound(idata)


def test_relabel_leaves_units_alone_that_only_have_equal_data():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 2) ** 2, 0.3, observed=4.0)
        pm.Normal("c", pm.Normal("theta", [3, -3, 0], 0.5), 1, observed=[1, 1, 0])
    idata = sample(model, draws=300)
    one = md.relabel(idata).posterior
    np.testing.assert_array_equal(one["theta"], idata.posterior["theta"])
    np.testing.assert_array_equal(one["x"], abs(idata.posterior["x"]))


def test_bambis_intercept_is_right_in_every_domain():
    import bambi as bmb

    x = np.tile([48.0, 49, 51, 52], 2)
    frame = pd.DataFrame({"x": x, "y": np.r_[60 - x[:4], x[4:] - 40]})
    model = bmb.Model("y ~ x", frame, family="t", priors={"nu": 1.0, "sigma": 0.2})
    step = md.MultiDomain()
    idata = model.fit(step=step, chains=2, cores=1, random_seed=0, progressbar=False)
    for values in (
        md.modes(idata),
        md.expect(idata),
        md.select(idata, 2).posterior,
        md.summary(idata),
    ):
        at_50 = np.ravel(values["Intercept"] + 50 * values["x"])
        assert np.nanmedian(at_50) == pytest.approx(10, abs=0.5)
    means, labels = md.expect(idata)["Intercept"].values, md.labels(idata).values
    for domain in (1, 2):
        assert_mean(idata.posterior["Intercept"], means[domain], labels == domain)
    assert sorted(np.sign(means[1:3])) == [-1, 1]


def test_an_edit_that_is_not_linear_is_named_and_the_draws_themselves_are_used():
    groups = arviz.groups_of(three_run())
    idata = arviz.from_groups(groups | {"posterior": groups["posterior"] ** 2})
    with pytest.warns(UserWarning, match=r"\['x'\] changed in `posterior`"):
        means, modes = md.expect(idata)["x"].values, md.modes(idata)["x"]
    inside = md.labels(idata).values == 1
    np.testing.assert_allclose(means[1], idata.posterior["x"].values[inside].mean(0))
    assert np.isnan(means[3]).all() and modes.isnull().all()


def test_priors_that_do_not_integrate_to_one():
    transforms = pm.distributions.transforms
    with pm.Model() as model:
        pm.Normal("zero_sum", 0, 10, shape=3, transform=transforms.ZeroSumTransform([-1]))
        pm.Normal("negative", -4, 1, transform=transforms.log, initval=1.0)
        pm.Normal("round", 0, 10, transform=transforms.circular)
        pm.Beta("shares", 2, 2, shape=3, default_transform=transforms.simplex)
        pm.CustomDist("quartic", logp=lambda v: -(v**4))
        pm.CustomDist("laplace", logp=lambda v: -abs(v) - np.log(2))
        pm.HalfNormal("soft", default_transform=transforms.log_exp_m1)
        pm.Uniform("bounded", -1, 2)
    assert set(RaveledModel(model).unnormalised) == {
        "zero_sum",
        "negative",
        "round",
        "shares",
        "quartic",
    }


def test_a_separated_regression_is_told_that_it_is_improper():
    x = np.random.default_rng(0).normal(size=30)
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pm.Flat("a") + pm.Flat("b") * x, observed=x > 0)
    assert codes(sample(model, draws=300, tune=300)) == {"improper"}


def test_a_selected_domain_keeps_its_log_likelihood():
    y = np.array([3.8, 4.1, 4.3, 3.9])
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0.5, 2) ** 2, 0.3, observed=y)
        idata = sample(model, draws=500)
        pm.compute_log_likelihood(idata, progressbar=False)
    selected = md.select(idata, 2)
    x = selected.posterior["x"].values[..., None]
    np.testing.assert_allclose(selected.log_likelihood["y"], stats.norm.logpdf(y, x**2, 0.3))
    assert (x < 0).all() and az.loo(selected).n_data_points == 4


def test_new_data_and_new_models_reuse_the_compiled_density():
    def build(y):
        with pm.Model() as model:
            pm.Normal("y", pm.Normal("mu") * pm.Data("x", y[::-1]), pm.HalfNormal("sd"), observed=y)
        return model

    y = np.random.default_rng(0).normal(size=(3, 20))
    model = build(y[0])
    first = RaveledModel(model).problem
    pm.set_data({"x": y[1]}, model=model)
    for other in (model, build(y[2])):
        problem = RaveledModel(other).problem
        assert problem.density.address == first.density.address
        exact = interpret(other.value_vars, [other.logp()])(np.array(0.5), np.array(0.2))[0]
        assert problem.logp([0.5, 0.2]) == pytest.approx(exact) != first.logp([0.5, 0.2])
