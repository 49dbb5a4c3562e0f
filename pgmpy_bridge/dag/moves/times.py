"""Resample every parent set at once, by way of a time for each node.

Give each node a time that follows its latest parent's by a standard exponential gap. The gaps'
densities integrate to one, so the posterior over DAGs is unchanged, with none of the bias of
sampling orders. Given the times, the parent sets are independent, and can be summed out. So
the move draws times for the current DAG, shifts them with all parent sets summed out, and
draws a new DAG. Tempered copies of the times, which trade places with their neighbours, carry
it between orientations that differ in many edges.
"""

import numpy as np

from pgmpy_bridge.dag.families import MARGIN, FamilyList
from pgmpy_bridge.dag.graph import Ancestry, Graph, parents_of, rescore, trace
from pgmpy_bridge.dag.scorer import Scorer
from pymc_md.engine.jit import compiled, copy_into, runtime_int
from pymc_md.engine.random import Random, below, log_uniform, normal, uniform
from pymc_md.engine.struct import Flags, Floats, Floats2, Ints, Ints2, Ints3, Struct

# A sum over parent sets stops where the rest is this far below it, in log units. Any cut is
# exact for a tempered copy, whose density is only a means to an end.
COLD_CUTOFF = 15.0
HOT_CUTOFF = 4.0
EXCHANGE_PROB = 0.3
N_PARTNERS = 8


class Times(Struct):
    """The lists of families, and the times at each temperature. Copy 0 is the posterior's."""

    rng: Random
    scorer: Scorer
    start: Ints  # Where each node's families begin, copy by copy.
    members: Ints2
    scores: Floats
    tails: Floats  # The log of the sum of the node's families from this one on.
    first_use: Ints3  # By copy, parent and child: the child's first family with that parent.
    partners: Ints2  # Nodes with which each may exchange its time.
    beta: Floats
    times: Floats2  # The last column stays zero, for the padding of parent lists.
    weights: Floats2  # Each node's tempered log weight, summed over its families.
    ends: Ints2  # Where each of those sums stopped.
    pinned: Flags  # Nodes whose current family is not listed, and stays as it is.
    current: Graph
    new_weights: Floats
    new_ends: Ints
    touched: Ints
    n_sweeps: int


def _partners(lists: list[FamilyList]) -> np.ndarray:
    """Return for each node those that are its parent or child in the best families."""
    n = len(lists)
    affinity = np.full((n + 1, n), -np.inf)
    for child, own in enumerate(lists):
        np.maximum.at(affinity[:, child], own.parents, (own.scores - own.scores[0])[:, None])
    affinity = np.maximum(affinity[:n], affinity[:n].T).round(5)
    return np.argsort(-affinity, axis=1, kind="stable")[:, :N_PARTNERS].copy()


