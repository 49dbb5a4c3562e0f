"""Check a user's table, and turn it into codes. The caller's frame is never changed."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.interventions import read_interventions, split_off

MAX_NODES = 500
MAX_STATES = 1000
MAX_NUMERIC_STATES = 100  # A column of more distinct numbers is a measurement, unless categorical.
MAX_FRACTIONAL_STATES = 10
STRAY_SHARE = 0.01  # Text in at most this part of a column of numbers is probably a slip.


@dataclass(frozen=True)
class Table:
    """Complete rows, with columns in the data's order.

    Attributes
    ----------
    values : ndarray (row, variable)
        A state's index, or the number itself in a continuous column.
    states : list
        Each variable's states, or None if it is continuous.
    perturbed : ndarray (row, variable)
    """

    names: list[Hashable]
    values: np.ndarray
    states: list[list[Any] | None]
    perturbed: np.ndarray

    @property
    def constant(self) -> np.ndarray:
        """Whether each column has a single value."""
        return np.ptp(self.values, axis=0) == 0

    def canonical_order(self) -> np.ndarray:
        """Order the variables by their contents, so that no name or position decides a tie."""
        codes = [np.unique(column, return_inverse=True)[1] for column in self.values.T]
        counts = [sorted(np.bincount(column)) for column in codes]

        def signature(i: int) -> tuple:
            if self.states[i] is None:
                return [], [float(f"{self.values[:, i].std():.9g}")], repr(self.names[i])
            pairs = []
            if counts.count(counts[i]) > 1:
                cells = (other * len(counts[i]) + codes[i] for other in codes)
                pairs = sorted((np.unique(c, return_counts=True)[1] ** 2).sum() for c in cells)
            return counts[i], [self.perturbed[:, i].sum(), *pairs], repr(self.names[i])

        return np.array(sorted(range(len(self.names)), key=signature))


def as_frame(data: Any) -> pd.DataFrame:
    """Return the data as a DataFrame with distinct column names."""
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return pd.DataFrame(data, columns=[f"x{i}" for i in range(data.shape[1])])
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame, got {type(data).__name__}.")
    if data.columns.has_duplicates:
        repeated = list(data.columns[data.columns.duplicated()].unique())
        raise ValueError(f"Column names must be distinct, but these are repeated: {repeated}.")
    return data


def _missing(name: Hashable, column: pd.Series) -> np.ndarray:
    """Flag cells that are NaN, None or blank text."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise TypeError(f"Column {name!r} holds values that cannot be states: {error}.") from None
    blank = [isinstance(value, str) and not value.strip() for value in values]
    return np.array([*blank, True])[codes]


def complete_rows(frame: pd.DataFrame, drop: bool, advice: str) -> np.ndarray:
    """Flag the rows with no missing cell. Wholly empty rows are passed over in silence."""
    missing = np.column_stack([_missing(name, column) for name, column in frame.items()])
    partial = missing[~missing.all(1)]
    if partial.any() and not drop:
        counts = zip(frame.columns, partial.sum(0), strict=True)
        listing = ", ".join(f"{name!r}: {count}" for name, count in counts if count)
        raise ValueError(
            f"The data have missing cells in {partial.any(1).sum()} of {len(partial)} rows. "
            f"By column: {listing}. {advice}"
        )
    return ~missing.any(1)


def _is_numeric(states: Sequence[Any]) -> bool:
    return all(isinstance(state, Real) and not isinstance(state, bool) for state in states)


