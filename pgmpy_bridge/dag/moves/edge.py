"""Add, delete or reverse one edge.

A move is named by an ordered pair of nodes, drawn without regard to cycles or full parent
sets, and refused if it breaks a rule. The proposal is then symmetric, and the two graphs'
numbers of neighbours drop out of the Hastings ratio.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagMove, DagWalker
from pgmpy_bridge.dag.graph import move_gain
from pymc_md.engine.cells import note_saddle
from pymc_md.engine.random import below, uniform
from pymc_md.engine.walker import accept_anywhere, could_pass, margin
from pymc_md.native.jit import compiled
from pymc_md.native.struct import method

REVERSAL_PROB = 0.25  # In a sparse graph few pairs are edges, so edges are also drawn directly.


@compiled
def _choose(walker: DagWalker) -> tuple[int, int, float]:
    """Return a move as ``apply_move`` takes it, and its gain, which is -inf if it is void."""
    rng, graph, n = walker.rng, walker.point, walker.point.scores.size
    parent = below(rng, n)
    if uniform(rng) < REVERSAL_PROB:
        child = graph.parents[parent, below(rng, graph.parents.shape[1])]
    else:
        child = below(rng, n)
    if child == n:
        return parent, parent, -np.inf
    return parent, child, move_gain(walker.scorer, graph, parent, child)


class EdgeMove(DagMove):
    """The paper's local move."""

    def weight(self) -> float:
        """Return the move's rate."""
        return 1.0 if self.walker.flat else 4.0 * len(self.walker.point.scores)

    @method
    def apply(self) -> bool:
        """Make one move, and note the saddle if it crosses a boundary."""
        walker = self.walker
        parent, child, gain = _choose(walker)
        walker.meter.work += 0.1 + 0.002 * walker.point.scores.size
        if gain == -np.inf:
            return False
        allowed = margin(walker, gain)
        home = walker.domain
        logp = walker.point.logp
        if not could_pass(walker, logp + gain, allowed):
            return False
        walker.proposal.copy_from(walker.point)
        walker.proposal.apply_move(walker.scorer, parent, child)
        moved = walker.ancestry.trace(walker.proposal) and accept_anywhere(walker, allowed)
        if walker.domain != home:
            note_saddle(walker.cells, home, walker.domain, min(logp, walker.point.logp))
        return moved
