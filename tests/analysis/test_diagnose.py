"""Runs that are deficient in each way. Findings about models are in ``test_awkward_models``."""

import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_md as md
from pymc_md.analysis import diagnose
from pymc_md.analysis.findings.table import REMEDIES
from pymc_md.analysis.run import Run
from pymc_md.engine.record import FACT_NAMES, TABLE_COLUMNS
from tests.harness import assert_distribution, codes
from tests.targets import NEEDLE, THREE, rastrigin, rastrigin_run, sample, three_run, wells


def every_code(idata):
    """Return the consequences too."""
    return {finding.code for finding in diagnose.faults_of_run(Run(idata))}


def test_sound_runs_have_no_findings():
    for idata in (
        three_run(),
        rastrigin_run(2),
        sample(THREE.model, tune=1000, steps_per_draw=None),
    ):
        assert md.diagnose(idata) == []
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            md.summary(idata)


def test_no_jumps_between_separated_modes():
    idata = sample(THREE.model, jump_prob=0.0)
    assert codes(idata) == {"few_jumps"}
    with pytest.warns(UserWarning, match="leave `jump_prob` at its default"):
        md.summary(idata)


def test_chains_stuck_in_different_modes_disagree():
    starts = {"initvals": [{"x": mean} for mean in NEEDLE.means]}
    with pytest.warns(UserWarning, match="weighted"):
        idata = sample(
            NEEDLE.model,
            jump_prob=0.0,
            output="weighted",
            starts=starts["initvals"],
            sampling=starts,
        )
    assert codes(idata) == {"few_jumps"}
    assert "masses_disagree" in every_code(idata)


def test_far_too_few_iterations():
    # So few draws are a fault by themselves, whatever else goes wrong.
    idata = sample(rastrigin(4).model, draws=48, tune=200, steps_per_draw=2)
    (finding,) = (finding for finding in md.diagnose(idata) if finding.serious)
    assert "Raise `draws` or `steps_per_draw`" in finding
    assert len(every_code(idata)) > 1


def test_countless_modes_with_no_tempering_are_serious():
    with pm.Model() as model:
        pm.Potential("ripple", 4 * pt.cos(2 * np.pi * pm.Normal("x", 0, 400)))
    idata = sample(model, draws=400, tune=200, chains=1, max_modes=3, jump_prob=0.0)
    assert [f.code for f in md.diagnose(idata) if f.serious] in (["registry_full"], ["late_modes"])


def test_too_few_round_trips_are_serious():
    with wells(8).model.copy() as model:
        pm.Potential("tie", -1e-3 * model["x"].sum() ** 2)  # The wells cannot jump one by one.
    idata = sample(model, draws=40, tune=200, steps_per_draw=1, max_modes=5)
    assert [f.code for f in md.diagnose(idata) if f.serious] == ["few_round_trips"]
    # Once the other chains temper well, the first is judged by whether it agrees with them.
    idata.sample_stats["md_round_trips"].values[1:] += 1
    assert "few_round_trips" not in every_code(idata)
    assert any(finding.serious for finding in md.diagnose(idata))


@pytest.mark.quick
@pytest.mark.parametrize(("late", "expected"), [([0], set()), (slice(None), {"late_modes"})])
def test_a_late_mode_is_no_fault_if_another_chain_had_them_all_in_time(late, expected):
    idata = three_run().copy()
    facts = idata.sample_stats["md_facts"].copy(deep=True)
    facts.values[late, :, FACT_NAMES.index("late_modes")] = 1
    idata.sample_stats["md_facts"] = facts
    assert codes(idata) == expected


def test_a_neck_that_no_step_size_suits_is_sampled_or_reported():
    with pm.Model() as model:  # The scale is inside the variable, so nothing can be refitted.
        x = pm.Flat("x", shape=3)
        effects = pm.logp(pm.Normal.dist(0, pt.exp(x[0])), x[1:])
        pm.Potential("funnel", effects.sum() - x[0] ** 2 / 50)
    idata = sample(model, tune=1000, steps_per_draw=None)
    if "unbounded" not in codes(idata):
        assert_distribution(idata.posterior["x"][..., 0], stats.norm(0, 5))
    idata.sample_stats["n_divergences"].values[0, 0] += 1
    assert "unbounded" in codes(idata)


@pytest.mark.quick
@pytest.mark.parametrize(("share", "found"), [(0.005, []), (0.02, [("divergences", True)])])
def test_divergences_are_counted_for_each_trajectory(share, found):
    idata = three_run().copy()
    stored = idata.sample_stats
    assert 0 < stored["n_trajectories"].sum() < stored["n_gradients"].sum()
    stored["n_divergences"] = share * stored["n_trajectories"]
    assert [(f.code, f.serious) for f in md.diagnose(idata)] == found


def edited(name, change):
    idata = three_run().copy()
    stat = idata.sample_stats[name].copy(deep=True)
    change(stat.values)
    idata.sample_stats[name] = stat
    return idata


@pytest.mark.quick
def test_a_symmetry_that_failed_after_tuning_is_serious():
    idata = edited("md_asymmetries", lambda values: values[0, 5:6].fill(1))
    assert [(f.code, f.serious) for f in md.diagnose(idata)] == [("symmetry", True)]


@pytest.mark.quick
def test_weights_that_still_take_large_steps_are_reported():
    idata = edited("gamma", lambda values: values.fill(0.9))
    idata.sample_stats["md_turns"] = 0 * idata.sample_stats["md_turns"]
    assert codes(idata) == {"step_size"}


@pytest.mark.quick
def test_mass_that_climbs_to_no_listed_mode_is_reported():
    def move_to_the_remainder(values):
        values[..., 0] = values[..., 1]

    idata = edited("md_log_sums", move_to_the_remainder)
    idata.sample_stats["md_turns"] = 0 * idata.sample_stats["md_turns"]
    assert codes(idata) == {"remainder"}


@pytest.mark.quick
def test_draws_that_hardly_move_are_reported_with_their_likely_cause():
    def stretch(values):
        values[..., TABLE_COLUMNS.index("distortion")] = 1e3

    for idata, code in (
        (three_run().copy(), "few_draws"),
        (edited("md_table", stretch), "covariance"),
    ):
        idata.posterior["slow"] = idata.posterior["x"][..., 0].cumsum("draw")
        assert codes(idata) == {code}


@pytest.mark.quick
def test_every_finding_has_a_remedy_that_its_caller_can_follow():
    documented = (Path(__file__).parents[2] / "docs" / "findings.md").read_text("utf-8")
    for code, remedy in REMEDIES.items():
        assert f"`{code}`" in documented and remedy.step in documented
        assert "`tune`" not in (remedy.sample or remedy.step)
