"""Contexts: columns that nothing causes, and on which any family may depend.

The user names some. Others come with ``groups`` and ``time`` (Mooij, Magliacane and Claassen 2020;
Huang et al. 2020). They join the table as its last columns, and are no nodes of the sampled graph.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pgmpy_bridge.data import columns
from pgmpy_bridge.data.features import features_of, harmonics, residuals
from pgmpy_bridge.data.fixed_effects import FixedEffects
from pgmpy_bridge.data.sequence import as_numbers, taken
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.data.text import parsed

NAMED = {"given", "groups"}  # The roles of the contexts that the user names.
MAX_GIVEN = 8  # Each one adds a regression to the score of every family.
# Beyond this many levels, BIC would pass over effects that are large enough to make false links.
MAX_CONTRASTS = 12
ROWS_PER_LEVEL = 5  # Numbers that repeat less often are a quantity, and not the names of batches.
CALLED_FOR = 1e-3  # The chance that a context of time is offered to a table that has no need of it.
DAY = 86_400.0


@dataclass(frozen=True)
class Context:
    """A context by row of the user's table.

    Its ``role`` is ``"given"``, ``"groups"``, ``"time"``, or ``"cycle"`` for a share of a turn.
    """

    name: Hashable
    role: str
    column: pd.Series
    is_number: bool = False


def _is_number(column: pd.Series) -> bool:
    many = column.nunique() > max(MAX_CONTRASTS, len(column) / ROWS_PER_LEVEL)
    return many and column.dtype.kind in "fiumM"


def _each(frame: pd.DataFrame, given: Any) -> list[Any]:
    """Return the contexts one by one: as names, or as values by row."""
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    several = isinstance(given, list | tuple) and (
        len(given) != len(frame)
        or all(np.ndim(entry) == 1 for entry in given)
        or all(isinstance(entry, Hashable) and entry in frame for entry in given)
    )
    if several and len(given) > MAX_GIVEN:
        raise ValueError(
            f"`context` takes up to {MAX_GIVEN} columns, or one value for each of the "
            f"{len(frame)} rows, and got {len(given)}."
        )
    return list(given) if several else [] if given is None else [given]


def split_off(
    frame: pd.DataFrame, given: Any, types: Mapping[Hashable, str]
) -> tuple[pd.DataFrame, list[Context]]:
    """Take the contexts that the user names out of the data."""
    contexts = []
    for entry in _each(frame, given):
        frame, column = taken(frame, entry, "`context`")
        assert column is not None
        name = "context" if column.name is None else column.name
        if types.get(name) != "discrete" and column.nunique() > len(column) / ROWS_PER_LEVEL:
            column = parsed(name, column, types.get(name) == "continuous")[0]
        is_number = types[name] != "discrete" if name in types else _is_number(column)
        if not is_number and column.nunique() == column.count() > 1:
            raise ValueError(f"The context {name!r} has a value of its own in every row. Drop it.")
        contexts.append(Context(name, "given", column, is_number))
    return frame, contexts


def _calendar(dates: pd.Series, seconds: np.ndarray) -> Iterator[tuple[str, str, pd.Series]]:
    """Yield the cycles that the rows are close enough to see, and go round at least twice."""
    distinct = np.unique(seconds[~np.isnan(seconds)])
    step, span = np.median(np.diff(distinct)), np.ptp(distinct)
    clock = (dates - dates.dt.normalize()).dt.total_seconds() / DAY
    for name, role, days, values in (
        ("season", "cycle", 365, (dates.dt.day_of_year - 1) / (365 + dates.dt.is_leap_year)),
        ("month", "time", 365, dates.dt.month),
        ("weekday", "time", 7, dates.dt.day_of_week),
        ("time of day", "cycle", 1, clock),
    ):
        if 1.5 * step < days * DAY < span / 1.5:
            yield name, role, values


def of_rows(times: pd.Series | None, groups: pd.Series | None) -> list[Context]:
    """Return the contexts that the rows' groups and times bring."""
    contexts = []
    if groups is not None:
        contexts.append(Context("groups" if groups.name is None else groups.name, "groups", groups))
    if times is not None:
        times, seconds = as_numbers(times)
        label = "time" if times.name is None else times.name
        contexts.append(Context(f"{label}[trend]", "time", pd.Series(seconds), True))
        for name, role, values in _calendar(times, seconds) if times.dtype.kind == "M" else ():
            contexts.append(Context(f"{label}[{name}]", role, values, role == "cycle"))
        if groups is not None and times.nunique() <= times.count() / 2:
            contexts.append(Context(f"{label}[period]", "time", times))
    return contexts


