from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from tests.exact_dags import Enumeration, random_parents, score_table, simulate
from tests.harness import Z, assert_distribution, assert_evidence, assert_masses, assert_mean, codes
from tests.targets import (
    NEEDLE,
    THREE,
    Mixture,
    rastrigin,
    rastrigin_run,
    sample,
    signs,
    three_run,
    wells,
)

DATA = Path(__file__).parents[1] / "data"


def with_draws(idata, draws):
    groups = arviz.groups_of(idata)
    return arviz.from_groups(
        {k: v.isel(draw=draws, missing_dims="ignore") for k, v in groups.items()}
    )


@pytest.mark.quick
def test_labels_name_the_mode_that_each_draw_is_near():
    idata = three_run()
    component = THREE.label(md.modes(idata)["x"].values)
    np.testing.assert_array_equal(
        component[md.labels(idata) - 1], THREE.label(idata.posterior["x"])
    )
    assert (np.diff(md.domains(idata)["mode_logp"][1:]) < 0).all()


@pytest.mark.quick
def test_modes_and_expectations_keep_names_and_are_right():
    idata = three_run()
    modes, means = md.modes(idata)["x"], md.expect(idata)["x"]
    squares = md.expect(idata, lambda draws: (draws["x"] ** 2).sum("axis"))
    assert list(means["axis"]) == ["a0", "a1"] and np.isnan(means[0]).all()
    for domain, k in enumerate(THREE.label(modes.values), 1):
        mean, cov = THREE.posterior(k)
        error = np.sqrt(
            np.diag(cov) / md.select(idata, domain).posterior.attrs["effective_sample_size"]
        )
        np.testing.assert_allclose(modes.sel(domain=domain), mean, atol=1e-4)
        assert (abs(means[domain] - mean) < Z * error).all()
        assert abs(squares[domain] - mean @ mean - np.trace(cov)) < Z * 2 * abs(mean) @ error
    np.testing.assert_array_equal(md.summary(idata)["x[a1]"], means.sel(axis="a1"))
    with pytest.raises(ValueError, match="keeps the `chain` and `draw`"):
        md.expect(idata, lambda draws: draws["x"].mean("draw"))


def test_a_model_may_have_its_own_dim_named_domain():
    groups = arviz.groups_of(three_run())
    idata = arviz.from_groups(groups | {"posterior": groups["posterior"].rename(axis="domain")})
    for function in (md.modes, md.expect):
        xr.testing.assert_equal(function(idata), function(three_run()).rename(axis="domain_"))


def test_select_gives_draws_of_a_domain_of_mass_one_in_a_million():
    selected = md.select(three_run(), 3)
    x, (mean, cov) = selected.posterior["x"].values, THREE.posterior(2)
    assert selected.posterior.attrs["mass"] < 2e-6
    assert (
        1000 < selected.posterior.attrs["effective_sample_size"] <= len(np.unique(x[..., 0])) * 1.02
    )
    assert_distribution(x[..., 1], stats.norm(mean[1], cov[1, 1] ** 0.5))
    assert az.summary(selected)["r_hat"].astype(float).max() < 1.02
    with THREE.model.copy() as model:
        pm.Normal("y", model["x"][0], 1e-6)
        y = pm.sample_posterior_predictive(selected, var_names=["y"], progressbar=False)
    np.testing.assert_allclose(y.posterior_predictive["y"], x[..., 0], atol=1e-4)


def test_select_says_when_it_has_little_or_nothing():
    with pytest.warns(UserWarning, match="effective sample size of only"):
        md.select(with_draws(rastrigin_run(4), slice(40)), 81)
    with pytest.raises(ValueError, match="Domain 0 has no draws"):
        md.select(three_run(), 0)
    with pytest.raises(ValueError, match="no domain 4"):
        md.select(three_run(), 4)


@pytest.mark.quick
def test_evidence_and_each_domains_share():
    estimate, error = md.log_evidence(three_run())
    assert abs(estimate - special.logsumexp(THREE.log_evidences)) < Z * error < 0.02
    table = md.domains(three_run()).isel(domain=slice(1, None))
    exact = THREE.log_evidences[THREE.label(md.modes(three_run())["x"].values)]
    assert (
        abs(table["log_evidence"] - exact) < Z * (error + table["mass_mcse"] / table["mass"])
    ).all()


def test_standard_errors_are_calibrated():
    """On modes with no symmetry, whose errors are nearly independent."""
    target = wells(6)
    idata = sample(target.model, steps_per_draw=256)
    table = md.domains(idata).isel(domain=slice(1, None))
    exact = np.where(md.modes(idata)["x"] > 0, target.right, 1 - target.right).prod(1)
    z = (table["mass"] - exact) / table["mass_mcse"]
    low, high = stats.chi2(64).ppf([1e-5, 1 - 1e-5])
    assert low < (z**2).sum() < high


