"""`md.sample`: stopping and limits. And a chain's state as a value."""

import pickle
import subprocess
import sys
import threading
from functools import cache

import joblib
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile.ops import wrap_py

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from pymc_md.engine import driver
from tests.harness import assert_evidence, assert_masses, codes
from tests.targets import THREE, sample, wells

QUIET = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
RIGHT = 0.622042  # The mass of `squared`'s positive mode, by quadrature.


def squared(y=4.0, centre=0.5):
    with pm.Model(coords={"k": ["a", "b"]}) as model:
        x = pm.Normal("x", centre, 2)
        pm.Deterministic("signs", pt.stack([x > 0, x < 0]), dims="k")
        pm.Normal("y", x**2, pm.Data("noise", 0.3), observed=y)
    return model


@cache
def left_alone():
    return md.sample(squared(), **QUIET)


def assert_same_draws(a, b):
    xr.testing.assert_equal(*(arviz.groups_of(own)["posterior"] for own in (a, b)))
    xr.testing.assert_equal(md.domains(a), md.domains(b))


@pytest.mark.quick
def test_the_result_is_laid_out_as_that_of_pm_sample():
    ours, theirs = (
        arviz.groups_of(left_alone()),
        arviz.groups_of(sample(squared(), draws=30, tune=100)),
    )
    assert set(ours) == set(theirs)
    for name in ("observed_data", "constant_data"):
        xr.testing.assert_equal(ours[name], theirs[name])
    for name, array in theirs["posterior"].items():
        assert (ours["posterior"][name].dims, ours["posterior"][name].dtype) == (
            array.dims,
            array.dtype,
        )
    assert set(ours["sample_stats"]) - {"md_stopped"} == set(theirs["sample_stats"]) - {"warning"}
    assert_masses(left_alone(), [RIGHT, 1 - RIGHT], precision=0.01)
    assert md.diagnose(left_alone()) == []


def test_a_small_tol_is_reached_by_a_thinned_run():
    target = wells(4)
    idata = md.sample(target.model, tol=0.002, draws=200, **QUIET)
    exact = np.where(md.modes(idata)["x"] > 0, target.right, 1 - target.right).prod(1)
    assert_masses(idata, exact, precision=0.002)
    assert_evidence(idata, target.log_evidence)
    assert 100 <= idata.posterior.sizes["draw"] <= 200 and md.diagnose(idata) == []


def test_neither_cores_nor_slices_change_the_draws(monkeypatch):
    monkeypatch.setattr(driver, "SLICE", 0.1)
    assert_same_draws(md.sample(squared(), **QUIET | {"cores": 2}), left_alone())


def counted_box(calls, interrupt_at=None):
    @wrap_py(itypes=[pt.dvector], otypes=[pt.dscalar])
    def log_likelihood(x):
        calls.append(1)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        squares = np.array([((x - 2) ** 2).sum(), ((x + 2) ** 2).sum()])
        return np.asarray(np.logaddexp(*(np.log([0.7, 0.3]) - 2 * squares)) + np.log(2 / np.pi))

    with pm.Model() as model:
        pm.Potential("box", log_likelihood(pm.Uniform("x", -6, 6, shape=2)))
    return model


def test_max_calls_is_never_passed_and_the_finding_says_how_far_it_got():
    calls = []
    with pytest.warns(UserWarning, match=r"reached `max_calls`.*against `tol=0.001`"):
        idata = md.sample(counted_box(calls), max_calls=20_000, tol=0.001, **QUIET)
    assert 15_000 < len(calls) <= 20_000
    assert_masses(idata, [0.7, 0.3], precision=0.03)
    calls.clear()
    with pytest.raises(ValueError, match="`max_calls=200` is too few"):
        md.sample(counted_box(calls), max_calls=200, **QUIET)
    assert len(calls) <= 200


