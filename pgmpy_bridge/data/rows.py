"""A table's distinct rows, as compiled code reads them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pgmpy_bridge.data.table import Table


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's distinct rows, by node, which all the chains of a fit share.

    Attributes
    ----------
    codes, values : ndarray (node, row)
        Each discrete node's states, and each continuous node's standardised values.
    weights : ndarray (node, row)
        How often each row occurs with the node unperturbed.
    n_states : ndarray
        Zero for a continuous node.
    order, distinct : ndarray
        The table's column for each node, and one of its rows for each distinct row.
    """

    codes: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    n_states: np.ndarray
    log_sd: np.ndarray
    table: Table
    order: np.ndarray
    distinct: np.ndarray
    _derived: dict = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, order: np.ndarray) -> "Rows":
        """Take the columns in the sampler's order, and after them any contexts."""
        order = np.append(order, np.arange(len(order), len(table.names)))
        rows = np.ascontiguousarray(table.values[:, order])
        if not (table.continuous.any() or table.absorbed):
            rows = rows.astype(np.uint16)
        packed = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
        _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
        counts = table.row_weights * table.fixed_effects.freedom
        used = (counts * ~table.perturbed[:, i] for i in order)
        weights = np.array([np.bincount(inverse, row_weights, first.size) for row_weights in used])
        continuous, (mean, sd) = table.continuous[order, None], table.scales[:, order, None]
        distinct = rows[first].T
        values = (distinct - mean) / sd if continuous.any() else distinct[:, :0]
        return cls(
            codes=np.ascontiguousarray(np.where(continuous, 0, distinct), np.uint16),
            values=np.ascontiguousarray(values, float),
            weights=weights,
            n_states=np.array([len(table.states[i] or ()) for i in order]),
            log_sd=np.log(sd[:, 0]),
            table=table,
            order=order,
            distinct=first,
        )

    @property
    def bic_rate(self) -> np.ndarray:
        """What each parameter of each node costs under BIC."""
        return np.log(np.maximum(self.weights.sum(1), 1)) / 2

    def derived(self, make: Callable[["Rows"], Any]) -> Any:
        """Return what a score makes of the rows, which is made once for all chains."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    @cached_property
    def cross_products(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums of products of the values and a last column of ones, and each node's matrix."""
        if not self.values.size:
            return np.zeros((0, 0, 0)), np.zeros(len(self.weights), np.int64)
        _, first, which = np.unique(self.weights, axis=0, return_index=True, return_inverse=True)
        design = np.vstack([self.values, np.ones(self.values.shape[1])])
        return np.array([design * self.weights[i] @ design.T for i in first]), which.ravel()