def _check_discrete(name: Hashable, column: pd.Series, states: list[Any]) -> None:
    n_states, n_rows = len(states), len(column)
    advice = 'Discretise or drop it, or use a Gaussian score such as "bic-g".'
    if _is_numeric(states) and not isinstance(column.dtype, pd.CategoricalDtype):
        if not np.isfinite(np.array(states, float)).all():
            raise ValueError(f"Column {name!r} holds infinite values.")
        fractional = any(state % 1 for state in states)
        limit = min(MAX_FRACTIONAL_STATES, n_rows / 10) if fractional else MAX_NUMERIC_STATES
        if n_states > max(limit, 1):
            raise ValueError(
                f"Column {name!r} looks continuous or like an identifier: it has {n_states} "
                f"distinct numbers in {n_rows} rows, and the score is discrete. {advice} If they "
                f'are states, use `.astype("category")`.'
            )
    if (n_states > 20 and n_states > n_rows / 2) or n_states == n_rows >= 10:
        raise ValueError(
            f"Column {name!r} looks like an identifier: it has {n_states} distinct values in "
            f"{n_rows} rows, and the score is discrete. {advice}"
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
            f"Declare every state in a score object's `state_names`."
        )
    return np.array([place[value] for value in values.tolist()], int)[codes]


def _numbers(name: Hashable, column: pd.Series) -> np.ndarray:
    try:
        values = column.to_numpy(float)
    except (TypeError, ValueError):
        raise ValueError(f"Column {name!r} is not numeric, but the score is Gaussian.") from None
    if not np.isfinite(values).all():
        raise ValueError(f"Column {name!r} holds infinite values.")
    return values


def _encode(frame: pd.DataFrame, states: list[list[Any] | None]) -> np.ndarray:
    columns = [
        _numbers(name, column) if own is None else _codes(name, column, own)
        for (name, column), own in zip(frame.items(), states, strict=True)
    ]
    return np.column_stack(columns).astype(float)


def _states(name: Hashable, column: pd.Series, datatype: str, declared: Any) -> list[Any] | None:
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    if datatype == "continuous" or (datatype == "mixed" and numeric):
        return None
    states = pd.factorize(column)[1].tolist()
    if datatype == "any" and numeric and any(state % 1 for state in states):
        return None
    _check_discrete(name, column, states)
    states.sort(key=None if _is_numeric(states) else repr)
    _warn_of_near_twins(name, states)
    _warn_of_stray_text(name, column, states)
    if declared is not None and len(declared) > MAX_STATES:
        raise ValueError(f"Column {name!r} has {len(declared)} states; the limit is {MAX_STATES}.")
    return states if declared is None else list(declared)


def read_table(
    data: Any, interventions: Any, datatype: str, declared: Mapping[Hashable, Any], drop: bool
) -> Table:
    """Check and encode the training data.

    ``datatype`` is what the score supports, and ``declared`` holds its ``state_names``.
    """
    frame, interventions = split_off(as_frame(data), interventions)
    names = list(frame.columns)
    if not 1 <= len(names) <= MAX_NODES:
        raise ValueError(
            f"The data have {len(names)} columns; the limit is 1 to {MAX_NODES} nodes."
        )
    if len(frame) == 0:
        raise ValueError("The data have no rows.")
    advice = 'Fill them in, or pass `missing="drop"` to drop incomplete rows.'
    complete = complete_rows(frame, drop, advice)
    if not complete.any():
        empty = [name for name, column in frame.items() if column.isna().all()]
        raise ValueError(f"The data have no rows that are complete. Empty columns: {empty}.")
    perturbed = read_interventions(interventions, frame.index, names)[complete]
    frame = frame[complete]
    states = [_states(name, column, datatype, declared.get(name)) for name, column in frame.items()]
    return Table(names, _encode(frame, states), states, perturbed)


def read_new_rows(trained: Table, data: Any, interventions: Any) -> tuple[Table, np.ndarray]:
    """Encode rows like the training data. Also return flags of those that are not wholly empty."""
    frame, interventions = split_off(as_frame(data), interventions)
    columns = list(frame.columns)
    absent = [name for name in trained.names if name not in columns]
    if absent:
        raise ValueError(f"The new rows lack the columns {absent}.")
    if isinstance(interventions, np.ndarray) and interventions.shape == frame.shape:
        interventions = pd.DataFrame(interventions, frame.index, frame.columns)
    perturbed = read_interventions(interventions, frame.index, trained.names)
    frame = frame.iloc[:, [columns.index(name) for name in trained.names]]
    complete = complete_rows(frame, False, "Fill them in, or drop those rows.")
    values = _encode(frame[complete], trained.states)
    return Table(trained.names, values, trained.states, perturbed[complete]), complete
