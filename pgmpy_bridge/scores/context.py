"""Any score, with each family given the contexts that its rows call for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pgmpy_bridge.data.knowledge import EDGE_PRIOR
from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import Score
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.struct import Flags, Ints, method

LOG_EDGE_PRIOR = np.log(EDGE_PRIOR)  # A context costs a family what any other parent does.


@compiled
def _with_chosen(score: "InContext", node: int, parents: np.ndarray) -> float:
    size = parents.size
    copy_into(score.family[:size], parents)
    for k, context in enumerate(score.contexts):
        score.family[size] = context
        size += score.chosen[k]
    return score.inner.local(node, score.family[:size]) + LOG_EDGE_PRIOR * (size - parents.size)


class InContext(Score):
    """Contexts have no parents and close no cycle, so each family can choose its own."""

    inner: Score
    contexts: Ints  # They come after all other nodes.
    chosen: Flags  # By the last family.
    family: Ints

    def __init__(self, rows: Rows, make_inner: Callable[[Rows], Score]) -> None:
        contexts = np.array(rows.table.optional_contexts, np.int64)
        super().__init__(
            rows,
            inner=make_inner(rows),
            contexts=contexts,
            chosen=np.zeros(contexts.size, bool),
            family=np.zeros(rows.order.size + 1, np.int64),
        )

    def reraising(self) -> Any:
        """Return the context in which to run compiled code that calls this score."""
        return self.inner.reraising()

    def contexts_of(self, node: int, parents: tuple[int, ...]) -> tuple[int, ...]:
        """Return the contexts that a family takes."""
        self.local(node, np.array(parents, np.int64))
        return tuple(self.contexts[self.chosen].tolist())

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Start with every context, and drop each in turn unless the family is better with it."""
        fill(self.chosen, True)
        best = _with_chosen(self, node, parents)
        for k in range(self.chosen.size - 1, -1, -1):
            self.chosen[k] = False
            without = _with_chosen(self, node, parents)
            self.chosen[k] = best > without
            best = best if self.chosen[k] else without
        return best
