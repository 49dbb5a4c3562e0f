"""What a score is given, and what it must give."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.conjugate import conjugate_family
from pymc_md.native.struct import Ints, Struct, method

MAX_PARENTS = 32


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
        """Take the columns in the sampler's order."""
        rows = np.ascontiguousarray(table.values[:, order])
        if not table.continuous.any():
            rows = rows.astype(np.uint16)
        packed = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
        _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
        used = (table.row_weights * ~table.perturbed[:, i] for i in order)
        weights = np.array([np.bincount(inverse, own, first.size) for own in used])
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


class Score(Struct):
    """Scores one family. Each chain has its own, so it may keep room to work in."""

    discrete_first = False  # Whether a discrete node can have only discrete parents.

    def __init__(self, rows: Rows, **values: Any) -> None:
        super().__init__(**values)

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        return 3 + 0.002 * rows.codes.shape[1]

    @classmethod
    def families(
        cls, table: Table, name: str, sample_size: float
    ) -> Callable[[int, tuple], Family]:
        """Return what fits a child's distribution given its parents, for predictions."""
        return partial(conjugate_family, table, name, sample_size)

    @staticmethod
    def check(table: Table, name: str, max_parents: int) -> None:
        """Raise if the score cannot take a table, and warn if the table breaks its assumptions."""

    def reraising(self) -> Any:
        """Return the context in which to run compiled code that calls this score."""
        return nullcontext()

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its sorted parents, or NaN if it has none."""
        return 0.0


def penalty_rate(name: str, rows: Rows) -> np.ndarray:
    """Return what each parameter of each node costs under BIC, AIC or the plain likelihood."""
    n_rows = rows.weights.sum(1)
    rates: dict[str, Any] = {"bic": np.log(np.maximum(n_rows, 1)) / 2, "aic": 1.0, "ll": 0.0}
    return rates[name.split("-")[0]] * (
        n_rows > 0
    )  # A node that is always perturbed is not fitted.
