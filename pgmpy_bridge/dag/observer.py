"""What the sampler over DAGs learns and stores from its two chains."""

import numpy as np

from pgmpy_bridge.dag.dag_walker import DagWalker
from pgmpy_bridge.dag.graph import Graph, has_edge, parents_of
from pymc_md.engine.loop import Observer
from pymc_md.native.jit import compiled, copy_into
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints3, method

OBSERVE_EVERY = 8


@compiled
def _observe_changes(walker: DagWalker, sums: np.ndarray) -> None:
    """Count the additions, deletions and reversals from the mode to the walker's DAG."""
    graph, mode = walker.point, walker.modes.parents[walker.domain]
    for child in range(graph.scores.size):
        sums[0] += graph.n_parents[child]
        for parent in mode[child]:
            if parent < graph.scores.size:
                turned = has_edge(graph, child, parent)
                shared = turned or has_edge(graph, parent, child)
                sums[0] -= shared
                sums[1] += not shared
                sums[2] += turned
    sums[3] += 1


@compiled
def _tally_edges(graph: Graph, sums: np.ndarray, weight: float) -> None:
    for child in range(sums.shape[0]):
        for parent in parents_of(graph, child):
            sums[child, parent] += weight


@compiled
def _add_weighted(observer: "DagObserver", log_weight: float) -> None:
    slot = observer.flat.domain
    sums = observer.weighted_edges[slot]
    if log_weight > observer.log_unit[slot] + 50:
        shrink = np.exp(observer.log_unit[slot] - log_weight)
        observer.log_unit[slot] = log_weight
        observer.totals[slot] *= shrink
        for child in range(sums.shape[0]):
            for parent in range(sums.shape[1]):
                sums[child, parent] *= shrink
    weight = np.exp(log_weight - observer.log_unit[slot])
    observer.totals[slot] += weight
    _tally_edges(observer.flat.point, sums, weight)


class DagObserver(Observer):
    """Sums that run over all draws. Edges are by slot, child and parent."""

    flat: DagWalker
    posterior: DagWalker
    graphs: Ints3  # The weighted draws' parent lists.
    change_sums: Floats2  # By slot: additions, deletions and reversals, and their count.
    log_unit: Floats  # The weight that counts as one in each slot's sums.
    totals: Floats
    weighted_edges: Floats3
    counted_edges: Floats3
    all_edges: Floats2  # The posterior chain's, from all its iterations.
    n_counted: float
    n_seen: int

    def __init__(self, flat: DagWalker, posterior: DagWalker, n_kept: int) -> None:
        n_slots, n, width = flat.modes.parents.shape
        super().__init__(
            flat=flat,
            posterior=posterior,
            graphs=np.zeros((n_kept, n, width), np.int64),
            change_sums=np.zeros((n_slots, 4)),
            log_unit=np.full(n_slots, -np.inf),
            totals=np.zeros(n_slots),
            weighted_edges=np.zeros((n_slots, n, n)),
            counted_edges=np.zeros((n_slots, n, n)),
            all_edges=np.zeros((n, n)),
        )

    @method
    def see_flat(self, log_weight: float, row: int) -> None:
        """Look at the flat-histogram chain. If ``row`` is not -1, keep its DAG there."""
        flat, n = self.flat, self.flat.point.scores.size
        flat.meter.work += 0.1 + 0.015 * n
        self.n_seen += 1
        if self.learning and flat.domain and self.n_seen % OBSERVE_EVERY == 0:
            _observe_changes(flat, self.change_sums[flat.domain])
        if self.recording:
            _add_weighted(self, log_weight)
        for node in range(n if row >= 0 else 0):
            copy_into(self.graphs[row, node], flat.point.parents[node])

    @method
    def see_iteration(self) -> None:
        """Count the posterior chain's edges. That needs no label, and so no ascent."""
        if self.recording:
            _tally_edges(self.posterior.point, self.all_edges, 1.0)
            self.n_counted += 1

    @method
    def see_posterior(self) -> None:
        """Look at the posterior chain, which has just been labelled."""
        if self.recording:
            _tally_edges(self.posterior.point, self.counted_edges[self.posterior.domain], 1.0)
