import logging
import os
import re
import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numba.core.runtime import _nrt_python, rtsys
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import stats

import pymc_md as md
from pymc_md.model.raveled import RaveledModel
from tests.harness import assert_distribution, assert_masses, assert_mean, codes
from tests.targets import rastrigin, rastrigin_run, sample


def test_transforms_shapes_and_deterministics():
    with pm.Model(coords={"row": ["a", "b"], "column": [10, 20, 30]}) as model:
        scale = pm.Gamma("scale", 3, 2, dims=("row", "column"))
        pm.Uniform("bounded", -1, 3)
        pm.Dirichlet("simplex", [2.0, 3.0, 4.0], dims="column")
        pm.Normal(
            "ordered", shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1]
        )
        pm.LKJCholeskyCov("chol", n=2, eta=3, sd_dist=pm.Gamma.dist(4, 4))
        pm.Deterministic("large", scale > 1, dims=("row", "column"))
    idata = sample(model, steps_per_draw=32)
    weighted = md.weighted(idata)
    weights = np.exp(weighted.sample_stats["log_weight"].values)
    for draws, w in ((idata.posterior, None), (weighted.posterior, weights)):
        assert_distribution(draws["scale"].sel(row="b", column=20), stats.gamma(3, scale=0.5), w)
        assert_distribution(draws["bounded"], stats.uniform(-1, 4), w)
        assert_distribution(draws["simplex"].sel(column=10), stats.beta(2, 7), w)
        assert_mean(draws["ordered"].values[..., 1], 1 / np.sqrt(np.pi), w)
        assert_distribution(draws["chol_corr"].values[..., 0, 1], stats.beta(3, 3, -1, 2), w)
        xr.testing.assert_equal(draws["large"], draws["scale"] > 1)
    modes = md.modes(idata)
    assert modes["scale"].dims == ("domain", "row", "column")
    np.testing.assert_allclose(modes["scale"], 1.5, rtol=1e-4)  # With the Jacobian: not 1.
    assert list(md.expect(idata)["simplex"]["column"]) == [10, 20, 30]
    with pytest.warns(UserWarning, match="ordered"):
        md.log_evidence(idata)


def test_new_data_reach_a_step_that_is_used_again():
    with pm.Model() as model:
        y = pm.Data("y", [1.0, 2.0])
        pm.Normal("obs", pm.Normal("mu", 0, 1, shape=y.shape), 1, observed=y, shape=y.shape)
        step = md.MultiDomain(steps_per_draw=16)
    first = sample(model, step=step)
    again = sample(model, step=step)
    np.testing.assert_array_equal(first.posterior["mu"], again.posterior["mu"])
    pm.set_data({"y": [-6.0, 0.0, 8.0]}, model=model)
    second = sample(model, step=step, seed=1)
    assert_distribution(first.posterior["mu"].values[..., 0], stats.norm(0.5, 0.5**0.5))
    assert_distribution(second.posterior["mu"].values[..., 2], stats.norm(4, 0.5**0.5))
    np.testing.assert_allclose(md.modes(second)["mu"], [[-3, 0, 4]], atol=1e-4)


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_one_seed_gives_the_same_draws_on_any_number_of_cores(context):
    short = {"draws": 60, "tune": 100, "steps_per_draw": None}
    alone = sample(rastrigin(2).model, **short)
    together = sample(rastrigin(2).model, sampling={"cores": 2, "mp_ctx": context}, **short)
    np.testing.assert_array_equal(alone.posterior["x"], together.posterior["x"])
    xr.testing.assert_equal(md.domains(alone), md.domains(together))
    assert not np.array_equal(*alone.posterior["x"].values)


def test_var_names_and_a_large_deterministic():
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b", 3)
        pm.Deterministic("small", a + b)
        pm.Deterministic("large", a * np.ones(5000))
        step = md.MultiDomain(steps_per_draw=8)
    idata = sample(
        model, step=step, draws=50, tune=100, sampling={"var_names": ["b", "small", "large"]}
    )
    assert set(md.weighted(idata).posterior.data_vars) == {"b", "small"}
    np.testing.assert_allclose(md.modes(idata)["small"], [3], atol=1e-5)


