"""The inner loop: the iterations that make up one PyMC draw."""

import numpy as np

from pymc_md.continuous.moves.hamiltonian import hamiltonian
from pymc_md.continuous.moves.jump import (
    aimed_jump,
    draw_from_mixture,
    mapped_jump,
    mixed_jump,
    mixture_logpdf,
)
from pymc_md.continuous.moves.walk import adaptive_walk, plain_walk
from pymc_md.continuous.passes import Bracket, climb_pass
from pymc_md.continuous.problem import copy_point
from pymc_md.continuous.shapes import observe
from pymc_md.continuous.state import State, Walker, penalty
from pymc_md.engine.cells import swap_accepted, visit
from pymc_md.engine.jit import Foreign, call, compiled, copy_into, entry_point, fill
from pymc_md.engine.plan import Plan, keep, turns_due
from pymc_md.engine.random import Categorical, uniform
from pymc_md.engine.struct import Floats, Floats2, Struct

MAPPED_SHARE = 0.25  # Of the jumps, under the default schedule.


class Draw(Struct):
    """The plan for one draw, its mix of moves, and what it measures."""

    plan: Plan
    hamiltonian_share: float  # Of the local moves. The rest are plain or adaptive walks.
    plain_share: float
    observe_every: int  # Zero when the shapes are not being fitted.
    positions: Floats2  # Of the weighted draws.
    mixture: Categorical  # The mixture against which the evidence is measured.
    log_ratios: Floats  # Posterior over mixture, at a posterior draw and at a mixture draw.
    bracket: Bracket
    turns: Floats  # The companion's turns in each slot.


@compiled
def _jump(state: State, walker: Walker) -> None:
    if state.cells.schedule.paper:
        moved = mixed_jump(state, walker)
    elif uniform(state.rng) < MAPPED_SHARE:
        moved = mapped_jump(state, walker)
    else:
        moved = aimed_jump(state, walker)
    walker.n_jumps += 1
    walker.n_jumps_accepted += moved


@compiled
def _walk_across(state: State, draw: Draw, walker: Walker) -> None:
    """Make a plain step, and follow it up to the pass if it changed domain."""
    bracket = draw.bracket
    bracket.home = walker.domain
    copy_point(bracket.inside, walker.point)
    plain_walk(state, walker)
    if draw.plan.recording and walker.domain != bracket.home:
        bracket.away = walker.domain
        copy_point(bracket.outside, walker.point)
        climb_pass(state.climber, state.cells, bracket)


@compiled
def _swap(state: State) -> None:
    flat, companion = state.flat, state.companion
    own = penalty(state, flat, flat.domain, flat.point.logp)
    if swap_accepted(state.rng, own, penalty(state, flat, companion.domain, companion.point.logp)):
        copy_point(state.proposal, flat.point)
        copy_point(flat.point, companion.point)
        copy_point(companion.point, state.proposal)
        flat.domain, companion.domain = companion.domain, flat.domain


@compiled
def _companion_turn(state: State, draw: Draw) -> None:
    walker = state.companion
    _swap(state)
    if draw.plan.jump_prob > 0 and not state.exploring:
        _jump(state, walker)
    adaptive_walk(state, walker)
    hamiltonian(state, walker)
    if not state.cells.schedule.paper:
        draw.turns[walker.domain] += 1
        if draw.observe_every:
            observe(state.target, state.shapes, walker.domain, walker.point.x, 1.0)


@compiled
def _flat_move(state: State, draw: Draw) -> None:
    if uniform(state.rng) < draw.plan.jump_prob:
        _jump(state, state.flat)
        return
    choice = uniform(state.rng)
    if choice < draw.plain_share:
        _walk_across(state, draw, state.flat)
    elif choice < draw.plain_share + draw.hamiltonian_share:
        hamiltonian(state, state.flat)
    else:
        adaptive_walk(state, state.flat)


@compiled
def _observe_flat(state: State, log_weight: float) -> None:
    """Fit the shapes to the posterior in each domain or, as the paper does, to the chain."""
    cells, walker = state.cells, state.flat
    weight = 1.0
    if not cells.schedule.paper:
        largest = -np.inf
        for value in cells.log_weight[walker.domain if cells.by_domain else 0]:
            largest = max(largest, value)
        weight = np.exp(log_weight - largest)
    observe(state.target, state.shapes, walker.domain, walker.point.x, weight)


@compiled
def _measure_evidence(state: State, draw: Draw) -> None:
    point = state.companion.point if draw.plan.n_turns else state.flat.point
    draw.log_ratios[0] = point.logp - mixture_logpdf(state, draw.mixture, point.x)
    draw.log_ratios[1] = -np.inf
    if draw_from_mixture(state, draw.mixture):
        point = state.proposal
        draw.log_ratios[1] = point.logp - mixture_logpdf(state, draw.mixture, point.x)


@entry_point
def advance(state: State, draw: Draw) -> bool:
    """Iterate to the end of the draw and return True, or stop early at a candidate mode."""
    plan = draw.plan
    while plan.step < plan.n_steps:
        if state.climber.found:
            return False
        for _ in range(turns_due(plan)):
            _companion_turn(state, draw)
        _flat_move(state, draw)
        log_weight = visit(state.cells, state.flat.domain, state.flat.point.logp)
        if draw.observe_every and plan.step % draw.observe_every == 0:
            _observe_flat(state, log_weight)
        row = keep(plan, state.flat.domain, log_weight, state.flat.point.logp)
        if row >= 0:
            copy_into(draw.positions[row], state.flat.point.x)
        plan.step += 1
    if draw.plan.recording:
        _measure_evidence(state, draw)
    return True


class Batch(Struct):
    """Rows to pass through a foreign function."""

    function: Foreign
    inputs: Floats2
    outputs: Floats2


@entry_point
def apply_to_rows(batch: Batch) -> None:
    """Fill the outputs, with NaN where the function has no value."""
    for row in range(batch.inputs.shape[0]):
        if not call(batch.function, batch.inputs[row], batch.outputs[row]):
            fill(batch.outputs[row], np.nan)
