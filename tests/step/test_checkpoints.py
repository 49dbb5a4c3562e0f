"""Checkpoints of both samplers. The work is counted, so that starting afresh cannot pass."""

import errno
import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_md as md
from pgmpy_bridge.dag.sampling import Sampler
from pymc_md.engine import checkpoint, driver
from pymc_md.run.rounds import ModelSampler, RoundChain
from tests.bridge.common import fit, small
from tests.exact_dags import random_parents, simulate
from tests.harness import Z, assert_evidence, assert_masses, codes
from tests.step.test_rounds import QUIET, RIGHT, assert_same_draws, left_alone, squared
from tests.targets import THREE

DATA = Path(__file__).parents[1] / "data"
EVIDENCE = -2.80147  # Of `squared`, by quadrature.


def released(version, name, folder):
    """Finished runs, made by the released code. Never make these files again."""
    path = folder / "run.npz"
    path.write_bytes(gzip.decompress((DATA / f"checkpoint{version}_{name}.npz.gz").read_bytes()))
    return path


@pytest.fixture
def work(monkeypatch):
    """Count the searches, and the tuning and stored draws."""
    counts = dict.fromkeys(("search", "tune", "draw"), 0)

    def count(kind, name):
        original = getattr(kind, name)

        def counted(*arguments):
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(kind, name, counted)

    count(ModelSampler, "search")
    for kind in (RoundChain, Sampler):
        count(kind, "tune")
        count(kind, "draw")
    return counts


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.npz"
    md.sample(squared(), checkpoint=path, **QUIET)
    return path


def test_a_killed_run_resumes_with_the_very_draws(tmp_path, work):
    script = (
        "import os, sys; from tests.step.test_rounds import *\n"
        "save, driver.SLICE = driver.Checkpoint.save, 0.1\n"
        "def dying(self, state):\n"
        "    save(self, state)\n"
        "    if state.n_draws: os.kill(os.getpid(), 9)\n"
        "driver.Checkpoint.save = dying\n"
        "md.sample(squared(), checkpoint=sys.argv[1], **QUIET)"
    )
    path = tmp_path / "run.npz"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    resumed = md.sample(squared(), checkpoint=path, **QUIET)
    assert work["search"] == work["tune"] == 0
    assert_same_draws(resumed, left_alone())


@pytest.mark.quick
def test_a_finished_run_does_no_work_and_is_small(finished, work):
    idata = md.sample(squared(), checkpoint=finished, **QUIET)
    assert not any(work.values())
    assert_same_draws(idata, left_alone())
    n_bytes = sum(array.nbytes for array in idata.sample_stats.data_vars.values())
    assert max(n_bytes, finished.stat().st_size) < 3e6


def test_other_code_keeps_the_draws_and_tunes_again(finished, tmp_path, work, monkeypatch):
    path, before = shutil.copy(finished, tmp_path), left_alone().posterior["x"].values
    tol = md.domains(left_alone())["mass_mcse"].max().item() / 2
    work.update(search=0, tune=0)
    monkeypatch.setattr(checkpoint, "stamp", lambda: "other code")
    with pytest.warns(UserWarning, match="another version"):
        idata = md.sample(squared(), checkpoint=path, tol=tol, **QUIET)
    assert work["search"] == 0 < work["tune"]
    assert np.isin(before, idata.posterior["x"]).mean() > 0.1
    assert_masses(idata, [RIGHT, 1 - RIGHT], precision=tol)
    assert_evidence(idata, EVIDENCE)


def rewritten(source, path, change):
    with np.load(source) as stored:
        arrays = dict(stored)
    change(arrays)
    np.savez(path, **arrays)
    return path


def test_a_working_state_that_was_changed_is_not_used(finished, tmp_path):
    def shorten(arrays):
        arrays["working/1/memory"] = arrays["working/1/memory"][:-800]

    with pytest.warns(UserWarning, match="another version"):
        path = rewritten(finished, tmp_path / "run.npz", shorten)
        assert_same_draws(md.sample(squared(), checkpoint=path, **QUIET), left_alone())


def with_a_longer_mode(arrays):
    run = json.loads(arrays["run"].tobytes())
    run["chains"][0]["found"]["modes"][0]["centre"] = [0.0, 1.0]
    arrays["run"] = np.frombuffer(json.dumps(run).encode(), np.uint8)


