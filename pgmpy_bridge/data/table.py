"""A table as numbers, with all that is known of its columns and its rows."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.data import columns
from pgmpy_bridge.data.fixed_effects import FixedEffects
from pgmpy_bridge.data.text import parsed

MAX_NODES = 500  # Columns and their lags. Memory grows with the square.


@dataclass(frozen=True)
class Table:
    """Rows, with columns in the data's order.

    Attributes
    ----------
    values : ndarray (row, variable)
        A state's index, or the number itself in a continuous column. NaN until it is imputed.
    states : list
        Each variable's states, or None if it is continuous.
    perturbed : ndarray (row, variable)
    weights : ndarray or None
    unused : list or None
        Each variable's declared states that do not occur.
    ordinal : ndarray or None
        Whether a column's few values, or its states, have an order.
    dtypes : list or None
    imputed : ndarray (row, variable) or None
    origin : ndarray or None
        The place of each row in the user's table.
    lags : list or None
        For each variable, the one that it is an earlier value of, and by how many steps.
    latent : ndarray (row, variable) or None
        The values, with a draw in place of each that lies at a detection limit.
    contexts : dict
        The role of each column that is a context. Those come after the variables.
    absorbed : tuple
        The contexts whose levels are taken out of every family.
    """

    names: list[Hashable]
    values: np.ndarray
    states: list[list[Any] | None]
    perturbed: np.ndarray
    weights: np.ndarray | None = None
    unused: list[list[Any]] | None = None
    ordinal: np.ndarray | None = None
    dtypes: list[Any] | None = None
    imputed: np.ndarray | None = None
    origin: np.ndarray | None = None
    lags: list[tuple[int, int]] | None = None
    latent: np.ndarray | None = None
    contexts: dict[int, str] = field(default_factory=dict)
    absorbed: tuple[int, ...] = ()

    def take(self, rows: np.ndarray) -> "Table":
        """Return some of the rows."""
        by_row = ("values", "perturbed", "imputed", "latent")
        parts = {name: array[rows] for name in by_row if (array := getattr(self, name)) is not None}
        return replace(self, weights=self.row_weights[rows], origin=self.row_origins[rows], **parts)

    def with_column(
        self, name: Hashable, values: np.ndarray, states: list[Any] | None, dtype: Any = None
    ) -> "Table":
        """Return the table with one more column, which is never perturbed or imputed."""

        def wider(flags: Any) -> Any:
            return None if flags is None else np.pad(flags, ((0, 0), (0, 1)))

        return replace(
            self,
            names=[*self.names, name],
            values=np.column_stack([self.values, values]),
            latent=None if self.latent is None else np.column_stack([self.latent, values]),
            states=[*self.states, states],
            perturbed=wider(self.perturbed),
            imputed=wider(self.imputed),
            ordinal=np.append(self.is_ordinal, False),
            unused=self.unused and [*self.unused, []],
            dtypes=self.dtypes and [*self.dtypes, dtype],
        )

    @property
    def n_variables(self) -> int:
        """The number of columns that are nodes of the graph."""
        return min(self.contexts, default=len(self.names))

    @cached_property
    def variables(self) -> "Table":
        """The table without its contexts."""
        n, parts = self.n_variables, dict[str, Any]()
        for name in ("names", "states", "unused", "dtypes", "ordinal"):
            parts[name] = None if (array := getattr(self, name)) is None else array[:n]
        for name in ("values", "perturbed", "imputed", "latent"):
            parts[name] = None if (array := getattr(self, name)) is None else array[:, :n]
        return replace(self, contexts={}, absorbed=(), **parts)

    @property
    def optional_contexts(self) -> list[int]:
        """The contexts that each family takes or leaves."""
        return [node for node in self.contexts if node not in self.absorbed]

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        """The regression on the contexts that are absorbed."""
        return self.fixed_effects_under(self.row_weights)

    def fixed_effects_under(self, weights: np.ndarray, rows: Any = slice(None)) -> FixedEffects:
        """Return the same for other weights, or for some of the rows."""
        return FixedEffects([self.values[rows, node] for node in self.absorbed], weights)

    @property
    def groups(self) -> np.ndarray | None:
        """The person or place that each row measures, if that was given."""
        nodes = [node for node, role in self.contexts.items() if role == "groups"]
        return self.values[:, nodes[0]].astype(int) if nodes else None

    @property
    def row_origins(self) -> np.ndarray:
        """The place of each row in the user's table."""
        return np.arange(len(self.values)) if self.origin is None else self.origin

    @cached_property
    def modelled(self) -> "Table":
        """The table that families are fitted to, whose values go on past detection limits."""
        return self if self.latent is None else replace(self, values=self.latent, latent=None)

    @cached_property
    def limits(self) -> dict[int, tuple[float, float]]:
        """By column, its detection limit and the mean of what lies beyond that."""
        if self.latent is None:
            return {}
        beyond = self.latent != self.values
        return {
            node: (self.values[rows, node][0], self.latent[rows, node].mean())
            for node, rows in enumerate(beyond.T)
            if rows.any()
        }

    def as_modelled(self, rows: np.ndarray) -> np.ndarray:
        """Return new rows with the mean of what lies beyond in place of each detection limit."""
        rows = rows.copy()
        for node, (limit, mean) in self.limits.items():
            rows[(rows[:, node] - limit) * (mean - limit) >= 0, node] = mean
        return rows

    def as_recorded(self, node: int, values: np.ndarray) -> np.ndarray:
        """Return modelled numbers within a column's limits. Counts and amounts stay above zero."""
        if self.states[node] is not None:
            return values
        if node in self.limits:
            limit, mean = self.limits[node]
            return np.maximum(values, limit) if mean < limit else np.minimum(values, limit)
        return np.maximum(values, 0) if self._seen(node).min() >= 0 else values

    @property
    def _lags(self) -> np.ndarray:
        lags = self.lags or []
        return np.array([*lags, *((node, 0) for node in range(len(lags), len(self.names)))])

    @property
    def lag_of(self) -> np.ndarray:
        """How many steps earlier each column is."""
        return self._lags[:, 1]

    @property
    def source_of(self) -> np.ndarray:
        """The column of the user's that each one holds."""
        return self._lags[:, 0]

    def weights_of(self, child: int) -> np.ndarray:
        """Return how many times each row counts in a variable's own family."""
        return self.row_weights * ~self.perturbed[:, child]

    @cached_property
    def all_states(self) -> list[list[Any] | None]:
        """Each variable's states, and after them those that are only declared."""
        unused = self.unused or [[]] * len(self.names)
        return [states and states + more for states, more in zip(self.states, unused, strict=True)]

    @property
    def is_ordinal(self) -> np.ndarray:
        """Whether each column is ordinal."""
        return np.zeros(len(self.names), bool) if self.ordinal is None else self.ordinal

    @property
    def numeric(self) -> np.ndarray:
        """Whether each column is continuous or ordinal."""
        return self.continuous | self.is_ordinal

    @property
    def kinds(self) -> list[str]:
        """Each column's type, as ``variable_types`` names it."""
        return np.where(
            self.is_ordinal, "ordinal", np.where(self.continuous, "continuous", "discrete")
        ).tolist()

    def dtype_of(self, node: int) -> Any:
        """Return a column's dtype, or None for a fit that did not keep it."""
        return self.dtypes[node] if self.dtypes else None

    def two_states(self, node: int) -> list[Any] | None:
        """Return a binary column's states, in the order of its categories if it has any."""
        states, dtype = self.states[node], self.dtype_of(node)
        if states is None or len(states) != 2:
            return None
        is_categorical = isinstance(dtype, pd.CategoricalDtype)
        return (
            [category for category in dtype.categories if category in states]
            if is_categorical
            else states
        )

    def encode(self, node: int, column: pd.Series) -> np.ndarray:
        """Return new cells of a column as numbers, with NaN for those that are missing."""
        name, states = self.names[node], self.all_states[node]
        column = column.mask(columns.missing(name, column))
        if states is None or (columns.is_numeric(states) and self.dtype_of(node) is not None):
            column = parsed(name, column, numeric=True)[0]
        return columns.encode(name, column, states)

    def _seen(self, node: int) -> np.ndarray:
        return self.values[slice(None) if self.imputed is None else ~self.imputed[:, node], node]

    def rounded(self, node: int, values: np.ndarray) -> np.ndarray:
        """Return our own numbers as finely as a column holds them. Whole numbers stay whole."""
        if self.states[node] is not None:
            return values
        single = str(self.dtype_of(node)).lower() == "float32"
        values = values.astype(np.float32).astype(float) if single else values
        return values if (self._seen(node) % 1).any() else np.rint(values)

    def decode(self, node: int, values: np.ndarray) -> pd.Series:
        """Return numbers as a column's own values, in its dtype if that can hold them."""
        return columns.decode(values, self.all_states[node], self.dtype_of(node))

    @property
    def row_weights(self) -> np.ndarray:
        """How many times each row counts."""
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @property
    def continuous(self) -> np.ndarray:
        """Whether each column is continuous."""
        return np.array([states is None for states in self.states])

    @cached_property
    def constant(self) -> np.ndarray:
        """Whether each column has a single value."""
        return np.nanmax(self.values, axis=0) == np.nanmin(self.values, axis=0)

    @cached_property
    def scales(self) -> np.ndarray:
        """Each column's mean, and its standard deviation with the divisor n - 1."""
        weights = self.row_weights
        mean = self.values[0] + np.average(self.values - self.values[0], axis=0, weights=weights)
        size = np.where(self.constant, 1.0, np.ptp(self.values, axis=0))
        squares = weights @ ((self.values - mean) / size) ** 2
        sd = size * np.sqrt(squares / (weights.sum() - 1 if weights.sum() > 1 else weights.sum()))
        return np.array([mean, np.where(self.constant, 1.0, sd)])

    def canonical_order(self) -> np.ndarray:
        """Order the variables by their contents, so that no name or position decides a tie."""
        weights = self.row_weights
        codes = [np.unique(column, return_inverse=True)[1] for column in self.values.T]
        counts = [sorted(np.bincount(column, weights).round(9)) for column in codes]

        def squares(cells: np.ndarray) -> float:
            return (
                (np.bincount(np.unique(cells, return_inverse=True)[1], weights) ** 2).sum().round(6)
            )

        def signature(i: int) -> tuple:
            if self.states[i] is None:  # A figure that no unit or offset changes.
                standard = (self.values[:, i] - self.scales[0, i]) / self.scales[1, i]
                return [], [round(np.average(standard**4, weights=weights), 5)], repr(self.names[i])
            pairs = []
            if counts.count(counts[i]) > 1:
                pairs = sorted(squares(other * len(counts[i]) + codes[i]) for other in codes)
            return counts[i], [weights @ self.perturbed[:, i], *pairs], repr(self.names[i])

        return np.array(sorted(range(len(self.names)), key=signature))
