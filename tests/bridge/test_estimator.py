import gzip
import os
import pickle
import subprocess
import sys

import arviz as az
import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.base import DAG
from pgmpy.models import DiscreteBayesianNetwork
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import pymc_md as md
from pgmpy_bridge import MultiDomainSearch, find_modes
from tests.analysis.test_analysis import DATA
from tests.bridge.common import QUICK, fit, quick_fit, small
from tests.exact_dags import (
    Enumeration,
    adjacency,
    random_parents,
    sample_network,
    score_table,
    simulate,
    textbook_score,
)
from tests.harness import Z


@pytest.mark.quick
def test_scikit_learn_conventions():
    frame, targets = small()
    with pytest.raises(NotFittedError):
        MultiDomainSearch().mean_network()
    search = quick_fit(frame, targets, edge_prior=0.3)
    twin = clone(search)
    assert twin.get_params() == search.get_params() and not hasattr(twin, "domains_")
    restored = pickle.loads(pickle.dumps(search))
    pd.testing.assert_frame_equal(
        twin.fit(frame, interventions=targets).domains_, restored.domains_
    )
    np.testing.assert_array_equal(restored.log_predictive(frame), search.log_predictive(frame))
    other = DAG(list(search.causal_graph_.edges())[1:])
    other.add_nodes_from(frame)
    assert search.score(true_graph=other) == 1


def test_graphs_keep_isolated_nodes_and_go_into_a_network():
    frame = small()[0].assign(constant="same")
    search = quick_fit(frame, edge_prior=1.0)
    assert not search.edge_probabilities_["constant"].any()
    assert not search.edge_probabilities_.loc["constant"].any()
    for graph in (
        search.causal_graph_,
        search.modes_[1],
        search.mean_network(),
        search.local_network(1, 0.5),
    ):
        assert isinstance(graph, DAG) and list(graph) == list(frame)
        assert set(DiscreteBayesianNetwork(graph)) == set(frame)
    for parent, child in search.causal_graph_.edges():
        assert search.adjacency_matrix_.loc[parent, child] == 1


@pytest.mark.quick
def test_edge_probabilities_are_the_domains_weighted_by_mass():
    search = quick_fit(*small(), scoring_method="k2")
    parts = [
        mass * search.domain_edge_probabilities(k)
        for k, mass in search.domains_["mass"].items()
        if mass
    ]
    pd.testing.assert_frame_equal(sum(parts), search.edge_probabilities_)


def test_log_predictive_is_a_mixture_of_ratios_of_marginal_likelihoods():
    frame, targets = small()
    search, row = quick_fit(frame, targets, scoring_method="k2"), frame[3:4]
    longer, expected = pd.concat([frame, row]), 0.0
    for k, mass in search.domains_["mass"][lambda mass: mass > 0].items():
        graph, total = search.local_network(k), 0.0
        for name in set(frame) - {"v01"}:
            parents, use = list(graph.predecessors(name)), np.array(targets) != name
            total += textbook_score(longer, name, parents, "k2", use=np.append(use, True))
            total -= textbook_score(frame, name, parents, "k2", use=use)
        expected += mass * np.exp(total)
    assert search.log_predictive(row, interventions=["v01"]) == pytest.approx([np.log(expected)])
    every = pd.DataFrame(np.indices([2] * 4).reshape(4, -1).T, columns=frame.columns)
    for network in ("domains", "mean"):
        assert np.exp(search.log_predictive(every, network=network)).sum() == pytest.approx(1)


@pytest.mark.quick
def test_inference_data_round_trip(tmp_path):
    frame, targets = small()
    search = quick_fit(frame.set_axis(["p44/42", "a b", "0", 0], axis=1))
    search.to_inference_data().to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(md.domains(idata).to_dataframe(), search.domains_)
    np.testing.assert_array_equal(md.modes(idata)["edge"][0], search.adjacency_matrix_)
    with pytest.raises(ValueError, match="for PyMC models"):
        md.log_evidence(idata)
    with pytest.raises(ValueError, match="different scores"):
        md.combine(
            [quick_fit(frame).to_inference_data(), quick_fit(frame, targets).to_inference_data()]
        )


