from functools import cache

import numpy as np
from pgmpy.causal_discovery import ExpertKnowledge

from pgmpy_bridge import MultiDomainSearch
from pgmpy_bridge.dag.scorer import Scorer
from pgmpy_bridge.data.reading import check_table
from pgmpy_bridge.fit.preparation import prepare
from tests.exact_dags import random_parents, simulate

QUICK = {"n_iter": 20_000, "n_burn_in": 2000, "n_chains": 2, "steps_per_draw": 100}


def fit(
    frame, interventions=None, sample_weight=None, time=None, groups=None, context=None, **params
):
    params = {"random_state": 0, "show_progress": False, "n_jobs": 1} | params
    return MultiDomainSearch(**params).fit(
        frame,
        interventions=interventions,
        sample_weight=sample_weight,
        time=time,
        groups=groups,
        context=context,
    )


def set_up(frame, interventions=None, **params):
    search = MultiDomainSearch(**{"n_jobs": 1, "show_progress": False} | params)
    return prepare(search.get_params(deep=False), frame, interventions)


def compiled_score(frame, child, parents, method, targets=None):
    setup = set_up(frame, targets, scoring_method=method, edge_prior=1, max_indegree=1)
    node = dict(zip(frame.columns[setup.numbering.order], range(frame.shape[1]), strict=True))
    sets, scores = np.array([sorted(node[parent] for parent in parents)], np.int64), np.zeros(1)
    Scorer(setup.job.problem).score_families(np.array([node[child]]), sets, scores)
    return scores[0]


def quick_fit(frame, interventions=None, **params):
    return fit(frame, interventions, **QUICK | params)


@cache
def _small():
    return simulate(random_parents(4, 1), 200, 1, perturbed=0.3)


def small():
    frame, targets = _small()
    return frame.copy(), list(targets)


def in_tie_order(frame, targets=None):
    """Order the columns as the sampler does, so that an enumeration breaks ties alike."""
    return frame.iloc[:, check_table(frame, targets).table("discrete", {}).canonical_order()]


def assert_edges(search, exact):
    """Check every edge against the spread of the chains, pooled over edges for stability."""
    by_chain = search.to_inference_data()["network"]["edge_probability"].values
    error = by_chain.std(0, ddof=1).max() / np.sqrt(len(by_chain))
    assert error < 0.015
    assert abs(search.edge_probabilities_.values - exact).max() < 4.5 * error + 1e-4


def in_order(*tiers):
    return ExpertKnowledge(temporal_order=[tier.split() for tier in tiers])


def assert_links(search, true):
    """Check that just these links, each as "cause effect", are sure, and none surely reversed."""
    true, sure = {tuple(own.split()) for own in true}, search.links_.query("probability > 0.9")
    found = list(zip(sure["cause"], sure["effect"], strict=True))
    assert set(map(frozenset, found)) == set(map(frozenset, true))
    assert all(pair in true or p < 0.9 for pair, p in zip(found, sure["direction"], strict=True))
