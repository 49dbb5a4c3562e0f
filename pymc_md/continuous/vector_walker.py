"""A chain over real vectors, and how a move chooses the Gaussian that shapes it.

The flat-histogram chain takes its domain's Gaussian, and must land in the domain aimed at. The
other chains need no ascent to move. They draw a component of a mixture by its responsibility for
the point, and the acceptance ratio carries the responsibilities (Pompe, Holmes and Latuszynski
2020).
"""

from typing import Any

import numpy as np

from pymc_md.continuous.fit.adaptation import Adaptation
from pymc_md.continuous.fit.mixture import Mixture, responsible
from pymc_md.continuous.problem import Target, Vector
from pymc_md.continuous.symmetry.group import Group
from pymc_md.engine.walker import Walker, accept_anywhere, accept_within, margin
from pymc_md.native.jit import compiled, copy_into, runtime_int
from pymc_md.native.struct import Floats, method

ANYWHERE = -1  # In place of a slot, for a move that does not depend on one.


@compiled
def _offset(walker: "VectorWalker", slot: int, x: np.ndarray) -> float:
    """Return the walker's log target, less its part of the log posterior."""
    mixture = walker.mixture
    shared = walker.by_component and slot != ANYWHERE and mixture.active.size > 1
    if walker.beta == 1 and not shared:
        return 0.0
    total = mixture.logpdf(x)
    return (1 - walker.beta) * total + (mixture.scores[slot] - total if shared else 0.0)


@compiled
def _go_to_copy(walker: "VectorWalker") -> None:
    """Move to a symmetric copy of the point, unless the full density differs there.

    Only the posterior chain checks that, since the others go far into tails that may be noise.
    """
    walker.target.evaluate(walker.proposal)
    is_checked = walker.beta == 1 and not walker.flat
    if not is_checked or walker.target.agrees(walker.point.logp, walker.proposal.logp):
        walker.point.copy_from(walker.proposal)


class VectorWalker(Walker):
    """A walker whose target is posterior ** ``beta`` times ``mixture`` ** (1 - ``beta``)."""

    point: Vector
    proposal: Vector
    target: Target
    group: Group  # Points stand for their orbits under it.
    adaptation: Adaptation  # What shapes its moves.
    mixture: Mixture
    by_component: bool  # Whether `adaptation` holds the mixture's components, or else one metric.
    beta: float
    offset: float
    step: Floats
    work: Floats
    n_trajectories: int
    n_divergences: int

    def __init__(self, target: Target, mixture: Mixture, **values: Any) -> None:
        dim = target.period.size
        defaults = {
            "point": Vector(dim),
            "proposal": Vector(dim),
            "target": target,
            "meter": target.meter,
            "mixture": mixture,
            "group": mixture.group,
            "destinations": mixture.weights,
            "beta": 1.0,
            "step": np.zeros(dim),
            "work": np.zeros(dim),
        }
        super().__init__(**defaults | values)

    def sibling(self, mixture: Mixture, **values: Any) -> "VectorWalker":
        """Return another walker on the same density and random numbers."""
        shared = {"rng": self.rng, "cells": self.cells, "labeller": self.labeller}
        return VectorWalker(self.target, mixture, **shared | values)

    @method
    def choose_component(self) -> int:
        """Begin a move that one Gaussian shapes: choose that Gaussian, and return its slot."""
        mixture, x = self.mixture, self.point.x
        if self.by_component and mixture.active.size > 1:
            total = mixture.logpdf(x)
            self.domain = responsible(mixture, self.rng, total)
            self.offset = mixture.scores[self.domain] - self.beta * total
        elif not self.flat:
            self.domain = mixture.active[0]
            self.offset = _offset(self, self.domain, x)
        if not self.group.is_aligned(self.adaptation.gaussians, self.domain, x):
            copy_into(self.proposal.x, x)
            self.group.align(self.adaptation.gaussians, self.domain, self.proposal.x, x[:0])
            _go_to_copy(self)
        return self.domain

    @method
    def scramble(self) -> None:
        """Go to any of the point's copies."""
        if self.group.n:
            copy_into(self.proposal.x, self.point.x)
            self.group.scramble(self.rng, self.proposal.x)
            _go_to_copy(self)

    @method
    def begin_free_move(self) -> None:
        """Begin a move that no one Gaussian shapes, and whose end may lie ``ANYWHERE``."""
        self.scramble()
        self.offset = _offset(self, runtime_int(ANYWHERE), self.point.x)

    @method
    def accept_or_reject(self, slot: int, log_hastings: float) -> bool:
        """Accept or refuse the proposal, which has been evaluated."""
        proposal, gaussians = self.proposal, self.adaptation.gaussians
        if not (proposal.logp > -np.inf and log_hastings > -np.inf):
            return False
        if slot != ANYWHERE and not self.group.is_aligned(gaussians, slot, proposal.x):
            return False
        log_ratio = self.beta * (proposal.logp - self.point.logp) + log_hastings
        if self.flat and slot != ANYWHERE:
            return accept_within(self, slot, log_ratio)
        offset = _offset(self, slot, proposal.x)
        moved = accept_anywhere(self, margin(self, log_ratio + offset - self.offset))
        self.offset = offset if moved else self.offset
        return moved

    @method
    def try_proposal(self, slot: int, log_hastings: float) -> bool:
        """Evaluate the proposal, and accept or refuse it."""
        self.target.evaluate(self.proposal)
        return self.accept_or_reject(slot, log_hastings)

    @method
    def force(self, slot: int, point: Vector, out: Floats) -> float:
        """Write the gradient that a Hamiltonian move follows, and return the log density of it.

        Only one component of the mixture is felt, and integer coordinates feel nothing.
        """
        value, pull = self.beta * point.logp, 0.0
        if self.beta < 1:
            pull = 1 - self.beta
            value -= pull * self.mixture.gaussians.whiten(slot, point.x, np.inf) / 2
            self.mixture.gaussians.pull(slot, out)
        for i in range(out.size):
            total = self.beta * point.grad[i] - pull * out[i] if pull else point.grad[i]
            out[i] = 0.0 if self.target.integer[i] else total
        return value
