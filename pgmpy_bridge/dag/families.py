"""For each node, the parent sets worth proposing.

The lists only steer proposals. A family that is not listed is still reached by edge moves, so
pruning changes the speed and never the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer

MARGIN = 9.0  # A set is dropped if one of its subsets scores this much more.
MAX_LISTED = 3000
MAX_BEAM = 3000
MAX_LEVELS = 8
SLOW = 1000.0  # Microseconds for a score, beyond which even the pairs are not all tried.


class NoScoreError(ValueError):
    """A family has no score. The arguments are its node and its parents."""


@dataclass(frozen=True)
class FamilyList:
    """One node's sets, padded and by falling score, and how much each gains on its subsets."""

    parents: np.ndarray
    scores: np.ndarray
    gains: np.ndarray

    def pruned(self, margin: float) -> "FamilyList":
        """Return the sets that no subset beats by the margin."""
        kept = self.gains > -margin
        return FamilyList(self.parents[kept], self.scores[kept], self.gains[kept])


def beam_width(problem: Problem) -> int:
    """Return how many sets of each size are extended. For small tables that is all of them."""
    n, n_levels = problem.n_nodes, max(min(problem.max_parents, MAX_LEVELS) - 1, 1)
    microseconds = np.clip(3e3 * n**2, 1e6, 3e7)
    affordable = microseconds / (problem.score_microseconds * n**2 * n_levels)
    return int(np.clip(affordable, 5 if problem.score_microseconds > SLOW else 20, MAX_BEAM))


def _extend(
    sets: np.ndarray, best: np.ndarray, choices: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets with one more parent, and the best score among each one's known subsets."""
    source, choice = np.nonzero((sets[:, :, None] != choices).all(1))
    grown = np.sort(np.column_stack([sets[source], choices[choice]]), axis=1)
    _, first, inverse = np.unique(
        np.bitwise_xor.reduce(keys[grown], axis=1), return_index=True, return_inverse=True
    )
    best_subset = np.full(first.size, -np.inf)
    np.maximum.at(best_subset, inverse, best[source])
    return grown[first], best_subset


def _score(scorer: Scorer, node: int, sets: np.ndarray, check: Callable[[], None]) -> np.ndarray:
    sets, scores = np.ascontiguousarray(sets), np.zeros(len(sets))
    size = int(5e5 / scorer.problem.score_microseconds) + 1  # Half a second's worth.
    for start in range(0, len(sets), size):
        check()
        with scorer.score.reraising():
            scorer.score_sets(node, sets[start : start + size], scores[start : start + size])
    if np.isnan(scores).any():
        raise NoScoreError(node, sets[np.isnan(scores).argmax()])
    return scores


def list_families(
    problem: Problem, node: int, check: Callable[[], None] = lambda: None
) -> FamilyList:
    """Grow a node's parent sets one parent at a time, from those that gained most."""
    scorer, width = Scorer(problem), beam_width(problem)
    choices = np.flatnonzero(problem.allowed[node])
    sets, best_subset = np.flatnonzero(problem.required[node])[None], np.array([-np.inf])
    found = []
    for level in range(MAX_LEVELS + 1):
        scores = _score(scorer, node, sets, check)
        gain = np.round(scores - best_subset, 6)
        padding = (0, 0), (0, max(problem.max_parents, 1) - sets.shape[1])
        padded = np.pad(sets, padding, constant_values=problem.n_nodes)
        found.append([part[gain > -MARGIN] for part in (padded, scores, gain)])
        if sets.shape[1] >= min(problem.max_parents, choices.size):
            break
        every_pair = (
            level == 1 and problem.score_microseconds < SLOW and problem.n_nodes <= 4 * width
        )
        beam = np.argsort(-gain, kind="stable")[: None if every_pair else width]
        best = np.maximum(scores, best_subset)
        sets, best_subset = _extend(sets[beam], best[beam], choices, problem.keys[node])
    parents, scores, gain = (np.concatenate(part) for part in zip(*found, strict=True))
    listed = np.argsort(-gain, kind="stable")[:MAX_LISTED]
    order = listed[np.argsort(-scores[listed].round(6), kind="stable")]
    return FamilyList(parents[order], scores[order], gain[order])
