"""Rows that are not independent: those in time, and those in groups."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.data import columns
from pgmpy_bridge.data.interventions import aligned
from pgmpy_bridge.data.table import MAX_NODES, Table
from pgmpy_bridge.data.text import parsed

STEP_SLACK = 1.4  # Months differ by less than this factor, and a missing step by more.


def taken(frame: pd.DataFrame, given: Any, what: str) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the frame without a column, and that column, which may also be given whole."""
    names = list(frame.columns)
    if given is None:
        return frame, None
    if pd.api.types.is_scalar(given):
        if given not in names and given not in frame.index.names:
            raise ValueError(f"{what} names {given!r}, which is not a column: {names}.")
        given = frame[given] if given in names else frame.index.get_level_values(given)
    column = aligned(given, frame.index, what) if isinstance(given, pd.Series) else pd.Series(given)
    if len(column) != len(frame):
        raise ValueError(f"{what} has {len(column)} entries for {len(frame)} rows.")
    is_in_frame = column.name in names and frame[column.name].equals(column)
    frame = frame.drop(columns=[column.name]) if is_in_frame else frame
    if (
        lacking := columns.missing(column.name, column) & frame.notna().any(axis=1).to_numpy()
    ).any():
        raise ValueError(f"{what} is missing in {lacking.sum()} rows. Fill it in, or drop them.")
    return frame, column.reset_index(drop=True)


def as_numbers(times: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Return the times with any text read, and as numbers, which for dates are seconds."""
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.start_time
    times = parsed("`time`", times, numeric=True)[0].rename(times.name)
    try:
        return times, columns.encode("`time`", times, None)
    except ValueError:
        raise ValueError(f"`time` must hold dates or numbers, got {times.iloc[0]!r}.") from None


def _previous(times: pd.Series, codes: np.ndarray, labels: pd.Series | None) -> np.ndarray:
    """Return for each row the one that lies one step earlier in its group, or -1."""
    at, previous = as_numbers(times)[1], np.full(len(times), -1)
    order = np.lexsort((at, codes))
    order = order[~np.isnan(at[order])]
    gaps = np.where(np.diff(codes[order]) == 0, np.diff(at[order]), np.nan)
    if (gaps == 0).any():
        row = order[np.argmax(gaps == 0)]
        where = "" if labels is None else f" in the group {labels[row]!r}"
        advice = (
            "If they are of different units, name those in `groups`. " if labels is None else ""
        )
        raise ValueError(
            f"`time` is repeated: several rows have {times[row]}{where}. {advice}Otherwise keep or "
            f"average one row for each time."
        )
    if np.isnan(gaps).all():
        raise ValueError("No group has two rows, so nothing can be learnt from earlier ones.")
    step = np.nanquantile(gaps, 0.25, method="lower")  # Gaps only lengthen the others.
    adjacent = (gaps < STEP_SLACK * step) & (gaps > step / STEP_SLACK)
    previous[order[1:][adjacent]] = order[:-1][adjacent]
    return previous


def previous_rows(times: Any, labels: Any, kept: np.ndarray) -> np.ndarray | None:
    """Return for each kept row the kept row before it, or -1, if the rows have times."""
    codes = None if labels is None else pd.factorize(labels)[0]
    if codes is not None and np.bincount(codes[kept]).max() < 2:
        raise ValueError("Every group has a single row, so no link can be seen within one.")
    if times is None:
        return None
    place = np.full(len(times) + 1, -1)
    place[kept] = np.arange(kept.size)
    return place[_previous(times, np.zeros(len(times)) if codes is None else codes, labels)[kept]]


def with_lags(table: Table, previous: np.ndarray, n_lags: int, in_groups: bool) -> Table:
    """Return the rows that have a whole past, with a column for each earlier value."""
    rows, n = [np.arange(len(previous))], len(table.names)
    if n * (n_lags + 1) > MAX_NODES:
        raise ValueError(
            f"{n} columns with `lags={n_lags}` make {n * (n_lags + 1)} nodes; the limit is "
            f"{MAX_NODES}. Use fewer columns or fewer lags."
        )
    for _ in range(n_lags):
        rows.append(np.where(rows[-1] < 0, -1, previous[rows[-1]]))
    whole, copies = rows[-1] >= 0, n_lags + 1
    if whole.sum() < 3:
        raise ValueError(f"Only {whole.sum()} rows follow `lags={n_lags}` others with no gap.")
    if not in_groups and whole.mean() < 0.5:
        warnings.warn(
            f"Only {whole.sum()} of {whole.size} rows follow `lags={n_lags}` others at the usual "
            f"step, and the rest are left out. Resample the table to even steps.",
            stacklevel=5,
        )
    names = [f"{name}[t-{lag}]" for lag in range(1, copies) for name in table.names]
    if clash := set(names) & set(table.names):
        raise ValueError(
            f"The columns {sorted(map(str, clash))} have the names of lags. Rename them."
        )
    now = table.take(whole)
    return replace(
        now,
        names=table.names + names,
        values=np.hstack([table.values[lagged[whole]] for lagged in rows]),
        perturbed=np.pad(now.perturbed, ((0, 0), (0, n * n_lags))),
        ordinal=np.tile(table.is_ordinal, copies),
        lags=[(node, lag) for lag in range(copies) for node in range(n)],
        states=table.states * copies,
        unused=table.unused and table.unused * copies,
        dtypes=table.dtypes and table.dtypes * copies,
    )
