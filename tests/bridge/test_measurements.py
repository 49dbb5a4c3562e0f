"""Continuous and mixed tables, row weights and missing cells."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pgmpy import structure_score
from pgmpy.causal_discovery import ExpertKnowledge
from sklearn.base import clone
from sklearn.datasets import load_wine

from pgmpy_bridge import find_modes
from pgmpy_bridge.data.reading import read_new_rows
from tests.bridge.common import assert_edges, compiled_score, fit, quick_fit, set_up, small
from tests.bridge.test_tables import assert_same_answer
from tests.exact_dags import Enumeration, random_parents, score_table, simulate, textbook_score
from tests.exact_scores import bge_score


def mixed(n=200, seed=0):
    rng = np.random.default_rng(seed)
    group, kind = rng.choice(["a", "b", "c"], n), rng.choice(["u", "v"], n)
    x = rng.normal(size=n) + (group == "a")
    y, z = 0.3 * x + rng.normal(size=n), rng.normal(size=n)
    return pd.DataFrame({"group": group, "kind": kind, "x": x, "y": y, "z": z})


@pytest.mark.parametrize("name", ["LogLikelihood", "AIC", "BIC"])
@pytest.mark.parametrize(
    ("child", "parents"),
    [
        ("y", ()),
        ("y", ("x", "z")),
        ("y", ("group", "x")),
        ("group", ("kind",)),
        ("kind", ("x", "group")),
    ],
)
def test_gaussian_scores_match_pgmpy(name, child, parents):
    frame = mixed()
    cases = [(name + "CondGauss", frame)]
    if {child, *parents} <= set("xyz"):
        cases.append((name + "Gauss", frame[list("xyz")]))
    for kind, rows in cases:
        score = getattr(structure_score, kind)(rows)
        assert compiled_score(rows, child, parents, score) == pytest.approx(
            score.local_score(child, parents)
        )


def test_wine_has_the_known_best_score():
    modes = find_modes(
        load_wine(as_frame=True).data,
        scoring_method="bge",
        random_state=0,
        n_jobs=1,
        show_progress=False,
    )
    assert modes[0].logp == pytest.approx(-2825.1524, abs=1e-4)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("columns", "name"), [(list("xyz"), "bge"), (["group", "kind", "x", "y"], "bge-cg")]
)
def test_bge_with_interventions_against_every_dag(columns, name):
    frame, targets = mixed(90)[columns], ["x", "", ""] * 30
    gaussian = bge_score(frame, targets)

    def score(child, parents):
        if child in "xyz":
            return gaussian(child, parents)
        return -np.inf if set(parents) & set("xyz") else textbook_score(frame, child, parents)

    search, exact = (
        fit(frame, targets, scoring_method=name),
        Enumeration(score_table(frame, score=score)),
    )
    assert (search.scoring_method_, search.variable_types_["x"]) == (name, "continuous")
    assert search.domains_.loc[1, "mode_logp"] == pytest.approx(exact.heights[0])
    assert_edges(search, exact.edges())


@pytest.mark.quick
@pytest.mark.parametrize("method", ["regression", "bge-cg", "bic-cg"])
@pytest.mark.parametrize("child", ["y", "kind"])
def test_each_familys_prediction_is_a_distribution(method, child):
    frame = mixed(60)
    setup = set_up(frame, scoring_method=method)
    table = setup.table
    values = np.sinh(np.linspace(-9, 9, 8001)) if child == "y" else ["u", "v"]
    new, _ = read_new_rows(table, frame.iloc[[0] * len(values)].assign(**{child: values}), None)
    family = setup.spec.families(table).of(table.names.index(child), (0, 2))
    density = np.exp(family.logp(new.values.T))
    total = np.trapezoid(density, values) if child == "y" else density.sum()
    assert total == pytest.approx(1, abs=1e-5)
    assert np.isfinite(quick_fit(frame, scoring_method=method).log_predictive(mixed(9, 1))).all()


def test_no_unit_changes_a_mixed_score():
    rng = np.random.default_rng(0)
    height = rng.normal(1.7, 0.1, 300)
    income = 90_000 + 250_000 * (height - 1.7) + rng.normal(0, 25_000, 300)
    frame = pd.DataFrame({"height": height, "income": income, "town": rng.choice(["a", "b"], 300)})
    edges = [
        quick_fit(f, scoring_method="bic-cg").edge_probabilities_
        for f in (frame, frame.assign(income=income / 1000))
    ]
    assert edges[0].loc["height", "income"] + edges[0].loc["income", "height"] > 0.999
    np.testing.assert_allclose(*edges, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 1.7e9 + 100 * x,
        lambda x: 2e13 + 2e12 * x,
        lambda x: pd.to_datetime(1.7e9 + 1e6 * x, unit="s"),
    ],
)
def test_no_offset_changes_a_gaussian_score(change):
    frame = mixed()[list("xyz")]
    plain, moved = (
        quick_fit(f, scoring_method="bic-g") for f in (frame, frame.assign(x=change(frame["x"])))
    )
    np.testing.assert_allclose(plain.edge_probabilities_, moved.edge_probabilities_, atol=1e-6)


def test_a_column_that_others_determine_is_named():
    frame = mixed()[list("xyz")]
    with pytest.raises(ValueError, match=r"'twin' is a linear function of \['y'\]"):
        quick_fit(frame.assign(twin=frame["y"]), scoring_method="bic-g")
    with pytest.raises(ValueError, match=r"'total' is a linear function of \['x', 'z'\]"):
        quick_fit(frame.assign(total=frame["x"] + frame["z"]), scoring_method="bic-g")


def test_half_stars_are_states():
    stars = np.tile([1.0, 1.5, 2.0, 3.5, 5.0], 9)
    frame = pd.DataFrame({"stars": stars, "good": stars > 2})
    assert quick_fit(frame, scoring_method="bdeu").variable_types_["stars"] == "discrete"
    assert quick_fit(frame).variable_types_["stars"] != "continuous"


def test_counts_are_repeated_rows():
    frame, targets = small()
    counted = frame.assign(target=targets).value_counts().rename("_weight").reset_index()
    assert_same_answer(quick_fit(counted, "target"))
    weights = counted.pop("_weight")
    assert_same_answer(quick_fit(counted, "target", sample_weight=weights))
    with pytest.raises(ValueError, match="none negative"):
        quick_fit(counted, "target", sample_weight=-weights)


def test_a_temporal_order_from_a_generator_is_obeyed_also_by_copies():
    frame, _ = small()
    search = quick_fit(
        frame, expert_knowledge=ExpertKnowledge(temporal_order=([name] for name in frame))
    )
    for own in (search, clone(search).fit(frame), pickle.loads(pickle.dumps(search)).fit(frame)):
        assert not np.tril(own.edge_probabilities_).any() and own.edge_probabilities_.values.any()


def test_dropping_most_rows_warns_and_names_the_column():
    frame = small()[0].assign(sparse=[0, 1, 0, 1] + [np.nan] * 196)
    with pytest.warns(UserWarning, match=r"loses 196 of 200 rows.*'sparse': 196"):
        quick_fit(frame, missing="drop")


def test_a_forgotten_column_of_interventions_is_pointed_out():
    frame, targets = small()
    with pytest.raises(ValueError, match=r"names of other columns.*interventions='target'"):
        quick_fit(frame.assign(target=targets))


def test_a_declared_state_can_be_predicted():
    frame = small()[0][["v00", "v01"]].astype(pd.CategoricalDtype([0, 1, 2]))
    every = pd.DataFrame(np.indices([3, 3]).reshape(2, -1).T, columns=frame.columns)
    assert np.exp(quick_fit(frame).log_predictive(every)).sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("continuous", [False, True])
def test_imputing_comes_nearer_to_the_whole_table_than_dropping(continuous):
    rng, parents = np.random.default_rng(0), random_parents(12, 0)
    frame, _ = simulate(parents, 500, 0)
    for child, own in enumerate(parents if continuous else ()):
        frame[frame.columns[child]] = 0.3 * frame.iloc[:, own].sum(axis=1) + rng.normal(size=500)
    gaps = frame.mask(rng.random(frame.shape) < 0.1)
    whole, imputed, dropped = (
        fit(rows, missing=missing, tol=0.03).edge_probabilities_.values
        for rows, missing in ((frame, "error"), (gaps, "impute"), (gaps, "drop"))
    )
    assert np.abs(imputed - whole).sum() < 0.7 * np.abs(dropped - whole).sum()
