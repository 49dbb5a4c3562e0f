"""Columns that are computed from others: sums, products and ratios, and a category's dummies."""

import warnings

import networkx as nx
import numpy as np

from pgmpy_bridge.data.features import residuals
from pgmpy_bridge.data.table import Table

MAX_INPUTS = 8
EXACT = 1e-7  # A residual of this many deviations is the arithmetic's own.
COARSE = 0.1  # Rounding of more deviations than this could hide real noise.
# Rounding spreads evenly over one unit. Its deviation may be overshot by this factor by chance.
SLACK = 1.15
MIN_EXPECTED = 10.0  # Rows that two independent flags would share.


def _unit(values: np.ndarray) -> float:
    """Return the power of ten that a column is rounded to, or zero."""
    for digits in range(9):
        if np.allclose(np.round(values, digits), values, 0, 1e-7 * 10.0**-digits):
            return 10.0**-digits
    return 0.0


def _inputs(columns: dict[int, np.ndarray], node: int, noise: np.ndarray) -> tuple[int, ...]:
    """Return the fewest columns that give one to within its own rounding, or none."""

    def suffice(inputs: list[int]) -> bool:
        x = np.column_stack([np.ones(noise.size), *(columns[k] for k in inputs)])
        left = residuals(columns[node], x, noise**-2.0) / noise
        return bool(left @ left < SLACK**2 * (noise.size - x.shape[1]))

    inputs = [other for other in columns if other != node]
    if not suffice(inputs):
        return ()
    for other in inputs[::-1]:
        fewer = [own for own in inputs if own != other]
        inputs = fewer if suffice(fewer) else inputs
    return tuple(inputs) if len(inputs) <= MAX_INPUTS else ()


def formulas_of(table: Table) -> dict[int, tuple[tuple[int, ...], bool]]:
    """Return each computed column's inputs, and whether it is linear in their logs.

    A rounded column shows that it is the result. Where any of them could be, the last is taken.
    """
    nodes = np.flatnonzero(table.continuous & ~table.constant & (table.lag_of == 0)).tolist()
    found: dict[int, tuple[tuple[int, ...], bool]] = {}
    if len(table.values) < 2 * len(nodes) + 20:
        return found
    for logs in (False, True):
        usable = [k for k in nodes if k not in found and (not logs or table.values[:, k].min() > 0)]
        inner = {k: np.log(table.values[:, k]) if logs else table.values[:, k] for k in usable}
        columns = {k: (own - own.mean()) / own.std() for k, own in inner.items()}
        for node in usable[::-1]:
            values = table.values[:, node]
            rounding = _unit(values) / 12**0.5 / (values if logs else np.ones(values.size))
            noise = np.maximum(rounding / inner[node].std(), EXACT)
            if np.median(noise) < COARSE and (inputs := _inputs(columns, node, noise)):
                found[node] = inputs, logs
                del columns[node]
    return found


def warn_of_formulas(table: Table) -> None:
    """Say which columns are taken as computed."""
    named = [
        f"{table.names[node]!r} from {[table.names[k] for k in inputs]}"
        for node, (inputs, _) in (table.formulas or {}).items()
    ]
    if named:
        warnings.warn(
            f"Some columns are computed from others, and are given just those as their parents: "
            f"{'; '.join(named)}. If another of them is the computed one, drop it, or give its "
            f"edges in `expert_knowledge`.",
            stacklevel=5,
        )


def warn_of_dummies(table: Table) -> None:
    """Warn of flags that are never on together, as one category's indicators are not."""
    nodes = [k for k, own in enumerate(table.states) if own == [0, 1] and not table.lag_of[k]]
    flags, weights = np.nan_to_num(table.values[:, nodes]), table.row_weights
    both = flags.T * weights @ flags
    expected = np.outer(both.diagonal(), both.diagonal()) / weights.sum()
    groups = nx.connected_components(nx.Graph((both == 0) & (expected > MIN_EXPECTED)))
    names = [[table.names[nodes[k]] for k in sorted(own)] for own in groups if len(own) > 1]
    if names:
        warnings.warn(
            f"The columns {' and '.join(map(str, names))} exclude each other, as the dummies of "
            f"one category do. They will seem to cause each other, and simulated rows may have "
            f"two of them on. Join them into one column, as with `pd.from_dummies`.",
            stacklevel=5,
        )
