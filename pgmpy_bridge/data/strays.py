"""Cells that were plainly recorded wrongly, after Rousseeuw and Van den Bossche (2018).

A wrong cell is an error in a column both as a child and as a parent, so no family's noise can
stand for it: the column's neighbours would be linked past it, and directions would follow chance.
"""

import numpy as np
from scipy import special

from pgmpy_bridge.data.features import features_of, others_of, residuals
from pgmpy_bridge.data.table import Table

CUT = 4.5  # Deviations, which Gaussian noise passes in one cell of 150,000.
BULK = np.linspace(0.04, 0.96, 7)  # The quantiles that fix a column's scale.
MAX_SHARE = 0.03  # More of a column than this are its own long tail.
N_PASSES, MIN_ROWS_PER_TERM = 3, 10


def _bulk_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Return scores that are normal in a column's bulk, and go on straight, plainly or in logs."""
    knots, normal = (
        np.quantile(values, BULK, weights=weights, method="inverted_cdf"),
        special.ndtri(BULK),
    )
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


def stray_cells(table: Table) -> np.ndarray:
    """Flag the cells that lie far from what the rest of their row predicts."""
    weights, stray = table.row_weights, np.zeros(table.values.shape, bool)
    features, nodes = [features_of(table, node) for node in range(len(table.names))], list[int]()
    for node in np.flatnonzero(table.continuous & ~table.is_ordinal).tolist():
        if node in (table.formulas or {}):  # It adds nothing, but would make its inputs seem exact.
            features[node] = features[node][:0]
        elif (scores := _bulk_scores(table.values[:, node], weights)) is not None:
            features[node], nodes = scores[None], [*nodes, node]
            stray[:, node] = abs(scores) > CUT
    if len(weights) < MIN_ROWS_PER_TERM * (1 + sum(map(len, features))):
        return np.zeros_like(stray)
    for _ in range(N_PASSES):
        used, distance = weights * ~stray.any(1), np.zeros(stray.shape)
        for node in nodes:
            left = residuals(features[node][0], others_of(features, node), used)
            distance[:, node] = abs(left) / np.sqrt(max(used @ left**2 / used.sum(), 1e-4))
        distance[table.perturbed] = 0
        # A wrong cell also throws its neighbours' predictions off, so the worst one takes the
        # blame.
        stray = (distance > CUT) & (distance == distance.max(1, keepdims=True))
    return stray & (weights @ stray <= MAX_SHARE * weights.sum())
