"""The rows' weights, which are counts."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_bridge.data.interventions import aligned

WEIGHT_COLUMN = "_weight"  # pgmpy's name for the rows' weights.
INFLATED = 3.0  # Weights that make a table count for less than this many do little harm.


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


def warn_of_sampling_weights(frame: pd.DataFrame, weights: np.ndarray) -> None:
    """Warn of large weights that cannot be counts: a table of counts lists each row once."""
    fractional, repeated = (weights % 1).any(), frame.duplicated().mean() > 0.1
    measured = any(
        column.dtype.kind == "f" and column.nunique() > 0.9 * len(column) > 20
        for _, column in frame.items()
    )
    if weights.mean() > INFLATED and np.ptp(weights) > 0 and (fractional or repeated or measured):
        warnings.warn(
            f"The weights look like sampling weights, but they count rows: these {len(weights):,} "
            f"rows count as {weights.sum():,.0f}, so chance will pass for links. Pass "
            f"`sample_weight=w * w.sum() / (w**2).sum()`, which sums to the effective sample size.",
            stacklevel=5,
        )
