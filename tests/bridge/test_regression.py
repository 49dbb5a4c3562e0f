"""The default score on tables as people have them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge
from sklearn.linear_model import LogisticRegression

from tests.bridge.common import assert_edges, compiled_score, fit, quick_fit, set_up
from tests.exact_dags import Enumeration, sample_network, score_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def edges_of(**columns):
    return fit(pd.DataFrame(columns), tol=0.02).edge_probabilities_


def links(edges):
    return edges + edges.T


def illness():
    r = np.random.default_rng(1)
    age, bp = r.normal(size=(2, 1000))
    return pd.DataFrame({"age": age, "bp": bp, "ill": r.logistic(size=1000) < 1.5 * (age + bp)})


@pytest.mark.quick
def test_scores_are_the_bic_of_textbook_regressions():
    frame, n = illness(), 1000
    x, ill = frame[["age", "bp"]].values, frame["ill"].values
    chances = (
        LogisticRegression(C=1e8, tol=1e-8).fit(x, ill).predict_proba(x)[np.arange(n), 1 * ill]
    )
    exact = np.log(chances).sum() - 1.5 * np.log(n)
    assert compiled_score(frame, "ill", ["age", "bp"], "regression") == pytest.approx(
        exact, abs=0.05
    )
    squares = np.linalg.lstsq(np.c_[np.ones(n), ill, x[:, 1]], x[:, 0])[1][0]
    exact = -n / 2 * (np.log(2 * np.pi * squares / n) + 1) - 2 * np.log(n) * n / (n - 5)
    assert compiled_score(frame, "age", ["bp", "ill"], "regression") == pytest.approx(exact)


def test_measurements_can_cause_an_outcome():
    edges = edges_of(**illness())
    assert (edges["ill"][:2] > 0.9).all() and links(edges).loc["age", "bp"] < 0.1


def test_a_score_that_cannot_hold_the_users_edge_says_so():
    order = ExpertKnowledge(temporal_order=[["age", "bp"], ["ill"]])
    with pytest.warns(UserWarning, match=r"\('age', 'ill'\).*regression"):
        quick_fit(illness(), scoring_method="bge-cg", expert_knowledge=order)


def test_skew_and_curves_invent_no_edges():
    r = np.random.default_rng(1)
    x = r.normal(size=500)
    columns = {"amount": r.lognormal(0, 1.5, 500), "region": r.choice(list("NESW"), 500), "x": x}
    columns |= {name: x**2 + r.normal(0, 0.5, 500) for name in "uv"}
    found = links(edges_of(**columns))
    assert found["amount"].max() < 0.1 and found.loc["u", "v"] < 0.1
    assert (found.loc["x", ["u", "v"]] > 0.99).all()
    with pytest.warns(UserWarning, match=r"'amount' is far from Gaussian.*curved.*regression"):
        quick_fit(pd.DataFrame(columns), scoring_method="bge-cg")


def test_whole_numbers_and_ratings_keep_their_order():
    r = np.random.default_rng(1)
    age = r.integers(20, 70, 300)
    assert (
        links(edges_of(age=age, bp=(100 + 0.5 * age + r.normal(0, 8, 300)).round())).iloc[0, 1]
        > 0.99
    )
    latent = [r.normal(size=300)]
    for _ in range(4):
        latent.append(0.55 * latent[-1] + 0.835 * r.normal(size=300))
    ratings = np.digitize(latent, [-1.4, -0.8, -0.3, 0.3, 0.8, 1.4]).T
    search = fit(pd.DataFrame(ratings), tol=0.02)
    assert set(search.variable_types_.values()) == {"ordinal"}
    np.testing.assert_array_equal(
        links(search.edge_probabilities_) > 0.9, np.eye(5, k=1) + np.eye(5, k=-1)
    )


def test_state_codes_stay_states():
    frame = sample_network("child", 1000, 0).apply(lambda column: pd.factorize(column)[0])
    assert frame.nunique().max() > 4 and set_up(frame).spec.name == "bdeu"


def chain(noise, n=2000):
    """A -> B -> C, with steps that are uncorrelated in the sample, so no edge arises by luck."""
    steps = np.random.default_rng(1).normal(size=(n, 3))
    steps = np.linalg.qr(steps - steps.mean(0))[0] * np.sqrt(n)
    return pd.DataFrame(np.cumsum(steps * [1, noise, noise], axis=1), columns=list("ABC"))


def test_tight_relations_and_directions_that_cannot_be_told():
    assert links(edges_of(**chain(0.03))).loc["A", "C"] < 0.1
    assert edges_of(**chain(0.5)[["A", "B"]]).loc["A", "B"] == pytest.approx(0.5, abs=0.09)
    with pytest.warns(UserWarning, match="more tightly than its prior allows"):
        quick_fit(chain(0.03), scoring_method="bge")


def test_imputation_goes_on_until_it_settles():
    frame = chain(0.5)
    frame["B"] = frame["B"].mask(np.random.default_rng(2).random(2000) < 0.7)
    found = links(fit(frame, missing="impute", tol=0.02).edge_probabilities_)
    assert found.loc["A", "C"] < 0.2 and (found.loc["B", ["A", "C"]] > 0.99).all()


def survey(n=150):
    r = np.random.default_rng(0)
    x, kind = r.normal(size=n), r.choice(list("abc"), n)
    stars = np.digitize(0.3 * x + r.normal(size=n), [-1, -0.4, 0.2, 1])
    return pd.DataFrame(
        {"x": x, "kind": kind, "stars": stars, "won": r.logistic(size=n) < 0.6 * x + (kind == "a")}
    )


@pytest.mark.quick
def test_against_every_dag_with_interventions():
    frame, targets = survey(), ["x", "", "won"] * 50
    scorer, order = (
        (setup := set_up(frame, targets)).spec.compiled(setup.job.problem.rows),
        setup.numbering.order,
    )
    node = {name: int(np.flatnonzero(order == k)[0]) for k, name in enumerate(frame)}

    def score(child, parents):
        return scorer.local(
            node[child], np.sort(np.array([node[name] for name in parents], np.int64))
        )

    assert_edges(fit(frame, targets), Enumeration(score_table(frame, score=score)).edges())


def test_weights_are_repeated_rows_and_perturbed_rows_are_left_out():
    frame = survey()
    twice, weighted = pd.concat([frame, frame]), frame.assign(_weight=2)
    np.testing.assert_allclose(
        *(quick_fit(own).edge_probabilities_ for own in (twice, weighted)), atol=1e-9
    )
    some = compiled_score(frame, "won", ["kind"], "regression", ["won", ""] * 75)
    assert some == pytest.approx(compiled_score(frame[1::2], "won", ["kind"], "regression"))


def test_variable_types_overrule():
    types = {"stars": "discrete", "won": "ordinal"}
    assert quick_fit(survey(), variable_types=types).variable_types_.items() >= types.items()
    for bad, message in [
        ({"star": "ordinal"}, "'star'"),
        ({"x": "real"}, "'real'"),
        ({"kind": "ordinal"}, "order is not known"),
    ]:
        with pytest.raises(ValueError, match=message):
            quick_fit(survey(), variable_types=bad)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: f"{x:.2f}".replace(".", ","),
        lambda x: f" ${x:,.2f}",
        lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
        lambda x: Decimal(f"{x:.2f}"),
    ],
)
def test_numbers_that_arrive_as_text(write):
    frame = survey().assign(x=lambda own: (own["x"] * 900).round(2))
    np.testing.assert_array_equal(
        set_up(frame.assign(x=frame["x"].map(write))).table.values, set_up(frame).table.values
    )


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["?", "?", *map(str, np.arange(148) / 7)], r"'odd', the text \['\?'\] counts as missing"),
        (["<5", *map(str, np.arange(149) / 7)], r"'odd' holds numbers, but for \['<5'\]"),
        ([f"1,{k:03}" for k in range(150)], "decimal comma or part the thousands"),
        ([f"{1 + k % 11}/{1 + k % 12}/2020" for k in range(150)], "day may come first or second"),
        ([np.nan] * 150, r"\['odd'\] are empty. Drop"),
    ],
)
def test_text_that_cannot_be_read_is_named_with_its_cause(column, message):
    with pytest.raises(ValueError, match=message):
        set_up(survey().assign(odd=column))


def test_a_running_number_is_pointed_out():
    with pytest.warns(UserWarning, match="'id' looks like a running number"):
        set_up(survey().assign(id=np.arange(150) + 1000))
    set_up(survey().assign(id=np.arange(150)), variable_types={"id": "continuous"})
