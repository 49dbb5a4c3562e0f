"""Cells that look wrongly recorded, after Rousseeuw and Van den Bossche (2018).

A wrong cell is an error in a column both as a child and as a parent, so no family's noise can
stand for it, and the column's neighbours are linked past it. Only the user knows whether a cell is
wrong, so these are named, and are fitted like any other.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from pgmpy_bridge.data.features import features_of, others_of, residuals
from pgmpy_bridge.data.relations import relations_of
from pgmpy_bridge.data.table import Table

CUT = 4.5  # Deviations, which Gaussian noise passes in one cell of 150,000.
BULK = np.linspace(0.04, 0.96, 7)  # The quantiles that fix a column's scale.
MAX_SHARE = 0.03  # More of a column than this are its own long tail.
# A partial correlation below the first of these standard errors gets no link, and one above the
# second a sure one.
NO_LINK, SURE_LINK = 2.5, 3.5
N_NAMED = 3
N_PASSES, MIN_ROWS_PER_TERM = 5, 10


def _bulk_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Return scores that are normal in a column's bulk, and go on straight, plainly or in logs."""
    knots = np.quantile(values, BULK, weights=weights, method="inverted_cdf")
    normal = special.ndtri(BULK)
    if not (np.diff(knots) > 0).all():
        return None

    def scores(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
        slopes = normal[-1] / (knots[-1] - knots[3]), normal[-1] / (knots[3] - knots[0])
        above, below = np.maximum(x - knots[-1], 0), np.minimum(x - knots[0], 0)
        return np.interp(x, knots, normal) + slopes[0] * above + slopes[1] * below

    plain = scores(values, knots)
    if values.min() < 0 or knots[0] == 0:
        return plain
    logs = scores(np.log(np.maximum(values, knots[0] / 1e3)), np.log(knots))
    skewed = knots[-1] - knots[3] > 1.5 * (knots[3] - knots[0])
    return np.where(skewed & (abs(logs) < abs(plain)), logs, plain)


def _features(table: Table) -> tuple[list[np.ndarray], list[int]]:
    """Return every column's terms, and the measurements that can be checked."""
    features, nodes = [features_of(table, node) for node in range(len(table.names))], list[int]()
    # A column that follows from others would make those seem exact.
    results = [relation.result for relation in relations_of(table)]
    for node in np.flatnonzero(
        (table.continuous & ~table.is_ordinal)[: table.n_variables]
    ).tolist():
        if node in results:
            features[node] = features[node][:0]
        elif (scores := _bulk_scores(table.values[:, node], table.row_weights)) is not None:
            features[node], nodes = scores[None], [*nodes, node]
    return [table.fixed_effects.removed_from(terms) for terms in features], nodes


def _far_cells(table: Table, features: list[np.ndarray], nodes: list[int]) -> np.ndarray:
    """Flag the cells that lie far from what the rest of their row predicts."""
    weights, far = table.row_weights, np.zeros(table.values.shape, bool)
    # Every row counts at first, so that a rare cause can explain the extreme values of its effect.
    for _ in range(N_PASSES):
        used, distance, before = weights * ~far.any(1), np.zeros(far.shape), far
        for node in nodes:
            left = residuals(features[node][0], others_of(features, node), used)
            distance[:, node] = abs(left) / np.sqrt(max(used @ left**2 / used.sum(), 1e-4))
        distance[table.perturbed if table.imputed is None else table.perturbed | table.imputed] = 0
        # A wrong cell also throws its neighbours' predictions off, so the worst takes the blame.
        far = (distance > CUT) & (distance == distance.max(1, keepdims=True))
        if (far == before).all():
            break
    return far & (weights @ far <= MAX_SHARE * weights.sum())


def _changes_a_link(features: list[np.ndarray], weights: np.ndarray, kept: np.ndarray) -> bool:
    """Tell whether two columns are plainly linked only with some rows, or only without them."""
    terms, found = np.vstack(features), []
    for row_weights in (weights, weights * kept):
        precision = np.linalg.pinv(
            np.atleast_2d(np.cov(terms, aweights=row_weights)), hermitian=True
        )
        sizes = np.sqrt(np.maximum(precision.diagonal(), 1e-300))
        found.append(abs(precision) / np.outer(sizes, sizes) * np.sqrt(row_weights.sum()))
    return bool(((np.minimum(*found) < NO_LINK) & (np.maximum(*found) > SURE_LINK)).any())


def checked_cells(table: Table, index: pd.Index) -> pd.DataFrame:
    """Flag the suspect cells by the user's rows, and warn if a link hangs on them."""
    table, now = table.modelled, np.flatnonzero(table.variables.lag_of == 0)
    (features, nodes), flags = _features(table), np.zeros((len(index), now.size), bool)
    if nodes and len(table.values) >= MIN_ROWS_PER_TERM * (1 + sum(map(len, features))):
        far = _far_cells(table, features, nodes)
        np.logical_or.at(flags, table.row_origins, far[:, now])
        if flags.any() and _changes_a_link(features, table.row_weights, ~far.any(1)):
            cells = [
                f"{table.names[k]!r} in row {index[[row]].tolist()[0]!r}"
                for row, k in np.argwhere(flags)[:N_NAMED]
            ]
            warnings.warn(
                f"Some links hang on {flags.sum()} of the cells, which lie far from what the "
                f"rest of their rows imply, such as {', '.join(cells)}. They were fitted as they "
                f"are. If they were recorded wrongly, fit again without those rows: "
                f"`X = X[~search.suspect_cells_.any(axis=1)]`.",
                stacklevel=5,
            )
    return pd.DataFrame(flags, index, pd.Index([table.names[k] for k in now], tupleize_cols=False))
