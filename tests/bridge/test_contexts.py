"""Batches, conditions, trends, seasons and periods make no links, and the answers know of them."""

import gzip
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special

from pgmpy_bridge import find_modes, plot_network
from pgmpy_bridge.data.fixed_effects import FixedEffects
from tests.analysis.test_analysis import DATA
from tests.bridge.common import assert_edges, assert_links, fit, in_order, quick_fit
from tests.exact_dags import Enumeration, score_table, textbook_score
from tests.harness import Z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def batches(n_batches, n=1800):
    """Each batch shifts a, b and c alike, and stretches c and d. Only a acts on b."""
    rng = np.random.default_rng(0)
    batch, (a, b, c, d) = rng.integers(n_batches, size=n), rng.normal(size=(4, n))
    shift, stretch = np.linspace(-2, 2, n_batches)[batch], np.geomspace(0.4, 2, n_batches)[batch]
    a = a + shift
    columns = {"a": a, "b": 0.5 * a + shift + b, "c": shift + stretch * c, "d": stretch * d}
    return pd.DataFrame(columns).assign(batch=batch)


@pytest.mark.quick
def test_fixed_effects_are_least_squares_on_indicators():
    rng = np.random.default_rng(0)
    codes, weights, y = rng.integers([[5], [7]], size=(2, 90)), rng.random(90), rng.normal(size=90)
    x, root = np.hstack([np.eye(5)[codes[0]], np.eye(7)[codes[1]]]), np.sqrt(weights)
    left = y - x @ np.linalg.lstsq(x * root[:, None], y * root)[0]
    fixed = FixedEffects(list(codes), weights)
    np.testing.assert_allclose(
        fixed.removed_from(y[None])[0], left + y @ weights / weights.sum(), atol=1e-7
    )
    assert fixed.n_parameters == np.linalg.matrix_rank(x) - 1


@pytest.mark.parametrize("n_batches", [4, 30])
def test_batches_make_no_links_and_every_answer_knows_of_them(n_batches, tmp_path):
    frame = batches(n_batches)
    search = fit(frame, context="batch", expert_knowledge=in_order("a", "b c d"))
    search = pickle.loads(pickle.dumps(search))
    assert_links(search, ["a b"])
    assert list(search.edge_probabilities_) == list("abcd")
    assert (search.context_probabilities_.loc["batch"] > 0.9).all()

    effects = search.causal_effect("a", "b")
    assert set(effects["adjusted_for"].map(lambda own: own[-1])) == {"batch"}
    for own in (effects["adjusted"], effects["effect"]):
        assert abs(own.mean() - 0.5) < Z * own.std() < 0.15
    last = n_batches - 1
    error = Z * (n_batches / len(frame)) ** 0.5
    assert search.predict(pd.DataFrame({"a": [2.0], "batch": last}))["b"][0] == pytest.approx(
        3, abs=error
    )
    narrow, wide = (search.simulate(2000, {"batch": k})["d"].std() for k in (0, last))
    np.testing.assert_allclose(np.log([narrow, wide]), np.log([0.4, 2]), atol=error)
    moved = frame[:200].assign(batch=last - frame["batch"])
    assert search.log_predictive(frame[:200]).mean() > search.log_predictive(moved).mean() + 1

    search.to_inference_data().to_netcdf(tmp_path / "fit.nc")
    legend = plot_network(az.from_netcdf(tmp_path / "fit.nc")).get_legend()
    assert legend.get_texts()[-1].get_text() == "depends on\nbatch"


@pytest.mark.parametrize("n_batches", [4, 30])
def test_categories_and_ratings_follow_a_context_too(n_batches):
    frame = batches(n_batches)
    frame = frame.assign(b=frame["b"] > 0, c=np.digitize(frame["c"], [-2, -1, 0, 1, 2]))
    search = fit(
        frame, context=frame.pop("batch").to_numpy(), expert_knowledge=in_order("a", "b c d")
    )
    assert_links(search, ["a b"])
    chances = search.predict_probability(pd.DataFrame({"a": 0.0, "context": [0, n_batches - 1]}))
    assert chances["b_True"][0] < 0.25 and chances["b_True"][1] > 0.75
    shift, effects = np.linspace(-2, 2, n_batches), search.causal_effect("a", "b", (0, 1))["effect"]
    exact = np.mean(special.ndtr(shift + 0.5) - special.ndtr(shift))
    assert abs(effects.mean() - exact) < Z * effects.std() < 0.1


