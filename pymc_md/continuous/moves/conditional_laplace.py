"""Move hyperparameters or integers together with the coordinates that depend on them.

The former are called drivers here, and the latter followers. The followers get a Laplace
approximation given the drivers, and keep their standardised values under it when the drivers move
(Tjelmeland and Hegstad 2001; Yu and Meng 2011). Where it fits, the drivers move as if the followers
were integrated out: across a funnel, from noise to signal, or to another change point.
"""

import numpy as np

from pymc_md.continuous.fit.conditional import Conditional
from pymc_md.continuous.moves.base import (
    MAX_HYPERPARAMETERS,
    TRIAL_SHARE,
    MoveContext,
    VectorMove,
)
from pymc_md.continuous.moves.strides import Strides
from pymc_md.continuous.problem import Problem
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, normal, uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Floats2, Ints, method

N_TRIES = 4
# In the prior's scales. Data can favour a phase that lies ten of those out in its tail.
REACH = 12.0
ONE_MORE = 0.35  # The chance that a further driver moves along.
# Followers that are not independent need a gradient each for their curvature.
MAX_COUPLED = 64


def _drivers(problem: Problem, following: np.ndarray) -> np.ndarray:
    """Return the coordinates that some followers may hang on: integers and hyperparameters."""
    chosen = problem.integer.copy()
    for block in problem.blocks:
        chosen[block.indices] |= block.indices.size <= MAX_HYPERPARAMETERS
    chosen[following] = False
    return np.flatnonzero(chosen)


def _followers(problem: Problem) -> list[np.ndarray]:
    """Return sets of coordinates, by independent unit, that follow when their drivers move."""
    real = ~problem.integer & (problem.period == 0) & problem.has_gradient
    sets = [units for units in problem.units if real[units].all()]
    for units in sets:
        real[units] = False
    if problem.integer.any() and 0 < real.sum() <= MAX_COUPLED:
        sets.append(np.flatnonzero(real)[None])
    else:
        coupled = (block.indices.reshape(1, -1) for block in problem.blocks)
        sets += [
            x for x in coupled if real[x].all() and MAX_HYPERPARAMETERS < x.size <= MAX_COUPLED
        ]
    return [units for units in sets if _drivers(problem, units).size]


def all_can_follow(problem: Problem) -> bool:
    """Tell whether the only variables that can make a funnel are followers."""
    covered = problem.integer.copy()
    for units in _followers(problem):
        covered[units] = True
    return all(covered[b.indices].all() or b.indices.size < 4 for b in problem.blocks)


@compiled
def _move_drivers(move: "ConditionalLaplace", x: np.ndarray) -> None:
    """Step in a few drivers. A category goes to any other."""
    rng, n_chosen = move.walker.rng, 0
    for _ in range(move.chosen.size):
        i = move.drivers[below(rng, move.drivers.size)]
        n_states = move.n_states[i]
        if n_states > 1:
            x[i] = (np.rint(x[i]) + 1 + below(rng, n_states - 1)) % n_states + uniform(rng) - 0.5
        else:
            move.chosen[n_chosen] = i
            n_chosen += 1
        if uniform(rng) > ONE_MORE:
            break
    move.strides.add(rng, move.chosen[:n_chosen], x)


@compiled
def _carry(move: "ConditionalLaplace", old: Conditional, new: Conditional) -> bool:
    walker = move.walker
    copy_into(walker.proposal.x, walker.point.x)
    _move_drivers(move, walker.proposal.x)
    if not new.fit(walker.proposal.x):
        return False
    new.unwhiten(move.z, walker.proposal.x)
    return walker.try_proposal(ANYWHERE, old.log_det - new.log_det)


@compiled
def _refresh(move: "ConditionalLaplace", conditional: Conditional) -> bool:
    """Draw the followers afresh, wholly or in part."""
    walker, z, log_hastings = move.walker, move.z, 0.0
    angle = np.pi / 2 * uniform(walker.rng)
    for unit in range(z.shape[0]):
        for k in range(z.shape[1]):
            new = np.cos(angle) * z[unit, k] + np.sin(angle) * normal(walker.rng)
            log_hastings += (new**2 - z[unit, k] ** 2) / 2
            z[unit, k] = new
    copy_into(walker.proposal.x, walker.point.x)
    conditional.unwhiten(z, walker.proposal.x)
    return walker.try_proposal(ANYWHERE, log_hastings)


class ConditionalLaplace(VectorMove):
    """Several steps of the drivers, and then a fresh draw of the followers.

    Only that draw counts as an acceptance, so the rate tells how well the approximation fits.
    """

    is_rare = True
    drivers: Ints
    chosen: Ints
    n_states: Ints
    strides: Strides
    first: Conditional
    second: Conditional
    z: Floats2

    def __init__(self, walker: VectorWalker, context: MoveContext, units: np.ndarray) -> None:
        problem, drivers = context.problem, _drivers(context.problem, units)
        anchor = problem.prior_centre.copy(), problem.metric.copy()
        strides = Strides(problem, REACH)
        strides.longest[problem.integer] *= 2 / REACH
        super().__init__(
            walker,
            context,
            drivers=drivers,
            chosen=np.zeros(drivers.size, np.int64),
            n_states=problem.n_states,
            strides=strides,
            first=Conditional(walker.target, units, *anchor),
            second=Conditional(walker.target, units, *anchor),
            z=np.zeros(units.shape),
        )

    def weight(self) -> float:
        """Return its rate until its cost has been measured."""
        return TRIAL_SHARE

    def least_rate(self, full_rate: float) -> float:
        """Return its least rate. The moves for all sets of followers share one trial."""
        return full_rate * TRIAL_SHARE / len(_followers(self.context.problem))

    def tune(self) -> None:
        """Anchor the fits among the chain's past draws."""
        past, widths = self.context.past, self.context.widths
        if len(past):
            self.first.anchor[:], self.first.widths[:] = np.median(past, axis=0), widths
            self.strides.learn(past, widths)

    @method
    def apply(self) -> bool:
        """Try the drivers a few times, and then the followers."""
        old, new = self.first, self.second
        self.walker.begin_free_move()
        if not old.fit(self.walker.point.x):
            return False
        old.whiten(self.walker.point.x, self.z)
        for _ in range(N_TRIES):
            if _carry(self, old, new):
                old, new = new, old
        return _refresh(self, old)


def laplace_moves(walker: VectorWalker, context: MoveContext) -> list[ConditionalLaplace]:
    """Return a move for each set of followers."""
    return [ConditionalLaplace(walker, context, units) for units in _followers(context.problem)]
