"""Resample every parent set at once, by way of a time for each node.

Give each node a time that follows its latest parent's by a standard exponential gap. The gaps'
densities integrate to one, so the posterior over DAGs is unchanged, with none of the bias of
sampling orders. Given the times, the parent sets are independent, and can be summed out. So
the move draws times for the current DAG, shifts them with all parent sets summed out, and
draws a new DAG.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagMove, DagWalker, Job
from pgmpy_bridge.dag.graph import parents_of
from pymc_md.engine.random import below, log_uniform, normal, uniform
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Flags, Floats, Ints, Ints2, method

CUTOFF = 11.0  # A sum over parent sets stops where the rest is this far below it, in log units.
EXCHANGE_PROB = 0.3


class Times(DagMove):
    """The lists of families, and the nodes' times."""

    start: Ints  # Where each node's families begin.
    members: Ints2
    masks: Ints  # The first 63 nodes among the members, as bits, to rule a family out quickly.
    scores: Floats
    tails: Floats  # The log of the sum of the node's families from this one on.
    first_use: Ints2  # By parent and child: the child's first family with that parent.
    partners: Ints2  # Nodes with which each may exchange its time.
    times: Floats  # The last stays zero, for the padding of parent lists.
    weights: Floats  # Each node's log weight, summed over its families.
    ends: Ints  # Where each of those sums stopped.
    pinned: Flags  # Nodes whose current family is not listed, and stays as it is.
    new_weights: Floats
    new_ends: Ints

    def __init__(self, walker: DagWalker, job: Job) -> None:
        n = job.problem.n_nodes
        super().__init__(
            walker,
            job,
            **job.tables("times"),
            times=np.zeros(n + 1),
            weights=np.zeros(n),
            ends=np.zeros(n, np.int64),
            pinned=np.zeros(n, bool),
            new_weights=np.zeros(n),
            new_ends=np.zeros(n, np.int64),
        )

    @method
    def apply(self) -> bool:
        """Draw the times, shift them, and draw a DAG."""
        _draw_times(self)
        for _ in range(self.pinned.size):
            _shift(self)
        for node in range(self.pinned.size):
            if not self.pinned[node]:
                _draw_family(self, node)
        self.walker.point.rescore(self.walker.scorer)
        return True


@compiled
def _draw_times(move: Times) -> None:
    walker, times = move.walker, move.times
    walker.ancestry.trace(walker.point)
    for node in walker.ancestry.order:
        gap = max(-log_uniform(walker.rng), 1e-12)
        times[node] = _latest(times, parents_of(walker.point, node)) + gap
        move.pinned[node] = not _is_listed(move, node)
    for node in range(move.pinned.size):
        move.weights[node], move.ends[node] = _weigh(move, node)


@compiled
def _draw_family(move: Times, node: int) -> None:
    remaining = uniform(move.walker.rng)
    for family in range(move.start[node], move.ends[node]):
        gap = move.times[node] - _latest(move.times, move.members[family])
        if gap > 0:
            copy_into(move.walker.point.parents[node], move.members[family])
            remaining -= np.exp(move.scores[family] - gap - move.weights[node])
            if remaining < 0:
                return


@compiled
def _latest(times: np.ndarray, parents: np.ndarray) -> float:
    latest = 0.0
    for place in range(parents.size):
        time = times[np.uint64(parents[place])]
        latest = time if time > latest else latest
    return latest


@compiled
def _weigh(move: Times, node: int) -> tuple[float, int]:
    """Return a node's log weight, and where its sum stopped."""
    times, time, family, stop = move.times, move.times[node], move.start[node], move.start[node + 1]
    if move.pinned[node]:
        gap = time - _latest(times, move.walker.point.parents[node])
        return (-gap if gap > 0 else -np.inf), move.scores.size + 1
    members, scores, tails = move.members, move.scores, move.tails
    best, total, later, masks = -np.inf, 0.0, 0, move.masks
    for other in range(min(move.pinned.size, 63)):
        later |= (times[other] >= time) << other
    while family < stop and tails[np.uint64(family)] > best - CUTOFF:
        if masks[np.uint64(family)] & later:
            family += 1
            continue
        gap = time - _latest(times, members[family])
        term = scores[family] - gap
        if gap > 0 and term > best:
            best, total = term, 1 + (total * np.exp(best - term) if total else 0.0)
        elif gap > 0 and term > best - CUTOFF:
            total += np.exp(term - best)
        family += 1
    move.walker.meter.work += 0.15 + 0.0025 * (family - move.start[node])
    return best + np.log(total), family


@compiled
def _settle(move: Times, a: int, b: int, earliest: float) -> bool:
    """Accept or refuse new times for nodes ``a`` and ``b``, neither before ``earliest``."""
    weights, ends, uses, change = move.new_weights, move.new_ends, move.first_use, 0.0
    for node in range(weights.size):
        weights[node], ends[node] = move.weights[node], move.ends[node]
        depends = min(uses[a, node], uses[b, node]) < ends[node] and move.times[node] > earliest
        if depends or node == a or node == b:  # noqa: SIM109
            weights[node], ends[node] = _weigh(move, node)
            change += weights[node] - move.weights[node]
    if not log_uniform(move.walker.rng) < change:
        return False
    copy_into(move.weights, weights)
    copy_into(move.ends, ends)
    return True


@compiled
def _shift(move: Times) -> None:
    """Move one node's time, or exchange it with a partner's. Both proposals are symmetric."""
    rng, times = move.walker.rng, move.times
    a = b = below(rng, move.pinned.size)
    if uniform(rng) < EXCHANGE_PROB:
        b = move.partners[a, below(rng, move.partners.shape[1])]
    old_a, old_b = times[a], times[b]
    if a == b:
        times[a] = abs(old_a + normal(rng) * np.exp(2 * uniform(rng)))
    else:
        times[a], times[b] = old_b, old_a
    if not _settle(move, a, b, min(old_a, times[a])):
        times[a], times[b] = old_a, old_b


@compiled
def _is_listed(move: Times, node: int) -> bool:
    parents, score = move.walker.point.parents[node], move.walker.point.scores[node]
    for family in range(move.start[node], move.start[node + 1]):
        if move.scores[family] < score - 1e-3:
            break
        same = move.scores[family] < score + 1e-3
        for place in range(parents.size if same else 0):
            same &= move.members[family, place] == parents[place]
        if same:
            return True
    return False
