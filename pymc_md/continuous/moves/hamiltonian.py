"""Hamiltonian moves within a domain, preconditioned by its covariance."""

import numpy as np

from pymc_md.continuous.linalg import add_scaled, dot, lower_times, transposed_times
from pymc_md.continuous.problem import copy_point, evaluate
from pymc_md.continuous.shapes import adapt
from pymc_md.continuous.state import State, Walker, accept_within
from pymc_md.engine.jit import compiled
from pymc_md.engine.random import normal, uniform

AIM = 0.85
MAX_LEAPS = 128
MAX_REMAINDER_LEAPS = 16  # Domain 0's covariance may span many narrow modes.
# Some trajectories take much shorter steps, to get into narrow parts. Only their divergences
# are counted, since only those mark places that no trajectory can go.
CAREFUL_PROB = 0.15
DIVERGENCE = 1000.0  # The energy error that counts as one, as in PyMC's NUTS.


@compiled
def _kick(state: State, factor: np.ndarray, time: float) -> None:
    transposed_times(factor, state.proposal.grad, state.work)
    add_scaled(state.momentum, time, state.work, state.momentum)


@compiled
def _integrate(state: State, factor: np.ndarray, size: float, n_leaps: int) -> float:
    """Carry the proposal along a trajectory, and return the log acceptance ratio."""
    proposal, momentum = state.proposal, state.momentum
    start = proposal.logp - dot(momentum, momentum) / 2
    _kick(state, factor, size / 2)
    for leap in range(n_leaps):
        lower_times(factor, momentum, state.work)
        add_scaled(proposal.x, size, state.work, proposal.x)
        evaluate(state.target, proposal)
        if proposal.logp == -np.inf:
            return -np.inf
        _kick(state, factor, size if leap < n_leaps - 1 else size / 2)
        if not start - proposal.logp < DIVERGENCE + 10 * momentum.size:
            return -2 * DIVERGENCE
    return proposal.logp - dot(momentum, momentum) / 2 - start


@compiled
def hamiltonian(state: State, walker: Walker) -> None:
    """Follow the posterior's dynamics for about a quarter of a Gaussian's period."""
    rng, shapes, domain = state.rng, state.shapes, walker.domain
    size = shapes.step_size[domain] * np.exp(0.3 - 1.2 * uniform(rng))
    limit = MAX_LEAPS if domain or not state.cells.n_modes else MAX_REMAINDER_LEAPS
    n_leaps = int(min((0.3 + 2.5 * uniform(rng)) / size, limit * (0.5 + uniform(rng) / 2))) + 1
    careful = uniform(rng) < CAREFUL_PROB
    if careful:
        size, n_leaps = size * np.exp(-1 - 2 * uniform(rng)), min(2 * n_leaps, limit)
    for i in range(state.momentum.size):
        state.momentum[i] = normal(rng)
    copy_point(state.proposal, walker.point)
    log_ratio = _integrate(state, shapes.fitted.factor[domain], size, n_leaps)
    if state.proposal.logp == -np.inf:  # A wall, which shorter steps would not avoid.
        adapt(shapes, shapes.step_size, domain, -0.05 if n_leaps <= 2 else 0.0)
        return
    if not log_ratio > -DIVERGENCE:
        walker.n_divergences += careful
        log_ratio = -np.inf
    if not careful:
        adapt(shapes, shapes.step_size, domain, np.exp(min(log_ratio, 0.0)) - AIM)
    accept_within(state, walker, domain, log_ratio)
