"""What ``"auto"`` means for a table: BDeu for categories, and regressions for measurements.

Whole numbers and ordered categories may be either, as state codes or as ratings. There each column
is predicted from its best partner, on rows that were held out, and the better score wins.
"""

from dataclasses import replace

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.spec import ScoreSpec

MAX_ROWS = 4000
N_FOLDS = 3


def _held_out(spec: ScoreSpec, table: Table, tested: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the log probability of some rows' cells in some columns, given each one's partner."""
    trained, n = replace(table, weights=table.row_weights * ~tested), len(table.names)
    assert spec.compiled is not None
    score, families = spec.compiled(Rows.of(trained, np.arange(n))), spec.families(trained)
    total = np.zeros(tested.sum())
    for child in columns.tolist():
        choices = [(), *((parent,) for parent in range(n) if parent != child)]
        best = max(choices, key=lambda parents: score.local(child, np.array(parents, np.int64)))
        total += (
            families.of(child, best).logp(table.values[tested].T) * ~table.perturbed[tested, child]
        )
    return total


def prefers_regression(as_states: Table, as_ordered: Table, sample_size: float) -> bool:
    """Tell whether the order of some columns' values helps to predict, by over a standard error."""
    known = np.flatnonzero(~np.isnan(as_states.values).any(1))
    if known.size < 3 * N_FOLDS:  # Too few rows to tell, and regressions need fewer.
        return True
    # The folds follow the rows' contents, so that their order decides nothing.
    rows = known[np.lexsort(as_states.values[known].T[as_states.take(known).canonical_order()])]
    rows = np.random.default_rng(0).permutation(rows)[:MAX_ROWS]
    fold, columns = np.arange(rows.size) % N_FOLDS, np.flatnonzero(as_ordered.numeric)
    ordered = replace(as_ordered.take(rows), ordinal=as_ordered.numeric)
    gains = np.zeros(rows.size)
    for name, table, sign in (("regression", ordered, 1), ("bdeu", as_states.take(rows), -1)):
        for k in range(N_FOLDS):
            gains[fold == k] += sign * _held_out(
                ScoreSpec.of(name, sample_size), table, fold == k, columns
            )
    weights = as_states.row_weights[rows]
    mean = np.average(gains, weights=weights)
    return bool(mean > np.sqrt(np.average((gains - mean) ** 2, weights=weights) / weights.sum()))
