"""One posterior of each kind that keeps mass from the first search, at the defaults."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_md as md
from benchmarks.cases import hidden
from pymc_md.analysis.reach import cannot_be_weighed, has_draws_there
from pymc_md.continuous.exploration import Explorer
from pymc_md.continuous.search.scouts import Discovery
from pymc_md.continuous.search.survey import survey
from pymc_md.continuous.vector_chain import VectorChain
from pymc_md.engine.options import Options
from pymc_md.model.raveled import RaveledModel
from tests.harness import assert_distribution, assert_mean, assert_sound, codes
from tests.step.test_hard_models import check_case
from tests.targets import sample, three_run


@pytest.mark.parametrize(
    ("build", "draws"),
    [
        (hidden.three_phases, 1000),
        (hidden.binomial_groups, 1000),
        (hidden.rival_pairs, 1000),
        # One draw in sixteen may be effective here, and then 1,000 are rightly reported as few.
        (lambda: hidden.wrapped_ranges(12), 5000),
        (hidden.far_corner, 1000),
        (hidden.spike_on_top, 1000),
    ],
    ids=["phases", "signal", "pairs", "units", "corner", "spike"],
)
def test_hidden_mass_is_found(build, draws):
    case = build()
    idata = sample(case.model, draws=draws, tune=1000)
    check_case(case, idata)
    assert (idata.sample_stats["md_explored"].values[:, -1, :2] > 0).all()


@pytest.mark.parametrize(("n_effects", "sd"), [(8, 3), (2, 5)])
def test_the_neck_of_a_centred_funnel_is_sampled_with_no_finding(n_effects, sd):
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("scale", 0, sd)), shape=n_effects)
    idata = sample(model, tune=1000)
    assert_distribution(idata.posterior["scale"], stats.norm(0, sd))
    assert_sound(idata)
    assert len(md.modes(idata)["scale"]) == 1


def test_scans_find_three_narrow_periods():
    rng, frequencies = np.random.default_rng(0), np.array([0.17, 0.52, 0.83])
    t = rng.uniform(-100, 100, (400, 1))
    y = np.sin(2 * np.pi * frequencies * t + [1, 2, 3]) @ [1, 0.7, 0.5] + rng.normal(size=t.size)
    with pm.Model() as model:
        angles = 2 * np.pi * pm.Uniform("f", 0, 1, shape=3) * t
        waves = pm.math.concatenate([pm.math.sin(angles), pm.math.cos(angles)], axis=1)
        pm.Normal("y", waves @ pm.Normal("a", shape=6), pm.HalfNormal("sd", 2), observed=y)
    raveled = RaveledModel(model)
    for seed in range(2):
        best = raveled.sampled.unravel(
            survey(raveled.problem, Options(), [], seed).peaks[0].position
        )
        # A neighbouring mode is a whole cycle away over the 200 units of time.
        assert np.sort(special.expit(best["f_interval__"])) == pytest.approx(
            frequencies, abs=1 / 400
        )


def test_every_replica_leaves_the_modes_that_a_late_one_dwarfs():
    with pm.Model() as model:
        pm.NormalMixture("x", [1e-9, 1 - 1e-9], [-50, 50], 1)
    problem, options = RaveledModel(model).problem, Options()
    found = survey(problem, options, [np.array([-50.0])])
    heavy, light = found.peaks
    chain = VectorChain(
        problem, replace(found, peaks=[light]), options, None, np.random.default_rng(0)
    )
    chain.start(light.position)
    chain.posterior.context.crowded = True
    chain.posterior.end_window([light], settled=True)
    replicas = chain.posterior.paths["prior"].replicas.members
    assert all(replica.walker.point.x[0] < 0 for replica in replicas)
    Explorer(chain).learn_of([Discovery(heavy, 0.0, listed=True)])
    assert all(replica.walker.point.x[0] > 0 for replica in replicas)


def test_mass_that_was_found_and_is_not_in_the_draws_is_serious():
    idata = three_run().copy()
    scouted = idata.sample_stats["md_scouted"].copy(deep=True)
    scouted.values[:, ::4, 1] = 1
    idata.sample_stats["md_scouted"] = scouted
    assert [(f.code, f.serious) for f in md.diagnose(idata)] == [("hidden_mass", True)]


def test_a_phase_that_no_gaussian_fits_is_entered_by_tempering():
    case = hidden.skewed_phase()
    idata = sample(case.model, tune=1000)
    assert 0 < case.events({"x": np.concatenate(idata.posterior["x"].values)}).mean() < 1
    assert np.isfinite(idata.sample_stats["md_round_trips"].values[..., 1]).all()


@pytest.mark.parametrize(
    ("every", "n_visits", "prior_trips", "is_serious"),
    [(10, 0, 0, True), (10, 2, 0, True), (10, 10, 0, False), (100, 0, 0, False), (10, 0, 1, False)],
    ids=["never entered", "touched", "visited", "light", "tempered"],
)
def test_a_region_that_cannot_be_weighed(every, n_visits, prior_trips, is_serious):
    idata = three_run().copy()
    scouted, ratios, trips, stones = (
        idata.sample_stats[name].copy(deep=True)
        for name in ("md_scouted", "md_log_ratios", "md_round_trips", "md_stones")
    )
    if prior_trips:  # One stepping stone that agrees with the bridge, which loses the spoilt draws.
        trips.values[..., 0] = prior_trips
        stones.values[:, :, 0, 0] = np.random.default_rng(1).normal(0, 0.1, (*trips.shape[:2], 2))
        stones.values[:, :, 0, 0, 0] += md.log_evidence(idata).estimate + np.log(1 - 1 / every)
    idata.sample_stats["md_round_trips"], idata.sample_stats["md_stones"] = trips, stones
    scouted.values[:, ::every, 1] = 1
    scouted.values[0, 1 : 2 * n_visits : 2, 0] = 1
    own = ratios.values[:, ::every, 1]
    own += np.random.default_rng(0).normal(-30, 9, own.shape)
    idata.sample_stats["md_scouted"], idata.sample_stats["md_log_ratios"] = scouted, ratios
    assert codes(idata) == ({"hidden_mass"} if is_serious else set())


def test_log_weights_with_a_bound_are_not_taken_for_log_normal():
    z = np.random.default_rng(0).normal(size=2000)
    assert cannot_be_weighed(-50 + 10 * z) and not cannot_be_weighed(-10 - 50 * z**2)


def test_chains_whose_evidences_differ_are_serious():
    idata = three_run().copy()
    ratios = idata.sample_stats["md_log_ratios"].copy(deep=True)
    ratios.values[0] += np.log(0.6)
    idata.sample_stats["md_log_ratios"] = ratios
    assert codes(idata) == {"evidence_disagrees"}


@pytest.mark.parametrize("reaches", [True, False])
def test_a_domain_that_a_chain_did_not_list_is_serious_only_if_its_draws_lack_it(reaches):
    points = np.random.default_rng(0).normal(size=(2, 500, 3))
    labels = np.ones((2, 500), int)
    labels[0, ::10] = 2
    points[: 1 + reaches, ::10] += 8
    assert has_draws_there(points, labels == 2, np.array([True, False])) == reaches


def test_draws_that_do_not_tell_a_domain_apart_vouch_for_nothing():
    rng = np.random.default_rng(0)
    points, inside = rng.normal(size=(2, 500, 3)), rng.random((2, 500)) < 0.4
    assert not has_draws_there(points, inside, np.array([True, False]))


def test_units_whose_other_modes_are_each_too_light_to_list():
    """Most draws have several units in their second mode, though no one such choice has mass."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 4, shape=210)
        modes = pm.NormalMixture.dist([0.97, 0.03], [-3, 3], 0.2)
        pm.Potential("target", pm.logp(modes, x) - pm.logp(pm.Normal.dist(0, 4), x))
    idata = sample(model, tune=1000)
    assert_mean((idata.posterior["x"].values > 0).mean(-1), 0.03)