@pytest.mark.quick
@pytest.mark.parametrize(
    "change",
    [
        with_a_longer_mode,
        lambda arrays: arrays.pop("run/chains/0/draws/lp"),
        lambda arrays: arrays["run/chains/0/draws/domain"].fill(99),
        lambda arrays: arrays.update({"run/chains/1/draws/row": np.zeros((3, 1))}),
    ],
)
def test_wrong_names_and_sizes_are_refused(change, finished, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        md.sample(squared(), checkpoint=rewritten(finished, tmp_path / "run.npz", change), **QUIET)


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
    path = released(1, "step", tmp_path)
    before = bytearray(path.read_bytes())
    before[len(before) // 2] ^= options.pop("damaged", False)
    path.write_bytes(before)
    with pytest.raises(ValueError, match=cause):
        md.sample(model(), checkpoint=path, **QUIET | {"draws": 100} | options)
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore:The checkpoint")
@pytest.mark.parametrize("version", [1, 2])
def test_a_released_checkpoint_of_a_model_opens_and_goes_on(version, tmp_path, work):
    options = QUIET | {"checkpoint": released(version, "step", tmp_path), "draws": 100}
    assert md.modes(md.sample(squared(), tol=0.05, **options)).sizes["domain"] == 2
    assert not any(work.values())
    assert_masses(md.sample(squared(), tol=0.001, **options), [RIGHT, 1 - RIGHT], precision=0.001)
    assert work["search"] == 0


@pytest.mark.filterwarnings("ignore:The checkpoint")
@pytest.mark.parametrize(("version", "n_edges", "mass"), [(1, 6057, 0.8935), (2, 6061, 0.8915)])
def test_a_released_checkpoint_of_a_network_opens_and_goes_on(
    version, n_edges, mass, tmp_path, work
):
    options = {"checkpoint": released(version, "network", tmp_path), "n_chains": 2}
    stored = fit(*small(), tol=0.05, **options)
    assert not any(work.values())
    assert stored.to_inference_data().posterior["n_edges"].sum() == n_edges
    assert stored.domains_["mass"].tolist() == pytest.approx([0, mass, 1 - mass])
    finer, alone = fit(*small(), tol=0.003, **options), fit(*small(), tol=0.003)
    np.testing.assert_allclose(
        finer.edge_probabilities_, alone.edge_probabilities_, atol=Z * 0.003 * 2**0.5
    )


def test_a_fit_that_was_interrupted_resumes_with_the_very_draws(tmp_path, work, monkeypatch):
    alone, save = fit(small()[0], tol=0.004), checkpoint.Checkpoint.save
    n_draws = work["draw"]

    def interrupted(self, state):
        save(self, state)
        if state.n_draws:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(UserWarning):
        patch.setattr(driver, "SLICE", 0.02)
        patch.setattr(checkpoint.Checkpoint, "save", interrupted)
        fit(small()[0], tol=0.004, checkpoint=tmp_path / "fit.npz")
    work.update(tune=0, draw=0)
    resumed = fit(small()[0], tol=0.004, checkpoint=tmp_path / "fit.npz")
    assert work["tune"] == 0 and work["draw"] < n_draws
    pd.testing.assert_frame_equal(resumed.edge_probabilities_, alone.edge_probabilities_)


def test_a_fit_that_was_killed_at_its_first_save_resumes_with_the_very_draws(tmp_path, monkeypatch):
    frame, save = simulate(random_parents(9, 0), 200, 0)[0], checkpoint.Checkpoint.save

    def killed(self, state):
        save(self, state)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(checkpoint.Checkpoint, "save", killed)
        fit(frame, tol=0.03, checkpoint=tmp_path / "fit.npz")
    resumed, alone = fit(frame, tol=0.03, checkpoint=tmp_path / "fit.npz"), fit(frame, tol=0.03)
    np.testing.assert_array_equal(resumed.edge_probabilities_, alone.edge_probabilities_)


@pytest.mark.quick
def test_a_file_system_with_no_locks_is_not_barred_by_a_killed_job(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "No locks here.")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    killed, next_job = (checkpoint.Checkpoint(tmp_path / "run.npz", {}) for _ in range(2))
    killed.__enter__()
    with next_job:
        assert next_job.load() is None


def test_a_hurried_run_tunes_on_under_a_larger_limit(tmp_path):
    options = QUIET | {"checkpoint": tmp_path / "run.npz", "chains": 4, "random_seed": 1}
    with pytest.warns(UserWarning):
        assert "few_draws" in codes(md.sample(squared(), max_calls=8000, **options))
    assert md.diagnose(md.sample(squared(), max_calls=10**8, **options)) == []


@pytest.mark.quick
def test_a_second_run_on_one_path_is_refused(tmp_path):
    path = tmp_path / "run.npz"
    with checkpoint.Checkpoint(path, {}), pytest.raises(ValueError, match="in use by another run"):
        md.sample(squared(), checkpoint=path, **QUIET)


def test_a_full_disk_is_a_warning(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="could not be saved") as caught:
        idata = md.sample(squared(), checkpoint=tmp_path / "run.npz", **QUIET)
    assert len(caught) == 1
    assert_same_draws(idata, left_alone())
