"""Redraw the parents of a block of closely tied nodes at once, given the rest of the graph.

Each listed family of a block's node descends from some of the block's other nodes, and so needs
those to come first. The graph has no cycle just if these needs have none (Goudie and Mukherjee
2016). The move proposes an order of the block from the sum over all its orders, and then each
node's need given the order. Orders favour the graphs that many of them fit, and the acceptance
step removes that bias. A node whose family is not listed keeps it.
"""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagMove, DagWalker, Job
from pgmpy_bridge.dag.families import MAX_LISTED, FamilyLists
from pgmpy_bridge.dag.graph import set_family, sum_scores
from pgmpy_bridge.dag.moves.block_orders import (
    OrderSums,
    add_weight,
    clear,
    draw_by_odds,
    sum_over_orders,
    weigh_last,
)
from pymc_md.engine.random import Categorical, choose, log_uniform, uniform
from pymc_md.native.jit import compiled, copy_into, fill, runtime_int
from pymc_md.native.struct import Floats, Floats2, Ints, Ints2, Struct, method

# Small blocks mix most edges soonest, and large ones cross between rival explanations. Those cost
# twice as much for each further node.
SIZES, WORK_SHARES = (4, 7, 10, 13, 16), (0.55, 0.2, 0.12, 0.08, 0.05)
# Families this far below one that needs nothing count as not listed, which is exact at any value.
CUTOFF = 9.0
NEGLIGIBLE = 30.0  # A term this far below the first of a sum changes nothing.
LEAST_AFFINITY = 1e-4  # So that a block can always be filled.


class Needs(Struct):
    """For each node of the block, its families in groups that need the same nodes first."""

    count: Ints
    masks: Ints2
    tops: Floats2  # Each group's best score. The groups are in falling order of it.
    log_weights: Floats2
    group_of: Ints2  # For each of the node's families, or -1 if it would close a cycle.
    n_families: Ints  # That were looked at, or 0 if the node keeps its family.
    number: Ints  # While a node's groups are made: by mask, the group's number plus one.
    odds: Floats
    caches = ("masks", "tops", "log_weights", "group_of", "number", "odds")

    def __init__(self, most: int) -> None:
        shape = most, MAX_LISTED
        super().__init__(
            **{name: np.zeros(most, np.int64) for name in ("count", "n_families")},
            **{name: np.zeros(shape, np.int64) for name in ("masks", "group_of")},
            **{name: np.zeros(shape) for name in ("tops", "log_weights")},
            number=np.zeros(1 << most, np.int64),
            odds=np.zeros(MAX_LISTED),
        )


class Arrangement(Struct):
    """An order of the block, and each node's group of families."""

    order: Ints
    groups: Ints

    def __init__(self, most: int) -> None:
        super().__init__(order=np.zeros(most, np.int64), groups=np.zeros(most, np.int64))


def _summing_microseconds(size: np.ndarray) -> np.ndarray:
    return 2.0**size * (0.012 + 0.0001 * size**2) + 0.02 * size**3


class Block(DagMove):
    """The lists of families, and room to rearrange a block."""

    start: Ints
    parents: Ints2
    scores: Floats
    keys: Ints
    affinity: Floats2
    attention: Floats  # How much each node is favoured. They sum to one.
    sizes: Categorical
    microseconds: float  # The mean cost of the sums. Each move is charged it, so rates hold steady.
    power: float = 1.0  # Of the posterior. A search raises it, to reach the top.
    nodes: Ints
    size: int
    pull: Floats
    ancestors: Ints  # For every node, those in the block that it descends from, as a mask.
    needs: Needs
    sums: OrderSums
    current: Arrangement
    proposed: Arrangement
    urgency: Ints
    odds: Floats

    def __init__(self, walker: DagWalker, job: Job) -> None:
        n = job.problem.n_nodes
        sizes = np.minimum(SIZES, n)
        most, costs = sizes[-1], _summing_microseconds(sizes)
        chances = WORK_SHARES / (costs + 2.0 * sizes + 0.04 * n)
        super().__init__(
            walker,
            job,
            **job.lists.arrays,
            attention=np.full(n, 1 / n),
            sizes=Categorical(most + 1),
            microseconds=np.average(costs, weights=chances),
            nodes=np.zeros(most, np.int64),
            pull=np.zeros(n),
            ancestors=np.zeros(n + 1, np.int64),
            needs=Needs(most),
            sums=OrderSums(most),
            current=Arrangement(most),
            proposed=Arrangement(most),
            urgency=np.zeros(most, np.int64),
            odds=np.zeros(n),
        )
        self.sizes.set(np.bincount(sizes, chances))

    def weight(self) -> float:
        """Return the move's rate, at which an iteration reaches most nodes."""
        return float(np.ceil(self.pull.size / 5))

    def use(self, lists: FamilyLists) -> None:
        """Propose from other lists."""
        for name, array in lists.arrays.items():
            setattr(self, name, array)

    def attend_to(self, attention: np.ndarray) -> None:
        """Choose the nodes by these shares."""
        self.attention[:] = attention

    @method
    def apply(self) -> bool:
        """Choose a block, and redraw its families."""
        graph = self.walker.point
        before = graph.key
        _choose_block(self)
        _trace_ancestors(self)
        clear(self.sums, self.size)
        for index in range(self.size):
            _group_families(self, index)
            _add_to_sums(self, index)
        sum_over_orders(self.sums)
        _rearrange(self)
        for index in range(self.size):
            _draw_family(self, index)
        sum_scores(self.walker.scorer, graph)
        self.walker.meter.work += self.microseconds + (0.03 + 0.002 * self.size) * self.pull.size
        return graph.key != before


