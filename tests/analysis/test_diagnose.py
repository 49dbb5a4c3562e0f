"""Runs that are deficient in each way. Findings about models are in ``test_awkward_models``."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_md as md
from pymc_md.continuous import discovery
from tests.harness import codes
from tests.targets import NEEDLE, THREE, rastrigin, rastrigin_run, sample, three_run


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
    assert {"few_jumps", "flatness"} <= codes(idata)
    with pytest.warns(UserWarning, match="Raise `jump_prob`"):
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
    assert "masses_disagree" in codes(idata)


def test_far_too_few_iterations():
    idata = sample(rastrigin(4).model, draws=200, tune=200, steps_per_draw=2)
    assert {"step_size", "few_jumps", "flatness"} <= codes(idata)
    assert all("`" in finding for finding in md.diagnose(idata))


def test_modes_that_keep_appearing(monkeypatch):
    with pm.Model() as model:
        pm.Potential("ripple", 4 * pt.cos(2 * np.pi * pm.Normal("x", 0, 400)))
    idata = sample(model, draws=400, tune=10, chains=1, max_modes=3)
    assert "registry_full" in codes(idata)
    with pm.Model() as model:  # The prior hides the modes: only the chain's walk comes to them.
        x = pm.Normal("x", 0, 0.01)
        pm.Potential("ripple", x**2 / 2e-4 - x**2 / 2000 + 2 * pt.cos(2 * np.pi * x))
    assert "late_modes" in codes(sample(model, draws=200, tune=10, chains=1, max_modes=300))
    untuned = {"draws": 200, "tune": 0, "chains": 1, "max_modes": 300}
    assert {"weights", "few_draws"} <= codes(sample(model, **untuned))
    monkeypatch.setattr(discovery, "MAX_STARTS", 1)
    assert "remainder" in codes(sample(model, **untuned))


def test_curvature_that_no_step_size_suits():
    with pm.Model() as model:
        pm.Potential("steep", -1e12 * pt.maximum(abs(pm.Normal("x")) - 1, 0) ** 2)
    assert "divergences" in codes(sample(model, steps_per_draw=32))