def test_an_interrupt_returns_what_there_is():
    with pytest.warns(UserWarning, match="was interrupted"):
        idata = md.sample(counted_box([], 22_000), max_calls=50_000, tol=0.001, **QUIET)
    assert "stopped" in codes(idata) and md.modes(idata).sizes["domain"] == 2


def test_a_run_out_of_time_says_so_and_a_larger_limit_extends_it(tmp_path):
    options = QUIET | {"checkpoint": tmp_path / "run.npz", "tol": 1e-5}
    with pytest.warns(UserWarning, match="reached `max_time`"):
        runs = [md.sample(squared(), max_time=seconds, **options) for seconds in (2, 3)]
    first, second = (run.sample_stats["n_iterations"].sum() for run in runs)
    assert second > first


def test_a_tol_out_of_reach_is_given_up_and_few_draws_are_not():
    with pytest.warns(UserWarning, match="given up"):
        md.sample(squared(), tol=1e-200, **QUIET)
    assert md.diagnose(md.sample(squared(), draws=20, **QUIET | {"chains": 4})) == []


def test_a_python_deterministic_is_the_same_on_any_number_of_cores():
    twice = wrap_py([pt.dscalar], [pt.dscalar])(lambda x: 2 * float(x))
    with squared() as model:
        pm.Deterministic("twice", twice(model["x"]))
    idata = md.sample(model, **QUIET | {"cores": 2})
    np.testing.assert_array_equal(idata.posterior["twice"], 2 * idata.posterior["x"])
    np.testing.assert_array_equal(idata.posterior["x"], left_alone().posterior["x"])


def test_joblibs_own_number_of_jobs_is_obeyed(monkeypatch):
    threads, run_chain = set(), driver.run_chain

    def noting(*arguments):
        threads.add(threading.current_thread())
        return run_chain(*arguments)

    monkeypatch.setattr(driver, "run_chain", noting)
    with joblib.parallel_config(n_jobs=1):
        md.sample(squared(), **QUIET | {"cores": None})
    assert threads == {threading.current_thread()}


def test_a_hopeless_run_ends():
    with pytest.warns(UserWarning) as caught:
        idata = md.sample(THREE.model, jump_prob=0.0, draws=40, steps_per_draw=4, **QUIET)
    assert codes(idata) >= {"few_jumps", "stopped"}
    assert not any("`tune`" in finding for finding in md.diagnose(idata))
    assert any("given up" in str(warning.message) for warning in caught)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", 0),
        ("draws", 3),
        ("cores", 0),
        ("max_time", -1),
        ("max_calls", 1.5),
        ("checkpoint", 3),
        ("tune", 9),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        md.sample(squared(), **{name: value})


def draws_from(step, n_tuning, n_draws):
    point, draws = {"x": np.zeros(5)}, []
    for k in range(n_tuning + n_draws):
        step.tune = k < n_tuning
        point, _ = step.step(point)
        draws.append(point["x"])
    return np.array(draws)


def crowded_step():
    """Its units are coupled, so that it tempers from the prior."""
    with pm.Model():
        x = pm.Normal("x", 0, 2, shape=5)
        pm.Potential("wells", (-2 * (x**2 - 3) ** 2).sum() + 0.1 * x[0] * x[1] + 0.1 * x[2])
        return md.MultiDomain(max_modes=4, steps_per_draw=8, rng=0)


def test_a_chain_saved_while_it_tunes_goes_on_alike_in_a_new_process(tmp_path):
    step = crowded_step()
    draws_from(step, 70, 0)
    assert "prior" in step._chain.chain.posterior.paths
    (tmp_path / "state").write_bytes(pickle.dumps(step.sampling_state))
    script = (
        "from pathlib import Path; from tests.step.test_rounds import *; step = crowded_step()\n"
        "step.sampling_state = pickle.loads(Path(sys.argv[1]).read_bytes())\n"
        "print(draws_from(step, 40, 30).tobytes().hex())"
    )
    there = subprocess.check_output([sys.executable, "-c", script, tmp_path / "state"], text=True)
    assert there.strip() == draws_from(step, 40, 30).tobytes().hex()
