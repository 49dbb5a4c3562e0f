"""`md.sample`: stopping, limits and checkpoints. And a chain's state as a value."""

import gzip
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile.ops import wrap_py

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from pymc_md.engine import rounds
from tests.harness import assert_evidence, assert_masses, codes
from tests.targets import THREE, sample, wells

DATA = Path(__file__).parents[1] / "data"
QUIET = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
RIGHT = 0.622042  # The mass of `squared`'s positive mode, by quadrature.


def format_1():
    return gzip.decompress((DATA / "checkpoint1_step.npz.gz").read_bytes())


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
    monkeypatch.setattr(rounds, "SLICE", 0.1)
    assert_same_draws(md.sample(squared(), **QUIET | {"cores": 2}), left_alone())


def test_a_killed_run_resumes_with_the_very_draws(tmp_path):
    script = (
        "import os, sys; from tests.step.test_rounds import *\n"
        "from pymc_md.engine.checkpoint import Checkpoint\n"
        "save, rounds.SLICE = Checkpoint.save, 0.05\n"
        "def dying(self, state):\n"
        "    save(self, state)\n"
        "    if state.chains[0].draws: os.kill(os.getpid(), 9)\n"
        "Checkpoint.save = dying\n"
        "md.sample(squared(), checkpoint=sys.argv[1], **QUIET)"
    )
    path = tmp_path / "run.npz"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert_same_draws(md.sample(squared(), checkpoint=path, **QUIET), left_alone())
    finer = md.sample(squared(), checkpoint=path, tol=0.001, **QUIET)
    assert_masses(finer, [RIGHT, 1 - RIGHT], precision=0.001)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (lambda: squared(y=5.0), {}, "other data"),
        (lambda: squared(centre=0.6), {}, "another model"),
        (lambda: THREE.model, {}, "other variables"),
        (squared, {"max_modes": 5}, "other `max_modes`: 100, and not 5"),
        (squared, {"random_seed": 1}, "other `random_seed`"),
        (squared, {"damaged": True}, "damaged"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(model, options, cause, tmp_path):
    path, before = tmp_path / "run.npz", bytearray(format_1())
    before[len(before) // 2] ^= options.pop("damaged", False)
    path.write_bytes(before)
    with pytest.raises(ValueError, match=cause):
        md.sample(model(), checkpoint=path, **QUIET | {"draws": 100} | options)
    assert path.read_bytes() == before


def test_checkpoint_format_1_resumes(tmp_path):
    """A finished run of `squared` with 100 draws. Once released, never make the file again."""
    (path := tmp_path / "run.npz").write_bytes(format_1())
    idata = md.sample(squared(), checkpoint=path, tol=0.001, draws=100, **QUIET)
    assert_masses(idata, [RIGHT, 1 - RIGHT], precision=0.001)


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


def test_a_hopeless_run_ends():
    with pytest.warns(UserWarning) as caught:
        idata = md.sample(THREE.model, jump_prob=0.0, draws=40, steps_per_draw=4, **QUIET)
    assert codes(idata) >= {"few_jumps", "stopped"}
    assert any("given up" in str(warning.message) for warning in caught)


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
    assert step._course.chain.plan.prior_tempering
    (tmp_path / "state").write_bytes(pickle.dumps(step.sampling_state))
    script = (
        "from tests.step.test_rounds import *; step = crowded_step()\n"
        "step.sampling_state = pickle.loads(Path(sys.argv[1]).read_bytes())\n"
        "print(draws_from(step, 40, 30).tobytes().hex())"
    )
    there = subprocess.check_output([sys.executable, "-c", script, tmp_path / "state"], text=True)
    assert there.strip() == draws_from(step, 40, 30).tobytes().hex()
