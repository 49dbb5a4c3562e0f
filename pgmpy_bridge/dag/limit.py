"""Whether the limit on parents keeps the search from a better graph."""

import numpy as np

from pgmpy_bridge.dag.dag_chain import DagMode
from pgmpy_bridge.dag.graph import Graph
from pgmpy_bridge.dag.modes.ascent import Climber
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer

MAX_RAISED = 12  # Lists of larger families would be too thin to propose from.
MATTERS = 3.0  # A graph that is this much higher would hold nineteen parts in twenty of the mass.


def widened(parents: np.ndarray, max_parents: int) -> np.ndarray:
    """Return parent lists with room for more."""
    room = max(max_parents - parents.shape[1], 0)
    return np.pad(parents, ((0, 0), (0, room)), constant_values=len(parents))


def beyond_limit(problem: Problem, mode: DagMode) -> np.ndarray | None:
    """Return the graph that a mode climbs to under a higher limit, if that is clearly better."""
    n, sizes = problem.n_nodes, (mode.parents < problem.n_nodes).sum(1)
    higher = min(max(MAX_RAISED, problem.max_parents + 1), n - 1, 32)
    if higher <= problem.max_parents or sizes.max() < problem.max_parents:
        return None
    scorer, graph = Scorer(problem.with_limit(higher)), Graph(n, higher)
    graph.parents[:] = widened(mode.parents, higher)
    climber = Climber(scorer, 1, 1e-6)
    with scorer.score.reraising():
        graph.rescore(scorer)
        climber.classify(graph)
    return climber.here.parents.copy() if climber.here.logp > mode.height + MATTERS else None
