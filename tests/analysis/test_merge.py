"""Joining domains across shallow valleys, and what a joined run says of itself."""

import warnings
from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from scipy import special, stats

import pgmpy_bridge
import pymc_md as md
from pymc_md import _arviz_compat as arviz
from tests.bridge.common import quick_fit, small
from tests.harness import assert_masses, assert_mean
from tests.targets import rastrigin_run, three_run

WEIGHTS = np.array([0.45, 0.3, 0.25])


def sample(function, prior, **options):
    model = md.as_model(function, prior, vectorized=True)
    return md.sample(model, random_seed=0, progressbar=False, **options)


def bumps(x):
    """The first two modes have a valley of 0.5 between them, and the third is far off."""
    terms = np.log(WEIGHTS) + stats.norm.logpdf(x, [0, 3.5, 15])
    return special.logsumexp(terms, axis=1) - stats.norm.logpdf(x[:, 0], 5, 8)


@cache
def bumps_run():
    return sample(bumps, {"x": stats.norm(5, 8)})


@pytest.mark.quick
def test_only_domains_with_a_shallow_valley_are_joined(tmp_path):
    idata = bumps_run()
    assert md.domains(idata).sizes["domain"] == 4 and "md.merge" in repr(md.summary(idata))
    md.merge(idata).to_netcdf(tmp_path / "merged.nc")
    merged = az.from_netcdf(tmp_path / "merged.nc")
    assert_masses(merged, [0.75, 0.25])
    np.testing.assert_array_equal(md.labels(merged), np.where(md.labels(idata) == 3, 2, 1))
    np.testing.assert_allclose(md.modes(merged)["x"], [0, 15], atol=0.05)
    assert_mean(md.select(merged, 1).posterior["x"], 3.5 * 0.4)
    assert "md.merge" not in repr(md.summary(merged)) and md.diagnose(merged) == []
    assert [md.domains(md.merge(idata, d)).sizes["domain"] for d in (0.2, 100)] == [4, 2]


def test_a_narrow_peak_stays_apart_from_the_broad_one_that_it_stands_on():
    def hat(x):
        return np.logaddexp(stats.norm.logpdf(x, 0.3, 0.04).sum(1), 0)

    merged = md.merge(sample(hat, dict.fromkeys("abcdef", stats.uniform())))
    assert_masses(merged, [0.5, 0.5])


def test_a_merged_step_keeps_its_masses_and_its_verdict():
    idata = rastrigin_run(2)
    before, after = md.domains(idata), md.domains(merged := md.merge(idata, np.inf))
    assert after.sizes["domain"] == 2 and after["mass"][1] == pytest.approx(
        before["mass"][1:].sum()
    )
    assert md.diagnose(merged) == md.diagnose(idata)
    xr.testing.assert_allclose(md.domains(md.merge(idata, 0.0)), before)


@pytest.mark.quick
def test_a_merged_network_keeps_its_edge_probabilities():
    idata = quick_fit(*small()).to_inference_data()
    merged = md.merge(idata, np.inf)
    assert md.domains(merged).sizes["domain"] < md.domains(idata).sizes["domain"]
    before, after = (
        (md.domains(run)["mass"] * run["network"]["domain_edge_probability"]).sum("domain")
        for run in (idata, merged)
    )
    np.testing.assert_allclose(after, before, atol=0.01)
    pgmpy_bridge.plot_network(merged)
    plt.close("all")


@pytest.mark.quick
def test_a_warning_names_its_quantity_and_is_given_once():
    groups = {name: group.copy(deep=True) for name, group in arviz.groups_of(three_run()).items()}
    drift = xr.ones_like(groups["sample_stats"]["lp"]).cumsum("draw")
    groups["posterior"]["slow"] = drift
    idata = arviz.from_groups(groups)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        md.summary(idata), md.log_evidence(idata), md.summary(md.merge(idata))
    assert len(caught) == 1 and "`slow`" in str(caught[0].message)
    assert md.diagnose(idata) == [str(caught[0].message)]


def test_figures_suit_a_period_that_spans_decades():
    def periods(x):
        terms = np.log([0.6, 0.4]) + stats.norm.logpdf(np.log(x[:, :1]), np.log([2, 400]), 0.1)
        return special.logsumexp(terms, axis=1), {"curve": x[:, :1] * np.arange(1, 50)}

    idata = sample(periods, {"period": stats.loguniform(1, 1000), "b": stats.norm()})
    ax = md.plot_domain_dist(idata, "period")[0, 0]
    areas = [np.trapezoid(line.get_ydata(), np.log10(line.get_xdata())) for line in ax.lines]
    assert ax.get_xscale() == "log" and len({to_rgb(line.get_color()) for line in ax.lines}) == 2
    np.testing.assert_allclose(areas, md.domains(idata)["mass"][1:], rtol=0.02)
    assert "curve" not in md.plot_domains(idata).get_xlabel()
    assert md.plot_domains(idata, var_names="b").get_xlabel().endswith(" b")
    md.plot_domain_pair(idata, ["b", "period"])[0, 0].figure.canvas.draw()
    plt.close("all")