def _joined(table: Table, context: Context, absorbs: bool) -> Table:
    if context.name in table.names:
        raise ValueError(
            f"The context {context.name!r} has the name of another column. Rename one."
        )
    column, node = context.column.iloc[table.row_origins], len(table.names)
    states = None if context.is_number else columns.in_order(pd.factorize(column)[1].tolist())
    many = states is not None and (len(states) > MAX_CONTRASTS or context.role == "groups")
    values = columns.encode(context.name, column, states)
    if states is not None and len(states) > columns.MAX_STATES and not absorbs:
        raise ValueError(f'Only the score "regression" takes {len(states)} levels of a context.')
    return replace(
        table.with_column(context.name, values, states, column.dtype),
        contexts=table.contexts | {node: context.role},
        absorbed=(*table.absorbed, node) if many and absorbs else table.absorbed,
    )


def _is_called_for(table: Table, context: Context) -> bool:
    """Tell whether any column follows a context, by F tests given the earlier rows."""
    table = _joined(table.take(~np.isnan(table.values).any(1)), context, absorbs=True)
    weights = table.row_weights
    node, values = len(table.names) - 1, table.values[:, -1]
    features = [features_of(table, k) for k in range(table.n_variables)]
    now = np.vstack([terms for terms, lag in zip(features, table.lag_of, strict=False) if not lag])
    past = [terms for terms, lag in zip(features, table.lag_of, strict=False) if lag]
    if context.is_number:  # Half a turn's waves, as a trend need not end where it began.
        tested = harmonics(
            values if context.role == "cycle" else stats.rankdata(values) / 2 / values.size
        )
    else:
        tested = np.zeros((0, values.size)) if node in table.absorbed else features_of(table, node)
    squares, freedom = [], []
    for terms, absorbed in (
        (past, set(table.absorbed) - {node}),
        ([*past, tested], table.absorbed),
    ):
        fixed = FixedEffects([table.values[:, k] for k in absorbed], weights)
        x = fixed.removed_from(np.vstack([np.ones(values.size), *terms]))
        squares.append(weights @ residuals(fixed.removed_from(now).T, x.T, weights) ** 2 + 1e-9)
        freedom.append(weights.sum() - len(x) - fixed.n_parameters)
    spent = freedom[0] - freedom[1]
    if min(spent, freedom[1]) < 1 or not len(now):
        return False
    ratio = (squares[0] / squares[1] - 1).max() * freedom[1] / spent
    return bool(stats.f.sf(ratio, spent, freedom[1]) < CALLED_FOR / len(now))


def with_contexts(table: Table, contexts: list[Context], absorbs: bool) -> Table:
    """Return the table with its contexts. Those of time join only if some column follows them.

    A score that ``absorbs`` takes the many levels of a category out of every family.
    """
    for context in (context for context in contexts if context.role in NAMED):
        table = _joined(table, context, absorbs)
    if not (absorbs and (~np.isnan(table.values).any(1)).any()):
        return table
    offered = [c for c in contexts if c.role not in NAMED and _is_called_for(table, c)]
    # Many periods are absorbed, and then leave nothing for a trend or a season to explain.
    periods = [c for c in offered if not c.is_number and c.column.nunique() > MAX_CONTRASTS]
    for context in periods or offered:
        table = _joined(table, context, absorbs)
    return table
