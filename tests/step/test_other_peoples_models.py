"""Kinds of model that once crashed or stalled the sampler, each with its exact answer."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py
from pytensor.graph.op import Op
from scipy import special, stats

import pymc_md as md
from pymc_md.model.guards import cannot_be_guarded
from pymc_md.model.raveled import RaveledModel
from tests.harness import assert_evidence, assert_masses, assert_mean, assert_sound, codes

QUIET = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


def box(function, dim):
    with pm.Model() as model:
        u = pm.Uniform("u", 0, 1, shape=dim)
        pm.Potential("l", wrap_py([pt.dvector], [pt.dscalar])(function)(u))
    return model


def test_a_python_function_may_return_a_float():
    idata = md.sample(box(lambda u: -50 * float(np.sum((u - 0.3) ** 2)), 5), **QUIET)
    assert_evidence(idata, 5 * np.log(0.1 * np.sqrt(2 * np.pi) * stats.norm.cdf(3)))


@pytest.mark.parametrize("value", [None, "text", np.zeros(3)])
def test_any_other_value_is_refused(value):
    with pytest.raises(TypeError, match="must return"):
        md.sample(box(lambda u: value, 2), **QUIET)


@pytest.mark.parametrize("floor", [-1e300, -1e10])
def test_a_floor_means_impossible(floor):
    with pm.Model() as model:
        d = ((pm.Uniform("u", 0, 1, shape=4) - 0.2) ** 2).sum()
        pm.Potential("l", pt.switch(d > 0.04, floor, -d / 2 / 0.03**2))
    idata = md.sample(model, **QUIET)
    assert_evidence(idata, 2 * np.log(2 * np.pi * 0.03**2))
    assert_sound(idata)


@pytest.mark.parametrize("initvals", [None, {"x": 2.0}])
def test_an_infeasible_initial_point(initvals):
    with pm.Model() as model:
        pm.Potential("c", pt.switch(abs(pm.Normal("x")) > 1, 0, -np.inf))
    assert_masses(md.sample(model, initvals=initvals, **QUIET), [0.5, 0.5])


def test_a_markov_chain_of_states():
    extras = pytest.importorskip("pymc_extras")
    moves, mu = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([-1.0, 1.0])
    y = np.random.default_rng(0).normal(size=12) + np.repeat(mu, 6)
    with pm.Model() as model:
        first = pm.Categorical.dist([0.5, 0.5])
        s = extras.DiscreteMarkovChain("s", P=moves, init_dist=first, steps=11)
        pm.Normal("y", pt.as_tensor(mu)[s], 1, observed=y)
    paths = np.array(list(itertools.product([0, 1], repeat=12)))
    logp = np.log(0.5 * moves[paths[:, :-1], paths[:, 1:]].prod(1))
    logp += stats.norm.logpdf(y, mu[paths]).sum(1)
    idata = md.sample(model, **QUIET)
    assert_evidence(idata, special.logsumexp(logp))
    assert_mean(idata.posterior["s"][..., 5], special.softmax(logp) @ paths[:, 5])


def test_no_count_reaches_beyond_the_array_that_it_indexes():
    """One model holds every kind of count, each used as an index, and is sent far out of range."""
    extras, table = pytest.importorskip("pymc_extras"), pt.as_tensor(np.arange(4.0))
    kinds = [
        (pm.Poisson, 1),
        (pm.Geometric, 0.6),
        (pm.NegativeBinomial, 1, 1),
        (pm.HyperGeometric, 9, 3, 3),
        (pm.DiscreteWeibull, 0.5, 1),
        (pm.ZeroInflatedPoisson, 0.5, 1),
        (pm.Binomial, 3, 0.5),
        (pm.BetaBinomial, 3, 1, 1),
        (pm.DiscreteUniform, 0, 3),
        (extras.distributions.GeneralizedPoisson, 1, 0.1),
    ]
    with pm.Model() as model:
        counts = [kind(f"k{i}", *own, shape=2) for i, (kind, *own) in enumerate(kinds)]
        counts += [pm.Multinomial("m", 3, [0.5, 0.5]), pm.DirichletMultinomial("d", 3, [1, 1])]
        pm.Normal("y", sum(table[k] for k in counts), 9, observed=[1, 2])
    problem = RaveledModel(model).problem
    assert np.isfinite(problem.logp(problem.start))
    for k, far in itertools.product(range(problem.dim), (-1e9, -5, 4, 1e9)):
        assert problem.logp(np.where(np.arange(problem.dim) == k, far, problem.start)) == -np.inf


def test_counts_with_a_fixed_sum_and_an_index_that_the_prior_allows_too_far():
    with pm.Model() as model:
        pm.Multinomial("m", 10, [0.2, 0.3, 0.5])
        pm.Potential("l", pt.as_tensor(np.zeros(3))[pm.Poisson("k", 1, shape=2)].sum())
    with pytest.warns(UserWarning, match="raised an error"):
        idata = md.sample(model, **QUIET)
    assert_mean(idata.posterior["m"][..., 2], 5.0)
    assert "density_errors" in codes(idata)


def test_a_centred_hierarchy_under_a_vague_variance():
    y, noise = np.array([-3.1, -2.0, -2.7, -2.9, -3.3, -2.7, -2.8, -1.8, -2.6, -2.4]), 0.25
    with pm.Model() as model:
        variance = pm.InverseGamma("variance", 0.001, 0.001)
        b = pm.Normal("b", pm.Normal("mu", 0, 1000), pt.sqrt(variance), shape=10)
        pm.Normal("y", b, noise, observed=y)
    grid = np.linspace(-14, 6, 4001)
    total = np.exp(grid) + noise**2
    logp = -0.001 * (grid + np.exp(-grid)) - 4.5 * np.log(total) - 5 * y.var() / total
    idata = md.sample(model, **QUIET)
    assert_mean(np.log(idata.posterior["variance"]), special.softmax(logp) @ grid)
    assert_sound(idata)


def test_a_hierarchy_whose_prior_is_cancelled_by_a_potential():
    """Models translated from Stan do so. Far out, the difference is vast rounding noise."""
    with pm.Model() as model:
        scale = pm.HalfNormal("scale", 36.0)
        wanted, given = pm.HalfStudentT.dist(3, 36.0), pm.HalfNormal.dist(36.0)
        pm.Potential("swap", pm.logp(wanted, scale) - pm.logp(given, scale))
        pm.Normal("x", 0, scale, shape=15)
    idata = md.sample(model, **QUIET)
    for level in (0.1, 0.5, 0.9):
        assert_mean(idata.posterior["scale"] < 36 * stats.t(3).ppf((1 + level) / 2), level)
    assert_sound(idata)


def test_regions_where_calls_are_slow_and_the_density_low_are_left():
    slow = []

    def log_likelihood(x):
        if x[0] > 0.7:
            slow.append(sum(range(3_000_000)))
        return -2000 * ((x - 0.2) ** 2).sum()

    idata = md.sample(box(log_likelihood, 2), **QUIET)
    assert len(slow) < 60
    assert_evidence(idata, np.log(np.pi / 2000))
    (finding,) = md.diagnose(idata)
    assert (finding.code, finding.serious) == ("rounding", False)
    assert 0.2 < idata.sample_stats["md_cut_off"].max() < 0.8


def vectorised_advanced_index(table):
    pick = pt.vectorize(lambda a, i: a[i], signature="(n),(m)->(m)")
    return pick(pt.stack([table, table]), pm.Poisson("i", 1, shape=(2, 2)))


def rounded_index_in_a_loop(table):
    def step(shift, total, t):
        return total + table[pt.floor(t + shift).astype("int64")].sum()

    t, shifts = pm.Normal("t", 1.2, 1, shape=2), pt.as_tensor([0.0, 0.5, 1.0])
    return pytensor.scan(step, [shifts], [pt.zeros((), "float64")], [t], return_updates=False)


@pytest.mark.parametrize("term", [vectorised_advanced_index, rounded_index_in_a_loop])
def test_no_hidden_index_reads_memory_beyond_its_array(term):
    with pm.Model() as model:
        pm.Potential("l", term(pt.as_tensor(np.arange(4.0))).sum())
    problem = RaveledModel(model).problem
    assert np.isfinite(problem.logp(problem.start))
    for far in (5, 40, 1e9):
        assert problem.logp(np.append(far, problem.start[1:])) == -np.inf


@pytest.mark.quick
def test_only_integers_that_may_be_unchecked_indices_keep_a_graph_from_numba():
    x, table = pt.dvector("x"), pt.as_tensor(np.arange(4.0))
    by_data = pytensor.scan(
        lambda k, v: v[k].sum(), [pt.as_tensor([[0, 1], [1, 0]])], None, [x], return_updates=False
    )
    assert cannot_be_guarded(x, [by_data, table[x.argmax()], x.astype("int64").cumsum()]) is None
    assert "Unravel" in cannot_be_guarded(x, pt.unravel_index(x.astype("int64"), (2, 2)))


class Listing(Op):
    itypes, otypes = [pt.dvector], [pt.dvector]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = [-0.5 * value**2 for value in inputs[0]]


def test_an_operation_may_return_a_list():
    with pm.Model() as model:
        pm.Potential("l", Listing()(pm.Normal("x", shape=2)).sum())
        pm.Deterministic("d", Listing()(model["x"]))
        pm.Normal("z", Listing()(model["x"]), shape=2)
        pm.Potential("constant", Listing()(pt.ones(2, "float64")).sum())
    assert_evidence(md.sample(model, **QUIET), -np.log(2) - 1)


def test_a_step_that_was_made_before_its_model_takes_each_model_in_context():
    """CausalPy, ModelBuilder and simuk build a model, and pass their keywords to ``pm.sample``."""
    options = QUIET | {"step": md.MultiDomain(), "draws": 300, "tune": 200}
    for mean in (-3.0, 3.0):
        with pm.Model() as model:
            pm.Normal("x", mean)
            assert_mean(pm.sample(**options).posterior["x"], mean)
    with pytest.raises(TypeError, match="give `model=`"):
        pm.sample(model=model, step=md.MultiDomain())
    with pytest.raises(ValueError, match="max_modes"):
        md.MultiDomain(max_modes=0)


def test_threads_that_ask_at_once_share_one_compiled_density():
    with pm.Model() as model:
        pm.Normal("x")
    raveled = RaveledModel(model)
    with ThreadPoolExecutor(4) as threads:
        assert len(set(map(id, list(threads.map(lambda _: raveled.problem, range(4)))))) == 1
