"""The paper's mixed jump: change a mode pair by pair, at the rates seen in its domain.

Choices that would close a cycle or overfill a parent set are suppressed as the proposal is
built. Its probability is found by building the same graph again.
"""

import numpy as np

from pgmpy_bridge.dag.ascent import classify
from pgmpy_bridge.dag.graph import (
    Graph,
    can_reverse,
    copy_graph,
    has_edge,
    is_ancestor,
    rescore,
    toggle,
    trace,
)
from pgmpy_bridge.dag.state import State, accept, accept_anywhere, margin
from pymc_md.engine.cells import weight_of
from pymc_md.engine.jit import compiled, copy_into, log_add
from pymc_md.engine.random import choose, uniform

PRIOR_COUNT = 0.05  # The paper's b.
NONE, FORWARD, BACKWARD = 0, 1, 2


@compiled
def _edge_state(graph: Graph, a: int, b: int) -> int:
    return FORWARD * has_edge(graph, a, b) + BACKWARD * has_edge(graph, b, a)


@compiled
def _has_room(state: State, parent: int, child: int) -> bool:
    scorer = state.scorer
    return scorer.allowed[child, parent] and state.scratch.n_parents[child] < scorer.max_parents


@compiled
def _edge_odds(
    state: State, slot: int, n_edges: int, parent: int, child: int
) -> tuple[float, float, float]:
    """Return the odds of deleting, keeping and reversing one of the mode's edges."""
    deleted, turned = state.changes[slot, 1], state.changes[slot, 2]
    free = not state.scorer.required[child, parent]
    turnable = free and _has_room(state, child, parent)
    turnable = turnable and can_reverse(state.ancestry, state.scratch, parent, child)
    kept = max(n_edges - deleted - turned, 0.0)
    return free * (deleted + PRIOR_COUNT), kept + PRIOR_COUNT, turnable * (turned + PRIOR_COUNT)


@compiled
def _odds(state: State, slot: int, n_edges: int, a: int, b: int) -> tuple[float, float, float]:
    """Return the odds of no edge, of a -> b and of b -> a, for a pair not yet changed."""
    now, n = _edge_state(state.scratch, a, b), state.scratch.scores.size
    if now == FORWARD:
        return _edge_odds(state, slot, n_edges, a, b)
    if now == BACKWARD:
        none, backward, forward = _edge_odds(state, slot, n_edges, b, a)
        return none, forward, backward
    added = state.changes[slot, 0]
    each = added / 2 + PRIOR_COUNT
    return (
        max(n * (n - 1) / 2 - n_edges - added, 0.0) + PRIOR_COUNT,
        each * (_has_room(state, a, b) and not is_ancestor(state.ancestry, b, a)),
        each * (_has_room(state, b, a) and not is_ancestor(state.ancestry, a, b)),
    )


@compiled
def _set_pair(state: State, a: int, b: int, wanted: int) -> None:
    now = _edge_state(state.scratch, a, b)
    if wanted != now:
        if (wanted == FORWARD) != (now == FORWARD):
            toggle(state.scorer, state.scratch, a, b)
        if (wanted == BACKWARD) != (now == BACKWARD):
            toggle(state.scorer, state.scratch, b, a)
        trace(state.ancestry, state.scratch)


@compiled
def _start_from(state: State, slot: int) -> int:
    """Put a mode's edges in ``scratch``, and return how many there are."""
    scratch, n, n_edges = state.scratch, state.scratch.scores.size, 0
    for node in range(n):
        copy_into(scratch.parents[node], state.modes[slot, node])
        scratch.n_parents[node] = 0
        for parent in scratch.parents[node]:
            scratch.n_parents[node] += parent < n
        n_edges += scratch.n_parents[node]
    trace(state.ancestry, scratch)
    state.scorer.work += 0.05 * n + 0.008 * n * n
    return n_edges


@compiled
def propose_from(state: State, slot: int) -> float:
    """Draw the proposal around a mode, and return its log probability."""
    n_edges, log_q, product = _start_from(state, slot), 0.0, 1.0
    for b in range(state.scratch.scores.size):
        for a in range(b):
            odds = _odds(state, slot, n_edges, a, b)
            total = odds[0] + odds[1] + odds[2]
            value = uniform(state.rng) * total
            wanted = (value >= odds[0]) + (value >= odds[0] + odds[1] and odds[2] > 0)
            product *= odds[wanted] / total
            _set_pair(state, a, b, wanted)
            if product < 1e-200:
                log_q, product = log_q + np.log(product), 1.0
    rescore(state.scorer, state.scratch)
    copy_graph(state.proposal, state.scratch)
    return log_q + np.log(product)


@compiled
def log_probability(state: State, slot: int, graph: Graph) -> float:
    """Return the log probability that a proposal around a mode is this graph."""
    n_edges, log_q, product = _start_from(state, slot), 0.0, 1.0
    for b in range(graph.scores.size):
        for a in range(b):
            odds, wanted = _odds(state, slot, n_edges, a, b), _edge_state(graph, a, b)
            if odds[wanted] == 0:
                return -np.inf
            product *= odds[wanted] / (odds[0] + odds[1] + odds[2])
            _set_pair(state, a, b, wanted)
            if product < 1e-200:
                log_q, product = log_q + np.log(product), 1.0
    return log_q + np.log(product)


@compiled
def _mixture_log_probability(state: State, graph: Graph) -> float:
    total = -np.inf
    for slot in range(1, state.cells.n_modes + 1):
        share = np.log(state.destinations.probability[slot])
        total = log_add(total, share + log_probability(state, slot, graph))
    return total


@compiled
def mixed_jump(state: State) -> bool:
    """Jump by the whole mixture, as the paper does."""
    propose_from(state, choose(state.rng, state.destinations))
    backward = state.flat.logp - _mixture_log_probability(state, state.flat)
    if backward == np.inf:
        return False
    forward = state.proposal.logp - _mixture_log_probability(state, state.proposal)
    return accept_anywhere(state, margin(state, forward - backward))


@compiled
def aimed_jump(state: State) -> bool:
    """Make the mixed jump, but accept it only in the domain of the mode that it came from.

    The Hastings ratio then needs two modes, however many there are.
    """
    if state.domain == 0:
        return False
    slot, share = choose(state.rng, state.destinations), state.destinations.probability
    forward = propose_from(state, slot) + np.log(share[slot])
    backward = log_probability(state, state.domain, state.flat) + np.log(share[state.domain])
    allowed = margin(state, state.proposal.logp - state.flat.logp + backward - forward)
    passes = weight_of(state.cells, slot, state.proposal.logp) < allowed
    if not passes or classify(state.climber, state.proposal) != slot:
        return False
    accept(state, slot)
    return True
