"""Users' questions in their own columns and states, and the answers in the same."""

import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.answers import effects
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.answers.prediction import expectations
from pgmpy_bridge.data.reading import read_partial_rows
from pgmpy_bridge.data.table import Table


def node_of(table: Table, name: Any, what: str) -> int:
    """Return a column's number, or raise an error that lists them."""
    if not isinstance(name, Hashable) or name not in table.names:
        raise ValueError(
            f"{what} is {name!r}, which is not a column. The columns are {table.names}."
        )
    return table.names.index(name)


def warn_outside_range(table: Table, node: int, values: np.ndarray) -> None:
    """Warn of numbers that lie beyond the training rows' by over half their range."""
    low, high = table.values[:, node].min(), table.values[:, node].max()
    far = abs(values - (low + high) / 2) > high - low
    if table.states[node] is None and high > low and far.any():
        ends, first = table.decode(node, np.array([low, high])), table.decode(node, values[far][:1])
        warnings.warn(
            f"{table.names[node]!r} has values such as {first[0]}, far outside the training range "
            f"of {ends[0]} to {ends[1]}. Nothing in the data says how the others respond there.",
            stacklevel=5,
        )


def encoded(table: Table, node: int, values: Sequence[Any], what: str) -> np.ndarray:
    """Return some values that a user gave as numbers."""
    numbers = table.encode(node, pd.Series(list(values)))
    if np.isnan(numbers).any():
        raise ValueError(f"{what} gives {table.names[node]!r} a missing value.")
    warn_outside_range(table, node, numbers)
    return numbers


def _frame(columns: dict[Any, Any], index: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    names = pd.Index(list(columns), tupleize_cols=False)
    return frame.set_axis(index).set_axis(names, axis=1) if columns else pd.DataFrame(index=index)


def _expectations(
    posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator
) -> tuple[np.ndarray, dict]:
    table = posterior.families.table
    rows = read_partial_rows(table, frame)
    for node in range(rows.shape[1]) if np.isnan(rows).any() else ():
        warn_outside_range(table, node, rows[:, node])
    if len(rows):
        return rows, expectations(posterior, rows, rng) if np.isnan(rows).any() else {}
    lacking = [k for k, name in enumerate(table.names) if name not in list(frame.columns)]
    levels = {node: levels_of(posterior, node) for node in lacking}
    return rows, {
        node: np.zeros((1 if states is None else states.size, 0)) for node, states in levels.items()
    }


def levels_of(posterior: Networks, node: int) -> np.ndarray | None:
    """Return the values that a column can take, unless it is continuous."""
    return posterior.families.of(node, ()).levels


def predict(posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return each gap's likeliest state, or its mean if the column is continuous."""
    table, (rows, found) = posterior.families.table, _expectations(posterior, frame, rng)
    columns: dict = {}
    for node, values in found.items():
        levels = levels_of(posterior, node)
        if levels is None:
            guess = values[0]
        else:
            guess = (
                levels @ values if table.kinds[node] == "continuous" else levels[values.argmax(0)]
            )
        given = rows[:, node]
        columns[table.names[node]] = table.decode(
            node, np.where(np.isnan(given), table.rounded(node, guess), given)
        )
    return _frame(columns, frame.index)


def predict_probability(
    posterior: Networks, frame: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Return each state's probability, for the discrete and ordinal columns that have gaps."""
    table, (_, found) = posterior.families.table, _expectations(posterior, frame, rng)
    columns: dict = {}
    for node, values in found.items():
        levels = levels_of(posterior, node)
        if levels is not None and table.kinds[node] != "continuous":
            pairs = zip(table.decode(node, levels), values, strict=True)
            columns |= {(table.names[node], state): chances for state, chances in pairs}
    if found and not columns:
        names = [table.names[node] for node in found]
        raise ValueError(f"The rows lack only {names}, which are continuous. Use `predict`.")
    labels = Counter(f"{name}_{state}" for name, state in columns)
    marks = ["=" if labels[f"{name}_{state}"] > 1 else "_" for name, state in columns]
    names = [f"{name}{mark}{state}" for (name, state), mark in zip(columns, marks, strict=True)]
    return _frame(dict(enumerate(columns.values())), frame.index).set_axis(names, axis=1)


def simulate(posterior: Networks, n: int, do: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Return rows from the posterior predictive distribution, with some columns set."""
    if not isinstance(do, Mapping | None):
        raise TypeError(f"`do` must be a dict from columns to values, got {do!r}.")
    table = posterior.families.table
    nodes = {node_of(table, name, "A key of `do`"): value for name, value in (do or {}).items()}
    fixed = {node: encoded(table, node, [value], "`do`")[0] for node, value in nodes.items()}
    rows = effects.simulate(posterior, n, fixed, rng)
    for node in set(range(rows.shape[1])) - set(fixed):
        rows[:, node] = table.rounded(node, table.as_recorded(node, rows[:, node]))
    columns = {name: table.decode(node, rows[:, node]) for node, name in enumerate(table.names)}
    return _frame(columns, pd.RangeIndex(n))