def make_times(
    rng: Random, scorer: Scorer, lists: list[FamilyList], beta: np.ndarray, current: Graph
) -> Times:
    """Lay the lists out for the compiled moves. ``current`` is the DAG that they update.

    Hotter copies get shorter lists, since tempering makes the weaker families count for less.
    """
    n = len(lists)
    laid = [own.pruned(MARGIN * 0.65**copy) for copy in range(beta.size) for own in lists]
    start = np.cumsum([0, *(len(own.scores) for own in laid)])
    first_use = np.full((beta.size, n + 1, n), start[-1])
    for place, own in enumerate(laid):
        families = start[place] + np.indices(own.parents.shape)[0]
        np.minimum.at(first_use[place // n, :, place % n], own.parents, families)
    return Times(
        rng=rng,
        scorer=scorer,
        start=start,
        members=np.concatenate([own.parents for own in laid]),
        scores=np.concatenate([own.scores for own in laid]),
        tails=np.concatenate([np.logaddexp.accumulate(own.scores[::-1])[::-1] for own in laid]),
        first_use=first_use,
        partners=_partners(lists),
        beta=beta,
        times=np.zeros((beta.size, n + 1)),
        weights=np.zeros((beta.size, n)),
        ends=np.zeros((beta.size, n), np.int64),
        pinned=np.zeros(n, bool),
        current=current,
        new_weights=np.zeros(2 * n),
        new_ends=np.zeros(2 * n, np.int64),
        touched=np.zeros(n, np.int64),
    )


@compiled
def _latest(times: np.ndarray, parents: np.ndarray) -> float:
    latest = 0.0
    for place in range(parents.size):
        time = times[np.uint64(parents[place])]
        latest = time if time > latest else latest
    return latest


@compiled
def _weigh(state: Times, copy: int, times: np.ndarray, node: int) -> tuple[float, int]:
    """Return a node's log weight at one temperature, and where its sum stopped."""
    own, start = times[node], state.start[copy * state.pinned.size + node :]
    family, stop = start[0], start[1]
    if copy == 0 and state.pinned[node]:
        gap = own - _latest(times, state.current.parents[node])
        return (-gap if gap > 0 else -np.inf), state.scores.size + 1
    members, scores, tails = state.members, state.scores, state.tails
    rate, cutoff = 1 / state.beta[copy], HOT_CUTOFF if copy else COLD_CUTOFF
    best, total = -np.inf, 0.0
    while family < stop and tails[family] > best - cutoff:
        gap = own - _latest(times, members[family])
        term = scores[family] - rate * gap
        if gap > 0 and term > best:
            best, total = term, 1 + (total * np.exp(best - term) if total else 0.0)
        elif gap > 0 and term > best - cutoff:
            total += np.exp(term - best)
        family += 1
    state.scorer.work += 0.03 + 0.005 * (family - start[0])
    return (best + np.log(total)) / rate, family


@compiled
def reweigh(state: Times, copy: int) -> None:
    """Compute all of a copy's weights from its times."""
    for node in range(state.pinned.size):
        state.weights[copy, node], state.ends[copy, node] = _weigh(
            state, copy, state.times[copy], node
        )


@compiled
def _settle(state: Times, copy: int, a: int, b: int, earliest: float) -> bool:
    """Accept or refuse new times for nodes ``a`` and ``b``, neither before ``earliest``."""
    times, weights, ends = state.times[copy], state.weights[copy], state.ends[copy]
    uses_a, uses_b = state.first_use[copy, a], state.first_use[copy, b]
    change, n_touched = 0.0, 0
    for node in range(weights.size):
        depends = min(uses_a[node], uses_b[node]) < ends[node] and times[node] > earliest
        if depends or node == a or node == b:  # noqa: SIM109
            state.new_weights[node], state.new_ends[node] = _weigh(state, copy, times, node)
            change += state.new_weights[node] - weights[node]
            state.touched[n_touched] = node
            n_touched += 1
    state.scorer.work += 0.1 + 0.003 * weights.size
    if not log_uniform(state.rng) < change:
        return False
    for node in state.touched[:n_touched]:
        weights[node], ends[node] = state.new_weights[node], state.new_ends[node]
    return True


@compiled
def _shift(state: Times, copy: int) -> None:
    """Move one node's time, or exchange it with a partner's. Both proposals are symmetric."""
    rng, times = state.rng, state.times[copy]
    a = b = below(rng, state.pinned.size)
    if uniform(rng) < EXCHANGE_PROB:
        b = state.partners[a, below(rng, state.partners.shape[1])]
    old_a, old_b = times[a], times[b]
    if a == b:
        times[a] = abs(old_a + normal(rng) * np.exp(2 * uniform(rng)))
    else:
        times[a], times[b] = old_b, old_a
    if not _settle(state, copy, a, b, min(old_a, times[a])):
        times[a], times[b] = old_a, old_b


@compiled
def _trade(state: Times, colder: int) -> None:
    """Offer two neighbouring copies each other's times."""
    n, change = state.pinned.size, 0.0
    for side in range(2):
        for node in range(n):
            weight, end = _weigh(state, colder + side, state.times[colder + 1 - side], node)
            state.new_weights[side * n + node], state.new_ends[side * n + node] = weight, end
            change += weight - state.weights[colder + side, node]
    if log_uniform(state.rng) < change:
        a, b = state.times[colder], state.times[colder + 1]
        for node in range(n):
            a[node], b[node] = b[node], a[node]
        for side in range(2):
            copy_into(state.weights[colder + side], state.new_weights[side * n :])
            copy_into(state.ends[colder + side], state.new_ends[side * n :])


@compiled
def _is_listed(state: Times, node: int) -> bool:
    parents, score = state.current.parents[node], state.current.scores[node]
    for family in range(state.start[node], state.start[node + 1]):
        if state.scores[family] < score - 1e-3:
            break
        same = state.scores[family] < score + 1e-3
        for place in range(parents.size if same else 0):
            same &= state.members[family, place] == parents[place]
        if same:
            return True
    return False


@compiled
def draw_times(state: Times, ancestry: Ancestry, copy: int) -> None:
    """Draw a copy's times given the current DAG."""
    times = state.times[copy]
    trace(ancestry, state.current)
    for node in ancestry.order:
        gap = max(-log_uniform(state.rng), 1e-12)
        times[node] = _latest(times, parents_of(state.current, node)) + gap
        state.pinned[node] = not _is_listed(state, node)
    reweigh(state, copy)


@compiled
def draw_graph(state: Times, copy: int, graph: Graph) -> None:
    """Draw every listed parent set given a copy's times."""
    times, rate = state.times[copy], 1 / state.beta[copy]
    for node in range(state.pinned.size):
        if copy == 0 and state.pinned[node]:
            continue
        remaining = uniform(state.rng)
        for family in range(state.start[copy * state.pinned.size + node], state.ends[copy, node]):
            gap = times[node] - _latest(times, state.members[family])
            if gap > 0:
                copy_into(graph.parents[node], state.members[family])
                remaining -= np.exp(state.scores[family] - rate * (gap + state.weights[copy, node]))
                if remaining < 0:
                    break
    rescore(state.scorer, graph)


@compiled
def sweep(state: Times, ancestry: Ancestry) -> None:
    """Update the current DAG, and every tempered copy."""
    n, cold, free = state.pinned.size, runtime_int(0), True
    draw_times(state, ancestry, cold)
    for node in range(n):
        free &= not state.pinned[node]
    for copy in range(state.beta.size):
        for _ in range(n):
            _shift(state, copy)
    state.n_sweeps += 1
    for colder in range(state.n_sweeps % 2, state.beta.size - 1, 2):
        if colder > 0 or free:
            _trade(state, colder)
    draw_graph(state, cold, state.current)
    state.scorer.work += 0.25 * n
