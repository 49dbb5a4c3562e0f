"""Change integer coordinates one at a time, or exchange two."""

import numpy as np

from pymc_md.continuous.moves.base import EXCHANGE_PROB, MAX_TRIES, MoveContext, VectorMove
from pymc_md.continuous.vector_walker import ANYWHERE, VectorWalker
from pymc_md.engine.random import below, uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Floats, Ints, method


@compiled
def _new_value(move: "IntegerMove", k: int, value: float) -> float:
    """Return another category, or step by a length that is log-uniform up to the prior's scale."""
    rng, n_states = move.walker.rng, move.n_states[k]
    if n_states > 1:
        return (np.rint(value) + 1 + below(rng, n_states - 1)) % n_states + uniform(rng) - 0.5
    length = np.floor(move.reach[k] ** uniform(rng))
    return np.rint(value) + (length if uniform(rng) < 0.5 else -length) + uniform(rng) - 0.5


class IntegerMove(VectorMove):
    """Metropolis updates with symmetric proposals."""

    coordinates: Ints
    n_states: Ints
    reach: Floats
    n_tries: int

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        problem = context.problem
        coordinates = np.flatnonzero(problem.integer)
        super().__init__(
            walker,
            context,
            coordinates=coordinates,
            n_states=problem.n_states[coordinates],
            reach=2 + 2 * problem.metric[coordinates],
            n_tries=1 if walker.flat else min(coordinates.size, MAX_TRIES),
        )

    def weight(self) -> float:
        """Return the move's rate."""
        return float(self.coordinates.size > 0)

    @method
    def apply(self) -> bool:
        """Try several coordinates."""
        walker, rng, moved = self.walker, self.walker.rng, False
        x, new, n = walker.point.x, walker.proposal.x, self.coordinates.size
        walker.begin_free_move()
        for _ in range(self.n_tries):
            k = below(rng, n)
            i, other = self.coordinates[k], self.coordinates[below(rng, n)]
            copy_into(new, x)
            if other != i and uniform(rng) < EXCHANGE_PROB:
                new[i], new[other] = x[other], x[i]
            else:
                new[i] = _new_value(self, k, x[i])
                if other != i and self.n_states[k] == 0 and uniform(rng) < EXCHANGE_PROB:
                    new[other] -= np.rint(new[i]) - np.rint(x[i])  # Counts may have a fixed sum.
            moved |= walker.try_proposal(ANYWHERE, 0.0)
        return moved
