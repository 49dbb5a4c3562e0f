import pickle

import numpy as np
import pandas as pd
import pytest
from pgmpy.structure_score import (
    AIC,
    BIC,
    K2,
    BaseStructureScore,
    BDeu,
    BDs,
    BICGauss,
    LogLikelihood,
)
from sklearn.base import clone

from tests.bridge.common import assert_edges, compiled_score, fit, quick_fit, small
from tests.exact_dags import Enumeration, random_parents, score_table, simulate, textbook_score

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    "build", [K2, BDeu, BDs, BIC, AIC, LogLikelihood, lambda frame: BDeu(frame, 2.5)]
)
@pytest.mark.parametrize("parents", [(), ("v00",), ("v00", "v03")])
def test_compiled_scores_match_pgmpy(build, parents):
    frame, _ = simulate(random_parents(4, 0), 3000, 0, 3, sharpness=3)
    expected = build(frame).local_score("v02", parents)
    per_edge = build(frame).structure_prior_ratio("+") * len(parents)
    assert compiled_score(frame, "v02", parents, build(frame)) == pytest.approx(
        expected + per_edge, abs=1e-7
    )


@pytest.mark.parametrize("method", ["k2", "bdeu", "bds"])
@pytest.mark.parametrize("n_parents", [2, 5, 12])
def test_unseen_configurations_take_the_textbook_value(method, n_parents):
    frame = pd.DataFrame(np.random.default_rng(0).integers(9, size=(100, 13)))
    parents = list(range(1, n_parents + 1))
    per_edge = -np.log(2) * n_parents * (method == "bds")
    expected = textbook_score(frame, 0, parents, method) + per_edge
    assert compiled_score(frame, 0, parents, method) == pytest.approx(expected, abs=1e-7)


def test_a_state_seen_only_in_perturbed_rows_still_counts():
    frame, _ = small()
    frame.loc[:9, "v01"] = 2
    targets, use = ["v01"] * 10 + [None] * 190, np.arange(200) >= 10
    expected = textbook_score(frame, "v01", ["v00"], use=use)
    assert compiled_score(frame, "v01", ["v00"], "bdeu", targets) == pytest.approx(expected)


def test_a_score_objects_settings_win_and_its_rows_do_not():
    frame, _ = small()
    score = BDeu(frame[:50], 7, state_names={"v00": [0, 1, 2]})
    search = quick_fit(frame, scoring_method=score, equivalent_sample_size=1, max_indegree=0)
    expected = 0.0
    for name in frame:
        counts = np.bincount(frame[name], minlength=3 if name == "v00" else 2)
        draws = np.concatenate([7 / counts.size + np.arange(count) for count in counts])
        expected += np.log(draws).sum() - np.log(7 + np.arange(200)).sum()
    assert search.domains_.loc[1, "mode_logp"] == pytest.approx(expected)
    for copy in (clone(search), pickle.loads(pickle.dumps(search))):
        assert copy.scoring_method.equivalent_sample_size == 7


def test_bic_leaves_out_perturbed_rows():
    frame, targets = small()
    scores = {name: BIC(frame[np.array(targets) != name]) for name in frame}
    exact = Enumeration(
        score_table(frame, score=lambda child, parents: scores[child].local_score(child, parents))
    )
    search = fit(frame, targets, scoring_method="bic-d", n_iter=100_000)
    assert search.domains_.loc[1, "mode_logp"] == pytest.approx(exact.heights[0])
    assert_edges(search, exact.edges())


def test_a_gaussian_score_with_awkward_names():
    rng = np.random.default_rng(0)
    plain = pd.DataFrame(
        rng.normal(size=(2150, 3)) @ [[1, 0, 0.5], [0, 1, 0.3], [0, 0, 1]], columns=list("abc")
    )
    exact = Enumeration(score_table(plain[:150], score=BICGauss(plain[:150]).local_score))
    frame = plain.set_axis(["p44/42", "a b", 0], axis=1)
    search = fit(frame[:150], scoring_method="bic-g", n_iter=100_000)
    assert_edges(search, exact.edges())
    values = search.log_predictive(frame[150:], threshold=0.5)
    assert values.mean() == pytest.approx(
        -1.5 * np.log(2 * np.pi * np.e), abs=4.5 * values.std() / 2000**0.5
    )


class Favourite(BaseStructureScore):
    def __init__(self, data, bonus):
        self.bonus = bonus
        super().__init__(data)

    def _local_score(self, variable, parents):
        if self.bonus is None:
            raise KeyError("no bonus")
        return self.bonus * (variable == "v03" and "v00" in parents)


def test_a_users_score_sees_the_real_names_and_its_errors_arrive():
    frame, _ = small()
    search = quick_fit(frame, scoring_method=Favourite(frame, 30.0))
    assert list(search.causal_graph_.edges()) == [("v00", "v03")]
    with pytest.raises(KeyError, match="no bonus"):
        quick_fit(frame, scoring_method=Favourite(frame, None), n_jobs=2)
