"""Family scores behind a cache of fixed size."""

from typing import Any

import numpy as np

from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.scores.base import Score
from pymc_md.engine.meter import Meter
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Flags2, Floats, Floats2, Ints, Ints2, Struct, method

WAYS = 4  # The places that one key may take in the cache.
IMPOSSIBLE = -1e12  # Stands for a score of -inf, whose differences would be NaN.


class Scorer(Struct):
    """Scores families, edge prior included, and holds the rules on edges.

    Threads share the cache without a lock. An entry is the score's bits and their exclusive
    or with the key, so one that is half written matches no key.
    """

    score: Score
    log_edge_prior: Floats2
    allowed: Flags2
    required: Flags2
    max_parents: int
    indecomposable: bool
    keys: Ints2
    cache: Ints2
    family: Ints
    meter: Meter
    problem: Problem

    def __init__(self, problem: Problem, meter: Meter | None = None) -> None:
        super().__init__(
            score=problem.make_score(problem.rows),
            log_edge_prior=problem.log_edge_prior,
            allowed=problem.allowed,
            required=problem.required,
            max_parents=problem.max_parents,
            indecomposable=problem.indecomposable,
            keys=problem.keys,
            cache=problem.cache,
            family=np.zeros(problem.max_parents + 1, np.int64),
            meter=meter or Meter(),
            problem=problem,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "meter": self.meter}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Scorer.__init__(self, **state)

    @method
    def score_sets(self, node: int, sets: Ints2, scores: Floats) -> None:
        """Score parent sets of one size, and leave NaN where the score has no value."""
        for row in range(scores.size):
            scores[row] = _with_prior(self, node, sets[row])
            if not np.isnan(scores[row]):
                scores[row] = store(self, family_key(self, node, sets[row]), scores[row])


@compiled
def _with_prior(scorer: Scorer, node: int, parents: np.ndarray) -> float:
    total = scorer.score.local(node, parents)
    for parent in parents:
        total += scorer.log_edge_prior[node, parent]
    return total


@compiled
def cached_score(scorer: Scorer, key: int) -> float:
    """Return a family's score, or NaN if the cache does not hold it."""
    cache = scorer.cache
    first = key & (cache.shape[0] - WAYS)
    for place in range(first, first + WAYS):
        bits = cache[place, 1]
        if cache[place, 0] ^ bits == key:
            return np.int64(bits).view(np.float64)
    return np.nan


@compiled
def store(scorer: Scorer, key: int, score: float) -> float:
    """Put a score in the cache, and return it as it is kept."""
    score = score if score > IMPOSSIBLE else IMPOSSIBLE
    cache = scorer.cache
    first = key & (cache.shape[0] - WAYS)
    place = first + (key >> 40) % WAYS
    for free in range(first, first + WAYS):
        if cache[free, 0] == 0:
            place = free
            break
    bits = np.float64(score).view(np.int64)
    cache[place, 0], cache[place, 1] = key ^ bits, bits
    return score


@compiled
def fresh_score(scorer: Scorer, node: int, parents: np.ndarray, key: int) -> float:
    """Score a family, whose parents are sorted, and put it in the cache."""
    return store(scorer, key, _with_prior(scorer, node, parents))


@compiled
def family_key(scorer: Scorer, node: int, parents: np.ndarray) -> int:
    """Return the key of a family."""
    key = scorer.keys[node, node]
    for parent in parents:
        key ^= scorer.keys[node, parent]
    return key


@compiled
def family_score(scorer: Scorer, node: int, parents: np.ndarray) -> float:
    """Return the score of a family, whose parents are sorted."""
    key = family_key(scorer, node, parents)
    score = cached_score(scorer, key)
    return fresh_score(scorer, node, parents, key) if np.isnan(score) else score
