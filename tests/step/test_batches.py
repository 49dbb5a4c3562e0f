"""Plain likelihoods in batches: workers, budgets, checkpoints, and what users bring."""

import threading
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from joblib import parallel_config
from scipy import integrate, special, stats

import pymc_md as md
from pymc_md import _arviz_compat as arviz
from pymc_md.arguments import prepare
from pymc_md.engine import checkpoint
from pymc_md.population import workers
from tests.harness import (
    assert_distribution,
    assert_evidence,
    assert_masses,
    assert_mean,
    assert_sound,
    codes,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRIOR = {"a": stats.norm(0.5, 2)}


def sample(model, **options):
    return md.sample(model, **{"random_seed": 0, "cores": 1, "progressbar": False} | options)


def wells(x):
    return -((x[..., 0] ** 2 - 4) ** 2) / 0.18


def exact_wells():
    def density(a):
        return np.exp(wells(np.array([a]))) * PRIOR["a"].pdf(a)

    parts = np.array([integrate.quad(density, *ends)[0] for ends in ((1, 3), (-3, -1))])
    return parts / parts.sum(), np.log(parts.sum())


class Counted:
    def __init__(self, function):
        self.function, self.sizes = function, []

    def __call__(self, x):
        self.sizes.append(len(np.atleast_2d(x)))
        return self.function(x)


@pytest.mark.quick
def test_a_vectorized_function_gets_whole_batches_and_the_same_draws():
    function = Counted(wells)
    idata = sample(md.as_model(function, PRIOR, vectorized=True), cores=2)
    assert_masses(idata, exact_wells()[0])
    assert_evidence(idata, exact_wells()[1])
    assert sum(function.sizes) > 50 * len(function.sizes)
    np.testing.assert_array_equal(
        idata.posterior["a"], sample(md.as_model(wells, PRIOR)).posterior["a"]
    )


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_draws_do_not_depend_on_the_workers(backend):
    model = md.as_model(lambda x: -((x[0] ** 2 - 4) ** 2) / 0.18, PRIOR)
    with parallel_config(backend=backend):
        spread = sample(model, cores=2, chains=1)
    np.testing.assert_array_equal(spread.posterior["a"], sample(model, chains=1).posterior["a"])


def test_threads_call_the_function_side_by_side():
    lock, inside, most = threading.Lock(), set(), [0]

    def slow(x):
        with lock:
            inside.add(threading.get_ident())
            most[0] = max(most[0], len(inside))
        time.sleep(1e-4)
        with lock:
            inside.discard(threading.get_ident())
        return wells(x)

    with parallel_config(backend="threading"):
        sample(md.as_model(slow, PRIOR), cores=4, chains=1, tol=0.03)
    assert most[0] == 4


@pytest.mark.quick
def test_a_worker_keeps_the_function_and_asks_if_it_lacks_it():
    function, rows = md.as_model(wells, PRIOR).function, np.array([[2.0]])
    assert workers.evaluate_batch("token", None, rows, False) is None
    workers.evaluate_batch("token", workers.cloudpickle.dumps(function), rows, False)
    assert workers.evaluate_batch("token", None, rows, False)[0].tolist() == [[0]]


@pytest.mark.quick
def test_a_function_that_cannot_be_pickled_is_refused_at_once():
    lock, function = threading.Lock(), Counted(wells)
    model = md.as_model(lambda x: function(x) * bool(lock), PRIOR)
    with pytest.raises(TypeError, match="cores=1"):
        sample(model, cores=2)
    assert len(function.sizes) == 1


@pytest.mark.parametrize("vectorized", [False, True])
def test_derived_values_are_stored_and_serve_loo(vectorized):
    y = np.random.default_rng(0).normal(1, 1, 12)

    def log_likelihood(x):
        pointwise = -((y - x[..., :1]) ** 2) / 2
        return pointwise.sum(-1), {"twice": 2 * x[..., 0], "log_likelihood": pointwise}

    idata = sample(md.as_model(log_likelihood, PRIOR, vectorized=vectorized))
    groups = arviz.groups_of(idata)
    for draws in (groups["posterior"], md.modes(idata), md.weighted(idata).posterior):
        np.testing.assert_allclose(draws["twice"], 2 * draws["a"])
    groups["log_likelihood"] = xr.Dataset({"y": groups["posterior"]["log_likelihood"]})
    assert (az.loo(arviz.from_groups(groups), pointwise=True).pareto_k < 0.7).all()


def test_the_step_takes_such_a_model_and_gives_the_same_density():
    warnings.filterwarnings("ignore", "Numba will use object mode")  # In PyMC's own functions.
    prior = PRIOR | {"k": stats.randint(0, 4, loc=0.5), "g": stats.gamma(3)}
    with md.as_model(lambda x: (wells(x), {"square": x[0] ** 2}), prior) as model:
        stepped = pm.sample(
            500,
            tune=500,
            chains=2,
            cores=1,
            random_seed=0,
            step=md.MultiDomain(),
            progressbar=False,
        )
        unconstrained = np.array([[2.0, 1.0, 0.3]])
        expected = model.compile_logp()({"a": 2.0, "k_index__": 1, "g_interval__": 0.3})
    np.testing.assert_allclose(model.prior.evaluate(unconstrained)[1], expected)
    np.testing.assert_allclose(stepped.posterior["square"], stepped.posterior["a"] ** 2)
    assert set(stepped.posterior["k"].values.ravel()) == {0.5, 1.5, 2.5, 3.5}
    assert_mean(stepped.posterior["a"] > 0, exact_wells()[0][0])


def test_a_model_that_was_added_to_is_sampled_whole():
    with md.as_model(wells, PRIOR) as model:
        pm.Potential("lean", -0.25 * model["a"])  # It undoes the prior's lean, and as much again.
    assert_mean(sample(model, chains=2, tol=0.02).posterior["a"] < 0, exact_wells()[0][0])


def test_no_prior_is_altered():
    histogram = stats.rv_histogram(([1, 3, 2], [0.0, 1, 2, 4]), density=False)
    prior = {
        "half": stats.randint(0, 4, loc=0.5),
        "hour": stats.vonmises(1, loc=12, scale=12 / np.pi),
        "table": stats.rv_discrete(values=([0.1, 2.5, 1000], [0.2, 0.3, 0.5])),
        "histogram": histogram,
        "below": stats.weibull_max(2, loc=3),
    }
    prior["new"] = stats.Normal(mu=3, sigma=2)
    idata = sample(md.as_model(lambda x: 0.0, prior))
    draws = idata.posterior
    for name in ("hour", "histogram", "below"):
        assert_distribution(draws[name], prior[name])
    assert_distribution(draws["new"], stats.norm(3, 2))
    assert_mean(draws["half"] == 3.5, 0.25)
    assert_mean(draws["table"] == 2.5, 0.3)
    assert_evidence(idata, 0.0)


def test_a_function_that_is_not_repeatable_is_noticed():
    rng = np.random.default_rng(0)
    model = md.as_model(lambda x: wells(x) + rng.normal(0, 0.1), PRIOR)
    with pytest.warns(UserWarning, match="not repeatable"):
        idata = sample(model)
    assert_masses(idata, exact_wells()[0])
    with pytest.warns(UserWarning, match="not repeatable"):
        prepare(model, {})


@pytest.mark.quick
def test_plus_infinity_is_named():
    with pytest.raises(ValueError, match=r"\+inf"):
        md.as_model(lambda x: np.inf, PRIOR)
    with pytest.warns(UserWarning, match=r"\+inf"):
        idata = sample(md.as_model(lambda x: np.inf if x[0] > 4 else wells(x), PRIOR))
    assert codes(idata) == {"infinite"}


@pytest.mark.parametrize("most", [6000, 40_000])
def test_max_calls_counts_the_functions_calls(most):
    function = Counted(wells)
    with pytest.warns(UserWarning, match="max_calls"):
        idata = sample(md.as_model(function, PRIOR), tol=1e-4, max_calls=most)
    assert 0.85 * most < len(function.sizes) <= most
    assert_masses(idata, exact_wells()[0])


def test_a_checkpoint_resumes_to_the_same_draws_and_notices_an_edit(tmp_path, monkeypatch):
    path, model = tmp_path / "run.npz", md.as_model(wells, PRIOR)
    first = sample(model, checkpoint=path)
    np.testing.assert_array_equal(
        sample(model, checkpoint=path).posterior["a"], first.posterior["a"]
    )
    edited = md.as_model(lambda x: -np.inf if 2.03 < x[0] < 2.2 else wells(x), PRIOR)
    with pytest.raises(ValueError, match="another model"):
        sample(edited, checkpoint=path)
    monkeypatch.setattr(checkpoint, "stamp", lambda: "another release")
    with pytest.warns(UserWarning, match="another version"):
        longer = sample(model, checkpoint=path, tol=0.003)
    assert_masses(longer, exact_wells()[0], precision=0.003)


def test_starts_reach_a_support_that_no_prior_draw_does():
    def needle(x):
        return -((x - 3) ** 2).sum() / 2e-8 if np.abs(x - 3).max() < 1e-3 else -np.inf

    model = md.as_model(needle, dict.fromkeys("ab", stats.norm(0, 3)))
    with pytest.raises(ValueError, match="`starts`"):
        sample(model)
    idata = sample(model, starts=[{"a": 3.0002, "b": 3.0}])
    assert_evidence(idata, 2 * (stats.norm.logpdf(3, 0, 3) + np.log(1e-4 * np.sqrt(2 * np.pi))))
    assert_sound(idata)


def test_each_ring_is_one_domain():
    radii, weights = np.arange(1.0, 4), np.array([0.5, 0.3, 0.2])

    def rings(x):
        radius = np.hypot(*x.T)[:, None]
        terms = np.log(weights / (2 * np.pi * radius)) + stats.norm.logpdf(radius, radii, 0.1)
        return special.logsumexp(terms, axis=1) - stats.norm.logpdf(x, 0, 3).sum(1)

    idata = sample(md.as_model(rings, dict.fromkeys("ab", stats.norm(0, 3)), vectorized=True))
    assert_masses(idata, weights)
    assert_evidence(idata, 0.0)
    assert_sound(idata)


def test_two_components_that_trade_places_are_relabelled():
    t = np.linspace(0, 10, 60)

    def curve(x):
        return sum(size * np.exp(-((t - place) ** 2)) for place, size in x.reshape(2, 2))

    y = curve(np.array([3, 1, 7, 2.0]))
    prior = {f"{name}{k}": stats.uniform(0, 10) for k in (1, 2) for name in ("place", "size")}
    idata = sample(md.as_model(lambda x: -((y - curve(x)) ** 2).sum() / 0.02, prior))
    assert_masses(idata, [0.5, 0.5])
    relabelled = md.relabel(idata)
    assert md.domains(relabelled).sizes["domain"] == 2
    assert relabelled.posterior["place1"].std() < 0.1