def test_one_random_state_whatever_the_jobs_and_hash_seed():
    script = (
        "from tests.bridge.common import *; frame, targets = small();"
        "print(quick_fit(frame.astype(str), targets, n_jobs=2).edge_probabilities_.values.tolist())"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
    )
    frame, targets = small()
    assert run.returncode == 0 and run.stdout.strip() == str(
        quick_fit(frame.astype(str), targets).edge_probabilities_.values.tolist()
    )


def test_a_start_is_climbed_from():
    frame = sample_network("insurance", 500, 0)
    best = find_modes(frame, n_chains=1, random_state=0, show_progress=False)[0]
    found = [
        MultiDomainSearch(n_burn_in=0, starts=starts, show_progress=False).find_modes(frame)[0]
        for starts in (None, [best.graph])
    ]
    assert found[0].logp < best.logp - 1 and found[1].logp == pytest.approx(best.logp)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scoring_method", "bdue"),
        ("scoring_method", 3),
        ("equivalent_sample_size", 0),
        ("edge_prior", 0),
        ("max_indegree", -1),
        ("missing", "ignore"),
        ("tol", 0),
        ("n_chains", 0),
        ("n_iter", 1.5),
        ("n_jobs", 0),
        ("random_state", "seed"),
        ("max_modes", 0),
        ("expert_knowledge", [("v00", "v01")]),
        ("starts", [[("v00", "v01"), ("v01", "v00")]]),
    ],
    ids=str,
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        quick_fit(small()[0], **{name: value})


def test_two_fits_combine():
    fits = [quick_fit(*small(), scoring_method="k2", random_state=seed) for seed in (0, 1)]
    both = md.combine([search.to_inference_data() for search in fits])
    mass, network = md.domains(both)["mass"], both["network"]
    edges = (fits[0].edge_probabilities_ + fits[1].edge_probabilities_) / 2
    np.testing.assert_allclose(mass, (fits[0].domains_["mass"] + fits[1].domains_["mass"]) / 2)
    np.testing.assert_allclose(network["edge_probability"].mean("chain"), edges)
    np.testing.assert_allclose((mass * network["domain_edge_probability"]).sum("domain"), edges)


def test_one_column():
    search = quick_fit(small()[0][["v00"]])
    assert search.domains_["mass"].tolist() == pytest.approx([0, 1])
    assert list(search.causal_graph_) == ["v00"]


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        MultiDomainSearch(
            n_iter=50, n_burn_in=5, n_chains=1, max_indegree=1, n_jobs=1, show_progress=False
        )
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_y_is_ignored_unless_it_looks_like_interventions():
    frame, targets = small()
    search = MultiDomainSearch(random_state=0, show_progress=False, **QUICK)
    piped = make_pipeline(clone(search)).fit(frame, np.arange(200))[-1]
    with pytest.warns(UserWarning, match="looks like interventions"):
        search.fit(frame, targets)
    pd.testing.assert_frame_equal(piped.edge_probabilities_, search.edge_probabilities_)


def test_model_selection_by_held_out_prediction():
    frame, targets = small()
    frame["target"] = targets
    with config_context(enable_metadata_routing=True):
        search = MultiDomainSearch(random_state=0, show_progress=False, **QUICK)
        grid = GridSearchCV(
            search.set_fit_request(interventions=True),
            {"max_indegree": [0, 2]},
            scoring=lambda fitted, X, y=None: fitted.score(X, metric="log_predictive"),
            cv=2,
        ).fit(frame, interventions="target")
    assert grid.best_params_ == {"max_indegree": 2}
    best = grid.best_estimator_
    assert "target" not in best.variable_types_ and 0 <= best.score(frame) <= 1
    given = best.log_predictive(frame.drop(columns="target"), interventions=targets)
    np.testing.assert_array_equal(best.log_predictive(frame), given)


