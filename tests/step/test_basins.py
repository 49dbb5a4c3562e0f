"""A PyMC graph's table of domains, where ridges or separate scalars could mislead it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from pymc_md.arguments import prepare
from pymc_md.engine.meter import Meter
from tests.harness import assert_masses, assert_sound


def sample(model, **options):
    return md.sample(model, random_seed=0, chains=2, cores=1, progressbar=False, **options)


def test_each_of_four_rings_is_one_domain():
    radii, weights = np.arange(1.0, 5), np.array([0.4, 0.3, 0.2, 0.1])
    with pm.Model() as model:
        square = (pm.Normal("x", 0, 3, shape=2) ** 2).sum()
        terms = np.log(weights) - 50 * (pt.sqrt(square) - radii) ** 2 - pt.log(square) / 2
        pm.Potential("rings", pt.logsumexp(terms) + square / 18)
    idata = md.merge(sample(model, tol=0.015))
    assert_masses(idata, weights)
    assert_sound(idata)


def test_two_waves_of_separate_scalars_are_seen_to_trade_places():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 200, 60))
    y = (
        3 * np.sin(2 * np.pi * t / 12 + 1)
        + 2 * np.sin(2 * np.pi * t / 41 + 2)
        + rng.normal(size=60)
    )
    with pm.Model() as model:
        waves = [
            pm.HalfNormal(f"size{k}", 5)
            * pt.sin(
                2 * np.pi * t / pt.exp(pm.Uniform(f"log_period{k}", np.log(2), np.log(100)))
                + pm.Uniform(f"phase{k}", 0, 2 * np.pi)
            )
            for k in (1, 2)
        ]
        pm.Normal("y", sum(waves), pm.HalfNormal("noise", 2), observed=y)
    prepared = prepare(model, {})
    assert [len(prepared.search(seed, Meter()).orbits.free) for seed in range(3)] == [1, 1, 1]


def test_another_samplers_chains_are_starts():
    with pm.Model() as model:
        x = pm.LogNormal("x", 0, 0.1)
        needle = -((pt.log(x) - 3) ** 2) / 2e-4 + 450 + np.log(10)
        pm.Potential("needle", pt.logaddexp(0, needle))
    draws = np.exp(np.random.default_rng(0).normal([[0.0], [3.0]], 0.01, (2, 50)))
    theirs = arviz.from_groups({"posterior": arviz.dataset({"x": draws, "x_log__": np.log(draws)})})
    modes = md.modes(sample(model, starts=theirs, tol=0.03))
    np.testing.assert_allclose(np.sort(np.log(modes["x"])), [0, 3 / 1.01], atol=0.01)
