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
from pgmpy_bridge.dag.graph import Graph, parents_of
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.dag.walker import DagMove, DagWalker, Job
from pymc_md.engine.jit import compiled, copy_into, runtime_int
from pymc_md.engine.random import below, log_uniform, normal, uniform
from pymc_md.engine.struct import Flags, Floats, Floats2, Ints, Ints2, Ints3, method
from pymc_md.engine.tempering import Temperatures, begin_scan, swap_accepted

# A sum over parent sets stops where the rest is this far below it, in log units. Any cut is
# exact for a tempered copy, whose density is only a means to an end.
COLD_CUTOFF = 11.0
HOT_CUTOFF = 4.0
EXCHANGE_PROB = 0.3
N_PARTNERS = 8
MIN_SCANS = 40  # To respace the temperatures by.


def first_temperatures(problem: Problem) -> np.ndarray:
    """Return the powers of the tempered copies. Barriers grow with the number of rows."""
    hottest = np.clip(100 / max(problem.n_rows, 1), 0.003, 0.5)
    n_steps = int(np.ceil(-np.log(hottest) * np.sqrt(problem.n_nodes) / 2.5))
    return np.geomspace(1.0, hottest, min(n_steps, 24) + 1)


def _partners(lists: list[FamilyList]) -> np.ndarray:
    """Return for each node those that are its parent or child in the best families."""
    n = len(lists)
    affinity = np.full((n + 1, n), -np.inf)
    for child, own in enumerate(lists):
        np.maximum.at(affinity[:, child], own.parents, (own.scores - own.scores[0])[:, None])
    affinity = np.maximum(affinity[:n], affinity[:n].T).round(5)
    return np.argsort(-affinity, axis=1, kind="stable")[:, :N_PARTNERS].copy()


