"""Family scores behind a cache of fixed size."""

import numpy as np

from pgmpy_bridge.dag.counts import Counts, dirichlet_score
from pgmpy_bridge.dag.problem import Problem
from pymc_md.engine.jit import Foreign, call, compiled, copy_into, entry_point
from pymc_md.engine.struct import Flags2, Floats, Ints, Ints2, Struct

WAYS = 4  # The places that one key may take in the cache.


class Scorer(Struct):
    """Scores families, edge prior included, and holds the rules on edges.

    Threads share the cache without a lock. An entry is the score's bits and their exclusive
    or with the key, so one that is half written matches no key.
    """

    counts: Counts
    in_python: bool
    python_score: Foreign
    request: Floats
    answer: Floats
    log_edge_prior: float
    allowed: Flags2
    required: Flags2
    max_parents: int
    keys: Ints2
    cache: Ints2
    family: Ints
    work: float  # Nominal microseconds spent, whatever the cache happened to hold.

    def __init__(self, problem: Problem) -> None:
        def answer(request: np.ndarray) -> float:
            node, size, *parents = map(int, request)
            assert problem.python_score is not None
            return problem.python_score(node, tuple(parents[:size]))

        super().__init__(
            counts=Counts(
                problem.codes, problem.weights, problem.n_states, problem.kind, problem.sample_size
            ),
            in_python=problem.python_score is not None,
            python_score=Foreign.from_python(answer, problem.max_parents + 2, 1),
            request=np.zeros(problem.max_parents + 2),
            answer=np.zeros(1),
            log_edge_prior=problem.log_edge_prior,
            allowed=problem.allowed,
            required=problem.required,
            max_parents=problem.max_parents,
            keys=problem.keys,
            cache=problem.cache,
            family=np.zeros(problem.max_parents + 1, np.int64),
        )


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
def fresh_score(scorer: Scorer, node: int, parents: np.ndarray, key: int) -> float:
    """Score a family, whose parents are sorted, and put it in the cache."""
    if scorer.in_python:
        scorer.request[0], scorer.request[1] = node, parents.size
        copy_into(scorer.request[2 : 2 + parents.size], parents)
        call(scorer.python_score, scorer.request, scorer.answer)
        score = scorer.answer[0]
    else:
        score = dirichlet_score(scorer.counts, node, parents)
    score += parents.size * scorer.log_edge_prior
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


class Batch(Struct):
    """Parent sets of one size for one node, and their scores."""

    node: int
    parents: Ints2
    scores: Floats


@entry_point
def score_batch(scorer: Scorer, batch: Batch) -> None:
    """Score every set in the batch."""
    for row in range(batch.scores.size):
        batch.scores[row] = family_score(scorer, batch.node, batch.parents[row])
