"""Reverse a whole directed path.

Equivalent DAGs often differ only in where a tree of links has its root. Local moves shift the root
by one link at a time, and this one takes it anywhere in the tree.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker, Job, NodeMove
from pgmpy_bridge.dag.graph import parents_of, replacement_gain, sum_scores, toggle, toggle_gain
from pgmpy_bridge.dag.scorer import family_score
from pymc_md.engine.random import below, choose, log_uniform, uniform
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Ints, method

STOPPING = 0.15  # The chance that the path begins at a node that has parents. Most reach a root.


@compiled
def _draw_path(move: "PathReversal") -> int:
    """Walk up from any node, by parents drawn at random. Return the number of edges."""
    rng, graph, nodes, length = move.walker.rng, move.walker.point, move.path, 0
    node = nodes[0] = choose(rng, move.nodes)
    while graph.n_parents[node] and not (length and uniform(rng) < STOPPING):
        length += 1
        node = nodes[length] = graph.parents[node, below(rng, graph.n_parents[node])]
    return length


@compiled
def _log_ratio(walker: DagWalker, nodes: np.ndarray) -> float:
    """Return the log acceptance ratio. The chances of the steps in the middle cancel."""
    scorer, graph, end, start = walker.scorer, walker.point, nodes[0], nodes[-1]
    gain = toggle_gain(scorer, graph, nodes[1], end) + toggle_gain(scorer, graph, nodes[-2], start)
    for k in range(1, nodes.size - 1):
        gain += replacement_gain(scorer, graph, nodes[k], nodes[k + 1], nodes[k - 1])
    forward = (STOPPING if graph.n_parents[start] else 1.0) / graph.n_parents[end]
    backward = (STOPPING if graph.n_parents[end] > 1 else 1.0) / (graph.n_parents[start] + 1)
    return gain + np.log(backward / forward)


@compiled
def _reverse(walker: DagWalker, nodes: np.ndarray) -> bool:
    """Reverse a path, unless that closes a cycle."""
    scorer, proposal = walker.scorer, walker.proposal
    proposal.copy_from(walker.point)
    for k in range(1, nodes.size):
        toggle(scorer, proposal, nodes[k], nodes[k - 1])
    for k in range(1, nodes.size):
        toggle(scorer, proposal, nodes[k - 1], nodes[k])
    for node in nodes:
        proposal.scores[node] = family_score(scorer, node, parents_of(proposal, node))
    sum_scores(scorer, proposal)
    if not walker.ancestry.trace(proposal):
        return False
    walker.point.copy_from(proposal)
    return True


class PathReversal(NodeMove):
    """Room for a path, from its last node back to its first."""

    path: Ints

    def __init__(self, walker: DagWalker, job: Job) -> None:
        super().__init__(walker, job, path=np.zeros(job.problem.n_nodes, np.int64))

    @method
    def apply(self) -> bool:
        """Make one move."""
        walker, length = self.walker, _draw_path(self)
        nodes = self.path[: length + 1]
        walker.meter.work += 0.1 + 0.15 * length
        log_odds = np.log(self.nodes.probability[nodes[-1]] / self.nodes.probability[nodes[0]])
        if length == 0 or not log_uniform(walker.rng) < log_odds + _log_ratio(walker, nodes):
            return False
        walker.meter.work += 0.04 * self.path.size
        return _reverse(walker, nodes)
