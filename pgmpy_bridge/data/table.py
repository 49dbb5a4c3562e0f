"""Check a user's table, and turn it into numbers. The caller's frame is never changed."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_bridge.data import columns
from pgmpy_bridge.data.interventions import aligned, names_others, read_interventions, split_off
from pgmpy_bridge.data.text import parsed
from pymc_md.engine.options import check_choice

MAX_NODES = 500
WEIGHT_COLUMN = "_weight"  # pgmpy's name for the rows' weights.
MAX_DROPPED = 0.2  # Losing more of the rows than this is worth a warning.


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

    def take(self, rows: np.ndarray) -> "Table":
        """Return some of the rows."""
        weights = self.row_weights[rows]
        return replace(
            self, values=self.values[rows], perturbed=self.perturbed[rows], weights=weights
        )

    def weights_of(self, child: int) -> np.ndarray:
        """Return how many times each row counts in a variable's own family."""
        return self.row_weights * ~self.perturbed[:, child]

    @cached_property
    def all_states(self) -> list[list[Any] | None]:
        """Each variable's states, and after them those that are only declared."""
        unused = self.unused or [[]] * len(self.names)
        return [own and own + more for own, more in zip(self.states, unused, strict=True)]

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

    def encode(self, node: int, column: pd.Series) -> np.ndarray:
        """Return new cells of a column as numbers, with NaN for those that are missing."""
        name, states = self.names[node], self.all_states[node]
        column = column.mask(_missing(name, column))
        if states is None or (columns.is_numeric(states) and self.dtype_of(node) is not None):
            column = parsed(name, column, numeric=True)[0]
        return columns.encode(name, column, states)

    def decode(self, node: int, values: np.ndarray, exactly: bool = False) -> pd.Series:
        """Return numbers as a column's own values. Unless ``exactly``, whole numbers stay whole."""
        states, seen = self.all_states[node], self.values[:, node]
        if states is None and not exactly:
            seen = seen if self.imputed is None else seen[~self.imputed[:, node]]
            values = values if (seen % 1).any() else np.rint(values)
        return columns.decode(values, states, self.dtype_of(node))

    @property
    def row_weights(self) -> np.ndarray:
        """How many times each row counts."""
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @property
    def continuous(self) -> np.ndarray:
        """Whether each column is continuous."""
        return np.array([states is None for states in self.states])

    @property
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
    return data


def _missing(name: Hashable, column: pd.Series) -> np.ndarray:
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


def _blanked(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the frame with blank text as NaN, and flags of the missing cells."""
    missing = np.column_stack([_missing(name, column) for name, column in frame.items()])
    return frame.mask(missing) if (missing != frame.isna().to_numpy()).any() else frame, missing


def has_gaps(frame: pd.DataFrame) -> bool:
    """Tell whether any cell is missing."""
    return bool(_blanked(frame)[1].any())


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


def split_weights(frame: pd.DataFrame, given: Any) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Take pgmpy's column of weights out of the data, and return the rows' weights, if any."""
    what = "`sample_weight`"
    if WEIGHT_COLUMN in list(frame.columns):
        if given is not None and not np.array_equal(given, frame[WEIGHT_COLUMN]):
            raise ValueError(f"Give `sample_weight` or a column {WEIGHT_COLUMN!r}, and not both.")
        given, what = frame[WEIGHT_COLUMN], f"Column {WEIGHT_COLUMN!r}"
        frame = frame.drop(columns=WEIGHT_COLUMN)
        given = given.mask(frame.isna().all(axis=1).to_numpy(), 0)
    if given is None:
        return frame, None
    if isinstance(given, pd.Series):
        given = aligned(given, frame.index, what)
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must hold numbers.") from None
    if weights.shape != (len(frame),):
        raise ValueError(f"{what} has shape {weights.shape}, for {len(frame)} rows.")
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ValueError(f"{what} must hold finite weights, none negative and not all zero.")
    if np.isclose(weights.sum(), 1) and np.count_nonzero(weights) > 1:
        warnings.warn(
            f"{what} sums to one, so the table counts as a single row. Weights are counts: "
            f"multiply them by the number of observations.",
            stacklevel=5,
        )
    return frame, weights


@dataclass(frozen=True)
class Checked:
    """The usable rows of the training data, before it is settled what kind each column is."""

    frame: pd.DataFrame
    perturbed: np.ndarray
    weights: np.ndarray | None
    types: Mapping[Hashable, str]  # Those that the user gave.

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
        return {self.types.get(name) or columns.look_of(own) for name, own in self.seen.items()}

    def table(self, datatype: str, declared: Mapping[Hashable, Any] | None = None) -> Table:
        """Encode it for a score that takes ``datatype``, and has ``declared`` as its states."""
        kinds = {
            name: columns.kind_of(name, own, datatype, self.types.get(name))
            for name, own in self.seen.items()
        }
        states = [
            columns.states_of(
                name, own, kinds[name], (declared or {}).get(name), name in self.types
            )
            for name, own in self.seen.items()
        ]
        pairs = list(zip(self.frame.items(), states, strict=True))
        return Table(
            names=list(kinds),
            values=np.column_stack(
                [columns.encode(name, column, own) for (name, column), own in pairs]
            ),
            states=states,
            perturbed=self.perturbed,
            weights=self.weights,
            unused=[columns.unused_categories(column, own) for (_, column), own in pairs],
            ordinal=np.array([kind == "ordinal" for kind in kinds.values()]),
            dtypes=list(self.frame.dtypes),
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
            note += f"In {name!r}, the text {blank} counts as missing. " * bool(blank)
    return frame, note


def check_table(
    data: Any,
    interventions: Any,
    missing: str = "error",
    sample_weight: Any = None,
    types: Any = None,
    keep_text: Any = (),
) -> Checked:
    """Check the training data. The columns in ``keep_text`` are not read as numbers."""
    frame, interventions = split_off(as_frame(data), interventions)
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
    index, types = frame.index, _checked_types(types, names)
    frame, note = _with_text_read(
        _blanked(frame.iloc[counted])[0], dict.fromkeys(keep_text, "discrete") | dict(types)
    )
    usable = _usable_rows(frame, frame.isna().to_numpy(), missing, note)
    perturbed = read_interventions(interventions, index, names)[counted[usable]]
    return Checked(
        frame[usable], perturbed, None if weights is None else weights[counted[usable]], types
    )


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
