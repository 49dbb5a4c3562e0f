"""Parallel tempering over orders of the nodes, which trades DAGs with the posterior chain.

Given an order, the parent sets are independent, and can be summed out (Friedman and Koller 2003).
A node's sum depends only on the set of nodes before it, so most sums come from a cache. Orders
favour the DAGs that many of them fit, and the acceptance step of the trade removes that bias.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker, Job, TemperedMove
from pgmpy_bridge.dag.graph import Graph, is_ancestor, parents_of
from pgmpy_bridge.dag.problem import Problem
from pymc_md.engine.random import below, log_uniform, uniform
from pymc_md.engine.temperatures import Temperatures, begin_scan, swap_accepted
from pymc_md.native.jit import compiled, copy_into, fill, runtime_int
from pymc_md.native.lowering import trailing_zeros
from pymc_md.native.struct import Floats, Floats2, Ints, Ints2, method

# An order leaves out the families this far below the best that it allows. The trade knows of
# this, so any value is exact.
CUTOFF = 7.0
MAX_CACHE_BITS = 20


def first_temperatures(problem: Problem) -> np.ndarray:
    """Return the powers of the tempered copies. Barriers grow with the number of rows."""
    hottest = np.clip(100 / max(problem.n_rows, 1), 0.003, 0.5)
    n_steps = int(np.ceil(-np.log(hottest) * np.sqrt(problem.n_nodes) / 1.5))
    return np.geomspace(1.0, hottest, min(n_steps, 24) + 1)


class Orders(TemperedMove):
    """The lists of families, and an order at each temperature."""

    start: Ints  # Where each node's families begin.
    members: Ints2
    uses: Ints2
    scores: Floats
    relevant: Ints2  # The nodes in any of each node's families, as bits.
    cache_keys: Ints
    cache_weights: Floats
    orders: Ints2
    weights: Floats2  # Each node's log weight, summed over the families that the order allows.
    before: Ints  # The nodes before the one being weighed, as bits.
    late: Ints  # All bits set for each of the other nodes.
    allowed: Ints  # The families that its weight sums.
    new_order: Ints
    new_weights: Floats
    urgency: Ints  # For a draw of an order: each waiting node's descendants, and itself.
    caches = ("cache_keys", "cache_weights")

    def __init__(self, walker: DagWalker, job: Job) -> None:
        beta, n = first_temperatures(job.problem), job.problem.n_nodes
        tables, n_entries = job.tables("orders"), 2 ** min(n + 4, MAX_CACHE_BITS)
        super().__init__(
            walker,
            job,
            **tables,
            cache_keys=np.zeros(n_entries, np.int64),
            cache_weights=np.zeros(n_entries),
            temperatures=Temperatures(beta),
            orders=np.zeros((beta.size, n), np.int64),
            weights=np.zeros((beta.size, n)),
            before=np.zeros(tables["relevant"].shape[1], np.int64),
            late=np.zeros(n, np.int64),
            allowed=np.zeros(np.diff(tables["start"]).max(), np.int64),
            new_order=np.zeros(n, np.int64),
            new_weights=np.zeros(n),
            urgency=np.zeros(n, np.int64),
        )

    def restart(self) -> None:
        """Give every copy an order that suits the current DAG."""
        self.walker.ancestry.trace(self.walker.point)
        self.resume(self.temperatures.beta, self.walker.ancestry.order)

    def state(self) -> dict[str, np.ndarray]:
        """Return what ``resume`` takes."""
        return {"beta": self.temperatures.beta, "states": self.orders}

    def resume(self, beta: np.ndarray, states: np.ndarray) -> None:
        """Go on from given temperatures and orders."""
        self.temperatures, self.orders[:] = Temperatures(np.array(beta)), states
        for copy in range(len(beta)):
            self.reweigh(copy)

    def tune(self) -> None:
        """Respace the temperatures, and hand the walker a better DAG than its own.

        A walker far below the typical DAGs has families that no order sums, and so cannot trade.
        """
        walker = self.walker
        self.draw_graph(0, walker.proposal)
        if walker.proposal.logp > walker.point.logp + 1e-6:
            walker.point.copy_from(walker.proposal)
        super().tune()

    @method
    def reweigh(self, copy: int) -> None:
        """Compute all of a copy's weights from its order."""
        _rewind(self)
        for node in self.orders[copy]:
            self.weights[copy, node] = _weight(self, node)
            _pass(self, node)

    @method
    def draw_graph(self, copy: int, graph: Graph) -> None:
        """Draw every parent set given a copy's order."""
        _rewind(self)
        for node in self.orders[copy]:
            remaining = uniform(self.walker.rng)
            for family in self.allowed[: _list_allowed(self, node)]:
                copy_into(graph.parents[node], self.members[family])
                remaining -= np.exp(self.scores[family] - self.weights[copy, node])
                if remaining < 0:
                    break
            _pass(self, node)
        graph.rescore(self.walker.scorer)

    @method
    def apply(self) -> bool:
        """Move every copy, offer swaps to every other pair, and offer the trade."""
        n_copies, n = self.orders.shape
        for copy in range(n_copies):
            for _ in range(n):
                _rearrange(self, copy)
        for colder in range(begin_scan(self.temperatures), n_copies - 1, 2):
            _offer_swap(self, colder)
        return _offer_trade(self)


