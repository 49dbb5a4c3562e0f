"""The parts of the search that decide something, each by itself."""

from functools import cache

import numpy as np
import pymc as pm
import pytest

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.search import effort, rounding, starts
from pymc_md.continuous.search.peak import SMOOTH_TOLERANCE, Peak
from pymc_md.engine.meter import Meter
from pymc_md.model.raveled import RaveledModel
from tests.harness import Z

pytestmark = pytest.mark.quick


@cache
def problem():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Potential("wall", pm.math.switch(x[0] > 1, 0.0, -np.inf))
    return RaveledModel(model).problem


def peak_at(x, height=0.0):
    return Peak.of(Gaussian(np.array(x, float), np.full(2, 0.01)), height, SMOOTH_TOLERANCE)


def scatter(peaks, kinds=starts.CYCLE):
    return starts.Scatter(problem(), problem().target(), peaks, np.random.default_rng(0), kinds)


def test_until_there_is_a_mode_every_start_has_a_density():
    source = scatter([])
    assert all(source.draw()[0] > 1 for _ in range(50))


def test_a_kind_of_start_is_one_function_and_takes_its_turn(monkeypatch):
    monkeypatch.setattr(starts, "CYCLE", (*starts.CYCLE, lambda scatter: np.full(2, 77.0)))
    source, n = scatter([peak_at([2, 0])]), len(starts.CYCLE)
    assert [k for k in range(2 * n) if (source.draw() == 77).all()] == [n - 1, 2 * n - 1]


def test_the_highest_modes_are_searched_from_most():
    high, n = peak_at([2, 0], 1.0), 2000
    source = scatter([peak_at([3, 0]), high])
    share = np.mean([source.highest_of(2) is high for _ in range(n)])
    assert share == pytest.approx(0.75, abs=Z * np.sqrt(0.75 * 0.25 / n))


def test_each_mode_earns_a_costly_search_more_work_but_not_past_the_limit():
    meter = Meter()
    meter.work = 1.5 * effort.OVERDRAFT
    assert [effort.is_over(meter, 0.0, n_modes) for n_modes in (0, 1, 2)] == [True, True, False]
    assert effort.is_over(Meter(n_calls=10, enough_calls=5), np.inf, 2)


def test_the_share_of_the_prior_that_a_bound_cuts_off():
    target = problem().target()
    assert rounding.share_cut_off(problem(), target) == 0
    target.upper[:] = 0.0
    error = np.sqrt(0.75 * 0.25 / len(problem().pool))
    assert rounding.share_cut_off(problem(), target) == pytest.approx(0.75, abs=Z * error)