def test_barriers_match_the_saddle_or_lie_below_it():
    target, idata = rastrigin(4), rastrigin_run(4)
    barriers, top = md.barriers(idata), md.domains(idata)["mode_logp"].sel(domain=1).item()
    shortfall = (
        top + target.logp(target.boundary) - barriers.sel(domain=1, other_domain=range(2, 10))
    )
    assert (shortfall > -1e-3).all() and (shortfall < 0.1).all()
    np.testing.assert_array_equal(barriers, barriers.T)
    jumped, line = (
        md.barriers(three_run()),
        np.linspace(*md.modes(three_run())["x"].values[:2], 999),
    )
    lowest = min(map(THREE.model.compile_logp(), ({"x": x} for x in line)))
    assert (
        lowest - 0.5 < jumped.sel(domain=1, other_domain=2) < jumped.sel(domain=2, other_domain=2)
    )
    assert (jumped.sel(domain=[1, 2], other_domain=3) < jumped.sel(domain=3, other_domain=3)).all()


@pytest.mark.quick
def test_everything_survives_netcdf(tmp_path):
    idata = three_run()
    idata.to_netcdf(tmp_path / "run.nc")
    loaded = az.from_netcdf(tmp_path / "run.nc")
    for function in (md.labels, md.domains, md.modes, md.expect, md.barriers):
        xr.testing.assert_equal(function(loaded), function(idata))
    assert md.log_evidence(loaded) == md.log_evidence(idata)


def test_statistics_under_the_names_that_a_zarr_trace_gives_them():
    groups = arviz.groups_of(three_run())
    stats = groups["sample_stats"]
    names = {
        name: f"sampler_0__{name}" for name in stats.variables if name not in ("chain", "draw")
    }
    stored = arviz.from_groups(groups | {"sample_stats": stats.rename(names)})
    for function in (md.labels, md.domains, md.modes, md.expect):
        xr.testing.assert_equal(function(stored), function(three_run()))


def test_a_thinned_run_works_until_too_little_is_left():
    idata = rastrigin_run(4)
    thinned = with_draws(idata, slice(None, None, 4))
    assert_masses(thinned, rastrigin(4).mass_at(md.modes(thinned)["x"].values))
    with pytest.raises(ValueError, match="cut or thinned too far"):
        md.domains(with_draws(idata, slice(5)))


def test_a_chain_that_missed_a_mode_is_matched_and_reported():
    signs = np.array([1.0, -1.0] * 10)  # No kind of start leads in this direction.
    needle = Mixture(np.array([signs, NEEDLE.means[1]]), NEEDLE.covs, NEEDLE.weights, 2.0)
    found = sample(needle.model, 1, starts=[{"x": signs}], max_modes=5, steps_per_draw=16)
    missed = sample(needle.model, 2, n_levels=6)
    assert md.modes(missed).sizes["domain"] == 1
    both = md.combine([missed, found])
    assert_masses(both, needle.mass)
    np.testing.assert_array_equal(md.labels(both) - 1, needle.label(both.posterior["x"]))
    means = md.expect(both)["x"].values
    np.testing.assert_allclose([(means[1] * signs).mean(), means[2].mean()], [1, 0.978], atol=0.01)
    assert "different_modes" in codes(both)
    with pytest.warns(UserWarning, match="different modes"):
        estimate, error = md.log_evidence(both)
    assert abs(estimate - special.logsumexp(needle.log_evidences)) < Z * error


def test_an_earlier_result_gives_every_chain_its_modes():
    first = sample(NEEDLE.model, 1, starts=[{"x": np.full(20, -1.0)}], draws=50, tune=100)
    assert_masses(sample(NEEDLE.model, 2, starts=first, steps_per_draw=16), NEEDLE.mass)
    with pm.Model(), pytest.raises(ValueError, match="`starts` is a result"):
        pm.Normal("other")
        md.MultiDomain(starts=first)


def test_the_evidence_is_whole_when_each_chain_misses_another_mode():
    centres = np.array([[-1.0, -1.0, 1.0, 1.0] * 5, [1.0, -1.0] * 10, [1.0] * 20])
    covs = np.multiply.outer([0.001, 0.001, 0.09], np.eye(20))
    target = Mixture(centres, covs, np.array([0.35, 0.35, 0.3]), 2.0)
    runs = [sample(target.model, k, starts=[{"x": centres[k]}], steps_per_draw=16) for k in (0, 1)]
    assert [md.modes(run).sizes["domain"] for run in runs] == [2, 2]
    with pytest.warns(UserWarning, match=r"starts=idata"):
        assert_evidence(md.combine(runs), special.logsumexp(target.log_evidences))


def test_a_result_that_lost_its_statistics_says_how_to_thin():
    posterior = arviz.groups_of(three_run())["posterior"]
    with pytest.raises(ValueError, match=r"no `sample_stats`.*idata\.isel\(draw="):
        md.summary(arviz.from_groups({"posterior": posterior}))
    assert len(md.summary(three_run().isel(draw=slice(None, None, 3)))) == 4


