"""What the sampler over real vectors learns and stores from its two chains."""

import numpy as np

from pymc_md.continuous.problem import Vector
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.loop import Observer
from pymc_md.engine.walker import Walker
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats2, method


class VectorObserver(Observer):
    """Fits each domain's Gaussian to the posterior there or, as the paper does, to the chain."""

    flat: VectorWalker
    mover: VectorWalker  # What moves the posterior chain's point...
    posterior: Walker  # ... and what holds its label.
    weighted: bool
    every: int
    n_seen: int
    positions: Floats2  # Of the weighted draws.

    @method
    def observe(self, point: Vector, slot: int, weight: float) -> None:
        """Show a point to its domain's fit."""
        flat = self.flat
        if not flat.group.is_aligned(flat.adaptation.gaussians, slot, point.x):
            flat.proposal.copy_from(point)
            flat.group.align(flat.adaptation.gaussians, slot, flat.proposal.x, point.x[:0])
            flat.target.evaluate(flat.proposal)
            point = flat.proposal
        flat.adaptation.observe(slot, point.x, point.grad, weight)

    @method
    def see_flat(self, log_weight: float, row: int) -> None:
        """Look at the flat-histogram chain. If ``row`` is not -1, keep its point there."""
        flat, cells = self.flat, self.flat.cells
        if row >= 0:
            copy_into(self.positions[row], flat.point.x)
        self.n_seen += 1
        if self.learning and self.n_seen % self.every == 0:
            largest = -np.inf
            for value in cells.log_weight[flat.domain if cells.by_domain else 0]:
                largest = max(largest, value)
            weight = np.exp(log_weight - largest) if self.weighted else 1.0
            self.observe(flat.point, flat.domain, weight)

    @method
    def before_label(self) -> None:
        """Go to any of the point's copies, if each has its own domain."""
        if self.flat.group.n == 0:
            self.mover.scramble()

    @method
    def see_posterior(self) -> None:
        """Look at the posterior chain, which has just been labelled."""
        if self.learning and self.weighted:
            self.observe(self.mover.point, self.posterior.domain, 1.0)
