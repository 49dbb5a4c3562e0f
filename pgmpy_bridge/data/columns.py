"""Tell discrete columns from continuous ones, check them, and turn them into numbers."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

MAX_STATES = 1000
MAX_NUMERIC_STATES = 100  # A column of more distinct numbers is a measurement, unless categorical.
FEW_VALUES = 10  # Up to this many, even fractions are states, if they repeat.
STRAY_SHARE = 0.01  # Text in at most this part of a column of numbers is probably a slip.


def _is_numeric(states: Sequence[Any]) -> bool:
    return all(isinstance(state, Real) and not isinstance(state, bool) for state in states)


def _is_time(column: pd.Series) -> bool:
    return types.is_datetime64_any_dtype(column) or types.is_timedelta64_dtype(column)


def _is_quantity(column: pd.Series, states: list[Any]) -> bool:
    """Tell whether a column holds numbers or times, and is not declared categorical."""
    plain = not isinstance(column.dtype, pd.CategoricalDtype)
    return plain and (_is_time(column) or _is_numeric(states))


def _looks_measured(column: pd.Series, states: list[Any]) -> bool:
    """Tell whether a column has too many numbers for them to be states."""
    if not _is_quantity(column, states):
        return False
    fractional = not _is_time(column) and any(state % 1 for state in states)
    limit = min(FEW_VALUES, len(column) / 2) if fractional else MAX_NUMERIC_STATES
    return len(states) > max(limit, 1) or _looks_like_keys(len(states), len(column))


def _looks_like_keys(n_states: int, n_rows: int) -> bool:
    return (n_states > 20 and n_states > n_rows / 2) or n_states == n_rows >= 10


def has_measurements(frame: pd.DataFrame) -> bool:
    """Tell whether a discrete score would refuse some column as continuous."""
    columns = (column.dropna() for _, column in frame.items())
    return any(_looks_measured(own, pd.factorize(own)[1].tolist()) for own in columns)


def _check_discrete(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    n_states, n_rows = len(states), len(column)
    if _is_numeric(states) and not np.isfinite(np.array(states, float)).all():
        raise ValueError(f"Column {name!r} holds infinite values.")
    if _looks_measured(column, states):
        raise ValueError(
            f"Column {name!r} looks continuous or like an identifier: it has {n_states} distinct "
            f"numbers in {n_rows} rows, and the score is discrete. Discretise or drop it, or use "
            f'`scoring_method="auto"`. If they are states, use `.astype("category")`.'
        )
    if _looks_like_keys(n_states, n_rows):
        n_numbers = pd.to_numeric(column.astype(str), errors="coerce").notna()
        stray = column[~n_numbers].unique()[:3].tolist()
        advice = f"It is text; if it is meant to hold numbers, convert it and mend {stray}."
        raise ValueError(
            f"Column {name!r} looks like an identifier: it has {n_states} distinct values in "
            f"{n_rows} rows. {advice if n_numbers.mean() > 0.5 else 'Drop it, or group its rows.'}"
        )
    if n_states > MAX_STATES:
        raise ValueError(f"Column {name!r} has {n_states} states; the limit is {MAX_STATES}.")


def _warn_of_near_twins(name: Hashable, states: list[Any]) -> None:
    groups = defaultdict(list)
    for state in states:
        text = unicodedata.normalize("NFKC", str(state))
        groups["".join(text.casefold().split())].append(state)
    twins = [group for group in groups.values() if len(group) > 1]
    if twins:
        warnings.warn(
            f"Column {name!r} has states that differ only in case, spaces or type: {twins}. They "
            f"count as different states.",
            stacklevel=6,
        )


def _warn_of_stray_text(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    numbers = pd.to_numeric(pd.Series([str(state) for state in states]), errors="coerce")
    text = [state for state, number in zip(states, numbers, strict=True) if pd.isna(number)]
    n_cells = column.isin(text).sum()
    if len(states) - len(text) > 1 and 0 < n_cells <= max(STRAY_SHARE * len(column), 1):
        warnings.warn(
            f"Column {name!r} holds numbers, but for {text} in {n_cells} of its rows. Each counts "
            f"as a state; if it stands for a missing value, replace it by NaN.",
            stacklevel=6,
        )


def _codes(name: Hashable, column: pd.Series, states: list[Any]) -> np.ndarray:
    codes, values = pd.factorize(column)
    place = {state: i for i, state in enumerate(states)}
    unseen = [value for value in values.tolist() if value not in place]
    if unseen:
        raise ValueError(
            f"Column {name!r} has unseen states {unseen[:10]}; its known states are {states[:20]}. "
            f"Declare every state, in the training column's categorical dtype."
        )
    return np.array([place[value] for value in values.tolist()], int)[codes]


def _numbers(name: Hashable, column: pd.Series) -> np.ndarray:
    if _is_time(column):  # In seconds, whatever the column's resolution.
        origin = pd.Timedelta(0) if column.dtype.kind == "m" else pd.Timestamp(0, tz=column.dt.tz)
        column = (column - origin).dt.total_seconds()
    try:
        values = column.to_numpy(float)
    except (TypeError, ValueError):
        raise ValueError(f"Column {name!r} is not numeric, but the score is Gaussian.") from None
    if not np.isfinite(values).all():
        raise ValueError(f"Column {name!r} holds infinite values.")
    return values


def encode(name: Hashable, column: pd.Series, states: list[Any] | None) -> np.ndarray:
    """Return each cell's state index or number, or NaN where it is missing."""
    values, present = np.full(len(column), np.nan), column.notna().to_numpy()
    known = column[present]
    values[present] = _numbers(name, known) if states is None else _codes(name, known, states)
    return values


def states_of(name: Hashable, column: pd.Series, datatype: str, declared: Any) -> list[Any] | None:
    """Return a column's states, or None if it is continuous.

    ``datatype`` is the score's: ``"discrete"``, ``"continuous"``, ``"mixed"`` if every numeric
    column is continuous, ``"either"`` if those with many values are, and ``"any"`` if fractions
    are. ``declared`` holds the states that a score object was given.
    """
    column = column.dropna()
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: column {name!r}.")
    numeric = _is_time(column) or (
        types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
    )
    if datatype == "continuous" or (datatype == "mixed" and numeric):
        return None
    states = pd.factorize(column)[1].tolist()
    if datatype == "any" and _is_numeric(states) and numeric and any(state % 1 for state in states):
        return None
    many = len(states) > FEW_VALUES and _is_quantity(column, states)
    if datatype == "either" and (many or _looks_measured(column, states)):
        return None
    _check_discrete(name, column, states)
    states.sort(key=None if _is_numeric(states) else repr)
    _warn_of_near_twins(name, states)
    _warn_of_stray_text(name, column, states)
    if declared is not None and len(declared) > MAX_STATES:
        raise ValueError(f"Column {name!r} has {len(declared)} states; the limit is {MAX_STATES}.")
    return states if declared is None else list(declared)


def unused_categories(column: pd.Series, states: list[Any] | None) -> list[Any]:
    """Return the states that a categorical dtype declares, and that do not occur."""
    if states is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return []
    return [state for state in column.cat.categories.tolist() if state not in states]
