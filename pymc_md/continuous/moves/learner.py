"""A step in the list of moves that never moves: it collects draws for the adaptation."""

import numpy as np

from pymc_md.continuous.moves.base import MoveContext, VectorMove
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Floats2, Ints, method


class Learner(VectorMove):
    """Counts visits and entries by component, and keeps a trace of some coordinates."""

    counts: Floats
    entries: Floats  # The visits that came from the heaviest component, by any way...
    stamps: Floats  # ... which is known by that one's count at the last visit.
    traced: Ints
    trace: Floats2  # With the log density last. It stops when it is full.
    stride: int
    n_traced: int

    def __init__(self, walker: VectorWalker, context: MoveContext) -> None:
        n_slots = walker.adaptation.gaussians.log_det.size
        super().__init__(
            walker,
            context,
            counts=np.zeros(n_slots),
            entries=np.zeros(n_slots),
            stamps=np.zeros(n_slots),
            traced=context.traced,
            trace=np.zeros((0, context.traced.size + 1)),
            stride=1,
        )

    def start_trace(self, length: int, stride: int = 1) -> None:
        """Begin a new trace, of every ``stride``-th iteration."""
        self.trace = np.zeros((length, self.traced.size + 1))
        self.stride, self.n_traced = stride, 0

    def freeze(self) -> None:
        """Stop for good."""
        self.rate = 0.0
        self.start_trace(0)

    @method
    def locate(self, out: Floats) -> None:
        """Write the traced coordinates, in a form that is the same for all the point's copies."""
        walker = self.walker
        copy_into(walker.work, walker.point.x)
        walker.group.sort(walker.work, out[:0])
        for k, i in enumerate(self.traced):
            period = walker.target.period[i]
            out[k] = np.sin(walker.work[i] * 2 * np.pi / period) if period else walker.work[i]

    @method
    def apply(self) -> bool:
        """Look at the walker."""
        walker, point = self.walker, self.walker.point
        slot = walker.choose_component()
        walker.force(slot, point, walker.step)
        walker.adaptation.observe(slot, point.x, walker.step, 1.0)
        walker.meter.work += walker.mixture.cost
        self.counts[slot] += 1
        stamp = self.counts[walker.mixture.active[0]]
        self.entries[slot] += stamp > self.stamps[slot]
        self.stamps[slot] = stamp
        if self.n_tried % self.stride == 0 and self.n_traced < self.trace.shape[0]:
            row = self.trace[self.n_traced]
            self.locate(row)
            row[-1] = point.logp
            self.n_traced += 1
        return False
