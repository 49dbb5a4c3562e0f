"""Columns that are not additive with even Gaussian noise, and what comes back from a fit."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from tests.analysis.test_analysis import DATA
from tests.bridge.common import assert_links, fit, in_order, quick_fit, set_up
from tests.exact_dags import sample_network
from tests.harness import Z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_parents_act_together(rng):
    a, b, noise, other = rng.normal(size=(4, N))
    drug, carrier = rng.random((2, N)) < 0.5
    frame = pd.DataFrame({"a": a, "b": b, "drug": drug, "carrier": carrier})
    frame["crop"] = 0.3 * a + 0.3 * b + a * b + noise
    frame["relief"] = np.where(carrier, 1.0, -1.0) * drug + other
    search = fit(frame)
    assert_links(search, ["a crop", "b crop", "drug relief", "carrier relief"])
    new = pd.DataFrame({"a": [2.0, 2.0], "b": [2.0, -2.0]})
    np.testing.assert_allclose(search.predict(new)["crop"], [5.2, -4], atol=Z * 5 / N**0.5)


def test_a_parent_acts_on_the_spread(rng):
    x, z = rng.normal(size=(2, N))
    y, w = np.exp(0.6 * np.array([x, z])) * rng.normal(size=(2, N))
    assert_links(fit(pd.DataFrame({"x": x, "y": x + y, "z": z, "w": w})), ["x y", "z w"])


def test_an_amount_that_is_often_zero(rng):
    x = rng.random(N) < 0.5
    y = (rng.random(N) < np.where(x, 0.2, 0.4)) * rng.lognormal(5, 0.5, N) * np.where(x, 4, 1)
    search = fit(pd.DataFrame({"x": x, "y": y}), expert_knowledge=in_order("x", "y"))
    assert_links(search, ["x y"])
    effects = search.causal_effect("x", "y")[["effect", "adjusted"]]
    assert (abs(effects.mean() - 0.4 * np.exp(5.125)) < Z * effects.std()).all()
    assert search.simulate(500)["y"].min() == 0


def test_a_detection_limit_turns_no_edge_round(rng):
    x, m, z = rng.normal(size=(3, N)).cumsum(0)
    edges = fit(pd.DataFrame({"x": x, "m": m.clip(0), "z": z})).edge_probabilities_
    assert edges.loc["z", "m"] < 0.9 < edges.loc["z", "m"] + edges.loc["m", "z"]


def test_counts_are_never_simulated_below_zero(rng):
    x = rng.normal(size=500)
    counts = quick_fit(pd.DataFrame({"x": x, "n": rng.poisson(np.exp(1 + x))})).simulate(500)["n"]
    assert counts.min() == 0 and counts.dtype.kind == "i"


def test_the_limit_on_parents_is_raised_unless_it_was_given(rng):
    frame = pd.DataFrame(rng.normal(size=(N, 6)), columns=list("abcdef"))
    u = frame.sum(axis=1)
    frame = frame.assign(t=u / 2 + rng.normal(size=N), y=u + rng.normal(size=N))
    assert_links(fit(frame), [f"{k} {child}" for k in "abcdef" for child in "ty"])
    with pytest.warns(UserWarning) as caught:
        quick_fit(frame, max_indegree=4)
    assert any("binds" in str(own.message) for own in caught)


def test_suspect_input_is_named(rng):
    coins = pd.DataFrame(rng.random((500, 3)) < 0.5, columns=list("abc"))
    with pytest.warns(UserWarning, match="sampling weights"):
        quick_fit(coins, sample_weight=rng.uniform(500, 5000, 500))
    with pytest.raises(ValueError, match="separator"):
        quick_fit(pd.DataFrame({"mpg;weight": [f"{k % 7};{k % 5}" for k in range(100)]}))
    with pytest.warns(UserWarning, match="a stop"):
        quick_fit(coins.assign(d=["yes", "no"] * 249 + ["yes.", "no"]))


def test_a_missing_parent_is_inferred_from_its_children(rng):
    z = pd.DataFrame(rng.normal(size=(N, 5)), columns=[f"z{k}" for k in range(5)])
    y = (z + 0.02 * rng.normal(size=z.shape)).set_axis([f"y{k}" for k in range(5)], axis=1)
    search = quick_fit(z.join(y), expert_knowledge=ExpertKnowledge(temporal_order=[[*z], [*y]]))
    error = (search.predict(y[:200])[list(z)] - z[:200]).std(axis=0)
    np.testing.assert_allclose(error, 0.02, rtol=Z / 400**0.5)


def test_what_was_given_comes_back_unchanged(rng):
    x = rng.integers(0, 200, 500).astype(np.uint8)
    search = quick_fit(pd.DataFrame({"x": x, "y": 2.0 * x + rng.normal(0, 30, 500)}))
    with pytest.warns(UserWarning, match="range"):
        filled = search.predict(
            pd.DataFrame({"x": [300, 2.5, np.nan, 1e4], "y": [1, 5, 200, None]})
        )
    assert filled["x"][:2].tolist() == [300, 2.5] and np.isfinite(filled["y"]).all()
    with pytest.raises(ValueError, match="'y'"):
        search.predict(pd.DataFrame({"x": [3], "y": ["high"]}))
    labels = pd.DataFrame({"x": rng.choice(["a_b", "c"], 99), "x_a": rng.choice(["b", "d"], 99)})
    assert quick_fit(labels).predict_probability(labels[:1].map(lambda _: None)).shape == (1, 4)


def test_a_released_regression_fit_opens_and_gains_the_new_answers():
    """The released code made this file, so never make it again."""
    with gzip.open(DATA / "format2_regression_fit.pkl.gz") as file:
        search = pickle.load(file)
    rows, first = search.simulate(5), search.links_.iloc[0]
    assert list(rows) == list(search.edge_probabilities_)
    assert np.isfinite(search.log_predictive(rows)).all()
    edges = search.edge_probabilities_
    assert first["probability"] == pytest.approx((edges + edges.T).max(axis=None), abs=1e-3)
    described = search.describe_domains()
    assert described["mass"].sum() + described.attrs["other_mass"] == pytest.approx(1)


def test_a_column_of_many_whole_numbers_is_a_quantity_whatever_the_others_are(rng):
    age = rng.integers(18, 80, N)
    codes = sample_network("child", N, 0).apply(lambda column: pd.factorize(column)[0])
    assert set_up(codes.iloc[:, :8].assign(age=age)).table.kinds[-1] == "continuous"
