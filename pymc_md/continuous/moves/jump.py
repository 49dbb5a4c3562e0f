"""Jumps between domains."""

import numpy as np

from pymc_md.continuous.ascent import classify
from pymc_md.continuous.gaussians import unwhiten, whiten
from pymc_md.continuous.problem import evaluate
from pymc_md.continuous.state import State, Walker, accept, accept_within, margin, penalty
from pymc_md.engine.cells import could_accept
from pymc_md.engine.jit import compiled, log_add
from pymc_md.engine.random import Categorical, choose, normal, uniform

WIDE_PROB = 0.2  # How often an aimed jump draws from the wider Gaussian that covers the tails.


@compiled
def _draw(state: State, slot: int, scale: float) -> bool:
    """Draw the proposal from a slot's Gaussian, and tell whether it has any density."""
    z = state.shapes.fitted.z
    for i in range(z.size):
        z[i] = scale * normal(state.rng)
    return _place(state, slot)


@compiled
def _place(state: State, slot: int) -> bool:
    if not unwhiten(state.target, state.shapes.fitted, slot, state.proposal.x):
        state.proposal.logp = -np.inf
        return False
    evaluate(state.target, state.proposal)
    return state.proposal.logp > -np.inf


@compiled
def draw_from_mixture(state: State, mixture: Categorical) -> bool:
    """Draw the proposal from the fitted mixture, and tell whether it has any density."""
    return _draw(state, choose(state.rng, mixture), 1.0)


@compiled
def mixture_logpdf(state: State, mixture: Categorical, x: np.ndarray) -> float:
    """Return the log density of the fitted mixture."""
    fitted, probabilities, total = state.shapes.fitted, mixture.probability, -np.inf
    for slot in range(state.cells.n_modes + 1):
        if probabilities[slot] > 0:
            square = whiten(state.target, fitted, slot, x)
            total = log_add(total, np.log(probabilities[slot]) - fitted.log_det[slot] - square / 2)
    return total - x.size / 2 * np.log(2 * np.pi)


@compiled
def mixed_jump(state: State, walker: Walker) -> bool:
    """Make the paper's jump: an independent draw from the whole mixture."""
    proposal, mixture = state.proposal, walker.destinations
    if not draw_from_mixture(state, mixture):
        return False
    forward = proposal.logp - mixture_logpdf(state, mixture, proposal.x)
    backward = walker.point.logp - mixture_logpdf(state, mixture, walker.point.x)
    allowed = margin(state, walker, forward - backward)
    if not (could_accept(state.cells, proposal.logp, allowed) if walker.flat else allowed > 0):
        return False
    domain = classify(state.climber, proposal)
    if not penalty(state, walker, domain, proposal.logp) < allowed:
        return False
    accept(state, walker, domain)
    return True


@compiled
def _wide_scale(dim: int) -> float:
    return 1 + 1.8 / np.sqrt(dim)


@compiled
def _aimed_logpdf(state: State, slot: int, x: np.ndarray) -> float:
    fitted, scale = state.shapes.fitted, _wide_scale(x.size)
    square = whiten(state.target, fitted, slot, x)
    core = np.log(1 - WIDE_PROB) - square / 2
    tail = np.log(WIDE_PROB) - x.size * np.log(scale) - square / (2 * scale**2)
    return log_add(core, tail) - fitted.log_det[slot]


@compiled
def _land(state: State, walker: Walker, slot: int, log_hastings: float) -> bool:
    probability = walker.destinations.probability
    choice = np.log(probability[walker.domain] / probability[slot])
    rise = state.proposal.logp - walker.point.logp
    crossing = slot != walker.domain
    moved = accept_within(state, walker, slot, rise + log_hastings + choice)
    walker.n_crossings_tried += crossing
    walker.n_crossings += crossing and moved
    return moved


@compiled
def aimed_jump(state: State, walker: Walker) -> bool:
    """Make the mixed jump, but accept it only in the domain whose Gaussian drew it.

    The Hastings ratio then needs two Gaussians, however many modes there are.
    """
    slot = choose(state.rng, walker.destinations)
    wide = uniform(state.rng) < WIDE_PROB
    if not _draw(state, slot, _wide_scale(state.work.size) if wide else 1.0):
        return False
    backward = _aimed_logpdf(state, walker.domain, walker.point.x)
    return _land(state, walker, slot, backward - _aimed_logpdf(state, slot, state.proposal.x))


@compiled
def mapped_jump(state: State, walker: Walker) -> bool:
    """Go to the point with the same standard coordinates in another domain.

    This keeps the depth below the mode (Pompe, Holmes and Latuszynski 2020).
    """
    fitted, slot = state.shapes.fitted, choose(state.rng, walker.destinations)
    if slot == walker.domain:
        return True
    whiten(state.target, fitted, walker.domain, walker.point.x)
    if not _place(state, slot):
        return False
    return _land(state, walker, slot, fitted.log_det[slot] - fitted.log_det[walker.domain])
