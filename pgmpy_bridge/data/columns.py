"""Tell discrete columns from continuous ones, check them, and turn them into numbers."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pgmpy_bridge.data.text import PLACEHOLDERS

MAX_STATES = 1000
MAX_NUMERIC_STATES = 100  # A discrete score refuses more distinct numbers, unless categorical.
FEW_VALUES = 10  # Up to this many, even fractions are states, if they repeat.
MAX_CODES = 4  # Numbers with no more values than this are always states.
_MARKUP = re.compile(r"""</?[a-z][^>]*>|&[a-z]+;|^[*_`'"]+|[*_`'".,;:!]+$""")
STRAY_SHARE = 0.01  # Text in at most this part of a column of numbers is probably a slip.


def is_numeric(states: Sequence[Any]) -> bool:
    """Tell whether some states are all numbers."""
    return all(isinstance(state, Real) and not isinstance(state, bool) for state in states)


def in_order(states: Sequence[Any]) -> list[Any]:
    """Return states in an order that owes nothing to that of the rows."""
    return sorted(states, key=None if is_numeric(states) else repr)


def _is_time(column: pd.Series) -> bool:
    return types.is_datetime64_any_dtype(column) or types.is_timedelta64_dtype(column)


def _is_quantity(column: pd.Series, states: list[Any]) -> bool:
    """Tell whether a column holds numbers or times, and is not declared categorical."""
    plain = not isinstance(column.dtype, pd.CategoricalDtype)
    return plain and (_is_time(column) or is_numeric(states))


def _looks_measured(column: pd.Series, states: list[Any]) -> bool:
    """Tell whether a column has too many numbers for them to be states."""
    if not _is_quantity(column, states):
        return False
    fractional = not _is_time(column) and any(state % 1 for state in states)
    limit = min(FEW_VALUES, len(column) / 2) if fractional else MAX_NUMERIC_STATES
    return len(states) > max(limit, 1) or _looks_like_keys(len(states), len(column))


def _looks_like_keys(n_states: int, n_rows: int) -> bool:
    return (n_states > 20 and n_states > n_rows / 2) or n_states == n_rows >= 10


def look_of(column: pd.Series) -> str:
    """Return ``"continuous"`` or ``"discrete"``, or ``"either"`` for codes or ratings."""
    column = column.dropna()
    states = pd.factorize(column)[1].tolist()
    if _looks_measured(column, states) or (
        _is_quantity(column, states) and len(states) > FEW_VALUES
    ):
        return "continuous"
    ordered = getattr(column.dtype, "ordered", False) and len(states) > 2
    return (
        "either"
        if ordered or (_is_quantity(column, states) and len(states) > MAX_CODES)
        else "discrete"
    )


def _warn_of_running_number(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    whole = (
        is_numeric(states) and len(states) == len(column) >= 20 and not any(s % 1 for s in states)
    )
    if whole and max(states) - min(states) < 1.5 * len(states):
        warnings.warn(
            f"Column {name!r} looks like a running number of the rows, and is modelled as a "
            f"measurement. If it is an identifier, drop it. If not, name it in `variable_types`.",
            stacklevel=7,
        )


def kind_of(name: Hashable, column: pd.Series, datatype: str, given: str | None) -> str:
    """Return whether a column is ``"continuous"``, ``"ordinal"`` or ``"discrete"``.

    ``datatype`` is the score's: ``"discrete"``, ``"continuous"``, ``"mixed"`` if every numeric
    column is continuous, ``"either"`` if those with many values are, ``"ordered"`` if those with
    fewer are ordinal besides, and ``"any"`` if fractions are continuous.
    """
    column = column.dropna()
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: column {name!r}.")
    states, look = pd.factorize(column)[1].tolist(), look_of(column)
    quantity = _is_quantity(column, states)
    if given == "ordinal" and not (
        is_numeric(states) or hasattr(column, "cat") or _is_time(column) or len(states) <= 2
    ):
        raise ValueError(
            f"Column {name!r} is text, so its order is not known. To make it ordinal, give it an "
            f"ordered categorical dtype."
        )
    if given == "ordinal" and datatype != "ordered":
        given = "continuous" if datatype == "continuous" else "discrete"
    if given and datatype in ("discrete", "continuous") and given != datatype:
        raise ValueError(
            f"`variable_types` makes {name!r} {given}, but the score takes only {datatype} "
            f'columns. Use `scoring_method="regression"`.'
        )
    if given:
        return given
    continuous = {
        "continuous": True,
        "mixed": quantity and (column.dtype.kind != "O"),
        "any": quantity and column.dtype.kind == "f" and any(state % 1 for state in states),
        **dict.fromkeys(("either", "ordered"), look == "continuous"),
    }.get(datatype, False)
    if continuous:
        _warn_of_running_number(name, column, states)
    return (
        "continuous"
        if continuous
        else "ordinal"
        if datatype == "ordered" and look == "either"
        else "discrete"
    )


def _check_discrete(name: Hashable, column: pd.Series, states: list[Any], given: bool) -> None:
    n_states, n_rows = len(states), len(column)
    if is_numeric(states) and not np.isfinite(np.array(states, float)).all():
        raise ValueError(f"Column {name!r} holds infinite values.")
    if _looks_measured(column, states) and not given:
        raise ValueError(
            f"Column {name!r} looks continuous or like an identifier: it has {n_states} distinct "
            f"numbers in {n_rows} rows, and the score is discrete. Discretise or drop it, or use "
            f'`scoring_method="auto"`. If they are states, use `.astype("category")`.'
        )
    if _looks_like_keys(n_states, n_rows) and not given:
        raise ValueError(
            f"Column {name!r} looks like an identifier: it has {n_states} distinct values in "
            f"{n_rows} rows. Drop it, or group its rows."
        )
    if n_states > MAX_STATES:
        raise ValueError(f"Column {name!r} has {n_states} states; the limit is {MAX_STATES}.")


def _warn_of_near_twins(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    groups, counts = defaultdict(list), column.value_counts().to_dict()
    for state in states:
        text = "".join(unicodedata.normalize("NFKC", str(state)).casefold().split())
        if isinstance(state, str) and counts[state] == 1:  # A slip, and not a state such as "A*".
            bare = _MARKUP.sub("", text)
            common = (
                str(state).casefold().replace(" ", "") for state in states if counts[state] > 2
            )
            text = bare if bare != text and bare in common else text
        groups[text].append(state)
    twins = [group for group in groups.values() if len(group) > 1]
    if twins:
        warnings.warn(
            f"Column {name!r} has states that differ only in case, spaces or type, or by a stop or "
            f"markup: {twins}. They count as different states.",
            stacklevel=6,
        )


def _warn_of_stray_text(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    numbers = pd.to_numeric(pd.Series([str(state) for state in states]), errors="coerce")
    text = [state for state, number in zip(states, numbers, strict=True) if pd.isna(number)]
    n_cells = column.isin(text).sum()
    blank = (
        len(states) - len(text) > MAX_CODES
        and {str(word).strip().casefold() for word in text} <= PLACEHOLDERS
    )
    if (
        len(states) - len(text) > 1
        and n_cells
        and (blank or n_cells <= max(STRAY_SHARE * len(column), 1))
    ):
        warnings.warn(
            f"Column {name!r} holds numbers, but for {text} in {n_cells} of its rows. Each counts "
            f"as a state; if it stands for a missing value, replace it by NaN.",
            stacklevel=6,
        )


def _codes(name: Hashable, column: pd.Series, states: list[Any]) -> np.ndarray:
    codes, values = pd.factorize(column)
    place = {state: i for i, state in enumerate(states)}
    unseen = [value for value in values.tolist() if value not in place]
    if unseen and all(isinstance(state, str) for state in states) and is_numeric(unseen):
        raise ValueError(
            f"Column {name!r} has unseen states {unseen[:10]}: its states are text, {states[:20]}, "
            f"so give them in quotes."
        )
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
        raise ValueError(
            f"Column {name!r} must be numeric, but holds {column.iloc[0]!r}."
        ) from None
    if not np.isfinite(values).all():
        raise ValueError(f"Column {name!r} holds infinite values.")
    return values


def encode(name: Hashable, column: pd.Series, states: list[Any] | None) -> np.ndarray:
    """Return each cell's state index or number, or NaN where it is missing."""
    values, present = np.full(len(column), np.nan), column.notna().to_numpy()
    known = column[present]
    if present.any():
        values[present] = _numbers(name, known) if states is None else _codes(name, known, states)
    return values


def decode(values: np.ndarray, states: list[Any] | None, dtype: Any) -> pd.Series:
    """Return states' indices, or numbers, as a column of a dtype, unless that changes one."""
    if states is not None:
        column = pd.Series([states[k] for k in values.astype(int)], dtype=dtype)
        return column if dtype is not None else column.infer_objects()
    if dtype is not None and dtype.kind in "mM":
        spans = pd.Series(pd.to_timedelta(values, "s")).dt.round("us")
        origin = (
            pd.Timedelta(0) if dtype.kind == "m" else pd.Timestamp(0, tz=getattr(dtype, "tz", None))
        )
        return (
            (spans + origin)
            .dt.floor(getattr(dtype, "unit", None) or np.datetime_data(dtype)[0])
            .astype(dtype)
        )
    if dtype is None or dtype.kind not in "fiu":
        return pd.Series(values)
    with np.errstate(all="ignore"):
        fits = np.array_equal(values.astype(getattr(dtype, "numpy_dtype", dtype)), values)
    return pd.Series(values).astype(dtype) if fits else pd.Series(values)


def states_of(
    name: Hashable, column: pd.Series, kind: str, declared: Any, given: bool
) -> list[Any] | None:
    """Return a column's states, or None if it holds numbers.

    ``declared`` holds the states that a score object was given, and ``given`` tells whether the
    user gave the kind.
    """
    column = column.dropna()
    states = pd.factorize(column)[1].tolist()
    if kind == "continuous" or (kind == "ordinal" and _is_quantity(column, states)):
        return None
    if kind == "ordinal" and hasattr(column, "cat"):
        return column.cat.categories.tolist()
    _check_discrete(name, column, states, given)
    states = in_order(states)
    _warn_of_near_twins(name, column, states)
    _warn_of_stray_text(name, column, states)
    if declared is not None and len(declared) > MAX_STATES:
        raise ValueError(f"Column {name!r} has {len(declared)} states; the limit is {MAX_STATES}.")
    return states if declared is None else list(declared)


def unused_categories(column: pd.Series, states: list[Any] | None) -> list[Any]:
    """Return the states that a categorical dtype declares, and that do not occur."""
    if states is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return []
    return [state for state in column.cat.categories.tolist() if state not in states]


def missing(name: Hashable, column: pd.Series) -> np.ndarray:
    """Flag cells that are NaN, None or blank text."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds values that cannot be states: each argument must be a string, "
            f"a number or another hashable value ({error})."
        ) from None
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return np.array([*blank, True])[codes]
