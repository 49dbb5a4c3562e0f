"""The mixed jump's proposal: change a mode pair by pair, at the rates seen in its domain.

Choices that would close a cycle or overfill a parent set are suppressed as the proposal is
built. Its probability is found by building the same graph again.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagMove, DagWalker
from pgmpy_bridge.dag.graph import Graph, can_reverse, has_edge, is_ancestor, toggle
from pymc_md.engine.random import uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import method

PRIOR_COUNT = 0.05  # The paper's b.
NONE, FORWARD, BACKWARD = 0, 1, 2


@compiled
def _edge_state(graph: Graph, a: int, b: int) -> int:
    return FORWARD * has_edge(graph, a, b) + BACKWARD * has_edge(graph, b, a)


@compiled
def _has_room(walker: DagWalker, parent: int, child: int) -> bool:
    scorer = walker.scorer
    return scorer.allowed[child, parent] and walker.scratch.n_parents[child] < scorer.max_parents


@compiled
def _edge_odds(
    walker: DagWalker, slot: int, n_edges: int, parent: int, child: int
) -> tuple[float, float, float]:
    """Return the odds of deleting, keeping and reversing one of the mode's edges."""
    deleted, turned = walker.modes.changes[slot, 1], walker.modes.changes[slot, 2]
    free = not walker.scorer.required[child, parent]
    turnable = free and _has_room(walker, child, parent)
    turnable = turnable and can_reverse(walker.ancestry, walker.scratch, parent, child)
    kept = max(n_edges - deleted - turned, 0.0)
    return free * (deleted + PRIOR_COUNT), kept + PRIOR_COUNT, turnable * (turned + PRIOR_COUNT)


@compiled
def _odds(walker: DagWalker, slot: int, n_edges: int, a: int, b: int) -> tuple[float, float, float]:
    """Return the odds of no edge, of a -> b and of b -> a, for a pair not yet changed."""
    now, n = _edge_state(walker.scratch, a, b), walker.scratch.scores.size
    if now == FORWARD:
        return _edge_odds(walker, slot, n_edges, a, b)
    if now == BACKWARD:
        none, backward, forward = _edge_odds(walker, slot, n_edges, b, a)
        return none, forward, backward
    added = walker.modes.changes[slot, 0]
    each = added / 2 + PRIOR_COUNT
    return (
        max(n * (n - 1) / 2 - n_edges - added, 0.0) + PRIOR_COUNT,
        each * (_has_room(walker, a, b) and not is_ancestor(walker.ancestry, b, a)),
        each * (_has_room(walker, b, a) and not is_ancestor(walker.ancestry, a, b)),
    )


@compiled
def _set_pair(walker: DagWalker, a: int, b: int, wanted: int) -> None:
    now = _edge_state(walker.scratch, a, b)
    if wanted != now:
        if (wanted == FORWARD) != (now == FORWARD):
            toggle(walker.scorer, walker.scratch, a, b)
        if (wanted == BACKWARD) != (now == BACKWARD):
            toggle(walker.scorer, walker.scratch, b, a)
        walker.ancestry.trace(walker.scratch)


@compiled
def _start_from(walker: DagWalker, slot: int) -> int:
    """Put a mode's edges in ``scratch``, and return how many there are."""
    scratch, n, n_edges = walker.scratch, walker.scratch.scores.size, 0
    for node in range(n):
        copy_into(scratch.parents[node], walker.modes.parents[slot, node])
        scratch.n_parents[node] = 0
        for parent in scratch.parents[node]:
            scratch.n_parents[node] += parent < n
        n_edges += scratch.n_parents[node]
    walker.ancestry.trace(scratch)
    walker.meter.work += 0.025 * n * n
    return n_edges


class JumpProposal(DagMove):
    """The base of the jumps that make this proposal."""

    is_jump = True

    @method
    def propose_from(self, slot: int) -> float:
        """Draw the proposal around a mode, and return its log probability."""
        walker = self.walker
        n_edges, log_q, product = _start_from(walker, slot), 0.0, 1.0
        for b in range(walker.scratch.scores.size):
            for a in range(b):
                odds = _odds(walker, slot, n_edges, a, b)
                total = odds[0] + odds[1] + odds[2]
                value = uniform(walker.rng) * total
                wanted = (value >= odds[0]) + (value >= odds[0] + odds[1] and odds[2] > 0)
                product *= odds[wanted] / total
                _set_pair(walker, a, b, wanted)
                if product < 1e-200:
                    log_q, product = log_q + np.log(product), 1.0
        walker.scratch.rescore(walker.scorer)
        walker.proposal.copy_from(walker.scratch)
        return log_q + np.log(product)

    @method
    def log_probability(self, slot: int, graph: Graph) -> float:
        """Return the log probability that a proposal around a mode is this graph."""
        walker = self.walker
        n_edges, log_q, product = _start_from(walker, slot), 0.0, 1.0
        for b in range(graph.scores.size):
            for a in range(b):
                odds, wanted = _odds(walker, slot, n_edges, a, b), _edge_state(graph, a, b)
                if odds[wanted] == 0:
                    return -np.inf
                product *= odds[wanted] / (odds[0] + odds[1] + odds[2])
                _set_pair(walker, a, b, wanted)
                if product < 1e-200:
                    log_q, product = log_q + np.log(product), 1.0
        return log_q + np.log(product)
