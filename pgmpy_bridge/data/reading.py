"""Check a user's table, and turn it into numbers. The caller's frame is never changed."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_bridge.data import columns, contexts, sequence
from pgmpy_bridge.data.interventions import names_others, read_interventions, split_off
from pgmpy_bridge.data.layout import check_layout, without_padding
from pgmpy_bridge.data.table import MAX_NODES, Table
from pgmpy_bridge.data.text import parsed
from pgmpy_bridge.data.weights import split_weights, warn_of_sampling_weights
from pymc_md.engine.options import check_choice

MAX_DROPPED = 0.2  # Losing more of the rows than this is worth a warning.


def as_frame(data: Any) -> pd.DataFrame:
    """Return the data as a DataFrame with distinct column names."""
    if sparse.issparse(data):
        raise TypeError("The data must be dense, and not a sparse matrix. Use `.toarray()`.")
    if isinstance(data, list | np.ndarray) or (
        hasattr(data, "__array__") and not hasattr(data, "columns")
    ):
        data = np.asarray(data)
        if data.ndim != 2:
            raise ValueError(f"Expected a 2D table, got shape {data.shape}. Reshape your data.")
        return pd.DataFrame(data, columns=[f"x{i}" for i in range(data.shape[1])])
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame, got {type(data).__name__}.")
    if data.columns.has_duplicates:
        repeated = list(data.columns[data.columns.duplicated()].unique())
        raise ValueError(f"Column names must be distinct, but these are repeated: {repeated}.")
    return without_padding(data)


def _blanked(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the frame with blank text as NaN, and flags of the missing cells."""
    missing = np.column_stack([columns.missing(name, column) for name, column in frame.items()])
    return frame.mask(missing) if (missing != frame.isna().to_numpy()).any() else frame, missing


def _listing(frame: pd.DataFrame, missing: np.ndarray) -> str:
    counts = sorted(zip(missing.sum(0), frame.columns, strict=True), key=lambda pair: -pair[0])
    return ", ".join(f"{name!r}: {count}" for count, name in counts[:20] if count)


def _refuse_missing(frame: pd.DataFrame, missing: np.ndarray, advice: str) -> None:
    partial = missing[~missing.all(1)]
    if partial.any():
        raise ValueError(
            f"The data have missing cells (NaN or blank) in {partial.any(1).sum()} of "
            f"{len(partial)} rows. By column: {_listing(frame, partial)}. {advice}"
        )


def _usable_rows(frame: pd.DataFrame, missing: np.ndarray, policy: str, note: str) -> np.ndarray:
    """Flag the rows to keep. Wholly empty rows are passed over in silence."""
    if not (~missing).any():
        raise ValueError("The data have no rows with any value.")
    if empty := frame.columns[missing.all(0)].tolist():
        raise ValueError(f"The columns {empty} are empty. Drop them.")
    advice = f'{note}Pass `missing="impute"` to use those rows, or `missing="drop"` to drop them.'
    for name in (name for name, column in frame.items() if names_others(column, frame.columns)):
        advice = (
            f"Column {name!r} holds names of other columns. If those were perturbed, pass "
            f"`interventions={name!r}`."
        )
        if policy != "error" or not missing[~missing.all(1)].any():
            warnings.warn(advice + " It now counts as a variable.", stacklevel=5)
    if policy == "error":
        _refuse_missing(frame, missing, advice)
    filled = ~missing.all(1)
    usable = filled if policy == "impute" else ~missing.any(1)
    if not usable.any():
        raise ValueError('The data have no rows that are complete. Pass `missing="impute"`.')
    if usable.sum() < (1 - MAX_DROPPED) * filled.sum():
        warnings.warn(
            f'`missing="drop"` loses {filled.sum() - usable.sum()} of {filled.sum()} rows. Missing '
            f"cells by column: {_listing(frame, missing[filled])}. Drop the emptiest columns, or "
            f'pass `missing="impute"`.',
            stacklevel=5,
        )
    return usable


@dataclass(frozen=True)
class Checked:
    """The usable rows of the training data, before it is settled what kind each column is."""

    frame: pd.DataFrame
    perturbed: np.ndarray
    weights: np.ndarray | None
    types: Mapping[Hashable, str]  # Those that the user gave.
    index: pd.Index  # Of the user's table.
    kept: np.ndarray  # The places of these rows in it.
    contexts: list[contexts.Context]
    previous: np.ndarray | None  # The row of one step earlier, or -1.

    @cached_property
    def seen(self) -> pd.DataFrame:
        """The rows, repeated if they count twice, since repeats tell states from measurements."""
        if self.weights is None:
            return self.frame
        return self.frame.iloc[
            np.repeat(range(len(self.frame)), np.clip(self.weights, 1, 3).astype(int))
        ]

    def looks(self) -> set[str]:
        """Return what its columns are given as or look like, ``"either"`` included."""
        return {
            self.types.get(name) or columns.look_of(column) for name, column in self.seen.items()
        }

    def table(self, datatype: str, declared: Mapping[Hashable, Any] | None = None) -> Table:
        """Encode it for a score that takes ``datatype``, and has ``declared`` as its states."""
        kinds = {
            name: columns.kind_of(name, column, datatype, self.types.get(name))
            for name, column in self.seen.items()
        }
        states = [
            columns.states_of(
                name, column, kinds[name], (declared or {}).get(name), name in self.types
            )
            for name, column in self.seen.items()
        ]
        pairs = list(zip(self.frame.items(), states, strict=True))
        return Table(
            names=list(kinds),
            values=np.column_stack(
                [columns.encode(name, column, states_seen) for (name, column), states_seen in pairs]
            ),
            states=states,
            perturbed=self.perturbed,
            weights=self.weights,
            unused=[
                columns.unused_categories(column, states_seen) for (_, column), states_seen in pairs
            ],
            ordinal=np.array([kind == "ordinal" for kind in kinds.values()]),
            dtypes=list(self.frame.dtypes),
            origin=self.kept,
        )


