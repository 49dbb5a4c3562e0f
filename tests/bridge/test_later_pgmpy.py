"""Interfaces of pgmpy's development branch, which these tests stand in for."""

import networkx as nx
import numpy as np
import pytest
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.structure_score import BaseStructureScore, BDeu

from pgmpy_bridge.data import knowledge
from pgmpy_bridge.fit import graphs
from pgmpy_bridge.scores.spec import ScoreSpec
from tests.bridge.common import set_up, small

pytestmark = pytest.mark.quick


def test_a_score_need_not_keep_the_size_of_its_cache(monkeypatch):
    plain = BaseStructureScore.__init__

    def with_cache(self, data, state_names=None, max_cache_size=10_000):
        plain(self, data, state_names)

    class Later(BDeu):
        def __init__(self, data, equivalent_sample_size=10, state_names=None, max_cache_size=9):
            super().__init__(data, equivalent_sample_size, state_names)

    monkeypatch.setattr(BaseStructureScore, "__init__", with_cache)
    assert ScoreSpec.of(Later(small()[0], 3), 1).sample_size == 3


@pytest.mark.parametrize("kept", [{("v00", "v01"), ("v01", "v00")}, set()])
def test_a_search_space_may_name_a_screen_and_nodes_may_be_roots(kept):
    class Later(ExpertKnowledge):
        def fit(self, data):
            self.search_space_ = kept
            return self

    given = Later()
    given.search_space, given.root_nodes = "marginally_dependent", ["v00"]
    allowed = set_up(small()[0], expert_knowledge=given).rules.allowed
    assert np.argwhere(allowed).tolist() == [[1, 0]] * bool(kept)
    assert given.search_space == "marginally_dependent"


def test_a_mixed_graph_may_take_its_edges_with_their_types(monkeypatch):
    class Later(nx.MultiGraph):
        def add_edges_from(self, edges):
            for edge in edges:
                self.add_edge(*edge[:2], edge=edge)

        def get_edges(self, data):
            return [edge for *_, edge in self.edges(data="edge")]

    for module in (graphs, knowledge):
        monkeypatch.setattr(module, "ADMG", Later)
    graph = graphs.to_admg(np.eye(3, k=-1), np.eye(3, k=2), list("abc"), weight=np.ones((3, 3)))
    assert knowledge._edges_of(graph) == ([("b", "a"), ("c", "b")], [("a", "c")])
    assert graph["b"]["a"][0]["weight"] == 1
