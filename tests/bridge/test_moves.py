import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pgmpy_bridge import MultiDomainSearch
from pgmpy_bridge.dag.ascent import classify
from pgmpy_bridge.dag.burn_in import Searcher
from pgmpy_bridge.dag.graph import Ancestry, Graph, rescore, to_adjacency, to_parents, trace
from pgmpy_bridge.dag.kernel import search_step
from pgmpy_bridge.dag.moves.jump import log_probability, propose_from
from pgmpy_bridge.networks import threshold_network
from pgmpy_bridge.preparation import prepare
from tests.exact_dags import adjacency, all_dags, random_parents, simulate

seeds = st.integers(0, 10_000)


def searcher(n, seed, max_parents):
    frame, _ = simulate(random_parents(n, seed), 60, seed)
    search = MultiDomainSearch(
        max_indegree=max_parents, edge_prior=1, n_jobs=1, show_progress=False
    )
    chain = Searcher(prepare(search, frame, None).job, np.random.default_rng(seed), 2.0)
    chain.climb(chain.first_graph)
    return chain


def is_dag(matrix):
    return nx.is_directed_acyclic_graph(nx.DiGraph(matrix))


@given(seeds, st.sampled_from([3, 9, 70, 130]), st.floats(0.3, 1.5))
def test_cycles_and_ancestors_match_networkx(seed, n, degree):
    edges = np.random.default_rng(seed).random((n, n)) < degree / n
    graph, ancestry = Graph(n, n), Ancestry(n)
    graph.parents[:], graph.n_parents[:] = to_parents(edges, n), edges.sum(1)
    assert trace(ancestry, graph) == is_dag(edges)
    if is_dag(edges):
        bits = np.unpackbits(ancestry.bits.view(np.uint8), axis=1, bitorder="little")
        for node in range(n):
            assert set(np.flatnonzero(bits[node])) == nx.descendants(nx.DiGraph(edges), node)


@settings(max_examples=10)
@given(seeds, st.integers(1, 3), arrays(float, 3, elements=st.floats(0, 3)))
def test_the_jumps_hastings_term_is_its_true_probability(seed, max_parents, changes):
    state = searcher(4, seed, max_parents).state
    state.changes[1], total = changes, 0.0
    for edges in adjacency(all_dags(4)):
        if edges.sum(0).max() <= max_parents:
            state.flat.parents[:] = to_parents(edges.T, max_parents)
            rescore(state.scorer, state.flat)
            total += np.exp(log_probability(state, 1, state.flat))
    assert abs(total - 1) < 1e-9
    for _ in range(30):
        forward = propose_from(state, 1)
        assert is_dag(to_adjacency(state.proposal.parents))
        assert abs(forward - log_probability(state, 1, state.proposal)) < 1e-9


@settings(max_examples=15)
@given(seeds, st.integers(2, 9), st.integers(1, 3))
def test_moves_keep_graphs_acyclic_and_labels_a_function_of_the_graph(seed, n, max_parents):
    chain = searcher(n, seed, max_parents)
    state = chain.state
    for _ in range(20):
        chain.walk(20, lambda: None)
        search_step(state, 0)
        chain.handle_candidate()
        for graph in (state.flat, state.companion):
            logp, label = graph.logp, classify(state.climber, graph)
            rescore(state.scorer, graph)
            state.climber.salt += 1
            assert is_dag(to_adjacency(graph.parents)) and abs(graph.logp - logp) < 1e-9
            assert classify(state.climber, graph) == label


@given(arrays(float, (6, 6), elements=st.floats(0, 0.5)), st.floats(0, 1), st.integers(1, 5))
def test_thresholded_networks_are_acyclic(probability, threshold, max_parents):
    np.fill_diagonal(probability, 0)
    network = threshold_network(probability, threshold, np.zeros((6, 6), bool), max_parents)
    assert is_dag(network) and network.sum(0).max() <= max_parents
    assert ((probability + probability.T)[network] >= threshold - 1e-9).all()


def test_a_certain_edge_of_unknown_direction_follows_the_mode():
    mode = np.array([[False, False], [True, False]])
    network = threshold_network(np.array([[0, 0.51], [0.49, 0]]), 0.9, mode, 4)
    np.testing.assert_array_equal(network, mode)