def _checked_types(types: Any, names: list[Hashable]) -> Mapping[Hashable, str]:
    if not isinstance(types, Mapping | None):
        raise TypeError(f"`variable_types` must be a dict from columns to types, got {types!r}.")
    for name, kind in (types or {}).items():
        if name not in names:
            raise ValueError(f"`variable_types` names {name!r}, which is not a column: {names}.")
        check_choice(f"variable_types[{name!r}]", kind, "continuous", "ordinal", "discrete")
    return types or {}


def _with_text_read(frame: pd.DataFrame, types: Mapping[Hashable, str]) -> tuple[pd.DataFrame, str]:
    """Return the frame with its numbers and dates read, and a note of text taken for missing."""
    frame, note = frame.copy(), ""
    for place, (name, column) in enumerate(frame.items()):
        if types.get(name) != "discrete":
            column, blank = parsed(name, column, types.get(name) == "continuous")
            frame.isetitem(place, column)
            note += f"In {name!r}, the text {blank} counts as missing. " if blank else ""
    return frame, note


def check_table(
    data: Any,
    interventions: Any,
    missing: str = "error",
    sample_weight: Any = None,
    types: Any = None,
    keep_text: Any = (),
    time: Any = None,
    groups: Any = None,
    context: Any = None,
) -> Checked:
    """Check the training data. The columns in ``keep_text`` are not read as numbers."""
    check_layout(frame := as_frame(data))
    frame, interventions = split_off(frame, interventions)
    frame, times = sequence.taken(frame, time, "`time`")
    frame, groups = sequence.taken(frame, groups, "`groups`")
    types = _checked_types(types, list(frame.columns))
    frame, given = contexts.split_off(frame, context, types)
    frame, weights = split_weights(frame, sample_weight)
    names = list(frame.columns)
    if not names:
        raise ValueError(
            f"Found 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required."
        )
    if len(names) > MAX_NODES:
        raise ValueError(
            f"The data have {len(names)} columns; the limit is 1 to {MAX_NODES} nodes."
        )
    if len(frame) == 0:
        raise ValueError("The data have no rows.")
    counted = np.arange(len(frame)) if weights is None else np.flatnonzero(weights)
    index = frame.index
    frame, note = _with_text_read(
        _blanked(frame.iloc[counted])[0], dict.fromkeys(keep_text, "discrete") | dict(types)
    )
    usable = _usable_rows(frame, frame.isna().to_numpy(), missing, note)
    perturbed = read_interventions(interventions, index, names)[counted[usable]]
    kept = counted[usable]
    if weights is not None:
        warn_of_sampling_weights(frame[usable], weights := weights[kept])
    previous = sequence.previous_rows(times, groups, kept)
    given += contexts.of_rows(times, groups)
    return Checked(frame[usable], perturbed, weights, types, index, kept, given, previous)


def read_partial_rows(trained: Table, frame: pd.DataFrame) -> np.ndarray:
    """Encode rows like the training data, with NaN for the cells and columns that they lack."""
    rows = np.full((len(frame), len(trained.names)), np.nan)
    for name, column in frame.items():
        if name not in trained.names:
            raise ValueError(
                f"The rows have a column {name!r}, which the fit lacks: {trained.names}."
            )
        rows[:, trained.names.index(name)] = trained.encode(trained.names.index(name), column)
    return rows


def read_new_rows(trained: Table, data: Any, interventions: Any) -> tuple[Table, np.ndarray]:
    """Encode whole rows like the training data. Also return flags of those that are not empty."""
    frame, interventions = split_off(as_frame(data), interventions)
    given = list(frame.columns)
    absent = [name for name in trained.names if name not in given]
    if absent:
        raise ValueError(f"The new rows lack the columns {absent}.")
    if isinstance(interventions, np.ndarray) and interventions.shape == frame.shape:
        interventions = pd.DataFrame(interventions, frame.index, frame.columns)
    perturbed = read_interventions(interventions, frame.index, trained.names)
    frame = frame.iloc[:, [given.index(name) for name in trained.names]]
    rows = read_partial_rows(trained, frame)
    _refuse_missing(frame, np.isnan(rows), "Fill them in, or drop those rows.")
    complete = ~np.isnan(rows).any(1)
    return Table(trained.names, rows[complete], trained.all_states, perturbed[complete]), complete