class Times(DagMove):
    """The lists of families, and the times at each temperature. Copy 0 is the posterior's.

    Hotter copies get shorter lists, since tempering makes the weaker families count for less.
    """

    start: Ints  # Where each node's families begin, copy by copy.
    members: Ints2
    masks: Ints  # The first 63 nodes among the members, as bits, to rule a family out quickly.
    scores: Floats
    tails: Floats  # The log of the sum of the node's families from this one on.
    first_use: Ints3  # By copy, parent and child: the child's first family with that parent.
    partners: Ints2  # Nodes with which each may exchange its time.
    temperatures: Temperatures
    times: Floats2  # The last column stays zero, for the padding of parent lists.
    weights: Floats2  # Each node's tempered log weight, summed over its families.
    ends: Ints2  # Where each of those sums stopped.
    pinned: Flags  # Nodes whose current family is not listed, and stays as it is.
    current: Graph
    new_weights: Floats
    new_ends: Ints
    touched: Ints
    temper_every: int

    def __init__(self, walker: DagWalker, job: Job) -> None:
        lists, beta, n = job.lists, first_temperatures(job.problem), job.problem.n_nodes
        laid = [own.pruned(MARGIN * 0.65**copy) for copy in range(beta.size) for own in lists]
        start = np.cumsum([0, *(len(own.scores) for own in laid)])
        members = np.concatenate([own.parents for own in laid])
        first_use = np.full((beta.size, n + 1, n), start[-1])
        for place, own in enumerate(laid):
            families = start[place] + np.indices(own.parents.shape)[0]
            np.minimum.at(first_use[place // n, :, place % n], own.parents, families)
        super().__init__(
            walker,
            job,
            start=start,
            members=members,
            masks=np.where(members < min(n, 63), 1 << np.minimum(members, 62), 0).sum(1),
            scores=np.concatenate([own.scores for own in laid]),
            tails=np.concatenate([np.logaddexp.accumulate(own.scores[::-1])[::-1] for own in laid]),
            first_use=first_use,
            partners=_partners(lists),
            temperatures=Temperatures(beta),
            times=np.zeros((beta.size, n + 1)),
            weights=np.zeros((beta.size, n)),
            ends=np.zeros((beta.size, n), np.int64),
            pinned=np.zeros(n, bool),
            current=walker.point,
            new_weights=np.zeros(2 * n),
            new_ends=np.zeros(2 * n, np.int64),
            touched=np.zeros(n, np.int64),
            temper_every=1,
        )

    def restart(self) -> None:
        """Give every copy times that suit the current DAG."""
        for copy in range(len(self.times)):
            self.draw_times(copy)

    def spare_hot_copies(self) -> None:
        """Give the hot copies together about as much work as the posterior's own gets."""
        self.temper_every = max(len(self.times) - 1, 1)

    def tune(self) -> None:
        """Space the temperatures so that all swaps fail about equally often."""
        if len(self.times) > 1 and self.temperatures.n_scans >= MIN_SCANS:
            self.temperatures = Temperatures(self.temperatures.respaced(len(self.times)))
            for copy in range(1, len(self.times)):
                self.reweigh(copy)

    @method
    def reweigh(self, copy: int) -> None:
        """Compute all of a copy's weights from its times."""
        for node in range(self.pinned.size):
            self.weights[copy, node], self.ends[copy, node] = _weigh(
                self, copy, self.times[copy], node
            )

    @method
    def draw_times(self, copy: int) -> None:
        """Draw a copy's times given the current DAG."""
        times = self.times[copy]
        self.walker.ancestry.trace(self.current)
        for node in self.walker.ancestry.order:
            gap = max(-log_uniform(self.walker.rng), 1e-12)
            times[node] = _latest(times, parents_of(self.current, node)) + gap
            self.pinned[node] = not _is_listed(self, node)
        self.reweigh(copy)

    @method
    def draw_graph(self, copy: int, graph: Graph) -> None:
        """Draw every listed parent set given a copy's times."""
        times, rate = self.times[copy], 1 / self.temperatures.beta[copy]
        for node in range(self.pinned.size):
            if copy == 0 and self.pinned[node]:
                continue
            remaining = uniform(self.walker.rng)
            for family in range(self.start[copy * self.pinned.size + node], self.ends[copy, node]):
                gap = times[node] - _latest(times, self.members[family])
                if gap > 0:
                    copy_into(graph.parents[node], self.members[family])
                    remaining -= np.exp(
                        self.scores[family] - rate * (gap + self.weights[copy, node])
                    )
                    if remaining < 0:
                        break
        graph.rescore(self.walker.scorer)

    @method
    def apply(self) -> bool:
        """Update the current DAG, and the tempered copies if it is their turn."""
        n, n_copies, cold, free = self.pinned.size, self.times.shape[0], runtime_int(0), True
        self.draw_times(cold)
        for node in range(n):
            free &= not self.pinned[node]
        tempers = self.n_tried % self.temper_every == 0
        for copy in range(n_copies if tempers else 1):
            for _ in range(n):
                _shift(self, copy)
        for colder in range(
            begin_scan(self.temperatures) if tempers else n_copies, n_copies - 1, 2
        ):
            if colder > 0 or free:
                _trade(self, colder)
        self.draw_graph(cold, self.current)
        return True


@compiled
def _latest(times: np.ndarray, parents: np.ndarray) -> float:
    latest = 0.0
    for place in range(parents.size):
        time = times[np.uint64(parents[place])]
        latest = time if time > latest else latest
    return latest


@compiled
def _weigh(move: Times, copy: int, times: np.ndarray, node: int) -> tuple[float, int]:
    """Return a node's log weight at one temperature, and where its sum stopped."""
    own, start = times[node], move.start[copy * move.pinned.size + node :]
    family, stop = start[0], start[1]
    if copy == 0 and move.pinned[node]:
        gap = own - _latest(times, move.current.parents[node])
        return (-gap if gap > 0 else -np.inf), move.scores.size + 1
    members, scores, tails = move.members, move.scores, move.tails
    rate, cutoff = 1 / move.temperatures.beta[copy], HOT_CUTOFF if copy else COLD_CUTOFF
    best, total, later, masks = -np.inf, 0.0, 0, move.masks
    for other in range(min(move.pinned.size, 63)):
        later |= (times[other] >= own) << other
    while family < stop and tails[np.uint64(family)] > best - cutoff:
        if masks[np.uint64(family)] & later:
            family += 1
            continue
        gap = own - _latest(times, members[family])
        term = scores[family] - rate * gap
        if gap > 0 and term > best:
            best, total = term, 1 + (total * np.exp(best - term) if total else 0.0)
        elif gap > 0 and term > best - cutoff:
            total += np.exp(term - best)
        family += 1
    move.walker.meter.work += 0.15 + 0.0025 * (family - start[0])
    return (best + np.log(total)) / rate, family


@compiled
def _settle(move: Times, copy: int, a: int, b: int, earliest: float) -> bool:
    """Accept or refuse new times for nodes ``a`` and ``b``, neither before ``earliest``."""
    times, weights, ends = move.times[copy], move.weights[copy], move.ends[copy]
    uses_a, uses_b = move.first_use[copy, a], move.first_use[copy, b]
    change, n_touched = 0.0, 0
    for node in range(weights.size):
        depends = min(uses_a[node], uses_b[node]) < ends[node] and times[node] > earliest
        if depends or node == a or node == b:  # noqa: SIM109
            move.new_weights[node], move.new_ends[node] = _weigh(move, copy, times, node)
            change += move.new_weights[node] - weights[node]
            move.touched[n_touched] = node
            n_touched += 1
    if not log_uniform(move.walker.rng) < change:
        return False
    for node in move.touched[:n_touched]:
        weights[node], ends[node] = move.new_weights[node], move.new_ends[node]
    return True


@compiled
def _shift(move: Times, copy: int) -> None:
    """Move one node's time, or exchange it with a partner's. Both proposals are symmetric."""
    rng, times = move.walker.rng, move.times[copy]
    a = b = below(rng, move.pinned.size)
    if uniform(rng) < EXCHANGE_PROB:
        b = move.partners[a, below(rng, move.partners.shape[1])]
    old_a, old_b = times[a], times[b]
    if a == b:
        times[a] = abs(old_a + normal(rng) * np.exp(2 * uniform(rng)))
    else:
        times[a], times[b] = old_b, old_a
    if not _settle(move, copy, a, b, min(old_a, times[a])):
        times[a], times[b] = old_a, old_b


@compiled
def _trade(move: Times, colder: int) -> None:
    """Offer two neighbouring copies each other's times."""
    n, change = move.pinned.size, 0.0
    for side in range(2):
        for node in range(n):
            weight, end = _weigh(move, colder + side, move.times[colder + 1 - side], node)
            move.new_weights[side * n + node], move.new_ends[side * n + node] = weight, end
            change += weight - move.weights[colder + side, node]
    if swap_accepted(move.temperatures, move.walker.rng, colder, change):
        a, b = move.times[colder], move.times[colder + 1]
        for node in range(n):
            a[node], b[node] = b[node], a[node]
        for side in range(2):
            copy_into(move.weights[colder + side], move.new_weights[side * n :])
            copy_into(move.ends[colder + side], move.new_ends[side * n :])


@compiled
def _is_listed(move: Times, node: int) -> bool:
    parents, score = move.current.parents[node], move.current.scores[node]
    for family in range(move.start[node], move.start[node + 1]):
        if move.scores[family] < score - 1e-3:
            break
        same = move.scores[family] < score + 1e-3
        for place in range(parents.size if same else 0):
            same &= move.members[family, place] == parents[place]
        if same:
            return True
    return False
