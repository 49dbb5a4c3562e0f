"""Read which variables were perturbed in each row."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

_SEPARATORS = re.compile(r"[,;|+]")
_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)


def aligned(given: Any, index: pd.Index, what: str = "`interventions`") -> Any:
    """Match a Series or DataFrame to the rows by its index, as pandas would."""
    if given.index.equals(index):
        return given
    if given.index.is_unique and index.isin(given.index).all():
        return given.loc[index]
    if len(given) == len(index) and given.index.equals(pd.RangeIndex(len(index))):
        return given
    raise ValueError(
        f"{what} has {len(given)} rows whose index does not match the data's "
        f"{len(index)}. Give it the same index, or pass a plain list."
    )


def _targets(entry: Any, place: dict[Hashable, int]) -> list[int]:
    if isinstance(entry, Hashable) and not isinstance(entry, bool | np.bool_) and entry in place:
        return [place[entry]]
    if isinstance(entry, _COLLECTIONS):
        return [target for part in entry for target in _targets(part, place)]
    if isinstance(entry, str):
        parts = [part.strip() for part in _SEPARATORS.split(entry)]
        if parts != [entry] or not entry:
            return [target for part in parts if part for target in _targets(part, place)]
    elif pd.isna(entry) is True:
        return []
    raise ValueError(
        f"Unknown intervention target {entry!r}. The variables are {list(place)}; leave the "
        f"entry empty for a row with no intervention."
    )


def names_others(entries: Any, names: Sequence[Hashable]) -> bool:
    """Tell whether some text looks like interventions: names of columns, and one word for none."""
    if isinstance(entries, pd.DataFrame):
        return set(entries.columns) <= set(names) and entries.isin([True, False]).all(axis=None)
    if isinstance(entries, pd.Series) and pd.api.types.is_numeric_dtype(entries):
        return False
    values = [entries] if isinstance(entries, str) else np.ravel(np.array(entries, object))
    texts = {value for value in values if isinstance(value, str)}
    words = {part.strip() for text in texts for part in _SEPARATORS.split(text)} - {""}
    named = words & (set(names) - {getattr(entries, "name", None)})
    return len(named) > len(words - named) <= 1


def _from_flags(flags: pd.DataFrame, place: dict[Hashable, int]) -> np.ndarray:
    perturbed = np.zeros((len(flags), len(place)), bool)
    for name, column in flags.items():
        if name not in place:
            raise ValueError(f"Unknown intervention target {name!r}: the data have no such column.")
        if not column.dropna().isin([True, False, 1, 0]).all():
            raise ValueError(f"Column {name!r} of `interventions` must hold True or False.")
        perturbed[:, place[name]] |= column.isin([True, 1]).to_numpy()
    return perturbed


def split_off(frame: pd.DataFrame, interventions: Any) -> tuple[pd.DataFrame, Any]:
    """Take the column of interventions out of the data, if it is there."""
    names = list(frame.columns)
    if isinstance(interventions, pd.Series):
        name = interventions.name
        if name not in names or not frame.iloc[:, names.index(name)].equals(interventions):
            return frame, interventions
    elif interventions is None or not pd.api.types.is_scalar(interventions):
        return frame, interventions
    elif interventions in names:
        name = interventions
    else:
        raise ValueError(
            f"`interventions` names {interventions!r}, which is not a column: {names}."
        )
    at = names.index(name)
    return frame.iloc[:, [i for i in range(len(names)) if i != at]], frame.iloc[:, at]


def read_interventions(
    interventions: Any, index: pd.Index, names: Sequence[Hashable]
) -> np.ndarray:
    """Return flags by row and variable."""
    place = {name: i for i, name in enumerate(names)}
    perturbed = np.zeros((len(index), len(names)), bool)
    if interventions is None:
        return perturbed
    if isinstance(interventions, pd.Series | pd.DataFrame):
        interventions = aligned(interventions, index)
    elif not isinstance(
        interventions, Sequence | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    ):
        raise TypeError(
            "`interventions` must be a column's name, a sequence with an entry for each row, or a "
            f"boolean DataFrame; got {type(interventions).__name__}."
        )
    if len(interventions) != len(index):
        raise ValueError(f"`interventions` has {len(interventions)} entries for {len(index)} rows.")
    if isinstance(interventions, pd.DataFrame):
        return _from_flags(interventions, place)
    if getattr(interventions, "shape", None) == perturbed.shape and interventions.dtype == bool:
        return interventions.copy()
    for row, entry in enumerate(interventions):
        for target in _targets(entry, place):
            perturbed[row, target] = True
    return perturbed
