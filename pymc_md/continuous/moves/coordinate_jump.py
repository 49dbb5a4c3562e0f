"""Where modes are products of small choices, change one coordinate's choice at a time."""

import numpy as np

from pymc_md.continuous.moves.base import EXCHANGE_PROB, MAX_TRIES, MoveContext, VectorMove
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Floats2, Ints, method

N_BINS = 32


@compiled
def _bin_width(edges: np.ndarray, value: float) -> float:
    """Return the width of the bin that holds a value, or infinity if none does."""
    for k in range(N_BINS):
        if edges[k] <= value < edges[k + 1]:
            return edges[k + 1] - edges[k]
    return np.inf


class CoordinateJump(VectorMove):
    """Draws a coordinate from its own marginal, or trades it with its closest rival.

    The marginal is a histogram of recent draws, with bins of equal count. The rival is the most
    negatively correlated coordinate, as the other of two predictors that explain the same thing.
    """

    is_jump = True
    coordinates: Ints
    rivals: Ints
    edges: Floats2

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        none = np.zeros(0, np.int64)
        super().__init__(walker, context, coordinates=none, rivals=none, edges=np.zeros((0, 0)))

    def tune(self) -> None:
        """Fit the histograms and find the rivals."""
        draws, traced = self.context.draws, self.context.traced
        if not self.context.crowded or self.context.by_units or len(draws) < 4 * N_BINS:
            return
        edges = np.quantile(draws, np.linspace(0, 1, N_BINS + 1), axis=0).T
        problem = self.context.problem
        usable = (np.diff(edges) > 0).all(1) & (problem.period == 0)[traced]
        if usable.any():
            self.coordinates, self.edges = traced[usable], np.ascontiguousarray(edges[usable])
            correlation = np.atleast_2d(np.corrcoef(draws[:, usable].T))
            self.rivals = self.coordinates[correlation.argmin(1)]

    def weight(self) -> float:
        """Return the move's rate.

        Where a point stands for all its relabellings, the past draws are in one labelling, and
        their marginals would be poor proposals for a point in another.
        """
        return float(self.coordinates.size > 0 and self.walker.group.n == 0)

    @method
    def apply(self) -> bool:
        """Try several coordinates."""
        walker, rng, moved = self.walker, self.walker.rng, False
        x, new = walker.point.x, walker.proposal.x
        walker.begin_free_move()
        for _ in range(min(self.coordinates.size, MAX_TRIES)):
            k = below(rng, self.coordinates.size)
            i, edges, log_hastings = self.coordinates[k], self.edges[k], 0.0
            copy_into(new, x)
            if uniform(rng) < EXCHANGE_PROB:
                new[i], new[self.rivals[k]] = x[self.rivals[k]], x[i]
            else:
                chosen = below(rng, N_BINS)
                width = edges[chosen + 1] - edges[chosen]
                new[i] = edges[chosen] + width * uniform(rng)
                log_hastings = np.log(width / _bin_width(edges, x[i]))
            moved |= walker.try_proposal(ANYWHERE, log_hastings)
        return moved
