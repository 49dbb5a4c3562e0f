"""From a plain likelihood to tables and figures."""

import math
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_md as md
from benchmarks.cases import likelihoods
from tests import targets
from tests.harness import (
    Z,
    assert_distribution,
    assert_evidence,
    assert_masses,
    assert_sound,
    codes,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sample(model, **options):
    return md.sample(model, random_seed=0, cores=1, progressbar=False, **options)


@cache
def two_peaks():
    centres, sds = np.array([[-2.0] * 4, [2.0] * 4]), np.array([0.02, 0.1])
    offset = np.log([0.3, 0.7]) - 4 * np.log(sds * np.sqrt(2 * np.pi))

    def log_likelihood(x):
        return np.logaddexp.reduce(offset - ((x - centres) ** 2).sum(1) / (2 * sds**2))

    return sample(md.as_model(log_likelihood, dict.fromkeys("abcd", stats.uniform(-5, 10))))


def test_a_narrow_mode_is_found_with_no_gradient(capsys):
    idata = two_peaks()
    assert list(idata.posterior.data_vars) == list("abcd") and capsys.readouterr() == ("", "")
    assert_masses(idata, [0.3, 0.7])
    assert_evidence(idata, -4 * np.log(10))
    assert_sound(idata)


def test_the_step_finds_a_small_basin_with_no_gradient():
    problem = likelihoods.PROBLEMS["three_modes"]()
    idata = targets.sample(md.as_model(problem.log_likelihood, problem.prior), draws=500)
    assert_evidence(idata, problem.log_evidence)


def test_the_summary_prints_the_heaviest_domain_and_the_parameters_first():
    table = md.summary(two_peaks())
    header, _, first, *_ = repr(table).splitlines()
    assert header.split()[:5] == ["mass", *"abcd"] and first.startswith("2 ")
    assert list(table.index) == [0, 1, 2] and list(table)[1] == "log_mass"
    row = md.summary(two_peaks(), stats=True).loc[2, "a"]
    expected = [2, 0.1, 2 - 0.196, 2 + 0.196]
    np.testing.assert_allclose(
        row[["mean", "sd", "2.5%", "97.5%"]], expected, atol=Z * 0.27 / 500**0.5
    )


def test_curves_add_up_to_the_marginal_and_axes_skip_the_gaps():
    curves = md.plot_domain_dist(two_peaks(), "a")[0, 0].lines
    areas = [np.trapezoid(*curve.get_data()[::-1]) for curve in curves]
    np.testing.assert_allclose(areas, md.domains(two_peaks())["mass"][1:], rtol=0.02)
    corner = md.plot_domain_pair(two_peaks())
    assert corner.shape == (4, 4) and corner[3, 0].get_xticks().round().tolist() == [-2, 2, 2]
    assert "\n-2" in md.plot_domains(two_peaks()).get_xticklabels()[0].get_text()
    plt.close("all")


def test_any_prior_keeps_its_units_and_its_constant():
    prior = {"g": stats.gamma(3, 1, 2), "l": stats.loguniform(1, 100), "k": stats.poisson(3)}
    idata = sample(md.as_model(lambda x: -1.5, prior), tol=0.03)
    for name in "gl":
        assert_distribution(idata.posterior[name], prior[name])
    assert_evidence(idata, -1.5)


@pytest.mark.parametrize("nothing", [np.nan, -np.inf, -1e100, RuntimeError])
def test_the_ways_to_say_impossible(nothing):
    def log_likelihood(x):
        if x[0] < 2 and nothing is RuntimeError:
            raise RuntimeError("the solver failed")
        return nothing if x[0] < 2 else -((x[0] - 2.6) ** 2) / 2 / 0.05**2

    idata = sample(md.as_model(log_likelihood, lambda u: 3 * u, names=["x"]), tol=0.03)
    assert list(idata.posterior.data_vars) == ["x"]
    assert_evidence(idata, np.log(0.05 * np.sqrt(2 * np.pi) / 3))


@pytest.mark.parametrize("prior", [dict.fromkeys("pq", stats.uniform(0, 360)), lambda u: 360 * u])
def test_a_peak_on_the_cut_is_one_domain(prior):
    model = md.as_model(lambda x: 20 * np.cos(np.radians(x)).sum(), prior, ["p", "q"], ["p", "q"])
    idata = sample(model, tol=0.03)
    assert_masses(idata, [1])
    assert_evidence(idata, 2 * np.log(special.i0(20)))
    row = md.summary(idata, stats=True).loc[1, "p"]
    assert min(row["mean"], 360 - row["mean"]) < Z * 13 / 10 and 10 < row["sd"] < 16


def test_the_mean_of_an_angle_lies_among_its_draws():
    y = np.array([3.0, -3.05, 2.9, -2.95, 3.1, -3.1])
    with pm.Model() as model:
        pm.VonMises("y", pm.VonMises("a", 0, 0.01), 8, observed=y)
    idata, exact = sample(model), np.angle(0.01 + 8 * np.exp(1j * y).sum())
    for mean in (md.summary(idata).loc[1, "a"], md.expect(idata)["a"][1].item()):
        assert abs(np.angle(np.exp(1j * (mean - exact)))) < Z * 0.15 / 1000**0.5


def test_models_are_compared_on_the_same_data_alone():
    def run(scale, y):
        with pm.Model() as model:
            pm.Normal("y", pm.Normal("mu", 0, np.array([scale, 1.0]))[0], 1, observed=y)
        return sample(model, tol=0.02)

    runs = {"narrow": run(0.5, 3.0), "wide": run(3.0, 3.0)}
    table, exact = md.compare(runs), stats.norm.logpdf(3, 0, np.hypot(1, [3, 0.5]))
    assert list(table.index) == ["wide", "narrow"]
    assert (abs(table["log_evidence"] - exact) < Z * table["se"]).all()
    np.testing.assert_allclose(table["probability"], special.softmax(table["log_bayes_factor"]))
    with pytest.raises(ValueError, match="different observed data"):
        md.compare(runs | {"other": run(3.0, 2.0)})


def test_errors_are_counted_and_passed_on():
    def log_likelihood(x):
        return math.log(x[0])

    with pytest.warns(UserWarning, match="raised an error"):
        idata = sample(md.as_model(log_likelihood, {"x": stats.norm()}), tol=0.03)
    assert "density_errors" in codes(idata)
    with pytest.warns(UserWarning, match="'half': The log density raised"):
        md.compare({"half": idata})


@pytest.mark.quick
def test_bad_input_is_named():
    prior = {"x": stats.norm()}
    for error, match, arguments in [
        (TypeError, "one number", (lambda x: [1.0, 2.0], prior)),
        (NameError, "missing", (lambda x: eval("missing"), prior)),
        (ValueError, "ZeroDivisionError", (lambda x: 1 / 0, prior)),
        (ValueError, "`names`", (np.sum, lambda u: u)),
        (TypeError, "frozen SciPy", (np.sum, {"x": (0, 1)})),
        (ValueError, "finite range", (np.sum, prior, None, "x")),
        (TypeError, "a number for each", (np.sum, lambda u: u[:1], ["x", "y"])),
    ]:
        with pytest.raises(error, match=match):
            md.as_model(*arguments)
    with pytest.raises(TypeError, match="as_model"):
        md.sample(np.sum)
