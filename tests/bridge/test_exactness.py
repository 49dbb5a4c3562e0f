import numpy as np
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

import pymc_md as md
from pgmpy_bridge import find_modes
from pgmpy_bridge.fit.results import MIN_VISITS
from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.findings import weights
from pymc_md.analysis.run import Run
from pymc_md.engine.record import CELL_LAYERS
from tests.bridge.common import assert_edges, fit, in_tie_order
from tests.exact_dags import (
    Enumeration,
    adjacency,
    all_dags,
    bundled_network,
    exact_edges,
    random_parents,
    sample_network,
    score_table,
    simulate,
    textbook_score,
)
from tests.harness import Z, assert_mean, codes


@pytest.mark.quick
def test_the_references_agree_with_each_other():
    assert [len(all_dags(n)) for n in range(1, 6)] == [1, 3, 25, 543, 29281]
    table = score_table(simulate(random_parents(5, 0), 100, 0)[0], max_parents=2)
    np.testing.assert_allclose(exact_edges(table), Enumeration(table).edges(), atol=1e-9)


def assert_domains(search, exact, names, n_modes=None):
    ranks = [exact.rank_of(graph, names) for graph in search.modes_.values()]
    table = search.domains_.iloc[1:]
    assert len(set(ranks)) == len(ranks) == (n_modes or len(exact.modes))
    np.testing.assert_allclose(table["mode_logp"], exact.heights[: len(ranks)], atol=1e-7)
    np.testing.assert_allclose(table["mode_logp"], exact.heights[ranks], atol=1e-7)
    large = exact.mass[ranks] > 1e-6
    assert (abs(table["mass"] - exact.mass[ranks]) < Z * table["mass_mcse"] + 1e-9)[large].all()
    return ranks


@pytest.mark.parametrize("n", [4, 5])
@pytest.mark.parametrize("method", ["bdeu", "k2"])
@pytest.mark.parametrize("perturbed", [0.0, 0.2])
def test_against_every_dag(n, method, perturbed):
    frame, targets = simulate(random_parents(n, n), 300, n, 3, perturbed)
    frame = in_tie_order(frame, targets)
    exact = Enumeration(score_table(frame, targets, method))
    search = fit(frame, targets, scoring_method=method, max_modes=100, n_iter=400_000)
    ranks = assert_domains(search, exact, list(frame))
    assert_edges(search, exact.edges())
    idata = search.to_inference_data()
    weighted = md.weighted(idata)
    for domain, rank in enumerate(ranks[:3], 1):
        weights = np.exp(weighted.sample_stats["log_weight"]).where(
            weighted.sample_stats["domain"] == domain, 0
        )
        assert_mean(weighted.posterior["n_edges"], exact.edges(rank).sum(), weights, slack=1e-3)
        # The estimate has at least the information of the weighted draws, or of 1,000 turns.
        edges = exact.edges(rank)
        residuals = (weights / weights.mean() * (weighted.posterior["edge"] - edges)).values
        error = np.fmax(arviz.mcse(residuals), np.sqrt(abs(edges * (1 - edges)) / MIN_VISITS))
        assert (
            abs(search.domain_edge_probabilities(domain).values - edges) < Z * error + 1e-4
        ).all()
    n_edges = adjacency(exact.dags).sum((1, 2))
    assert_mean(idata.posterior["n_edges"], exact.probability @ n_edges, slack=1e-3)
    assert md.diagnose(idata) == []


def diffuse():
    """Few rows and a flat prior: many modes, and much mass far from them."""
    frame, targets = simulate([range(i) for i in range(5)], 60, 0, 2, 0.2)
    return in_tie_order(frame, targets), targets


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"jump_prob": 0.0},
        {"jump_prob": 0.9},
        {"partition": "levels"},
        {"schedule": "paper", "level_width": 3.0, "n_levels": 4, "n_iter": 1_500_000},
    ],
    ids=str,
)
def test_every_variant_with_a_remainder_and_a_parent_limit(params):
    frame, targets = diffuse()
    exact = Enumeration(score_table(frame, targets, "k2", 1.0, max_parents=2))
    settings = {"scoring_method": "k2", "edge_prior": 1.0, "max_indegree": 2, "max_modes": 3}
    search = fit(frame, targets, **settings, **{"n_iter": 300_000} | params)
    assert len(exact.modes) > 3
    assert_domains(search, exact, list(frame), n_modes=3)
    assert_edges(search, exact.edges())


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_schedule_reaches_every_level_before_gamma_falls(seed):
    chain = [[], [0], [1], [2], [3], [4]]
    frame, targets = simulate(chain, 300, seed, perturbed=0.2, sharpness=1.5)
    options = {"schedule": "paper", "n_levels": 15, "level_width": 10, "n_chains": 1}
    search = fit(frame, targets, n_iter=300_000, random_state=seed, **options)
    # The top level lies above the best mode. A level that is found late gets few visits, or none.
    visits = Run(search.to_inference_data()).cells["visits"][0, 1, 1:]
    assert visits.min() > visits.mean() / 2


