"""For each node, the parent sets worth proposing.

The lists only steer proposals. A family that is not listed is still reached by edge moves, so
pruning changes the speed and never the posterior.
"""

import time
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.scorer import Scorer

MARGIN = 9.0  # A set is dropped if one of its subsets scores this much more.
MAX_LISTED = 4000
# Sums over orders can afford more, and need them: among closely correlated columns, a node that
# comes early in the order has only families that few subsets favour.
MAX_SUMMED = 32_000
N_SUBSETS = 4096
MAX_BEAM = 3000
MAX_LEVELS = 8
SLOW = 1000.0  # Microseconds for a score, beyond which even the pairs are not all tried.


class NoScoreError(ValueError):
    """A family has no score. The arguments are its node and its parents."""


@dataclass(frozen=True)
class FamilyList:
    """One node's sets, padded and by falling score, and the list that they were cut from."""

    parents: np.ndarray
    scores: np.ndarray
    longer: "FamilyList | None" = None


def beam_width(problem: Problem) -> int:
    """Return how many sets of each size are extended. For small tables that is all of them."""
    n, n_levels = problem.n_nodes, max(min(problem.max_parents, MAX_LEVELS) - 1, 1)
    n_scores = np.clip(3e3 * n**2, 1e6, 3e7) / problem.score_microseconds
    if problem.n_families <= n_scores:
        return problem.n_families
    fewest = 5 if problem.score_microseconds > SLOW else 20
    return int(np.clip(n_scores / (n**2 * n_levels), fewest, MAX_BEAM))


def _most_useful(listed: FamilyList, n_nodes: int, limit: int) -> FamilyList:
    """Keep the sets that are best, or nearly, when the parents must come from a random subset.

    Among correlated columns nearly every set beats its own subsets, so that test keeps too many.
    """
    if len(listed.scores) <= limit:
        return listed
    rng, scores = np.random.default_rng(0), listed.scores
    offered = rng.random((n_nodes + 1, N_SUBSETS)) < rng.random(N_SUBSETS)
    sizes = (listed.parents < n_nodes).sum(1)
    offered[n_nodes] = offered[listed.parents[sizes.argmin()]] = True  # The required parents.
    bits = np.packbits(offered, axis=1).view(np.uint64)
    possible = reduce(np.bitwise_and, (bits[column] for column in listed.parents.T))
    served = np.vstack([0 * bits[:1], np.bitwise_or.accumulate(possible)])
    for margin in np.arange(MARGIN, -1, -1):
        n_better = np.searchsorted(-scores, -scores - margin - 1e-5)
        kept = (possible & ~served[n_better]).any(1) | (sizes <= sizes.min() + 1)
        if kept.sum() <= limit:
            break
    return FamilyList(listed.parents[kept], scores[kept])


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


def _score(scorer: Scorer, node: int, sets: np.ndarray) -> np.ndarray:
    sets, scores = np.ascontiguousarray(sets), np.zeros(len(sets))
    size = int(5e5 / scorer.problem.score_microseconds) + 1  # Half a second's worth.
    for start in range(0, len(sets), size):
        with scorer.score.reraising():
            scorer.score_sets(node, sets[start : start + size], scores[start : start + size])
    if np.isnan(scores).any():
        raise NoScoreError(node, sets[np.isnan(scores).argmax()])
    return scores


def list_families(problem: Problem, node: int, seconds: float = np.inf) -> FamilyList:
    """Grow a node's most gainful parent sets by one parent at a time, while there is time."""
    scorer, width = Scorer(problem), beam_width(problem)
    choices = np.flatnonzero(problem.allowed[node])
    sets, best_subset = np.flatnonzero(problem.required[node])[None], np.array([-np.inf])
    found, deadline = [], time.time() + seconds
    for level in range(MAX_LEVELS + 1):
        scores = _score(scorer, node, sets)
        gain = np.round(scores - best_subset, 6)
        padding = (0, 0), (0, max(problem.max_parents, 1) - sets.shape[1])
        padded = np.pad(sets, padding, constant_values=problem.n_nodes)
        found.append([part[gain > -MARGIN] for part in (padded, scores)])
        if sets.shape[1] >= min(problem.max_parents, choices.size) or (
            level and time.time() > deadline
        ):
            break
        every_pair = (
            level == 1 and problem.score_microseconds < SLOW and problem.n_nodes <= 4 * width
        )
        beam = np.argsort(-gain, kind="stable")[: None if every_pair else width]
        best = np.maximum(scores, best_subset)
        sets, best_subset = _extend(sets[beam], best[beam], choices, problem.keys[node])
    parents, scores = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-scores.round(6), kind="stable")
    longer = _most_useful(FamilyList(parents[order], scores[order]), problem.n_nodes, MAX_SUMMED)
    return replace(_most_useful(longer, problem.n_nodes, MAX_LISTED), longer=longer)
