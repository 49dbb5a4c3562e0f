"""Symmetries, countless modes, latent and discrete variables, no gradient, and size."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py
from scipy import special, stats

import pymc_md as md
from benchmarks.cases import realistic
from tests.harness import (
    assert_distribution,
    assert_evidence,
    assert_masses,
    assert_mean,
    assert_sound,
)
from tests.targets import Mixture, sample, signs, wells


def check_case(case, idata):
    draws = {
        name: np.concatenate(array.values) for name, array in idata.posterior.data_vars.items()
    }
    events = case.events(draws).reshape(
        idata.posterior.sizes["chain"], idata.posterior.sizes["draw"], -1
    )
    for series, truth in zip(
        np.moveaxis(events, 2, 0), np.broadcast_to(case.truth, events.shape[2]), strict=True
    ):
        assert_mean(series, truth, slack=1 / series.size)
    if np.isfinite(case.log_evidence):
        assert_evidence(idata, case.log_evidence)
    assert_sound(idata)


@pytest.mark.parametrize(("max_modes", "copies"), [(100, [1] * 8), (4, [8])])
def test_copies_are_listed_if_they_fit_and_relabelled_either_way(max_modes, copies, tmp_path):
    model, log_evidence = signs()
    sample(model, max_modes=max_modes, steps_per_draw=16).to_netcdf(tmp_path / "run.nc")
    idata = az.from_netcdf(tmp_path / "run.nc")
    table = md.domains(idata).isel(domain=slice(1, None))
    assert table["copies"].values.tolist() == copies and (table["orbit"] == 1).all()
    assert_mean((idata.posterior["x"].values > 0).all(2), 1 / 8)
    assert_evidence(idata, log_evidence)
    one = md.relabel(idata)
    np.testing.assert_allclose(one.posterior["x"], abs(idata.posterior["x"]))
    np.testing.assert_allclose(one.posterior["cube"], one.posterior["x"] ** 3)
    np.testing.assert_allclose(md.expect(one)["x"][1], [1, 2, 3], atol=0.02)
    assert md.domains(one)["copies"].values.tolist() == [1, 8] and md.diagnose(one) == []
    assert (md.labels(one) == 1).all() and len(md.summary(one)) == 2


def test_scalars_that_trade_places_under_a_prior_that_leans():
    with pm.Model() as model:
        a, b = pm.Normal("a", 0.5, 3), pm.Normal("b", 0, 3)
        pm.Normal("y", [a + b, a * b], 0.05, observed=[4.0, -5.0])
    idata = sample(model, steps_per_draw=16)
    assert_mean(idata.posterior["a"] > idata.posterior["b"], special.expit(6 * 0.5 / 9))
    assert md.domains(idata)["orbit"].values.tolist() == [0, 1, 1]
    assert np.ptp(np.sign(md.relabel(idata).posterior["a"].values)) == 0


def test_labels_are_summed_out_drawn_back_and_carried_along():
    y = np.array([-4.2, -3.9, -4.0, 0.3, -0.2, 3.8, 4.1, 2.0])
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 4, shape=3)
        z = pm.Categorical("z", pm.Dirichlet("share", np.ones(3)), shape=8)
        pm.Normal("y", mean[z], 0.5, observed=y)
    idata = sample(model, steps_per_draw=16, tune=1000)
    members = np.indices([3] * 8).reshape(8, -1).T[:, :, None] == np.arange(3)
    n, total = members.sum(1), y @ members
    logp = (special.gammaln(1 + n) - np.log1p(64 * n) / 2 + 8 * total**2 / (1 / 16 + 4 * n)).sum(1)
    logp += special.gammaln(3) - special.gammaln(11) + stats.norm.logpdf(y, 0, 0.5).sum()
    z = idata.posterior["z"].values
    assert (
        z.dtype.kind
        == md.modes(idata)["z"].dtype.kind
        == md.weighted(idata).posterior["z"].dtype.kind
        == "i"
    )
    assert_mean(
        z[..., 7] == z[..., 6], special.softmax(logp) @ (members[:, 7] & members[:, 6]).any(1)
    )
    assert_mean(z[..., 0] == 2, 1 / 3)
    assert_evidence(idata, special.logsumexp(logp))
    one = md.relabel(idata).posterior
    fitted = [
        np.take_along_axis(own["mean"].values, own["z"].values, 2) for own in (one, idata.posterior)
    ]
    np.testing.assert_allclose(*fitted)
    assert (one["z"].values[..., 0] == one["z"].values[0, 0, 0]).mean() > 0.99


def test_more_modes_than_can_be_listed():
    target = wells(10)
    idata = sample(target.model, max_modes=8, steps_per_draw=32)
    assert_sound(idata)
    assert_evidence(idata, target.log_evidence)
    for i in range(10):
        assert_mean(idata.posterior["x"].values[..., i] > 0, target.right[i])
    exact = np.where(md.modes(idata)["x"] > 0, target.right, 1 - target.right).prod(1)
    assert exact.sum() < 0.5
    assert_masses(idata, exact)


@pytest.mark.parametrize("name", ["factor", "trials", "size_300"])
def test_cases_of_the_benchmarks(name):
    case = realistic.CASES[name]()
    check_case(case, sample(case.model, tune=600, steps_per_draw=None))


def test_indicators_that_cannot_be_summed_out():
    case = realistic.selection(6)
    check_case(case, sample(case.model, steps_per_draw=32))


def test_every_naming_of_a_block_models_groups_is_found():
    (i, j), truth = np.triu_indices(20, 1), np.arange(20) % 4
    with pm.Model() as model:
        z = pm.Categorical("z", np.ones(4) / 4, shape=20)
        chance = pt.where(pt.eq(z[i], z[j]), pm.Beta("within", 8, 3), pm.Beta("between", 2, 12))
        pm.Bernoulli("y", chance, observed=truth[i] == truth[j])
    idata = sample(model, steps_per_draw=None)
    assert_masses(idata, np.full(24, 1 / 24))
    within = special.betaln(8 + 40, 3) - special.betaln(8, 3)
    between = special.betaln(2, 12 + 150) - special.betaln(2, 12)
    assert_evidence(idata, np.log(24 / 4**20) + within + between)


def test_a_model_of_integers_alone_has_the_basins_of_its_neighbours():
    with pm.Model() as model:
        pm.Mixture("k", [0.3, 0.7], pm.Poisson.dist([3.5, 20.5]))
    idata, k = sample(model, steps_per_draw=32), np.arange(100)
    mass = stats.poisson.pmf(k[:, None], [3.5, 20.5]) @ [0.3, 0.7]
    valley = 4 + mass[4:20].argmin()
    low = mass[: valley + (mass[valley - 1] > mass[valley + 1])].sum()
    assert md.modes(idata)["k"].values.tolist() == [3, 20]
    assert_masses(idata, [low, 1 - low])
    assert_evidence(idata, 0.0)


def test_a_missing_count():
    with pm.Model() as model, pytest.warns(Warning, match="imputed"):
        pm.Poisson("y", pm.Exponential("rate", 1), observed=[3, 5, np.nan, 4])
    idata = sample(model, steps_per_draw=16)
    assert_distribution(idata.posterior["rate"], stats.gamma(13, scale=1 / 4))
    assert_mean(idata.posterior["y_unobserved"].values[..., 0] <= 2, stats.nbinom.cdf(2, 13, 0.8))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_likelihood_with_no_gradient_has_its_calls_counted():
    calls = []

    @wrap_py(itypes=[pt.dvector], otypes=[pt.dscalar])
    def log_likelihood(x):
        calls.append(1)
        squares = np.array([((x - 2) ** 2).sum(), ((x + 2) ** 2).sum()])
        return np.asarray(np.logaddexp(*(np.log([0.7, 0.3]) - 2 * squares)) + np.log(2 / np.pi))

    with pm.Model() as model:
        pm.Potential("box", log_likelihood(pm.Uniform("x", -6, 6, shape=2)))
    idata = sample(model, steps_per_draw=8)
    assert_masses(idata, [0.7, 0.3])
    assert_evidence(idata, -2 * np.log(12))
    assert 0.3 * len(calls) < idata.sample_stats["n_gradients"].sum() < len(calls)
    attrs = md.domains(idata).attrs
    assert (attrs["labelled_by"], attrs["centred_on"]) == ("likeliest Gaussian", "modes")
    assert "since there is no gradient" in attrs["plan"]


def test_a_lattice_of_indicators_against_enumeration():
    def energy(s):
        bonds = (s[..., 1:, :] * s[..., :-1, :]).sum((-1, -2))
        return 0.8 * (bonds + (s[..., 1:] * s[..., :-1]).sum((-1, -2))) + 0.03 * s.sum((-1, -2))

    with pm.Model() as model:
        pm.Potential("energy", energy(2 * pm.Bernoulli("s", 0.5, shape=(4, 4)) - 1))
    states = np.indices([2] * 16).reshape(16, -1).T
    logp = energy(2 * states.reshape(-1, 4, 4) - 1) - 16 * np.log(2)
    truth = special.softmax(logp) @ states, special.logsumexp(logp)
    case = realistic.Case(model, lambda draws: draws["s"].reshape(-1, 16), *truth)
    check_case(case, sample(model, steps_per_draw=32))


@pytest.mark.parametrize(
    ("dist", "mean"), [(pm.Bernoulli, [0.2] * 80), (pm.Poisson, [1e6] * 2)], ids=["many", "large"]
)
def test_many_or_large_integers(dist, mean):
    with pm.Model() as model:
        dist("k", np.array(mean))
    idata = sample(model, steps_per_draw=16)
    assert_mean(idata.posterior["k"].values.mean(2), mean[0])
    assert_evidence(idata, 0.0)
    assert md.log_evidence(idata).standard_error < 0.1 and md.diagnose(idata) == []


def test_a_narrow_mode_that_breaks_the_symmetry_of_the_others():
    centres, sds = np.array([[2.0, 2.0], [-2.0, -2.0], [3.0, -3.0]]), np.array([0.5, 0.5, 0.03])
    target = Mixture(centres, sds[:, None, None] ** 2 * np.eye(2), np.array([0.3, 0.3, 0.4]), 3.0)
    idata = sample(target.model, steps_per_draw=32)
    assert_masses(idata, target.mass[target.label(md.modes(idata)["x"].values)])
    assert_evidence(idata, special.logsumexp(target.log_evidences))


def test_a_wall_in_one_tail_that_breaks_a_symmetry():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 3)
        pm.Normal("y", abs(x), 0.3, observed=2)
        pm.Potential("wall", pt.where(x > 2.6, -np.inf, 0))
        step = md.MultiDomain(steps_per_draw=32)
    assert [symmetry.exact for symmetry in step._survey.orbits.every] == [True]
    x = sample(model, step=step).posterior["x"].values
    grid = np.arange(-6, 2.6, 1e-4)
    density = special.softmax(stats.norm.logpdf(grid, 0, 3) + stats.norm.logpdf(abs(grid), 2, 0.3))
    assert x.max() <= 2.6
    assert_mean(x < -2.6, density @ (grid < -2.6))
    assert_mean(x > 0, density @ (grid > 0))