@compiled
def _rewind(move: Orders) -> None:
    fill(move.before, 0)
    fill(move.late, -1)


@compiled
def _pass(move: Orders, node: int) -> None:
    move.before[node >> 6] |= 1 << (node & 63)
    move.late[node] = 0


@compiled
def _free(uses: np.ndarray, late: np.ndarray) -> int:
    """Return, as bits, the families of a block that have no late parent."""
    ruled_out = 0
    for node in range(late.size):
        ruled_out |= uses[node] & late[node]
    return ~ruled_out


@compiled
def _list_allowed(move: Orders, node: int) -> int:
    """List the node's best families among those with no late parent, and return their number."""
    uses, late, scores, n, floor = move.uses, move.late, move.scores, 0, -np.inf
    for block in range(move.start[node] >> 6, move.start[node + 1] >> 6):
        if scores[64 * block] <= floor:
            break
        free = _free(uses[block], late)
        while free:
            family = 64 * block + np.int64(trailing_zeros(free))
            if scores[family] <= floor:
                break
            floor = max(floor, scores[family] - CUTOFF)
            move.allowed[n], n, free = family, n + 1, free & (free - 1)
        move.walker.meter.work += 0.0003 * late.size
    return n


@compiled
def _log_sum(move: Orders, node: int) -> float:
    families, total = move.allowed[: _list_allowed(move, node)], 0.0
    if families.size == 0:
        return -np.inf
    for family in families:
        total += np.exp(move.scores[family] - move.scores[families[0]])
    move.walker.meter.work += 0.05 + 0.01 * families.size
    return move.scores[families[0]] + np.log(total)


@compiled
def _weight(move: Orders, node: int) -> float:
    """Return a node's log weight, given the nodes that have been passed."""
    key = move.walker.scorer.keys[node, node]
    for word in range(move.before.size):
        key ^= move.before[word] & move.relevant[node, word]
        key = (key ^ (key >> 29) & (2**35 - 1)) * 0x2545F4914F6CDD1D
    place = (key >> 32) & (move.cache_keys.size - 1)
    if move.cache_keys[place] != key:
        move.cache_keys[place], move.cache_weights[place] = key, _log_sum(move, node)
    return move.cache_weights[place]


