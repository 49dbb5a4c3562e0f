"""The parts of the population sampler, each against an exact answer."""

import numpy as np
import pytest
from scipy import stats

from pymc_md.population.basins import landscape_of
from pymc_md.population.batch_ascent import climb
from pymc_md.population.density import BatchDensity, Points
from pymc_md.population.fitting import fit_mixture, fit_one
from pymc_md.population.laplace import polished
from pymc_md.population.student_mixture import StudentMixture
from pymc_md.population.tops import Tops
from pymc_md.population.valleys import saddles
from pymc_md.population.walkers import MoveMix, Weighed
from tests.harness import Z

pytestmark = pytest.mark.quick


class Given(BatchDensity):
    def __init__(self, function, dim=2, period=0.0):
        self.function, self.scale = function, np.full(dim, 3.0)
        self.period, self.integer = period + np.zeros(dim), np.zeros(dim, bool)

    def __call__(self, x):
        values = np.nan_to_num(self.function(*x.T), nan=-np.inf)
        return Points(x, np.zeros(len(x)), values, np.zeros((len(x), 0)))


def bent_wells(a, b):
    """Modes of height 0 at a = -1 and 1, and a saddle of -3 far from the line between them."""
    return -3 * (a**2 - 1) ** 2 - 40 * (b - a**2) ** 2


@pytest.mark.parametrize("jump_share", [0.0, 1.0])
def test_each_move_leaves_the_density_invariant_also_on_a_circle(jump_share):
    rng, n = np.random.default_rng(0), 40_000
    density = Given(lambda a, b: np.cos(a - 3) - b**2 / 2, period=np.array([2 * np.pi, 0]))
    x = np.column_stack([rng.vonmises(3, 1, n), rng.normal(size=n)])
    roots = np.array([[[2.0, 0], [0.5, 0.4]], [[0.5, 0], [0, 2]]])
    mixture = StudentMixture(
        np.array([0.7, 0.3]), np.array([[0.0, 1], [-3, 0]]), roots, density.period
    )
    sweep = MoveMix(jump_share).sweep(rng, density, mixture, Weighed.of(density(x), mixture))

    def features(x):
        return np.column_stack([np.cos(x[:, 0]), np.sin(x[:, 0]), x[:, 1], x[:, 1] ** 2])

    changes = features(sweep.walkers.points.x) - features(x)
    assert sweep.accepted.mean() > 0.1
    assert (np.abs(changes.mean(0)) < Z * changes.std(0) / np.sqrt(n)).all()


def test_a_mixture_has_the_density_of_its_students():
    root, x = np.array([[2.0, 0], [1, 0.5]]), np.array([[0.3, 4.0], [-9, 1]])
    mixture = StudentMixture(np.ones(1), np.ones((1, 2)), root[None], np.zeros(2))
    exact = stats.multivariate_t(np.ones(2), root @ root.T, mixture.freedom).logpdf(x)
    np.testing.assert_allclose(mixture.logpdf(x), exact)


def test_a_fit_follows_a_bend():
    rng, scale = np.random.default_rng(0), np.ones(2)
    a, noise = rng.normal(size=(2, 4000))
    x, exact = (
        np.column_stack([a, a**2 + 0.1 * noise]),
        stats.norm.logpdf([a, noise]).sum(0) + np.log(10),
    )
    one = fit_one(x[:2000], np.ones(2000), 0 * scale, scale)
    many = fit_mixture(x[:2000], np.ones(2000), one, scale)
    divergences = [(exact - fit.logpdf(x))[2000:].mean() for fit in (one, many)]
    assert divergences[0] > 2 and divergences[1] < 0.3


def test_ascents_and_their_gaussians_suit_any_scale():
    root = np.array([[1e-4, 0], [0.9, 0.1]])
    inverse = np.linalg.inv(root)
    density = Given(lambda a, b: -((inverse @ [a - 1, b]) ** 2).sum(0) / 2)
    with np.errstate(all="ignore"):
        ends = climb(density, np.array([[0.0, 2], [3, -1]]), np.array([np.eye(2)] * 2))
        top = polished(density, Tops(ends.x, ends.heights, ends.axes)[:1])
    assert ends.has_ended.all() and top.heights > -0.01
    (found,) = top.roots
    np.testing.assert_allclose(found @ found.T, root @ root.T, rtol=0.05)


def test_a_saddle_is_found_off_the_straight_way():
    ends, roots = np.array([[[-1.0, 1]], [[1, 1]]]), 0.2 * np.eye(2)[None]
    with np.errstate(all="ignore"):
        assert saddles(Given(bent_wells), *ends, roots, 0) == pytest.approx(-43)
        assert saddles(Given(bent_wells), *ends, roots) == pytest.approx(-3, abs=0.35)


def test_tops_on_one_ridge_are_one_basin():
    density = Given(lambda a, b: np.logaddexp(*(-50 * (np.hypot(a, b) - r) ** 2 for r in (1, 2))))
    turns = np.exp(2j * np.pi * np.arange(20) / 20)
    x = np.concatenate([turns, 2 * turns])
    x = np.column_stack([x.real, x.imag])
    tops = Tops(x, density.logp(x), np.array([0.1 * np.eye(2)] * 40))
    landscape, top_of = landscape_of(density, tops, np.full(40, 1 / 40))
    with np.errstate(all="ignore"):
        landscape.explore()
    groups = landscape.group[top_of].reshape(2, 20)
    assert (groups == groups[:, :1]).all() and groups[0, 0] != groups[1, 0]
