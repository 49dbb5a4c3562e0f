"""Plain numbers from any column, for the checks that come before a score."""

import numpy as np
from scipy import special

from pgmpy_bridge.data.table import Table

MAX_INDICATORS = 12  # A category's rarer states are lumped with its commonest.
N_HARMONICS = 3


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standard normal quantile at each value's mid-rank."""
    which = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(which, weights) / weights.sum()
    return special.ndtri(np.clip(shares.cumsum() - shares / 2, 1e-12, 1 - 1e-12))[which]


def harmonics(turns: np.ndarray) -> np.ndarray:
    """Return the slowest waves over some shares of a turn, each of unit variance."""
    angles = np.multiply.outer(2 * np.pi * np.arange(1, N_HARMONICS + 1), turns)
    return 2**0.5 * np.stack([np.cos(angles), np.sin(angles)], 1).reshape(-1, *np.shape(turns))


def features_of(table: Table, node: int) -> np.ndarray:
    """Return rows of a number's normal scores, or of a category's indicators, or none.

    A cycle has its first harmonic, and an absorbed context has none.
    """
    values = table.values[:, node]
    if table.constant[node] or node in table.absorbed:
        return np.zeros((0, values.size))
    if table.contexts.get(node) == "cycle":
        return harmonics(values)[:2]
    if table.numeric[node]:
        return normal_scores(values, table.row_weights)[None]
    counts = np.bincount(values.astype(int), table.row_weights)
    states = np.argsort(-counts, kind="stable")[1 : min(np.count_nonzero(counts), MAX_INDICATORS)]
    if counts.size == 2:  # So that the second state is the higher.
        states = np.ones(1, int)
    return (values == states[:, None]) * 1.0


def others_of(features: list[np.ndarray], node: int) -> np.ndarray:
    """Return the constant and every other column's features, as columns."""
    ones = np.ones((1, features[node].shape[1]))
    return np.vstack([ones, *features[:node], *features[node + 1 :]]).T


def residuals(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what weighted least squares on the columns of ``x`` leave of those of ``y``."""
    weighted = x.T * weights
    return y - x @ np.linalg.lstsq(weighted @ x, weighted @ y, rcond=1e-12)[0]