def test_a_context_acts_only_where_the_rows_call_for_it():
    rng = np.random.default_rng(0)
    dose, site, (a, b, c) = (
        rng.uniform(-2, 2, 1500),
        rng.choice(["x", "y"], 1500),
        rng.normal(size=(3, 1500)),
    )
    frame = pd.DataFrame({"a": a + dose**2, "b": b + dose**2 + (site == "y"), "c": c})
    search = fit(frame.assign(dose=dose, site=site), context=["dose", "site"])
    assert_links(search, [])
    np.testing.assert_allclose(search.context_probabilities_, [[1, 1, 0], [0, 1, 0]], atol=0.1)
    effects = search.causal_effect("site", "b")["adjusted"]
    assert abs(effects.mean() - 1) < Z * effects.std()
    with pytest.raises(ValueError, match="nothing causes"):
        search.causal_effect("b", "site")
    assert not find_modes(frame, context=pd.Series(dose), show_progress=False)[0].graph.edges


@pytest.mark.quick
def test_a_named_score_takes_a_context_against_every_dag():
    rng = np.random.default_rng(0)
    site = rng.integers(2, size=300)
    a = rng.random(300) < 0.3 + 0.4 * site
    frame = pd.DataFrame(
        {"a": a, "b": rng.random(300) < special.expit(a + site - 1), "c": rng.random(300) < 0.5}
    )
    whole = frame.assign(site=site)

    def score(child, parents):
        with_site = textbook_score(whole, child, [*parents, "site"]) + np.log(0.1)
        return max(textbook_score(whole, child, list(parents)), with_site)

    search = fit(whole, context="site", scoring_method="bdeu")
    assert_edges(search, Enumeration(score_table(frame, score=score)).edges())
    assert "site" in search.fitted_network()


def test_hidden_causes_and_missing_cells_allow_for_a_context():
    frame = batches(4)
    links = fit(frame, context="batch", hidden_causes=True, tol=0.03).links_
    assert links.query("probability + hidden > 0.9")[["cause", "effect"]].values.tolist() in (
        [["a", "b"]],
        [["b", "a"]],
    )
    frame = frame.assign(c=frame["c"].mask(np.arange(len(frame)) % 50 == 0))
    assert_links(quick_fit(frame, context="batch", missing="impute"), ["a b"])


def test_trends_seasons_and_weekdays_make_no_links():
    rng, day = np.random.default_rng(0), pd.date_range("2021-01-01", periods=1095)
    season, trend, weekend = (
        np.sin(2 * np.pi * day.day_of_year / 365),
        np.arange(1095) / 200,
        day.day_of_week > 4,
    )
    signals = np.array(
        [2 * season, 2 * season + trend, trend + 2 * weekend, 2 * weekend, 0 * trend]
    ).T
    frame = pd.DataFrame(signals + rng.normal(size=signals.shape), columns=list("abcde"))
    search = fit(frame.assign(day=day), time="day")
    assert_links(search, [])
    found = search.context_probabilities_.loc[["day[season]", "day[trend]", "day[weekday]"]]
    np.testing.assert_allclose(found, [[1, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 0]], atol=0.1)
    assert fit(frame[["e"]], time=day).context_probabilities_.empty


def test_the_shocks_of_a_panels_periods_make_no_links():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 20, 3)) + 2 * rng.normal(size=(30, 1, 3)) + rng.normal(size=(20, 1))
    x[:, 1:, 1] += 0.4 * x[:, :-1, 0]
    index = pd.MultiIndex.from_product([range(30), range(20)], names=["region", "year"])
    search = fit(pd.DataFrame(x.reshape(-1, 3), index, list("abc")), time="year", groups="region")
    assert_links(search, ["a b"])
    assert list(search.context_probabilities_.index) == ["region", "year[period]"]
    effects = search.causal_effect("a[t-1]", "b")["adjusted"]
    assert abs(effects.mean() - 0.4) < Z * effects.std()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("context", "options", "message"),
    [
        ("bach", {}, "'bach', which is not a column"),
        ([1, 2] * 30, {}, "one value for each of the 100 rows"),
        ([None] + ["x"] * 99, {}, "missing in 1 rows"),
        ([f"row {k}" for k in range(100)], {}, "of its own in every row"),
        ("batch", {"scoring_method": "bge"}, "cannot take this `context`"),
        ("batch", {"expert_knowledge": in_order("batch", "a b c d")}, "'batch', which is not"),
    ],
)
def test_a_bad_context_is_named(context, options, message):
    with pytest.raises(ValueError, match=message):
        quick_fit(batches(4, 100), context=context, **options)


def test_released_fits_with_groups_and_dropped_rows_still_answer():
    """The released code made this file, so never make it again."""
    with gzip.open(DATA / "format2_cleaned_fits.pkl.gz") as file:
        fits, released = pickle.load(file)
    for search, (cause, outcome, mean, sd) in zip(fits, released, strict=True):
        effects = search.causal_effect(cause, outcome)
        assert abs(effects["adjusted"].mean() - mean) < Z * sd * (2 / 1000) ** 0.5
        assert abs(effects["effect"].mean() - mean) < Z * sd
        assert search.links_["strength"].abs().max() > 0.3 and plot_network(search)