@pytest.mark.quick
def test_a_summary_prints_the_domains_that_matter_and_keeps_every_row():
    table = md.summary(rastrigin_run(4))
    assert len(table) == 82 and "Lighter domains hold" in repr(table.round(3))
    assert "\n81 " not in repr(table) and "\n81 " in repr(table.tail())
    assert "NaN" not in repr(md.summary(three_run())[["mass", "mode_logp"]])


def test_a_summary_of_exact_masses_prints_no_empty_columns():
    table = md.summary(az.from_netcdf(DATA / "format2_step.nc"))[["mass", "mass_ess", "mass_r_hat"]]
    assert table["mass_ess"].isna().all() and "NaN" not in repr(table)
    assert "mass_ess" in repr(table[["mass_ess"]])


def test_combine_refuses_what_cannot_be_merged():
    with pm.Model() as other:
        pm.Normal("x", 0, 1, shape=2)
    idata = rastrigin_run(2)
    with pytest.raises(ValueError, match="different models: their log densities"):
        md.combine([idata, sample(other, 1, steps_per_draw=8)])
    with pytest.raises(ValueError, match="different models: their variables"):
        md.combine([idata, rastrigin_run(4)])
    with pytest.raises(ValueError, match="share a chain"):
        md.combine([idata, idata])
    with pytest.raises(ValueError, match="1000 and 500 draws"):
        md.combine([idata, with_draws(idata, slice(500))])


@pytest.mark.quick
@pytest.mark.parametrize("function", [md.labels, md.domains, md.modes, md.summary, md.diagnose])
def test_other_results_are_refused(function):
    posterior = xr.Dataset({"x": (("chain", "draw"), np.zeros((2, 5)))})
    with pytest.raises(ValueError, match=r"does not come from.*MultiDomain"):
        function(arviz.from_groups({"posterior": posterior}))
    with pytest.raises(TypeError, match="got Dataset"):
        function(posterior)


@pytest.mark.quick
def test_a_newer_format_is_refused():
    groups = arviz.groups_of(three_run())
    newer = groups["sample_stats"].assign(md_format=groups["sample_stats"]["md_format"] + 1)
    with pytest.raises(ValueError, match=r"format version 3.*Upgrade"):
        md.domains(arviz.from_groups(groups | {"sample_stats": newer}))


@pytest.mark.quick
def test_format_1_of_the_step_opens():
    """A run of rastrigin(1). Every later release must read this file, so never make it again."""
    idata, target = az.from_netcdf(DATA / "format1_step.nc"), rastrigin(1)
    np.testing.assert_allclose(md.modes(idata)["x"], [[0], [-1.805158], [1.805158]], atol=1e-5)
    assert_masses(idata, target.mass_at(md.modes(idata)["x"].values))
    np.testing.assert_allclose(md.expect(idata)["x"][1:, 0], [0, -1.740676, 1.740676], atol=0.05)
    np.testing.assert_array_equal(
        md.labels(idata) == 1, abs(idata.posterior["x"][..., 0]) < target.boundary
    )
    estimate, error = md.log_evidence(idata)
    assert abs(estimate - np.log(target.parts.sum() / np.sqrt(np.pi))) < Z * error
    assert np.isfinite(md.barriers(idata)).all() and md.diagnose(idata) == []
    assert (md.select(idata, 2).posterior["x"] < -1).all()


@pytest.mark.quick
def test_format_2_of_the_step_opens():
    """A run of ``signs()``, which is never made again either."""
    idata = az.from_netcdf(DATA / "format2_step.nc")
    assert md.domains(idata)["copies"].values.tolist() == [1, 8]
    assert_mean(idata.posterior["x"].values[..., 0] > 0, 0.5)
    assert (md.relabel(idata).posterior["x"] > 0).all()
    assert_evidence(idata, signs()[1])


def test_a_format_1_result_has_no_symmetry_to_undo():
    idata = az.from_netcdf(DATA / "format1_step.nc")
    assert md.domains(idata)["orbit"].values.tolist() == [0, 1, 2, 3]
    with pytest.warns(UserWarning, match="nothing was relabelled"):
        xr.testing.assert_equal(md.labels(md.relabel(idata)), md.labels(idata))


@pytest.mark.quick
@pytest.mark.parametrize("version", [1, 2])
def test_each_format_of_the_estimator_opens(version):
    """A fit of this table. It is never made again either."""
    frame, targets = simulate(random_parents(4, 4), 300, 4, 3, 0.2)
    idata = az.from_netcdf(DATA / f"format{version}_network.nc")
    exact = Enumeration(score_table(frame[idata.posterior["child"].values], targets))
    assert_masses(idata, exact.mass)
    np.testing.assert_allclose(md.summary(idata)["mode_logp"][1:], exact.heights)
    np.testing.assert_array_equal(md.modes(idata)["edge"][0].sum(), exact.edges(0).sum().round())
    assert (md.select(idata, 2).sample_stats["lp"] <= exact.heights[1] + 1e-9).all()
    by_chain = idata["network"]["edge_probability"].values
    assert abs(by_chain.mean(0) - exact.edges()).max() < Z * by_chain.std(0, ddof=1).max()
