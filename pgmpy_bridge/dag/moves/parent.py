"""Add, remove or replace one of a node's parents. It reaches the families that are not listed.

A node has as many places as it may have parents. The move picks one, and offers to empty it or to
fill it with any node. Removals are so proposed far more often than among all pairs of nodes, and
the Hastings ratio lets weak edges in as much more readily.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker, NodeMove
from pgmpy_bridge.dag.graph import has_edge, is_ancestor, replacement_gain, toggle_gain
from pymc_md.engine.random import below, choose, log_uniform, uniform
from pymc_md.native.jit import compiled
from pymc_md.native.struct import method

EMPTYING = 0.5  # The chance that a full place is offered no other parent.


@compiled
def _log_ratio(walker: DagWalker, child: int, old: int, new: int) -> float:
    """Return the log acceptance ratio. The number of nodes stands for no parent."""
    graph, n = walker.point, walker.point.scores.size
    n_empty = graph.parents.shape[1] - graph.n_parents[child]
    if new == n:
        return toggle_gain(walker.scorer, graph, old, child) + np.log((n_empty + 1) / n / EMPTYING)
    if has_edge(graph, new, child):
        return -np.inf
    if old == n:
        return toggle_gain(walker.scorer, graph, new, child) - np.log(n_empty / n / EMPTYING)
    return replacement_gain(walker.scorer, graph, child, old, new)


class ParentMove(NodeMove):
    """The posterior chain's local move."""

    @method
    def apply(self) -> bool:
        """Make one move."""
        walker, graph, n = self.walker, self.walker.point, self.walker.point.scores.size
        child = choose(walker.rng, self.nodes)
        old = graph.parents[child, below(walker.rng, graph.parents.shape[1])]
        new = n if old < n and uniform(walker.rng) < EMPTYING else below(walker.rng, n)
        walker.meter.work += 0.2
        if not log_uniform(walker.rng) < _log_ratio(walker, child, old, new):
            return False
        walker.meter.work += 0.03 * n
        if new < n and walker.ancestry.trace(graph) and is_ancestor(walker.ancestry, child, new):
            return False
        if old < n:
            graph.apply_move(walker.scorer, old, child)
        if new < n:
            graph.apply_move(walker.scorer, new, child)
        return True
