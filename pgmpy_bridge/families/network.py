"""The families of any network over one table, each fitted once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family


class Families:
    """Fits families as they are asked for. Each takes its contexts as further parents."""

    def __init__(
        self,
        table: Table,
        fit: Callable[[int, tuple[int, ...]], Family],
        choose: Callable[[int, tuple[int, ...]], tuple[int, ...]] | None = None,
    ) -> None:
        self.table, self._fit, self._choose = table, cache(fit), cache(choose or (lambda *_: ()))

    def _parents(self, child: int, parents: tuple[int, ...]) -> tuple[int, ...]:
        if child in self.table.contexts:
            return ()
        variables = tuple(parent for parent in parents if parent not in self.table.contexts)
        return tuple(sorted([*variables, *self._choose(child, variables), *self.table.absorbed]))

    def of(self, child: int, parents: tuple[int, ...]) -> Family:
        """Return a child's family."""
        return self._fit(child, self._parents(child, parents))

    def with_contexts(self, graphs: np.ndarray) -> np.ndarray:
        """Return (parent, child) matrices over the variables as ones over all the table."""
        n, size = graphs.shape[-1], len(self.table.names)
        if n == size:
            return graphs
        whole = np.zeros((*graphs.shape[:-2], size, size), bool)
        for *draw, child in np.ndindex(graphs.shape[:-1]):
            parents = tuple(np.flatnonzero(graphs[*draw, :, child]).tolist())
            whole[*draw, self._parents(child, parents), child] = True
        return whole

    def network(self, adjacency: np.ndarray) -> list[Family]:
        """Return the families of a (parent, child) matrix, parents first."""
        adjacency = self.with_contexts(adjacency)
        order, waiting = [], np.ones(len(adjacency), bool)
        while waiting.any():
            ready = np.flatnonzero(waiting & ~adjacency[waiting].any(0))
            order += ready.tolist()
            waiting[ready] = False
        return [
            self.of(child, tuple(np.flatnonzero(adjacency[:, child]).tolist())) for child in order
        ]

    def log_probability(self, adjacency: np.ndarray, new: Table) -> np.ndarray:
        """Return a value for each new row. Contexts, and variables that were set, are given."""
        total, columns = np.zeros(len(new.values)), self.table.as_modelled(new.values).T
        for family in self.network(adjacency):
            if family.child not in self.table.contexts:
                total += np.where(new.perturbed[:, family.child], 0.0, family.logp(columns))
        return total
