import os
import pickle
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from pgmpy.base import DAG
from pgmpy.models import DiscreteBayesianNetwork
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import pymc_md as md
from pgmpy_bridge import MultiDomainSearch
from tests.bridge.common import quick_fit, small
from tests.exact_dags import textbook_score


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
    assert search.score(true_graph=search.causal_graph_) == 0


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


def test_inference_data_round_trip(tmp_path):
    frame, targets = small()
    search = quick_fit(frame.set_axis(["p44/42", "a b", "0", 0], axis=1))
    search.to_inference_data().to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(md.domains(idata).to_dataframe(), search.domains_)
    np.testing.assert_array_equal(md.modes(idata)["edge"][0], search.adjacency_matrix_)
    with pytest.raises(ValueError, match="for PyMC models"):
        md.log_evidence(idata)
    with pytest.raises(ValueError, match="different models"):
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
    assert run.stdout.strip() == str(
        quick_fit(frame.astype(str), targets).edge_probabilities_.values.tolist()
    )


def test_a_start_is_climbed_from():
    frame, targets = small()
    best = quick_fit(frame, targets).causal_graph_
    search = MultiDomainSearch(n_burn_in=0, starts=[best], show_progress=False)
    assert set(search.find_modes(frame, interventions=targets)[0].graph.edges()) == set(
        best.edges()
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scoring_method", "bdue"),
        ("scoring_method", 3),
        ("equivalent_sample_size", 0),
        ("edge_prior", 0),
        ("max_indegree", -1),
        ("missing", "ignore"),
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