def test_weights_are_unsettled_if_they_drift_but_not_if_they_swing_at_first():
    options = {"scoring_method": "k2", "edge_prior": 1.0, "max_modes": 3, "n_chains": 1}
    paper = {"schedule": "paper", "level_width": 3.0, "n_levels": 4}
    idata = fit(*diffuse(), n_iter=300_000, **options | paper).to_inference_data()
    table, cells = Run(idata).tables[0], idata.sample_stats["md_cells"].values[0]
    draws, rows = (index[table.columns["domain"] == 3] for index in (table.draw, table.row))
    cells[draws[0], rows[0], CELL_LAYERS.index("log_weight")] += 1e4
    assert not list(weights.settled_weights(Run(idata)))
    cells[draws, rows, CELL_LAYERS.index("log_weight")] += 4 * draws[:, None] / draws.max()
    assert [finding.code for finding in weights.settled_weights(Run(idata))] == ["weights"]


def test_light_masses_that_are_only_bounds_have_a_finding():
    idata = fit(*diffuse(), n_iter=20_000, max_modes=3).to_inference_data()
    assert not list(weights.light_domains_weighed(Run(idata)))
    idata.sample_stats["md_log_sums"].values[..., 0] = -np.inf
    idata.sample_stats["md_turns"].values[:] = [1, 0, 0, 0]
    assert Run(idata).mass[0] > 0.999
    assert [f.code for f in weights.light_domains_weighed(Run(idata))] == ["flatness"]


def test_expert_knowledge():
    frame, _ = simulate(random_parents(5, 3), 150, 3)
    a, b, c, d, e = names = list(frame)
    space = [(u, v) for u in names for v in names if u != v and {u, v} != {a, c}]
    knowledge = ExpertKnowledge([(a, b)], [(e, d)], [[a, b], [d, e]], space)
    table, masks = score_table(frame), np.arange(32)
    for parent, child in [(0, 1), (0, 2), (2, 0), (3, 0), (3, 1), (4, 0), (4, 1)]:
        table[child, masks >> parent & 1 == 1] = -np.inf
    table[3, masks >> 4 & 1 == 0] = -np.inf
    search = fit(frame, expert_knowledge=knowledge, n_iter=200_000)
    exact = Enumeration(table)
    assert_edges(search, exact.edges())
    assert search.domains_.loc[1, "mode_logp"] == pytest.approx(exact.heights[0])
    assert search.edge_probabilities_.loc[a, b] == 0 and search.mean_network(1.0).has_edge(e, d)
    assert knowledge.forbidden_edges == {(a, b)} and len(knowledge.search_space) == 18


@pytest.mark.parametrize(("n_rows", "seed", "n_iter"), [(80, 0, 600_000), (3000, 4, None)])
def test_twelve_nodes_against_the_sum_over_all_dags(n_rows, seed, n_iter):
    frame, _ = simulate(random_parents(12, seed), n_rows, seed)
    search = fit(frame, n_iter=n_iter)
    assert_edges(search, exact_edges(score_table(frame)))


def test_sachs(sachs):
    search = fit(sachs, "intervention", n_jobs=2)
    heights = [
        56.8052,
        62.7523,
        64.1635,
        64.8199,
        66.8091,
        70.1106,
        70.7671,
        72.1782,
        72.7562,
        74.8238,
    ]
    log_mass = [
        0.00373,
        5.95086,
        7.19861,
        8.03687,
        9.98863,
        13.14574,
        13.98399,
        15.23175,
        15.93576,
        18.02177,
    ]
    np.testing.assert_allclose(
        search.domains_["mode_logp"][1:], -31700 - np.array(heights), rtol=0, atol=1e-4
    )
    np.testing.assert_allclose(search.domains_["log_mass"][1:], -np.array(log_mass), atol=0.1)
    assert len(search.causal_graph_.edges()) == 26
    differences = search.domain_differences(0.9)
    assert list(differences)[2:] == ["plc", "pip3", "erk"]
    assert set(differences.loc[2, "erk"]) == {"raf", "mek", "pka"}
    assert md.diagnose(search.to_inference_data()) == []


def logp_of(graph, frame):
    families = sum(textbook_score(frame, node, list(graph.predecessors(node))) for node in frame)
    return families + len(graph.edges()) * np.log(0.1)


def test_the_optimiser_beats_the_true_network():
    frame = sample_network("child", 2000, 0)
    modes = find_modes(frame, n_chains=1, random_state=0, show_progress=False, n_jobs=1)
    assert modes[0].logp >= logp_of(bundled_network("child"), frame) - 1e-6
    for graph, logp in modes:
        assert logp == pytest.approx(logp_of(graph, frame), abs=1e-6)


def test_more_than_64_nodes():
    frame, _ = simulate([[i - 1] if i % 7 else [] for i in range(70)], 300, 0, sharpness=0.2)
    search = fit(frame, max_indegree=2, n_iter=10_000, steps_per_draw=100, n_burn_in=20, n_chains=1)
    assert search.domains_.loc[1, "mode_logp"] == pytest.approx(logp_of(search.modes_[1], frame))
    joined = search.edge_probabilities_ + search.edge_probabilities_.T
    gains = {
        (a, b): textbook_score(frame, b, [a]) - textbook_score(frame, b, [])
        for a, b in zip(frame.columns[63:], frame.columns[64:], strict=False)
    }
    strongest = max(gains, key=gains.get)
    assert gains[strongest] > 20 and joined.loc[strongest] > 0.9


def test_deficient_fits_warn():
    frame = sample_network("insurance", 500, 0)
    with pytest.warns(UserWarning) as caught:
        search = fit(frame, n_burn_in=0, n_iter=100, n_chains=2)
    assert any("n_burn_in" in str(warning.message) for warning in caught)
    assert {"late_modes", "edges_disagree"} <= codes(search.to_inference_data())
    assert logp_of(search.causal_graph_, frame) > search.domains_.loc[1, "mode_logp"]
