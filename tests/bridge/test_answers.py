"""Predictions, simulation and causal effects, against exact answers."""

import io
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork
from scipy import special, stats

from pgmpy_bridge import plot_causal_effect
from pgmpy_bridge.answers import prediction
from tests.bridge.common import fit, quick_fit, small
from tests.bridge.test_regression import chain, survey
from tests.exact_dags import simulate
from tests.harness import Z

DIAMOND = [("v00", "v01"), ("v00", "v02"), ("v01", "v03"), ("v02", "v03")]


def only(edges):
    return ExpertKnowledge(required_edges=edges, search_space=edges)


@cache
def diamond():
    """Return a fit of one graph, and pgmpy's network with the posterior means of its tables."""
    frame = simulate([[], [0], [0], [1, 2]], 400, 0, 3)[0]
    network = DiscreteBayesianNetwork(DIAMOND)
    for child in frame:
        parents = sorted(network.predecessors(child))
        counts = np.full([3] * (1 + len(parents)), 3.0 ** -(1 + len(parents)))
        np.add.at(counts, tuple(frame[[child, *parents]].values.T), 1)
        table = (counts / counts.sum(0)).reshape(3, -1)
        network.add_cpds(TabularCPD(child, 3, table, parents or None, [3] * len(parents) or None))
    return quick_fit(frame, expert_knowledge=only(DIAMOND)), network, frame


@pytest.mark.quick
@pytest.mark.parametrize("exactly", [True, False])
def test_predictions_match_variable_elimination(exactly, monkeypatch):
    monkeypatch.setattr(prediction, "MAX_CELLS", 10_000 * exactly)
    search, network, frame = diamond()
    rows = frame[:12].mask(np.random.default_rng(0).random((12, 4)) < 0.4).drop(columns="v00")
    rows.index = list("abcdefghijkl")
    chances, states = search.predict_probability(rows), search.predict(rows)
    assert list(chances)[:3] == ["v00_0", "v00_1", "v00_2"] and list(states.index) == list(
        rows.index
    )
    for index, row in rows.iterrows():
        evidence = row.dropna().astype(int).to_dict()
        for name in set(frame) - set(evidence):
            exact = VariableElimination(network).query([name], evidence, show_progress=False).values
            ours = chances.loc[index, [f"{name}_{k}" for k in range(3)]]
            np.testing.assert_allclose(ours, exact, atol=1e-9 if exactly else Z * 0.5 / 1500**0.5)
            assert states.loc[index, name] == ours.values.argmax()


@pytest.mark.quick
def test_simulated_rows_and_effects_match_the_mutilated_network():
    search, network, _ = diamond()
    mutilated = VariableElimination(network.do(["v01"]))
    exact = [mutilated.query(["v03"], {"v01": k}, show_progress=False).values[2] for k in (0, 1)]
    rows = search.simulate(20_000, do={"v01": 1})
    assert (rows["v01"] == 1).all() and abs(
        (rows["v03"] == 2).mean() - exact[1]
    ) < Z * 0.5 / 20_000**0.5
    effects = search.causal_effect("v01", "v03", values=(0, 1), state=2)["effect"]
    assert abs(effects.mean() - (exact[1] - exact[0])) < Z * effects.sem()
    assert not search.causal_effect("v01", "v02", values=(0, 1), state=2)["effect"].any()


def test_a_gaussian_effect_is_the_product_of_the_paths_and_children_inform_a_prediction():
    frame = chain(0.5) * [1, 2, 3]
    search = quick_fit(frame, expert_knowledge=only([("A", "B"), ("B", "C")]))
    slopes = [stats.linregress(frame[a], frame[b]).slope for a, b in ("AB", "BC")]
    effects = search.causal_effect("A", "C")["effect"]
    assert abs(effects.mean() - np.prod(slopes)) < Z * effects.sem()
    design = np.c_[np.ones(2000), frame[["A", "C"]]]
    exact = design[:50] @ np.linalg.lstsq(design, frame["B"])[0]
    # The two fits differ by their errors, of about 0.7 / sqrt(2000) for each slope.
    np.testing.assert_allclose(search.predict(frame[["A", "C"]][:50])["B"], exact, atol=Z * 0.03)


IN_TIME = ExpertKnowledge(temporal_order=[["age", "other"], ["treated"], ["score"]])


def confounded(seed, n):
    r = np.random.default_rng(seed)
    age, other = r.normal(size=(2, n))
    treated = r.logistic(size=n) < 1.5 * age + other
    return pd.DataFrame(
        {
            "age": age,
            "other": other,
            "treated": treated,
            "score": 1.5 * age + treated + r.normal(size=n),
        }
    )