@compiled
def _choose_block(move: Block) -> None:
    """Grow a block from one node, by the nodes' affinities. The graph has no say in it."""
    rng, pull, odds = move.walker.rng, move.pull, move.odds
    move.size = choose(rng, move.sizes)
    fill(pull, LEAST_AFFINITY)
    for index in range(move.size):
        total = 0.0
        for node in range(pull.size):
            odds[node] = max(pull[node], 0.0) * move.attention[node]
            total += odds[node]
        chosen = move.nodes[index] = draw_by_odds(rng, odds, total)
        for node in range(pull.size):
            pull[node] += move.affinity[chosen, node]
        pull[chosen] = -np.inf


@compiled
def _need_of(ancestors: np.ndarray, parents: np.ndarray) -> int:
    mask = 0
    for place in range(parents.size):
        mask |= ancestors[np.uint64(parents[place])]
    return mask


@compiled
def _trace_ancestors(move: Block) -> None:
    """Follow the block's nodes down the graph, but not into the block's own families."""
    walker, ancestors = move.walker, move.ancestors
    walker.ancestry.trace(walker.point)
    fill(ancestors, 0)
    for index in range(move.size):
        ancestors[move.nodes[index]] = 1 << index
    for node in walker.ancestry.order:
        if ancestors[node] == 0:
            ancestors[node] = _need_of(ancestors, walker.point.parents[node])


@compiled
def _join_group(needs: Needs, index: int, mask: int, score: float) -> int:
    """Count a family in the group of its need, and return the group."""
    group = needs.number[mask] - 1
    if group >= 0:
        needs.odds[group] += np.exp(score - needs.tops[index, group])
        return group
    group = needs.count[index]
    needs.masks[index, group], needs.tops[index, group], needs.odds[group] = mask, score, 1.0
    needs.number[mask] = needs.count[index] = group + 1
    return group


@compiled
def _group_families(move: Block, index: int) -> None:
    """Group a node's families by their needs, and note the group that it is in now."""
    needs, graph, node = move.needs, move.walker.point, move.nodes[index]
    first, floor, current, seen = move.start[node], -np.inf, -1, 0
    needs.count[index] = 0
    while first + seen < move.start[node + 1] and move.scores[first + seen] > floor:
        family, group = first + seen, -1
        mask = _need_of(move.ancestors, move.parents[family])
        if not mask >> index & 1:
            group = _join_group(needs, index, mask, move.power * move.scores[family])
        if mask == 0:
            floor = max(floor, move.scores[family] - CUTOFF)
        if move.keys[family] == graph.family_keys[node]:
            current = group
        needs.group_of[index, seen], seen = group, seen + 1
    for group in range(needs.count[index]):
        needs.log_weights[index, group] = needs.tops[index, group] + np.log(needs.odds[group])
        needs.number[needs.masks[index, group]] = 0
    move.walker.meter.work += 0.012 * seen + 0.05 * needs.count[index]
    needs.n_families[index], move.current.groups[index] = seen, current
    if current < 0:  # Its own family is then its only choice.
        needs.masks[index, 0] = _need_of(move.ancestors, graph.parents[node])
        needs.tops[index, 0] = needs.log_weights[index, 0] = 0.0
        needs.count[index], needs.n_families[index], move.current.groups[index] = 1, 0, 0


@compiled
def _add_to_sums(move: Block, index: int) -> None:
    needs = move.needs
    for group in range(needs.count[index]):
        log_weight = needs.log_weights[index, group] - needs.tops[index, 0]
        add_weight(move.sums, index, needs.masks[index, group], log_weight)