def test_interrupt_keeps_the_draws_so_far():
    def interrupt(trace, draw):
        if draw.draw_idx == 699:
            raise KeyboardInterrupt

    idata = sample(rastrigin(2).model, chains=1, sampling={"callback": interrupt})
    assert idata.posterior.sizes["draw"] == 200
    assert_masses(idata, rastrigin(2).mass_at(md.modes(idata)["x"].values))


def test_progress_bar_shows_modes_and_jumps():
    """PyMC 5 binds its console on import, so only a process of its own can be captured."""
    script = (
        "from tests.targets import *\n"
        "sample(rastrigin(2).model, draws=20, tune=100, chains=1, sampling={'progressbar': True})"
    )
    wide = os.environ | {"COLUMNS": "200"}
    run = subprocess.run([sys.executable, "-c", script], env=wide, capture_output=True, check=True)
    shown = (run.stdout + run.stderr).decode()
    assert re.search(r"Modes +Jump accept.* 9 +0\.\d\d", shown, re.DOTALL)


def test_warmup_can_be_kept_and_saved(tmp_path):
    idata = sample(
        rastrigin(2).model, draws=50, tune=100, sampling={"discard_tuned_samples": False}
    )
    idata.to_netcdf(tmp_path / "run.nc")
    loaded = az.from_netcdf(tmp_path / "run.nc")
    assert loaded.warmup_sample_stats["gamma"].values[0, 0] == 1
    xr.testing.assert_equal(md.domains(loaded), md.domains(idata))


def test_a_chain_warns_through_pymc(caplog):
    with caplog.at_level(logging.WARNING, "pymc"):
        sample(rastrigin(2).model, draws=20, tune=3, chains=1)
    assert "Raise `tune`" in caplog.text


class PythonSine(Op):
    """An operation that Numba cannot compile."""

    __props__ = ("limit", "error")

    def __init__(self, limit=np.inf, error=KeyError):
        self.limit, self.error = limit, error

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        if abs(inputs[0]) > self.limit:
            raise self.error("beyond the table")
        outputs[0][0] = np.asarray(np.sin(inputs[0]))


class SmoothSine(PythonSine):
    def grad(self, inputs, gradients):
        return [gradients[0] * pt.cos(inputs[0])]


def sine_model(op):
    with pm.Model() as model:
        pm.Potential("tilt", 3 * op(pm.Normal("x", 0, 2)) ** 2)
    return model


def test_an_operation_without_numba_still_samples_and_says_so():
    with pytest.warns(UserWarning, match="slower"):
        idata = sample(sine_model(SmoothSine()), draws=400, tune=200, steps_per_draw=16)
    grid = np.linspace(-12, 12, 10_001)
    exact = np.average(grid**2, weights=np.exp(3 * np.sin(grid) ** 2 - grid**2 / 8))
    assert_mean(idata.posterior["x"].values ** 2, exact)


def test_an_error_in_a_python_operation_reaches_the_user():
    with pytest.raises(KeyError, match="beyond"):
        sample(sine_model(SmoothSine(limit=3)))


def test_a_numerical_error_means_no_density_and_is_reported():
    with pytest.warns(UserWarning, match="slower"):
        idata = sample(sine_model(SmoothSine(3, ValueError)), draws=100, tune=100, steps_per_draw=8)
    assert abs(idata.posterior["x"]).max() <= 3
    assert "density_errors" in codes(idata)


@pytest.mark.quick
def test_partial_models_and_simulators_are_refused_by_name():
    with pm.Model():
        a, _ = pm.Normal("a"), pm.HalfNormal("b")
        with pytest.raises(ValueError, match="leaves out 'b'"):
            md.MultiDomain([a])
        pm.Simulator("y", lambda rng, a, size: rng.normal(a, 1, size), a, observed=np.zeros(3))
        with pytest.raises(ValueError, match="Simulator"):
            md.MultiDomain()


@pytest.mark.quick
def test_too_many_parameters_are_refused():
    with pm.Model(), pytest.raises(ValueError, match="has 60,000; use NUTS"):
        pm.Normal("x", shape=60_000)
        md.MultiDomain()


