"""What a direction rests on, knowledge, and rows in time and in groups."""

import runpy
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from pgmpy_bridge import plot_edge_probabilities, plot_network
from pgmpy_bridge.answers.independence import Independence
from pgmpy_bridge.data.table import Table
from tests.bridge.common import assert_links, fit, in_order, quick_fit
from tests.harness import Z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def collider(n=1000):
    a, b, c, d, e, f = np.random.default_rng(0).normal(size=(6, n))
    return pd.DataFrame({"a": a, "b": b, "c": a - b + c, "d": a - b + c + d, "e": e, "f": e + f})


def bases(search):
    return {
        f"{row.cause} {row.effect}": row.basis for row in search.links_.itertuples() if row.trusted
    }


@pytest.mark.quick
def test_a_collider_and_what_follows_are_trusted_and_a_lone_pair_is_not():
    search = fit(collider())
    assert list(search.links_) == [
        "cause",
        "effect",
        "lag",
        "probability",
        "direction",
        "basis",
        "trusted",
        "hidden",
        "strength",
    ]
    assert bases(search) == dict.fromkeys(["a c", "b c", "c d"], "pattern")
    assert search.links_["hidden"].isna().all()
    assert sum(not text.get_text() for text in plot_network(search).texts) == 3
    signs = search.to_inference_data()["network"]["sign"]
    assert signs.sel(parent=["a", "b"], child="c").values.tolist() == [1, -1]


def test_shape_alone_earns_no_trust():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    (link,) = fit(pd.DataFrame({"x": x, "y": np.cos(2 * x) + noise / 3})).links_.itertuples()
    assert (link.cause, link.basis, link.trusted) == ("x", "shape", False)
    # The curve explains nine parts in eleven of the variance, and has no sign.
    assert link.strength == pytest.approx((9 / 11) ** 0.5, abs=0.1)


def test_strength_is_the_partial_correlation():
    strength = fit(collider(4000)).links_.set_index(["cause", "effect"])["strength"]
    expected = {("a", "c"): 0.5**0.5, ("b", "c"): -(0.5**0.5), ("c", "d"): 0.75**0.5}
    np.testing.assert_allclose(
        strength[list(expected)], list(expected.values()), atol=Z / 2 / 4000**0.5
    )


@pytest.mark.parametrize(("n_set", "expected"), [(1, {}), (300, {"x y": "intervention"})])
@pytest.mark.parametrize("target", ["x", "y"])
def test_an_intervention_earns_trust_only_with_enough_rows(target, n_set, expected):
    x, noise, value = np.random.default_rng(0).normal(size=(3, 1000))
    is_set = np.arange(1000) < n_set
    y = np.where(is_set & (target == "y"), value, x + x**2 / 4 + noise / 2)
    assert bases(fit(pd.DataFrame({"x": x, "y": y}), np.where(is_set, target, ""))) == expected


@pytest.mark.quick
def test_the_test_of_independence_keeps_its_level_when_spreads_vary():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(400):
        z, a, b = rng.normal(size=(3, 500))
        values = np.column_stack([z + a * np.exp(0.6 * z), z + b * np.exp(0.6 * z), z])
        table = Table(list("abz"), values, [None] * 3, np.zeros(values.shape, bool))
        p_values.append(Independence(table)(0, 1, [2]))
    assert abs(np.mean(np.less(p_values, 0.05)) - 0.05) < Z * (0.05 * 0.95 / 400) ** 0.5


def test_exported_graphs_keep_the_verdicts(tmp_path):
    search = fit(collider())
    nx.write_graphml(search.mean_network(), tmp_path / "graph.xml")
    graphs = search.causal_graph_, search.fitted_network(), nx.read_graphml(tmp_path / "graph.xml")
    for graph in graphs:
        trusted = {a + b for a, b, flag in graph.edges(data="trusted") if flag}
        assert trusted == {"ac", "bc", "cd"} and len(graph.edges) == 4


def test_the_drawing_follows_the_temporal_order_or_given_positions():
    search = fit(collider(), expert_knowledge=in_order("a b", "c", "d", "e", "f"))
    heights = {t.get_text(): t.get_position()[1] for t in plot_network(search).texts}
    assert heights["a"] < heights["c"] < heights["d"] < heights["e"] < heights["f"]
    positions = nx.circular_layout(search.causal_graph_)
    ax = plot_network(search.to_inference_data(), positions=positions)
    ax.figure.canvas.draw()
    np.testing.assert_allclose(
        [t.get_position() for t in ax.texts[:6]], [positions[k] for k in "abcdef"]
    )
    with pytest.raises(ValueError, match=r"x and a y for \['f'\]"):
        plot_network(search, positions=dict.fromkeys("abcde", (0, 0)))


