import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import softmax

from pgmpy_bridge.dag.families import Families, FamilyLists
from pgmpy_bridge.dag.graph import Ancestry, Graph, to_adjacency, to_parents
from pgmpy_bridge.dag.modes.team import Team
from pgmpy_bridge.dag.moves import FLAT_MOVES, POSTERIOR_MOVES
from pgmpy_bridge.dag.moves.aimed_jump import AimedJump
from pgmpy_bridge.dag.moves.block import Block
from pgmpy_bridge.fit.graphs import threshold_network
from pymc_md.engine.cells import weight_of
from pymc_md.engine.move import Moves
from pymc_md.engine.walker import aim, land
from pymc_md.native.struct import method
from tests.bridge.common import set_up
from tests.exact_dags import adjacency, all_dags, random_parents, simulate
from tests.harness import assert_invariant

seeds = st.integers(0, 10_000)


def searcher(n, seed, max_parents):
    frame, _ = simulate(random_parents(n, seed), 60, seed)
    setup = set_up(frame, scoring_method="k2", max_indegree=max_parents, edge_prior=1, n_chains=1)
    with Team(setup.job, np.random.SeedSequence(seed), setup.runner) as team:
        team.begin()
        team.finish()
    team.searchers[0].meter.deadline = np.inf
    return team.searchers[0]


def check_move(kind, flat, listed=1.0):
    """Apply the shared test to exact draws from the chain's own target, over all 4-node DAGs."""
    chain, rng = searcher(4, 7, 2), np.random.default_rng(0)
    lists = chain.job.lists
    kept = np.random.default_rng(1).random(lists.keys.size) < listed
    some = Families(lists.children[kept], lists.parents[kept], lists.shares[kept])
    chain.use(FamilyLists.of(chain.job.problem, some, lists.chances[kept]))
    chain.climber.floor, chain.flat.exploring = np.inf, False
    assert len(chain.found) > 1
    cells, walker = chain.policy.cells, chain.flat if flat else chain.posterior
    cells.log_weight[:] = rng.normal(size=cells.log_weight.shape)
    walker.destinations.set(np.arange(len(chain.found) + 1.0))

    def place(edges):
        walker.point.parents[:] = to_parents(edges, 2)
        walker.point.rescore(chain.scorer)
        walker.domain = chain.climber.classify(walker.point)
        return walker.point.logp - flat * weight_of(cells, walker.domain, walker.point.logp)

    def step(edges):
        place(edges)
        moves.in_sequence(1)
        return to_adjacency(walker.point.parents)

    moves = Moves([kind(walker, chain.job)])
    moves.first.attend_to(np.array([0.05, 0.15, 0.3, 0.5]))
    dags = [edges for edges in adjacency(all_dags(4)) if edges.sum(1).max() <= 2]
    draws = rng.choice(dags, 20_000, p=softmax([place(edges) for edges in dags]))
    assert_invariant(step, draws, lambda edges: np.append(edges, edges.sum()))


@pytest.mark.parametrize(
    ("kind", "flat"),
    [
        *((kind, True) for kind in dict.fromkeys(FLAT_MOVES["auto"] + FLAT_MOVES["paper"])),
        *((kind, False) for kind in POSTERIOR_MOVES["auto"]),
    ],
)
def test_every_move_leaves_its_target_invariant(kind, flat):
    check_move(kind, flat)


def test_blocks_stay_exact_when_half_the_families_are_not_listed():
    check_move(Block, False, listed=0.5)


class NoHastingsRatio(AimedJump):
    @method
    def apply(self) -> bool:
        slot = aim(self.walker)
        self.propose_from(slot)
        return self.walker.domain > 0 and land(self.walker, slot, 0.0)


def test_a_wrong_hastings_ratio_fails_that_test():
    with pytest.raises(AssertionError, match="not invariant"):
        check_move(NoHastingsRatio, True)


def is_dag(matrix):
    return nx.is_directed_acyclic_graph(nx.DiGraph(matrix))


@given(seeds, st.sampled_from([3, 9, 70, 130]), st.floats(0.3, 1.5))
def test_cycles_and_ancestors_match_networkx(seed, n, degree):
    edges = np.random.default_rng(seed).random((n, n)) < degree / n
    graph, ancestry = Graph(n, n), Ancestry(n)
    graph.parents[:], graph.n_parents[:] = to_parents(edges, n), edges.sum(1)
    assert ancestry.trace(graph) == is_dag(edges)
    if is_dag(edges):
        bits = np.unpackbits(ancestry.bits.view(np.uint8), axis=1, bitorder="little")
        for node in range(n):
            assert set(np.flatnonzero(bits[node])) == nx.descendants(nx.DiGraph(edges), node)


@pytest.mark.quick
@settings(max_examples=10)
@given(seeds, st.integers(1, 3), arrays(float, 3, elements=st.floats(0, 3)))
def test_the_jumps_hastings_term_is_its_true_probability(seed, max_parents, changes):
    chain = searcher(4, seed, max_parents)
    jump, walker, total = AimedJump(chain.flat, chain.job), chain.flat, 0.0
    chain.modes.changes[1] = changes
    for edges in adjacency(all_dags(4)):
        if edges.sum(0).max() <= max_parents:
            walker.point.parents[:] = to_parents(edges.T, max_parents)
            walker.point.rescore(chain.scorer)
            total += np.exp(jump.log_probability(1, walker.point))
    assert abs(total - 1) < 1e-9
    for _ in range(30):
        forward = jump.propose_from(1)
        assert is_dag(to_adjacency(walker.proposal.parents))
        assert abs(forward - jump.log_probability(1, walker.proposal)) < 1e-9


@pytest.mark.quick
@settings(max_examples=15)
@given(seeds, st.integers(2, 9), st.integers(1, 3))
def test_moves_keep_graphs_acyclic_and_labels_a_function_of_the_graph(seed, n, max_parents):
    chain = searcher(n, seed, max_parents)
    for _ in range(20):
        chain.walk(20)
        chain.loop.advance_posterior()
        chain.handle_candidate()
        for graph in (chain.flat.point, chain.posterior.point):
            logp, label = graph.logp, chain.climber.classify(graph)
            graph.rescore(chain.scorer)
            chain.climber.salt += 1
            assert is_dag(to_adjacency(graph.parents)) and abs(graph.logp - logp) < 1e-9
            assert chain.climber.classify(graph) == label


@pytest.mark.quick
@given(arrays(float, (6, 6), elements=st.floats(0, 0.5)), st.floats(0, 1), st.integers(1, 5))
def test_thresholded_networks_are_acyclic(probability, threshold, max_parents):
    np.fill_diagonal(probability, 0)
    network = threshold_network(probability, threshold, np.zeros((6, 6), bool), max_parents)
    assert is_dag(network) and network.sum(0).max() <= max_parents
    assert ((probability + probability.T)[network] >= threshold - 1e-9).all()


@pytest.mark.quick
def test_a_certain_edge_of_unknown_direction_follows_the_mode():
    mode = np.array([[False, False], [True, False]])
    network = threshold_network(np.array([[0, 0.51], [0.49, 0]]), 0.9, mode, 4)
    np.testing.assert_array_equal(network, mode)
