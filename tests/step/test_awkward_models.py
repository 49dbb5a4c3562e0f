import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_md as md
from benchmarks.cases.realistic import mixture
from tests.harness import Z, assert_distribution, assert_masses, assert_mean, codes
from tests.targets import rastrigin, sample


def two_peaks(x, log_density, gap=2.0):
    """Add peaks at +gap and -gap, with weights 0.3 and 0.7."""
    terms = np.log([0.3, 0.7]) + pt.stack([log_density(x - gap).sum(), log_density(x + gap).sum()])
    pm.Potential("peaks", pt.logsumexp(terms))


def test_jagged_tails_get_no_domains():
    """As where rounding ruins a Gaussian process's density, far from any mass."""
    with pm.Model() as model:
        x = pm.Flat("x")
        two_peaks(x, lambda x: -2 * x**2)
        pm.Potential("jagged", (x > 15) * 40 * pt.sin(pt.floor(1e7 * x)))
    idata = sample(model, starts=[{"x": 20.0}, {"x": 25.0}])
    assert_masses(idata, [0.7, 0.3])
    assert md.diagnose(idata) == []


def test_a_ring_is_one_ridge():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2, initval=[1.0, 0.0])
        pm.Potential("ring", -((pt.sqrt((x**2).sum()) - 3) ** 2) / 0.08)
    idata = sample(model, steps_per_draw=32)
    x = idata.posterior["x"].values
    assert md.modes(idata).sizes["domain"] == 1
    assert "ridge" in codes(idata)
    assert_distribution(np.arctan2(x[..., 1], x[..., 0]), stats.uniform(-np.pi, 2 * np.pi))


def two_shells():
    """Two separate ridges of one height. The one at positive x[0] holds 4.01 parts in 5.02."""
    with pm.Model() as model:
        x = pm.Flat("x", shape=3, initval=[0.0, 0.3, 0.7])
        radii = pt.sqrt(((x - np.array([[-4, 1, 2], [5, -3, 0.5]])) ** 2).sum(1))
        pm.Potential("shells", pt.logsumexp(-((radii - np.array([1, 2])) ** 2) / 0.02))
    return model


def test_separate_ridges_are_all_sampled_and_then_are_no_fault():
    idata = sample(two_shells(), tune=1000, steps_per_draw=None)
    assert_mean(idata.posterior["x"].values[..., 0] > 0, 4.01 / 5.02)
    assert not any(finding.serious for finding in md.diagnose(idata))


def test_a_ridge_is_serious_if_nothing_reaches_its_other_pieces():
    findings = md.diagnose(sample(two_shells(), steps_per_draw=32, jump_prob=0))
    assert ("ridge", True) in [(f.code, f.serious) for f in findings]


def test_a_minor_ridge_asks_nothing_of_the_user():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2, initval=[1.0, 0.5])
        ring = -((pt.sqrt((x**2).sum()) - 1) ** 2) / 0.02 - np.log(2 * np.pi * 0.1 * 2.5066)
        point = -((x - 3) ** 2).sum() / 0.5 - np.log(2 * np.pi * 0.25)
        pm.Potential("p", pt.logaddexp(ring + np.log(0.1), point + np.log(0.9)))
    idata = sample(model, starts=[{"x": [3.0, 3.0]}])
    on_ring = (idata.posterior["x"] ** 2).sum("x_dim_0").values < 4
    assert abs(on_ring.mean() - 0.1) < 4 * np.sqrt(2 * 0.09 / on_ring.size)
    assert md.diagnose(idata) == []


def test_a_plateau_is_one_ridge():
    with pm.Model() as model:
        pm.Potential("walls", -5 * (pt.maximum(abs(pm.Flat("x", shape=2)) - 2, 0) ** 2).sum())
    idata = sample(model, steps_per_draw=32)
    assert md.modes(idata).sizes["domain"] == 1
    assert "ridge" in codes(idata)
    assert_mean(abs(idata.posterior["x"].values[..., 0]) < 2, 4 / (4 + np.sqrt(np.pi / 5)))


def test_an_unidentified_direction_is_reported():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("x", shape=2).sum(), 1, observed=[1.0, 2.0])
    idata = sample(model, steps_per_draw=16)
    assert md.modes(idata).sizes["domain"] == 1
    assert [(f.code, f.serious) for f in md.diagnose(idata)] == [("improper", True)]
    with pytest.warns(UserWarning) as caught:
        md.log_evidence(idata)
    assert any("'x' has an improper prior" in str(warning.message) for warning in caught)


def test_a_funnel_is_one_domain_centred_on_its_draws():
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, 3) / 2), shape=5)
    idata = sample(model, tune=1000, steps_per_draw=None)
    assert md.domains(idata).attrs["centred_on"] == "draws" and md.modes(idata).sizes["domain"] == 1
    assert_distribution(idata.posterior["v"], stats.norm(0, 3))


def test_an_unbounded_density_is_serious_only_if_the_chains_do_not_cope():
    with pm.Model() as model:  # The scale is inside the variable, so nothing can be refitted.
        x = pm.Flat("x", shape=9)
        pm.Potential(
            "funnel", pm.logp(pm.Normal.dist(0, pt.exp(x[0])), x[1:]).sum() - x[0] ** 2 / 18
        )
    idata = sample(model, steps_per_draw=1, draws=100)  # Far too short a run to cope.
    assert md.diagnose(idata)[0].code == "unbounded"
    with pytest.warns(UserWarning, match="non-centred"):
        assert md.summary(idata)["mass"].sum() == pytest.approx(1)


