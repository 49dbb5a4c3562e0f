"""Random-walk moves: the paper's plain and adaptive local proposals."""

import numpy as np

from pymc_md.continuous.ascent import classify
from pymc_md.continuous.linalg import add_scaled, lower_times
from pymc_md.continuous.problem import evaluate
from pymc_md.continuous.shapes import adapt
from pymc_md.continuous.state import State, Walker, accept, accept_within, margin, penalty
from pymc_md.engine.cells import could_accept
from pymc_md.engine.jit import compiled
from pymc_md.engine.random import below, normal, uniform

AIM = 0.3


@compiled
def _propose(state: State, walker: Walker, slot: int, size: float) -> float:
    """Step by a slot's covariance, or by the identity for slot -1. Return the rise."""
    step = state.momentum
    for i in range(step.size):
        step[i] = normal(state.rng)
    if slot >= 0:
        lower_times(state.shapes.fitted.factor[slot], step, state.work)
        step = state.work
    add_scaled(walker.point.x, size, step, state.proposal.x)
    evaluate(state.target, state.proposal)
    return state.proposal.logp - walker.point.logp


@compiled
def adaptive_walk(state: State, walker: Walker) -> None:
    """Step within the walker's domain, by that domain's covariance."""
    shapes, domain = state.shapes, walker.domain
    size = shapes.walk_size[domain] * np.exp(1.5 * uniform(state.rng) - 1)
    moved = accept_within(state, walker, domain, _propose(state, walker, domain, size))
    adapt(shapes, shapes.walk_size, domain, moved - AIM)


@compiled
def plain_walk(state: State, walker: Walker) -> None:
    """Step in a way that does not depend on the walker's place, and so may cross a boundary."""
    cells, proposal, rng = state.cells, state.proposal, state.rng
    slot, size = -1, state.local_step
    if size == 0:
        slot = 1 + below(rng, cells.n_modes) if cells.n_modes else 0
        size = 2.4 / np.sqrt(proposal.x.size) * np.exp(1.7 * uniform(rng) - 0.7)
    allowed = margin(state, walker, _propose(state, walker, slot, size))
    possible = could_accept(cells, proposal.logp, allowed) if walker.flat else allowed > 0
    if proposal.logp > -np.inf and (possible or state.exploring):
        domain = classify(state.climber, proposal)
        if possible and penalty(state, walker, domain, proposal.logp) < allowed:
            accept(state, walker, domain)
