"""Let a node and one of its parents trade their parents, which turns the link between them round.

Where one column nearly repeats another, either can stand first and take all the causes of both.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker, Job, NodeMove
from pgmpy_bridge.dag.graph import parents_of, set_family, sum_scores
from pgmpy_bridge.dag.scorer import Scorer, family_key, family_score, toggled_family
from pymc_md.engine.random import below, choose, log_uniform
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.struct import Ints2, method


@compiled
def _trade(move: "ParentSwap", child: int, parent: int) -> None:
    """Write the two nodes' new parents: the child's first."""
    graph, scorer = move.walker.point, move.walker.scorer
    first, second = move.families[0], move.families[1]
    size = toggled_family(scorer, parents_of(graph, child), parent)
    copy_into(first, graph.parents[parent])
    copy_into(second[:size], scorer.family[:size])
    size = toggled_family(scorer, second[:size], child)
    fill(second, graph.scores.size)
    copy_into(second[:size], scorer.family[:size])


@compiled
def _new_score(scorer: Scorer, node: int, old: np.ndarray, new: np.ndarray) -> float:
    """Return a node's score with new parents, or -inf if the rules forbid them."""
    n_missing = 0
    for parent in old:
        n_missing += scorer.required[node, parent]
    for parent in new:
        n_missing -= scorer.required[node, parent]
        if not scorer.allowed[node, parent]:
            return -np.inf
    return -np.inf if n_missing else family_score(scorer, node, new)


@compiled
def _give(walker: DagWalker, node: int, padded: np.ndarray, size: int, score: float) -> None:
    set_family(walker.proposal, node, padded, family_key(walker.scorer, node, padded[:size]), score)


class ParentSwap(NodeMove):
    """Room for the two new families."""

    families: Ints2

    def __init__(self, walker: DagWalker, job: Job) -> None:
        super().__init__(walker, job, families=walker.point.parents[[0, 0]])

    @method
    def apply(self) -> bool:
        """Make one move. The new child has as many parents as the old, so their chances cancel."""
        walker, graph, child = self.walker, self.walker.point, choose(self.walker.rng, self.nodes)
        walker.meter.work += 0.4
        if graph.n_parents[child] == 0:
            return False
        parent = graph.parents[child, below(walker.rng, graph.n_parents[child])]
        _trade(self, child, parent)
        n_old, n_new = graph.n_parents[child], graph.n_parents[parent]
        first, second, scorer = self.families[0], self.families[1], walker.scorer
        above = _new_score(scorer, child, parents_of(graph, child), first[:n_new])
        under = _new_score(scorer, parent, parents_of(graph, parent), second[:n_old])
        gain = above + under - graph.scores[child] - graph.scores[parent]
        log_odds = np.log(self.nodes.probability[parent] / self.nodes.probability[child])
        if not log_uniform(walker.rng) < gain + log_odds:
            return False
        walker.meter.work += 0.04 * graph.scores.size
        walker.proposal.copy_from(graph)
        _give(walker, child, first, n_new, above)
        _give(walker, parent, second, n_old, under)
        sum_scores(scorer, walker.proposal)
        if not walker.ancestry.trace(walker.proposal):
            return False
        graph.copy_from(walker.proposal)
        return True
