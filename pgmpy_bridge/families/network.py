"""The families of any network over one table, each fitted once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family


class Families:
    """Fits families as they are asked for."""

    def __init__(self, table: Table, fit: Callable[[int, tuple[int, ...]], Family]) -> None:
        self.table, self.of = table, cache(fit)

    def network(self, adjacency: np.ndarray) -> list[Family]:
        """Return the families of a (parent, child) matrix, parents first."""
        order, waiting = [], np.ones(len(adjacency), bool)
        while waiting.any():
            ready = np.flatnonzero(waiting & ~adjacency[waiting].any(0))
            order += ready.tolist()
            waiting[ready] = False
        return [
            self.of(child, tuple(np.flatnonzero(adjacency[:, child]).tolist())) for child in order
        ]

    def log_probability(self, adjacency: np.ndarray, new: Table) -> np.ndarray:
        """Return a value for each new row. A perturbed variable was set, so it is not predicted."""
        total, columns = np.zeros(len(new.values)), self.table.as_modelled(new.values).T
        for family in self.network(adjacency):
            total += np.where(new.perturbed[:, family.child], 0.0, family.logp(columns))
        return total