def test_knowledge_may_be_hard_or_soft():
    frame = collider()[["e", "f"]]
    search = fit(frame, expert_knowledge=in_order("e", "f"))
    assert bases(search) == {"e f": "knowledge"}
    assert plot_edge_probabilities(search).lines[0].get_xydata().tolist() == [[0, 1]]
    soft = fit(frame, scoring_method="bge", edge_prior={("e", "f"): 0.3})
    assert soft.edge_probabilities_.loc["e", "f"] == pytest.approx(0.75, abs=0.045)
    with pytest.warns(UserWarning, match="temporal_order"):
        quick_fit(collider(), expert_knowledge=ExpertKnowledge(temporal_order=[["a"], ["c"]]))


def test_sachs_directions_rest_on_its_interventions(sachs):
    found = bases(quick_fit(sachs, "intervention", n_iter=100_000, n_jobs=2))
    assert sum(basis == "intervention" for basis in found.values()) >= 8


def test_trusted_directions_of_real_tables_are_right(sachs_path):
    tables = runpy.run_path(str(sachs_path.parents[1] / "known_directions.py"))["tables"]()
    verdicts = []
    for frame, given in tables.values():
        with warnings.catch_warnings(action="ignore"):
            links = fit(frame, tol=0.03).links_.query("trusted")
        verdicts += list(
            links["cause"].isin(given)[links["cause"].isin(given) != links["effect"].isin(given)]
        )
    assert verdicts and np.mean(verdicts) >= 0.9


def test_a_sure_direction_whose_model_does_not_fit_is_reported():
    """The noise's skew changes with the cause, which no family allows for."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    frame = pd.DataFrame({"x": x, "y": 2 * x**2 + np.sign(x) * (rng.exponential(size=2000) - 1)})
    with pytest.warns(UserWarning, match="1 direction that the table does not bear out"):
        assert not fit(frame).links_["trusted"].any()


def drifting(n=600, seed=0):
    rng, x = np.random.default_rng(seed), np.zeros((n, 3))
    for t in range(1, n):
        x[t] = 0.97 * x[t - 1] + rng.normal(size=3)
        x[t, 1] += 0.4 * x[t - 1, 0] - 0.4 * x[t - 1, 1]
    return pd.DataFrame(x, columns=["rain", "river", "sales"]).assign(
        day=pd.date_range("2020-01-01", periods=n)
    )


def test_rows_in_time_in_any_order_and_with_gaps():
    frame = drifting().drop(index=range(100, 130)).sample(frac=1, random_state=0)
    search = fit(frame, time="day")
    assert_links(search, ["rain river"])
    assert search.links_.loc[0, ["lag", "basis", "trusted"]].tolist() == [1, "time", True]
    assert len(search._table.values) == len(frame) - 2
    assert search.causal_effect("rain[t-1]", "river")["adjusted"].mean() == pytest.approx(
        0.4, abs=0.1
    )
    with pytest.raises(ValueError, match="time"):
        search.simulate()
    with pytest.raises(ValueError, match=r"repeat|twice|more than"):
        fit(pd.concat([frame, frame[:1]], ignore_index=True), time="day")


def test_rows_in_groups_and_panels():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(40), 25)
    x = 1.5 * rng.normal(size=(40, 4))[person] + rng.normal(size=(1000, 4))
    frame = pd.DataFrame(x, columns=list("abcd")).assign(b=x[:, 1] + x[:, 0] / 2)
    assert_links(fit(frame, groups=person), ["a b"])
    panel = pd.concat([drifting(200, k).assign(site=k) for k in range(3)], ignore_index=True)
    search = fit(panel, time="day", groups="site")
    assert_links(search, ["rain river"])
    assert len(search._table.values) == 3 * 199


def test_dependent_rows_are_named_and_a_sorted_table_is_sound():
    with pytest.warns(UserWarning) as caught:
        quick_fit(drifting().drop(columns="day"))
    assert any("time" in str(own.message) and "groups" in str(own.message) for own in caught)
    assert_links(fit(collider().sort_values("c")), ["a c", "b c", "c d", "e f"])
