"""The state of one run: a flat-histogram chain and its companion, which targets the posterior."""

import numpy as np

from pymc_md.continuous.ascent import Climber, classify
from pymc_md.continuous.problem import Point, Target, copy_point
from pymc_md.continuous.shapes import Shapes
from pymc_md.engine.cells import Cells, weight_of
from pymc_md.engine.jit import compiled
from pymc_md.engine.random import Categorical, Random, log_uniform
from pymc_md.engine.struct import Floats, Struct


class Walker(Struct):
    """One of the two chains."""

    point: Point
    domain: int
    flat: bool
    destinations: Categorical  # The slots at which its jumps aim.
    n_jumps: int
    n_jumps_accepted: int
    n_crossings_tried: int  # Jumps aimed at another domain.
    n_crossings: int
    n_divergences: int


class State(Struct):
    """Everything that a move reads or writes."""

    rng: Random
    target: Target
    climber: Climber
    cells: Cells
    shapes: Shapes
    flat: Walker
    companion: Walker
    proposal: Point
    momentum: Floats
    work: Floats
    local_step: float  # The paper's fixed step, or zero to take steps from the shapes.
    exploring: bool  # Whether to climb from rejected proposals too, in search of modes.


@compiled
def penalty(state: State, walker: Walker, domain: int, logp: float) -> float:
    """Return how far a walker's log target lies below the log posterior."""
    return weight_of(state.cells, domain, logp) if walker.flat else 0.0


@compiled
def margin(state: State, walker: Walker, log_ratio: float) -> float:
    """Draw the Metropolis threshold: the proposal passes if its penalty is below the result.

    ``log_ratio`` is the log acceptance ratio without the weights.
    """
    current = penalty(state, walker, walker.domain, walker.point.logp)
    return log_ratio + current - log_uniform(state.rng)


@compiled
def accept(state: State, walker: Walker, domain: int) -> None:
    """Move a walker to the proposal."""
    if domain != walker.domain:
        state.cells.entries[domain] += 1
    copy_point(walker.point, state.proposal)
    walker.domain = domain


@compiled
def accept_within(state: State, walker: Walker, domain: int, log_ratio: float) -> bool:
    """Finish a move that is reversible only if it lands in ``domain``.

    The cell is then known beforehand, so only proposals that pass need an ascent.
    """
    proposal = state.proposal
    if not proposal.logp > -np.inf:
        return False
    passes = penalty(state, walker, domain, proposal.logp) < margin(state, walker, log_ratio)
    if not passes or classify(state.climber, proposal) != domain:
        return False
    accept(state, walker, domain)
    return True