@compiled
def _weigh_groups(move: Block, index: int, earlier: int, draws: bool) -> float:
    """Return the log weight of the groups that some earlier nodes allow, and perhaps draw one."""
    needs, top, total, end = move.needs, -np.inf, 0.0, 0
    while end < needs.count[index] and needs.tops[index, end] > top - NEGLIGIBLE:
        needs.odds[end] = 0.0
        if needs.masks[index, end] & ~earlier == 0:
            top = max(top, needs.tops[index, end])
            needs.odds[end] = np.exp(needs.log_weights[index, end] - top)
            total += needs.odds[end]
        end += 1
    move.walker.meter.work += 0.003 * end
    if draws:
        move.proposed.groups[index] = draw_by_odds(move.walker.rng, needs.odds[:end], total)
    return top + np.log(total)


@compiled
def _log_weight(move: Block, order: np.ndarray, draws: bool) -> float:
    """Return the log of the posterior over the proposal's chance, for any graph under an order.

    If ``draws``, the order and the groups are drawn on the way, from the last node to the first.
    """
    sums, earlier, log_weight = move.sums, (1 << move.size) - 1, 0.0
    for place in range(move.size - 1, -1, -1):
        total = weigh_last(sums, earlier)
        if draws:
            order[place] = draw_by_odds(move.walker.rng, sums.odds[: move.size], total)
        earlier ^= 1 << order[place]
        log_weight -= np.log(sums.odds[order[place]] / total)
        log_weight += _weigh_groups(move, order[place], earlier, draws)
    return log_weight


@compiled
def _count_descendants(move: Block, groups: np.ndarray) -> None:
    """Set each node's urgency to the number of its descendants in the block, and itself."""
    size, reached = move.size, move.urgency
    for index in range(size):
        reached[index] = move.needs.masks[index, groups[index]] | 1 << index
    for middle in range(size):
        for index in range(size):
            reached[index] |= reached[middle] * (reached[index] >> middle & 1)
    for index in range(size):
        move.odds[index] = 0.0
        for other in range(size):
            move.odds[index] += reached[other] >> index & 1
    for index in range(size):
        move.urgency[index] = int(move.odds[index])


@compiled
def _log_chance_of_order(move: Block, arrangement: Arrangement, draws: bool) -> float:
    """Return the log probability of an order given the groups. It is first drawn if ``draws``.

    The next node is chosen among those that are ready, by its descendants. For a forest this
    makes all orders equally likely.
    """
    odds, earlier, chance = move.odds[: move.size], 0, 1.0
    _count_descendants(move, arrangement.groups)
    for place in range(move.size):
        total = 0.0
        for index in range(move.size):
            waits = move.needs.masks[index, arrangement.groups[index]] & ~earlier
            odds[index] = move.urgency[index] * (waits | earlier >> index & 1 == 0)
            total += odds[index]
        if draws:
            arrangement.order[place] = draw_by_odds(move.walker.rng, odds, total)
        chance *= odds[arrangement.order[place]] / total
        earlier |= 1 << arrangement.order[place]
    return np.log(chance)


@compiled
def _rearrange(move: Block) -> None:
    """Give the present graph an order, and then make independent proposals from the same sums."""
    current, proposed = move.current, move.proposed
    yes, no = runtime_int(1) > 0, runtime_int(0) > 0
    weight = _log_chance_of_order(move, current, yes) + _log_weight(move, current.order, no)
    for _ in range(move.size // 2 + 1):
        new_weight = _log_weight(move, proposed.order, yes)
        new_weight += _log_chance_of_order(move, proposed, no)
        # A graph that the sums cannot propose is negligible, and is left at once.
        if log_uniform(move.walker.rng) < new_weight - weight or (
            weight == np.inf and new_weight > -np.inf
        ):
            weight = new_weight
            copy_into(current.groups, proposed.groups)


@compiled
def _draw_family(move: Block, index: int) -> None:
    """Give a node one of the families in its group."""
    needs, node, group = move.needs, move.nodes[index], move.current.groups[index]
    remaining, first, drawn = uniform(move.walker.rng), move.start[node], -1
    for family in range(first, first + needs.n_families[index]):
        if needs.group_of[index, family - first] == group:
            remaining -= np.exp(move.power * move.scores[family] - needs.log_weights[index, group])
            drawn = family
            if remaining < 0:
                break
    if drawn >= 0:
        set_family(
            move.walker.point, node, move.parents[drawn], move.keys[drawn], move.scores[drawn]
        )