def test_jump_accept_counts_only_jumps_between_domains():
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    assert not sample(model, draws=50, tune=100).sample_stats["jump_accept"].any()
    assert rastrigin_run(2).sample_stats["jump_accept"].values[0, -1] > 0.3


def test_a_model_in_named_dims():
    import pymc.dims as pmd

    with pm.Model(coords={"k": ["a", "b"]}) as model:
        pmd.Deterministic("sum", pmd.Normal("x", 1, 1, dims="k") + pmd.HalfNormal("s", 2))
    idata = sample(model, steps_per_draw=8)
    assert_distribution(idata.posterior["x"].sel(k="b"), stats.norm(1))
    assert_distribution(idata.posterior["s"], stats.halfnorm(0, 2))
    assert md.modes(idata)["sum"].dims == ("domain", "k")


def test_a_car_prior_samples_and_its_evidence_is_warned_of():
    ring = np.roll(np.eye(10), 1, 0) + np.roll(np.eye(10), -1, 0)
    with pm.Model() as model:
        pm.CAR("x", np.zeros(10), ring, 0.5, 1.0)
    idata = sample(model, steps_per_draw=8)
    sd = np.linalg.inv(2 * np.eye(10) - 0.5 * ring)[0, 0] ** 0.5
    assert_distribution(idata.posterior["x"].values[..., 0], stats.norm(0, sd))
    with pytest.warns(UserWarning, match="'x' has a density whose normalising constant"):
        md.log_evidence(idata)


def test_unnormalised_densities_are_found_within_others_and_behind_transforms():
    with pm.Model() as model:
        pm.GaussianRandomWalk("walk", init_dist=pm.Flat.dist(), steps=3)
        pm.GaussianRandomWalk("proper", init_dist=pm.Normal.dist(), steps=3)
        pm.Normal("child", pm.Flat("flat"))
    assert RaveledModel(model).unnormalised == {"walk": 0, "flat": 0}
    with pm.Model() as model:
        pm.Normal("half", default_transform=pm.distributions.transforms.log, initval=1.0)
        pm.Gamma("vague", 0.001, 0.001)
    assert RaveledModel(model).unnormalised == {"half": 3}


def test_fresh_and_cached_code_give_the_same_draws(tmp_path):
    script = (
        "from tests.targets import *\n"
        "with pm.Model() as model:\n"
        "    x = pm.Normal('x', shape=10)\n"
        "    pm.Potential('p', pt.logsumexp(2 * x) - pt.sqrt(1 + (x**2).sum()))\n"
        "print(sample(model, draws=20, tune=100, chains=1).posterior['x'].values.tobytes().hex())"
    )
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path},cxx="}
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=env) for _ in "ab")
    assert first == second


def test_minibatches_are_refused():
    with pm.Model():
        batch = pm.Minibatch(np.arange(20.0), batch_size=5)
        pm.Normal("y", pm.Normal("mu"), observed=batch, total_size=20)
        with pytest.raises(ValueError, match="Minibatch"):
            md.MultiDomain()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_modes", 0),
        ("max_modes", 2.5),
        ("n_levels", -1),
        ("level_width", 0),
        ("level_width", np.nan),
        ("jump_prob", 1.5),
        ("steps_per_draw", True),
        ("n_burn_in", -1),
        ("local_step", "big"),
        ("initial_gamma", 2),
        ("output", "flat"),
        ("partition", None),
        ("schedule", "fast"),
        ("starts", {"x": [0, 0]}),
        ("starts", [{"y": 0}]),
        ("starts", [{"x": [0, 0, 0]}]),
        ("starts", [{"x": [np.nan, 0]}]),
        ("max_mode", 3),
    ],
    ids=str,
)
def test_a_bad_option_is_named(name, value):
    with rastrigin(2).model, pytest.raises((TypeError, ValueError), match=name):
        md.MultiDomain(**{name: value})


@pytest.mark.quick
def test_calls_of_the_density_free_what_they_allocate():
    density = RaveledModel(rastrigin(4).model).problem.density
    _nrt_python.memsys_enable_stats()
    density.on_rows(np.zeros((100, 4)), 6)
    counts = rtsys.get_allocation_stats()
    _nrt_python.memsys_disable_stats()
    assert counts.alloc == counts.free >= 100
