"""Notice neighbouring rows that depend on each other, when the user has not said so."""

import warnings

import numpy as np

from pgmpy_bridge.data.features import features_of, others_of, residuals
from pgmpy_bridge.data.table import Table

# Two columns with this correlation between neighbours inflate a test of their link by a fifth.
PLAIN = 0.3
Z = 4.5


def _with_curves(features: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Let a column that the rows are sorted by explain any trend in the others."""
    if not features.size or ((np.diff(values) < 0).any() and (np.diff(values) > 0).any()):
        return features
    place = np.searchsorted(np.sort(values), values) / values.size
    return np.vstack([features, np.cos(np.pi * np.arange(1, 9)[:, None] * place)])


def warn_of_dependent_rows(table: Table) -> None:
    """Warn if two columns or more follow their own last row, beyond what that row's others explain.

    A false link takes two such columns. Sorting by some columns makes one at most.
    """
    n, nodes = len(table.values), range(len(table.names))
    if n < 20:
        return
    features = [features_of(table, node) for node in nodes]
    every = [_with_curves(features[node], table.values[:, node]) for node in nodes]
    if n < 3 * sum(map(len, every)) + 20:
        return
    found = {}
    every = [table.fixed_effects.removed_from(terms) for terms in every]
    for node in (node for node in range(table.n_variables) if features[node].size):
        left = residuals(every[node][0], others_of(every, node), np.ones(n))
        runs = np.count_nonzero(np.diff(table.values[:, node]))
        is_key = len(every[node]) > len(features[node]) or (
            runs < n / 4 and not table.continuous[node]
        )
        if left @ left > 1e-6 * n and not is_key:
            found[table.names[node]] = left[1:] @ left[:-1] / (left @ left)
    plain = sorted(
        (name for name in found if found[name] > max(PLAIN, Z / n**0.5)), key=found.__getitem__
    )
    if len(plain) > 1:
        warnings.warn(
            f"Neighbouring rows depend on each other: {plain[-1]!r} and {plain[-2]!r} follow the "
            f"row before with correlations of {found[plain[-1]]:.2f} and {found[plain[-2]]:.2f}. "
            f"The score takes rows to be independent, so it may be sure of false links. If they "
            f"are in order of time, pass `time=` to `fit`; if they repeat people or places, "
            f"`groups=`; if they come in batches, `context=`.",
            stacklevel=5,
        )