def test_a_default_fit_stops_at_its_tolerance_in_processes_as_in_threads():
    frame, _ = simulate(random_parents(5, 0), 100, 0)
    loose, tight = (fit(frame, tol=tol) for tol in (0.05, 0.002))
    work = [s.to_inference_data().sample_stats["md_turns"].sum() for s in (loose, tight)]
    assert work[1] > 2 * work[0]
    assert (
        abs(tight.edge_probabilities_.values - Enumeration(score_table(frame)).edges()).max()
        < Z * 0.002
    )
    with joblib.parallel_config(prefer="processes"):
        apart = fit(frame, tol=0.002, n_jobs=2)
    pd.testing.assert_frame_equal(apart.edge_probabilities_, tight.edge_probabilities_)


def test_a_fit_that_cannot_reach_its_tolerance_says_so():
    with pytest.warns(UserWarning, match="reached its cap"):
        fit(small()[0], tol=1e-5, n_chains=1)


@pytest.mark.quick
def test_graphs_and_ancestors_against_every_dag():
    frame, _ = simulate(random_parents(4, 2), 60, 2)
    search, exact = fit(frame), Enumeration(score_table(frame))
    paths = np.linalg.inv(np.eye(4) - adjacency(exact.dags)) - np.eye(4) > 0.5
    truth = np.tensordot(exact.probability, paths, 1)
    assert (abs(search.ancestor_probabilities().values - truth) < Z * np.sqrt(0.25 / 4000)).all()
    graphs = search.sample_graphs(1000)
    assert all(isinstance(graph, DAG) for graph in graphs)
    edges = np.mean([nx.to_numpy_array(graph, list(frame), weight=None) for graph in graphs], 0)
    assert (abs(edges - exact.edges()) < Z * np.sqrt(0.25 / 1000)).all()


@pytest.mark.parametrize(
    ("version", "name", "score"),
    [
        *[(1, "bdeu", "bdeu"), (1, "bic-g", "bic-g"), (1, "object", "bdeu")],
        *[(2, name, name) for name in ("bdeu", "bge", "bge-cg", "k2")],
    ],
)
def test_released_pickles_open(version, name, score):
    """The released code made this file, so never make it again."""
    with gzip.open(DATA / f"format{version}_fits.pkl.gz") as file:
        stored = pickle.load(file)
    search, expected = stored["fits"][name], stored["expected"][name]
    rows, idata = pd.DataFrame(expected["rows"]), search.to_inference_data()
    np.testing.assert_allclose(search.log_predictive(rows), expected["predictive"])
    assert sorted(search.mean_network(0.5).edges()) == expected["mean_network"]
    # Whether pandas keeps text in Arrow depends on what is installed.
    pd.testing.assert_frame_equal(
        md.domains(idata).to_dataframe(), search.domains_, check_column_type=False
    )
    assert set(search.local_network(1)) == set(search.sample_graphs()[0]) == set(rows)
    assert len(search.domain_differences()) == len(search.modes_)
    assert (search.ancestor_probabilities() >= search.edge_probabilities_).all(axis=None)
    assert search.domain_edge_probabilities(1).shape == search.adjacency_matrix_.shape
    assert clone(search).get_params()["n_iter"] == {1: 20_000, 2: 2000}[version]
    assert search.scoring_method_ == score
    first, second = rows.columns[-2:]
    assert list(search.predict(rows.drop(columns=first))) == [first]
    assert list(search.simulate(3)) == list(rows)
    values = rows[first].unique()[:2]
    assert len(search.causal_effect(first, second, values=values)) == 1000
    assert all(0 < weight <= 1 for *_, weight in search.causal_graph_.edges(data="weight"))