def test_a_confounded_effect_is_the_true_one_and_its_intervals_cover():
    frames = [confounded(seed, 600) for seed in range(24)]
    effects = np.array(
        [
            quick_fit(f, expert_knowledge=IN_TIME).causal_effect("treated", "score")["effect"]
            for f in frames
        ]
    )
    low, high = np.quantile(effects, [0.05, 0.95], axis=1)
    assert stats.binomtest(((low < 1) & (high > 1)).sum(), 24, 0.9).pvalue > 1e-3
    assert abs(effects.mean() - 1) < Z * stats.sem(effects.mean(1)) < 0.3
    assert frames[0].groupby("treated")["score"].mean().diff().iloc[1] > 2


def test_an_effect_on_an_outcomes_probability():
    effects = quick_fit(confounded(0, 3000), expert_knowledge=IN_TIME).causal_effect(
        "age", "treated", (0, 1)
    )["effect"]
    z, weights = special.roots_hermitenorm(40)
    assert (
        abs(effects.mean() - (special.expit(1.5 + z) @ weights / weights.sum() - 0.5))
        < Z * effects.std()
        < 0.07
    )


@pytest.mark.quick
def test_an_unknown_direction_shows_both_answers():
    effects = fit(chain(0.5)[["A", "B"]]).causal_effect("A", "B")
    none = effects["effect"] == 0
    assert abs(none.mean() - 0.5) < Z * 0.5 / 1000**0.5
    assert effects["effect"][~none].mean() == pytest.approx(1, abs=Z * 0.5 / 2000**0.5)
    assert plot_causal_effect(effects).get_title("right") == f"P(no effect) = {none.mean():.2f}"


@pytest.mark.parametrize("method", ["auto", "bge-cg", "bic-cg"])
def test_dtypes_and_states_are_kept(method):
    frame = survey().astype({"kind": "category", "stars": "Int8"})
    frame["day"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(
        np.arange(150) * 37 % 151, "D"
    )
    search = quick_fit(frame, scoring_method=method)
    for rows in (search.simulate(50, do={"kind": "a"}), search.predict(frame[[]][:3])):
        pd.testing.assert_series_equal(rows.dtypes, frame.dtypes)
    chances = search.predict_probability(frame[["x", "day"]][5:9])
    np.testing.assert_allclose(chances[["won_False", "won_True"]].sum(axis=1), 1)
    assert list(chances.index) == [5, 6, 7, 8] and search.predict(frame).shape == (150, 0)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.causal_effect("v09", "v01"), "'v09'"),
        (lambda s: s.causal_effect("v00", "v01", (0, 7)), r"unseen states \[7\]"),
        (lambda s: s.causal_effect("v00", "v01"), "Name the two"),
        (lambda s: s.causal_effect("v00", "v01", (0, 1), "high"), "'high'"),
        (lambda s: s.simulate(3, do={"v09": 1}), "'v09'"),
        (lambda s: s.predict(pd.DataFrame({"v09": [1]})), "'v09'"),
    ],
)
def test_an_unknown_column_or_state_is_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(diamond()[0])


@pytest.mark.quick
def test_graphs_carry_their_probabilities_and_can_be_written():
    search = quick_fit(*small())
    for graph in (
        search.causal_graph_,
        search.modes_[1],
        search.mean_network(0.5),
        *search.sample_graphs(),
    ):
        for write, read in ((nx.write_graphml, nx.read_graphml), (nx.write_gml, nx.read_gml)):
            write(graph, file := io.BytesIO())
            weights = read(io.BytesIO(file.getvalue())).edges(data="weight")
            assert weights and all(search.edge_probabilities_.loc[a, b] == w for a, b, w in weights)


def test_a_fit_resumes_from_its_checkpoint_and_refuses_another(tmp_path):
    frame, path = small()[0], tmp_path / "fit.npz"
    fit(frame, tol=0.05, checkpoint=path)
    resumed, alone = fit(frame, tol=0.004, checkpoint=path), fit(frame, tol=0.004)
    np.testing.assert_allclose(
        resumed.edge_probabilities_, alone.edge_probabilities_, atol=Z * 0.004 * 2**0.5
    )
    pd.testing.assert_frame_equal(fit(frame, tol=0.004, checkpoint=path).domains_, resumed.domains_)
    with pytest.raises(ValueError, match="other data"):
        fit(frame[1:], checkpoint=path)
    with pytest.warns(UserWarning) as caught:
        assert len(fit(frame, tol=1e-5, max_time=0.5).causal_graph_) == 4
    assert any("reached `max_time`" in str(warning.message) for warning in caught)