@compiled
def _rearrange(move: Orders, copy: int) -> None:
    """Move either end of a stretch to the other, or exchange the two. This is symmetric."""
    rng, order, new = move.walker.rng, move.orders[copy], move.new_order
    length = int(order.size ** uniform(rng))
    first, kind = below(rng, order.size - length), below(rng, runtime_int(3))
    last, change = min(first + length, order.size - 1), 0.0
    for place in range(first + 1, last):
        new[place] = order[place + kind - 1]
    new[first] = order[min(first + 1, last) if kind == 2 else last]
    new[last] = order[max(last - 1, first) if kind == 0 else first]
    _rewind(move)
    for node in order[:first]:
        _pass(move, node)
    for node in new[first : last + 1]:
        move.new_weights[node] = _weight(move, node)
        change += move.new_weights[node] - move.weights[copy, node]
        _pass(move, node)
    move.walker.meter.work += 0.08 + 0.02 * length
    if log_uniform(rng) < move.temperatures.beta[copy] * change:
        for place in range(first, last + 1):
            order[place], move.weights[copy, new[place]] = new[place], move.new_weights[new[place]]


@compiled
def _offer_swap(move: Orders, colder: int) -> None:
    beta, orders, weights = move.temperatures.beta, move.orders[colder:], move.weights[colder:]
    change = 0.0
    for node in range(orders.shape[1]):
        change += (beta[colder] - beta[colder + 1]) * (weights[1, node] - weights[0, node])
    if swap_accepted(move.temperatures, move.walker.rng, colder, change):
        for i in range(orders.shape[1]):
            orders[0, i], orders[1, i] = orders[1, i], orders[0, i]
            weights[0, i], weights[1, i] = weights[1, i], weights[0, i]


@compiled
def _urgency_if_ready(move: Orders, graph: Graph, node: int) -> int:
    waiting = 0
    for parent in parents_of(graph, node):
        waiting |= move.urgency[parent]
    return 0 if waiting else move.urgency[node]


@compiled
def _log_chance(move: Orders, graph: Graph, order: np.ndarray, draws: bool) -> float:
    """Return the log probability of an order of a DAG, which is first drawn if ``draws``.

    The next node is chosen among those that are ready, by its descendants. For a forest this
    makes all orders equally likely.
    """
    n, ancestry, log_chance = order.size, move.walker.ancestry, 0.0
    ancestry.trace(graph)
    for node in range(n):
        move.urgency[node] = 1
        for other in range(n):
            move.urgency[node] += is_ancestor(ancestry, node, other)
    for place in range(n):
        total = 0
        for node in range(n):
            urgency = move.urgency[node] and _urgency_if_ready(move, graph, node)
            total += urgency
            if draws and urgency and uniform(move.walker.rng) * total < urgency:
                order[place] = node
        log_chance += np.log(move.urgency[order[place]] / total)
        move.urgency[order[place]] = 0
    move.walker.meter.work += 0.005 * n * n
    return log_chance


@compiled
def _is_summed(move: Orders, graph: Graph, node: int) -> bool:
    """Tell whether a node's family is among those that its weight sums."""
    for family in move.allowed[: _list_allowed(move, node)]:
        same = abs(move.scores[family] - graph.scores[node]) < 1e-3
        for place in range(move.members.shape[1] if same else 0):
            same &= move.members[family, place] == graph.parents[node, place]
        if same:
            return True
    return False


@compiled
def _offer_trade(move: Orders) -> bool:
    """Give the walker's DAG an order and the coldest order a DAG, and offer to exchange the pairs.

    The posterior cancels from the ratio, which leaves each order's chance given its DAG.
    """
    walker, cold = move.walker, runtime_int(0)
    move.draw_graph(cold, walker.proposal)
    log_ratio = _log_chance(move, walker.proposal, move.orders[0], cold > 0)
    log_ratio -= _log_chance(move, walker.point, move.new_order, cold == 0)
    if not log_uniform(walker.rng) < log_ratio:
        return False
    _rewind(move)
    for node in move.new_order:
        if not _is_summed(move, walker.point, node):
            return False
        _pass(move, node)
    walker.point.copy_from(walker.proposal)
    copy_into(move.orders[0], move.new_order)
    move.reweigh(cold)
    return True
