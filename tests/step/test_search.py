"""The parts of the search that decide something, each by itself."""

from functools import cache

import numpy as np
import pymc as pm
import pytest

from pymc_md.continuous.fit.gaussians import Gaussian
from pymc_md.continuous.search import effort, rounding, starts
from pymc_md.continuous.search.ascents import Ascents
from pymc_md.continuous.search.centres import Centres
from pymc_md.continuous.search.peak import SMOOTH_TOLERANCE, Peak
from pymc_md.continuous.search.valleys import Valleys
from pymc_md.continuous.symmetry.candidates import find_symmetries
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.engine.registry import Registry
from pymc_md.model.raveled import RaveledModel
from tests.harness import Z

pytestmark = pytest.mark.quick

CARDINAL = [[-3.0, 0.0], [3.0, 0.0], [0.0, 3.0]]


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


def test_a_kind_of_start_is_one_function_and_takes_its_turn():
    kinds = (*starts.CYCLE, lambda scatter: np.full(2, 77.0))
    source, n = scatter([peak_at([2, 0])], kinds), len(kinds)
    assert [k for k in range(2 * n) if (source.draw() == 77).all()] == [n - 1, 2 * n - 1]


def test_the_highest_modes_are_searched_from_most():
    high, n = peak_at([2, 0], 1.0), 2000
    source = scatter([peak_at([3, 0]), high])
    share = np.mean([source.highest_of(2) is high for _ in range(n)])
    assert share == pytest.approx(0.75, abs=Z * np.sqrt(0.75 * 0.25 / n))


def test_each_mode_earns_a_costly_search_more_work_towards_its_least_starts():
    stage, work = effort.Effort(10, 20, 0.0), 1.5 * effort.OVERDRAFT
    assert [stage.is_spent(5, work, n_modes) for n_modes in (0, 1, 2)] == [True, True, False]
    assert stage.is_spent(10, work, 2)


def test_a_stage_goes_on_while_it_finds_modes():
    stage = effort.Effort(10, 20, 1.0, overtime=5)
    assert stage.extended(False, False).is_spent(20, 0.0, 1)
    assert not stage.extended(True, False).is_spent(99, 4.0, 1)


@cache
def ring():
    """A ring of radius 3 in the first two coordinates, with a valley at its middle."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 100, shape=2)
        pm.Potential("ring", -((pm.math.sqrt(pm.math.sum(x**2)) - 3) ** 2))
    return RaveledModel(model).problem


def test_a_valley_parts_two_points_unless_some_way_avoids_it():
    valleys, (west, east, north) = Valleys(ring(), ring().target()), np.array(CARDINAL)
    assert valleys.part(west, east, [], 1.0) and not valleys.part(west, east, [], 10.0)
    assert not valleys.part(west, east, [north], 1.0)


def test_a_way_that_passes_another_top_dips_though_it_stays_above_its_start():
    valleys, far, top = Valleys(ring(), ring().target()), np.array([-9.0, 0]), np.array([3.0, 0])
    heights = ring().logp(far), ring().logp(top)
    assert valleys.dips(far, top, *heights, 1.0) and not valleys.dips(-far, top, *heights, 1.0)


@pytest.mark.parametrize("kind", [Ascents, Centres])
def test_both_searches_admit_a_domain_once_and_its_copies_with_it(kind):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 3, shape=2) ** 2, 0.3, observed=[4.0, 9.0])
    wells, rng = RaveledModel(model).problem, np.random.default_rng(0)
    search = kind(wells, wells.target(), Orbits(), Registry(10), rng)
    for start in ([1.8, 3.1], [2.2, 2.9]):
        search.visit(np.array(start), Gaussian(np.array(start), np.full(2, 0.05)))
    np.testing.assert_allclose([peak.position for peak in search.peaks], [[2, 3]], atol=0.05)
    symmetries = find_symmetries(wells, wells.target(), search.peaks)
    copies = search.relisted(Orbits(others=symmetries)).peaks
    assert len({tuple(np.sign(peak.position)) for peak in copies}) == len(copies) == 4


def test_the_share_of_the_prior_that_a_bound_cuts_off():
    target = problem().target()
    assert rounding.share_cut_off(problem(), target) == 0
    target.upper[:] = 0.0
    error = np.sqrt(0.75 * 0.25 / len(problem().pool))
    assert rounding.share_cut_off(problem(), target) == pytest.approx(0.75, abs=Z * error)
