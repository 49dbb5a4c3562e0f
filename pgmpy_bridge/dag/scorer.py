"""Family scores behind a cache of fixed size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.scores.base import Score
from pymc_md.engine.meter import Meter
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Flags2, Floats, Floats2, Ints, Ints2, Struct, method

WAYS = 4  # The places that one key may take in the cache.
IMPOSSIBLE = -1e12  # Stands for a score of -inf, whose differences would be NaN.


class NoScoreError(ValueError):
    """A family has no score. The arguments are its node and its parents."""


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
    unscored: Ints  # The last family that had no score: its node, and then its parents.
    n_unscored: int  # How many of those numbers there are.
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
            family=np.zeros(problem.max_parents + 2, np.int64),
            unscored=np.zeros(problem.max_parents + 2, np.int64),
            meter=meter or Meter(),
            problem=problem,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "meter": self.meter}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Scorer.__init__(self, **state)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Raise the score's own errors, and ``NoScoreError`` if a family has no score."""
        with self.score.reraising():
            yield
        if self.n_unscored:
            raise NoScoreError(self.unscored[0], self.unscored[1 : self.n_unscored])

    @method
    def score_families(self, children: Ints, parents: Ints2, scores: Floats) -> None:
        """Score some families, whose parents are sorted and padded."""
        for row, child in enumerate(children):
            size = n_parents_in(parents[row], self.allowed.shape[0])
            scores[row] = family_score(self, child, parents[row][:size])

    @method
    def toggle_gains(self, child: int, families: Ints2, gains: Floats2) -> None:
        """Set each family's gain from adding or removing each parent, or -inf if that is barred."""
        for row in range(gains.shape[0]):
            parents = families[row][: n_parents_in(families[row], gains.shape[1])]
            score = family_score(self, child, parents)
            for parent in range(gains.shape[1]):
                gains[row, parent], size = -np.inf, toggled_family(self, parents, parent)
                is_free = self.allowed[child, parent] and not self.required[child, parent]
                if is_free and size <= self.max_parents:
                    gains[row, parent] = family_score(self, child, self.family[:size]) - score


@compiled
def n_parents_in(padded: np.ndarray, n_nodes: int) -> int:
    """Return the number of parents in a list that is padded with the number of nodes."""
    count = 0
    for parent in padded:
        count += parent < n_nodes
    return count


@compiled
def toggled_family(scorer: Scorer, parents: np.ndarray, toggled: int) -> int:
    """Write some parents, with one taken out or put in, to ``family``, and return how many."""
    family, size, pending = scorer.family, 0, True
    for parent in parents:
        if pending and toggled < parent:
            family[size] = toggled
            size += 1
        pending &= toggled > parent
        if parent != toggled:
            family[size] = parent
            size += 1
    if pending:
        family[size] = toggled
        size += 1
    return size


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
    total = scorer.score.local(node, parents)
    if np.isnan(total):
        scorer.unscored[0], scorer.n_unscored = node, 1 + parents.size
        copy_into(scorer.unscored[1 : scorer.n_unscored], parents)
    for parent in parents:
        total += scorer.log_edge_prior[node, parent]
    return store(scorer, key, total)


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
