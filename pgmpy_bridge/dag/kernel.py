"""The inner loop: the iterations that make up one draw."""

import numpy as np

from pgmpy_bridge.dag.ascent import classify
from pgmpy_bridge.dag.graph import Graph, copy_graph, has_edge, parents_of, rescore, trace
from pgmpy_bridge.dag.moves.edge import flat_edge_move, tempered_edge_move
from pgmpy_bridge.dag.moves.hop import hop
from pgmpy_bridge.dag.moves.jump import aimed_jump, mixed_jump
from pgmpy_bridge.dag.moves.times import draw_graph, draw_times, sweep
from pgmpy_bridge.dag.state import State
from pymc_md.engine.cells import swap_accepted, visit, weight_of
from pymc_md.engine.jit import compiled, copy_into, entry_point
from pymc_md.engine.plan import Plan, keep, turns_due
from pymc_md.engine.random import uniform
from pymc_md.engine.struct import Floats, Floats2, Floats3, Ints3, Struct

OBSERVE_EVERY = 8


class Draw(Struct):
    """The plan for one draw, and the sums that run over all draws."""

    plan: Plan
    graphs: Ints3  # The weighted draws' parent lists.
    learning: bool
    change_sums: Floats2  # By slot: additions, deletions and reversals, and their count.
    log_unit: Floats  # The weight that counts as one in each slot's sums.
    totals: Floats
    edge_sums: Floats3  # By slot, child and parent.
    turns: Floats  # The companion's turns in each slot during this draw.
    companion_edges: Floats3
    companion_work: float


@compiled
def _companion_turn(state: State) -> None:
    companion = state.companion
    if not state.cells.schedule.paper:
        sweep(state.times, state.ancestry)
    for _ in range(4 * companion.scores.size):
        tempered_edge_move(state, companion, 1.0)
    domain = classify(state.climber, companion)
    state.cells.entries[domain] += domain != state.companion_domain
    state.companion_domain = domain


@compiled
def _swap(state: State) -> None:
    own = weight_of(state.cells, state.domain, state.flat.logp)
    other = weight_of(state.cells, state.companion_domain, state.companion.logp)
    if swap_accepted(state.rng, own, other):
        copy_graph(state.proposal, state.flat)
        copy_graph(state.flat, state.companion)
        copy_graph(state.companion, state.proposal)
        state.domain, state.companion_domain = state.companion_domain, state.domain


@compiled
def _observe_changes(state: State, sums: np.ndarray) -> None:
    """Count the additions, deletions and reversals from the mode to the flat chain's DAG."""
    graph, mode = state.flat, state.modes[state.domain]
    for child in range(graph.scores.size):
        sums[0] += graph.n_parents[child]
        for parent in mode[child]:
            if parent < graph.scores.size:
                turned = has_edge(graph, child, parent)
                shared = turned or has_edge(graph, parent, child)
                sums[0] -= shared
                sums[1] += not shared
                sums[2] += turned
    sums[3] += 1


@compiled
def _add_edges(state: State, draw: Draw, log_weight: float) -> None:
    slot, graph = state.domain, state.flat
    sums = draw.edge_sums[slot]
    if log_weight > draw.log_unit[slot] + 50:
        shrink = np.exp(draw.log_unit[slot] - log_weight)
        draw.log_unit[slot] = log_weight
        draw.totals[slot] *= shrink
        for child in range(sums.shape[0]):
            for parent in range(sums.shape[1]):
                sums[child, parent] *= shrink
    weight = np.exp(log_weight - draw.log_unit[slot])
    draw.totals[slot] += weight
    _tally_edges(graph, sums, weight)


@compiled
def _tally_edges(graph: Graph, sums: np.ndarray, weight: float) -> None:
    for child in range(sums.shape[0]):
        for parent in parents_of(graph, child):
            sums[child, parent] += weight


@compiled
def _jump(state: State) -> bool:
    """Jump or hop. A jump visits every pair of nodes, so a large network can afford fewer."""
    if state.cells.schedule.paper:
        return mixed_jump(state)
    if uniform(state.rng) < min(0.5, 2 / state.flat.scores.size):
        return aimed_jump(state)
    return hop(state)


@compiled
def _flat_move(state: State, jump_prob: float) -> None:
    if uniform(state.rng) < jump_prob:
        state.n_jumps += 1
        state.n_jumps_accepted += _jump(state)
    else:
        flat_edge_move(state)
    state.scorer.work += 0.06 + 0.004 * state.flat.scores.size


@entry_point
def advance(state: State, draw: Draw) -> bool:
    """Iterate to the end of the draw and return True, or stop early at a candidate mode."""
    plan = draw.plan
    while plan.step < plan.n_steps:
        if state.climber.found:
            return False
        for _ in range(turns_due(plan)):
            draw.companion_work -= state.scorer.work
            _swap(state)
            _companion_turn(state)
            draw.companion_work += state.scorer.work
            if plan.recording and not state.cells.schedule.paper:
                draw.turns[state.companion_domain] += 1
                _tally_edges(state.companion, draw.companion_edges[state.companion_domain], 1.0)
        _flat_move(state, plan.jump_prob)
        log_weight = visit(state.cells, state.domain, state.flat.logp)
        if draw.learning and state.domain and plan.step % OBSERVE_EVERY == 0:
            _observe_changes(state, draw.change_sums[state.domain])
        if plan.recording:
            _add_edges(state, draw, log_weight)
        row = keep(plan, state.domain, log_weight, state.flat.logp)
        for node in range(state.flat.scores.size if row >= 0 else 0):
            copy_into(draw.graphs[row, node], state.flat.parents[node])
        plan.step += 1
    return True


@entry_point
def start_times(state: State) -> None:
    """Give every tempered copy times that suit the companion's DAG."""
    for copy in range(state.times.beta.size):
        draw_times(state.times, state.ancestry, copy)


@entry_point
def search_step(state: State, copy: int) -> None:
    """Give the companion a turn or, for a tempered copy, climb from a DAG drawn from it."""
    if copy == 0:
        _companion_turn(state)
    else:
        draw_graph(state.times, copy, state.scratch)
        classify(state.climber, state.scratch)


@entry_point
def climb_from_scratch(state: State, n_moves: int) -> None:
    """Climb from the parent lists in ``scratch``, if acyclic, after some blind moves."""
    rescore(state.scorer, state.scratch)
    if trace(state.ancestry, state.scratch):
        for _ in range(n_moves):
            tempered_edge_move(state, state.scratch, 0.0)
        classify(state.climber, state.scratch)