@pytest.mark.parametrize("flat", [False, True])
def test_scales_from_a_millionth_to_a_million(flat):
    scale = 10.0 ** np.linspace(-6, 6, 5)
    with pm.Model() as model:
        x = pm.Flat("x", shape=5) if flat else pm.Normal("x", 0, 100 * scale)
        two_peaks(x / scale, lambda z: -2 * z**2)
    idata = sample(model)
    assert_masses(idata, [0.7, 0.3], precision=0.003)
    z = abs(idata.posterior["x"].values / scale)
    assert_distribution(z[..., 0], stats.norm(2, 0.5))
    assert_distribution(z[..., 4], stats.norm(2, 0.5))


@pytest.mark.parametrize("outside", [-np.inf, np.nan])
def test_a_mode_on_a_wall(outside):
    with pm.Model() as model:
        x = pm.Normal("x", -1, 1, shape=2)
        pm.Potential("wall", pt.switch(x.sum() > 0, 0, outside))
        step = md.MultiDomain(steps_per_draw=32)
    idata = sample(model, step=step, sampling={"initvals": {"x": [1.0, 1.0]}})
    assert md.modes(idata).sizes["domain"] == 1
    exact = stats.truncnorm(2**0.5, np.inf, -2, 2**0.5)
    assert_distribution(idata.posterior["x"].values.sum(-1), exact)
    estimate, error = md.log_evidence(idata)
    assert abs(estimate - stats.norm.logsf(2**0.5)) < Z * error
    assert_distribution(sample(model, step=step).posterior["x"].values.sum(-1), exact)


def test_modes_at_kinks():
    with pm.Model() as model:
        two_peaks(pm.Flat("x", shape=3), lambda z: -4 * abs(z))
    idata = sample(model)
    assert_masses(idata, [0.7, 0.3], precision=0.005)
    assert_distribution(abs(idata.posterior["x"].values[..., 0]), stats.laplace(2, 0.25))
    assert md.diagnose(idata) == []


def test_an_angle_whose_mode_is_on_the_cut():
    with pm.Model() as model:
        pm.VonMises("angle", np.pi, 1.0)
    idata = sample(model, steps_per_draw=32)
    assert md.modes(idata).sizes["domain"] == 1
    assert_distribution(idata.posterior["angle"].values % (2 * np.pi) - np.pi, stats.vonmises(1.0))
    estimate, error = md.log_evidence(idata)
    assert abs(estimate) < Z * error


def test_heavy_tails_in_one_dimension():
    with pm.Model() as model:
        pm.Mixture("x", [0.3, 0.7], pm.Cauchy.dist([-10, 10], 1))
    idata = sample(model)
    for cut in (-60, -10, 0, 11, 60):
        exact = np.dot([0.3, 0.7], stats.cauchy.cdf(cut, [-10, 10]))
        assert_mean(idata.posterior["x"].values < cut, exact)
    assert md.diagnose(idata) == []


def test_float32():
    with pytensor.config.change_flags(floatX="float32"):
        with pm.Model() as model:
            two_peaks(pm.Normal("x", 0, 5, shape=3), lambda z: -4 * z**2 - 1000)
        idata = sample(model)
    assert idata.posterior["x"].dtype == np.float32
    assert_masses(idata, [0.7, 0.3], precision=0.003)


def test_a_hundred_dimensions():
    with pm.Model() as model:
        two_peaks(pm.Normal("x", 0, 2, shape=100), lambda z: -8 * z**2, gap=0.5)
    idata = sample(model)
    assert_masses(idata, [0.7, 0.3], precision=0.005)
    assert md.diagnose(idata) == []


def test_modes_beyond_max_modes_make_domain_zero():
    idata = sample(rastrigin(2).model, max_modes=1)
    assert_masses(idata, rastrigin(2).mass_at(np.zeros((1, 2))), precision=0.005)
    assert_mean(md.labels(idata) == 0, 1 - rastrigin(2).mass_at(np.zeros(2)))
    assert [(f.code, f.serious) for f in md.diagnose(idata)] == [("registry_full", False)]


def test_higher_modes_replace_the_lowest():
    start = {"initvals": {"x": [1.8, -1.8]}}
    idata = sample(rastrigin(2).model, max_modes=5, sampling=start)
    assert (abs(md.modes(idata)["x"].values) > 1).sum(1).tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize("tune", [0, 5])
def test_little_tuning_is_reported_and_still_right(tune):
    idata = sample(rastrigin(2).model, tune=tune)
    assert "short_tuning" in codes(idata)
    assert_mean(md.labels(idata) == 1, rastrigin(2).mass_at(np.zeros(2)))


def test_coinciding_components_keep_their_symmetry():
    """Some of this mixture's modes have flat tops, which many relabellings leave in place."""
    case = mixture(5, 4.0, 80)
    idata = sample(case.model, draws=200, tune=200, chains=1, steps_per_draw=4)
    table = md.domains(idata)
    assert table.attrs["centred_on"] == "modes"
    assert table["copies"].max() == 120
