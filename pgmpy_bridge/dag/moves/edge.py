"""Add, delete or reverse one edge.

A move is named by an ordered pair of nodes, drawn without regard to cycles or full parent
sets, and refused if it breaks a rule. The proposal is then symmetric, and the two graphs'
numbers of neighbours drop out of the Hastings ratio.
"""

import numpy as np

from pgmpy_bridge.dag.graph import Graph, apply_move, copy_graph, has_edge, toggle_gain, trace
from pgmpy_bridge.dag.state import State, accept_anywhere, margin
from pymc_md.engine.cells import could_accept, note_pass
from pymc_md.engine.jit import compiled
from pymc_md.engine.random import below, log_uniform, uniform

REVERSAL_PROB = 0.25  # In a sparse graph few pairs are edges, so edges are also drawn directly.


@compiled
def _choose(state: State, graph: Graph) -> tuple[int, int, float]:
    """Return a move as ``apply_move`` takes it, and its gain, which is -inf if it is void."""
    rng, n = state.rng, graph.scores.size
    parent = below(rng, n)
    if uniform(rng) < REVERSAL_PROB:
        child = graph.parents[parent, below(rng, graph.parents.shape[1])]
    else:
        child = below(rng, n)
    state.scorer.work += 0.12
    if child == n:
        return parent, parent, -np.inf
    gain = toggle_gain(state.scorer, graph, parent, child)
    if gain > -np.inf and has_edge(graph, child, parent):
        gain += toggle_gain(state.scorer, graph, child, parent)
    return parent, child, gain


@compiled
def _propose(state: State, graph: Graph, parent: int, child: int) -> bool:
    """Make the proposal, and tell whether it is acyclic."""
    copy_graph(state.proposal, graph)
    apply_move(state.scorer, state.proposal, parent, child)
    state.scorer.work += 0.1 + 0.025 * graph.scores.size
    return trace(state.ancestry, state.proposal)


@compiled
def flat_edge_move(state: State) -> None:
    """Move the flat-histogram chain, and note the pass if it crosses a boundary."""
    parent, child, gain = _choose(state, state.flat)
    if gain == -np.inf:
        return
    allowed, domain, logp = margin(state, gain), state.domain, state.flat.logp
    if not (state.exploring or could_accept(state.cells, logp + gain, allowed)):
        return
    moved = _propose(state, state.flat, parent, child) and accept_anywhere(state, allowed)
    if moved and state.domain != domain:
        note_pass(state.cells, domain, state.domain, min(logp, state.flat.logp))


@compiled
def tempered_edge_move(state: State, graph: Graph, beta: float) -> None:
    """Move a graph under a power of the posterior."""
    parent, child, gain = _choose(state, graph)
    passes = gain > -np.inf and log_uniform(state.rng) <= beta * gain
    if passes and _propose(state, graph, parent, child):
        copy_graph(graph, state.proposal)
