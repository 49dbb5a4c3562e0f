"""Find parents that only matter together, as in a product or a parity.

No search that adds one parent at a time meets those. So all small parent sets are scored, up to
the size that the table's width leaves time for.
"""

from math import comb

import numpy as np

from pgmpy_bridge.dag import budget
from pgmpy_bridge.dag.families import Families
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer

N_KEPT = 10  # Of each size, for each node.


def _largest_size(problem: Problem) -> int:
    n, affordable = problem.n_nodes, budget.screen_microseconds(problem.n_nodes)
    n_sets = np.cumsum([n * float(comb(n - 1, size)) for size in range(problem.max_parents + 1)])
    return int((n_sets * problem.score_microseconds <= affordable).sum()) - 1


def _extend(
    sets: np.ndarray, best: np.ndarray, choices: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets with one more parent, and the best score among each one's subsets."""
    source, choice = np.nonzero((sets[:, :, None] != choices).all(1))
    grown = np.sort(np.column_stack([sets[source], choices[choice]]), axis=1)
    _, first, inverse = np.unique(
        np.bitwise_xor.reduce(keys[grown], axis=1), return_index=True, return_inverse=True
    )
    best_subset = np.full(first.size, -np.inf)
    np.maximum.at(best_subset, inverse, best[source])
    return grown[first], best_subset


def small_families(problem: Problem, node: int) -> Families:
    """Return a node's required parents, and the small sets that gain most over their subsets."""
    scorer, choices = Scorer(problem), np.flatnonzero(problem.allowed[node])
    sets, best_subset = np.flatnonzero(problem.required[node])[None], np.array([-np.inf])
    n_levels = min(_largest_size(problem), min(problem.max_parents, choices.size) - sets.size)
    found: list[np.ndarray] = []
    while True:
        padding = (0, 0), (0, max(problem.max_parents, 1) - sets.shape[1])
        padded, scores = np.pad(sets, padding, constant_values=problem.n_nodes), np.zeros(len(sets))
        with scorer.checked():
            scorer.score_families(np.full(len(sets), node), np.ascontiguousarray(padded), scores)
        gains = np.round(scores - best_subset, 6)
        found.append(padded[np.argsort(-gains, kind="stable")[: min(N_KEPT, (gains > 0).sum())]])
        if len(found) > n_levels:
            return Families.rivals(node, np.concatenate(found))
        best = np.maximum(scores, best_subset)
        sets, best_subset = _extend(sets, best, choices, problem.keys[node])
