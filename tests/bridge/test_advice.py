"""A table is fitted as it was given. What is suspect is named, with code that deals with it."""

import re

import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from tests.bridge.common import assert_links, fit, set_up

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def advice(match, function, *arguments):
    """Return the result, and the pieces of code in the one warning that matches."""
    with pytest.warns(UserWarning) as caught:
        result = function(*arguments)
    (message,) = (str(own.message) for own in caught if match in str(own.message))
    return result, re.findall(r"`([^`]*[=(][^`]*)`", message)


def followed(code, frame, search=None):
    names = {"X": frame.copy(), "search": search, "pd": pd}
    exec(code, names)
    return names["X"]


def test_a_rare_strong_cause_is_no_wrong_cell(rng):
    exposed, age, noise = rng.random(2000) < 0.02, *rng.normal(size=(2, 2000))
    search = fit(pd.DataFrame({"exposed": exposed, "age": age, "marker": 8 * exposed + noise}))
    assert_links(search, ["exposed marker"])
    assert not search.suspect_cells_.any(axis=None)


def test_wrong_cells_are_fitted_and_named(rng):
    x, wrong = rng.normal(size=(1000, 3)), rng.random((1000, 3)) < 0.01
    for j in (1, 2):
        x[:, j] = 0.85 * x[:, j - 1] + 0.53 * x[:, j]
    frame = pd.DataFrame(np.where(wrong, rng.normal(0, 10, x.shape), x), [7] * 1000, list("abc"))
    search, (code,) = advice("recorded wrongly", fit, frame)
    assert len(search._table.modelled.values) == 1000 and not search.links_["trusted"].any()
    assert wrong[search.suspect_cells_].all()
    search = fit(followed(code, frame, search))
    assert_links(search, ["a b", "b c"])
    assert search.edge_probabilities_.max(axis=None) < 0.9


def test_a_computed_column_is_named_and_can_be_declared(rng):
    height = rng.normal(1.72, 0.09, 1000)
    weight = 75 * (height / 1.72) ** 2 * np.exp(rng.normal(0, 0.15, 1000))
    frame = pd.DataFrame({"height": height.round(2), "weight": weight.round(1)})
    frame["bmi"] = (frame["weight"] / frame["height"] ** 2).round(1)
    frame["glucose"] = 60 + 1.5 * frame["bmi"] + rng.normal(0, 8, 1000)
    search, (arguments, _) = advice("exact relation", fit, frame)
    assert not search.links_["trusted"].any()
    options = eval(f"dict({arguments})", {"search": search, "ExpertKnowledge": ExpertKnowledge})
    assert_links(
        fit(frame, **options), ["height weight", "height bmi", "weight bmi", "bmi glucose"]
    )


def test_the_order_of_the_columns_does_not_decide_which_is_a_total(rng):
    a, b = rng.integers(0, 200, (2, 500))
    frame = pd.DataFrame({"total": a + b, "a": a, "b": b})
    (first, code), (last, same) = (
        advice("exact", fit, own) for own in (frame, frame.iloc[:, ::-1])
    )
    assert code[1] == same[1] and not first.links_["trusted"].any()
    pd.testing.assert_frame_equal(
        first.edge_probabilities_, last.edge_probabilities_, check_like=True
    )
    assert_links(fit(followed(code[1], frame)), [])


@pytest.mark.quick
def test_only_flags_that_exclude_each_other_are_called_dummies(rng):
    frame = pd.get_dummies(rng.choice(list("uvw."), 800, p=[0.4, 0.3, 0.2, 0.1])).drop(columns=".")
    frame["x"] = ~frame["u"] & (rng.random(800) < 0.15)  # It excludes u, and overlaps v and w.
    _, (code,) = advice("dummies", set_up, frame)
    joined = followed(code, frame)
    assert sorted(joined.pop("u_or_v").unique()) == ["other", *"uvw"] and list(joined) == ["x"]


def test_a_nudge_that_is_passed_as_an_intervention_is_named(rng):
    nudged, a, *noise = rng.random(1500) < 1 / 3, *rng.normal(size=(3, 1500))
    b = 0.8 * a + nudged + noise[0]
    frame = pd.DataFrame({"a": a, "b": b, "c": 0.8 * b + noise[1]})
    frame["target"] = pd.Series("b", frame.index).where(nudged)
    search, (code,) = advice("cut off", fit, frame, "target")
    assert not search.links_["trusted"].any()
    followed(code, frame, search)
    assert_links(search, ["a b", "b c"])
    assert search.links_["trusted"][:2].all()
