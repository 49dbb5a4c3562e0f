"""BIC for linear networks with hidden causes, on the columns' normal scores.

With n columns the sampler has 2n nodes. Node n + j has the parent i < j if i and j share a hidden
cause, so a graph with two-headed edges is a DAG, and all the moves over DAGs apply to it. Each
family is scored as if its error were independent, and ``coupling`` adds what each district gains
over that.

An error whose variance exceeds its column's own means that a cause and a hidden cause cancel each
other. That is a coincidence, so the excess has an exponential prior. Without it, every instrument
would serve the reverse effect just as well.
"""

import numpy as np

from pgmpy_bridge.data.knowledge import MAX_DISTRICT
from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.districts import District, correlations
from pgmpy_bridge.scores.base import Score
from pymc_md.native.jit import copy_into, fill
from pymc_md.native.struct import Ints, Ints2, method

MAX_COLUMNS = 24
MIN_VALUES, MAX_TIED = 5, 0.5  # With fewer, or more of the rows at one, ranks are far from normal.


def _correlations(rows: Rows) -> tuple[np.ndarray, float]:
    matrix, n_rows = correlations(rows.table)
    order = rows.order[: len(matrix)]
    return matrix[np.ix_(order, order)], n_rows


class Hidden(Score):
    """``limit`` is on a column's parents, where that is below the room for two-headed edges."""

    is_exact = False
    district: District
    rate: float
    limit: int

    def __init__(self, rows: Rows, limit: int) -> None:
        matrix, n_rows = rows.derived(_correlations)
        rate = np.log(max(n_rows, 1)) / 2
        super().__init__(rows, district=District(matrix, n_rows), rate=rate, limit=limit)

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        return 2.0

    @staticmethod
    def check(table: Table, name: str, max_parents: int) -> bool:
        """Refuse what a linear model of normal scores cannot take."""
        if len(table.names) > MAX_COLUMNS:
            raise ValueError(
                f"`hidden_causes` takes up to {MAX_COLUMNS} columns, lags included, and the table "
                f"has {len(table.names)}."
            )
        if table.perturbed.any():
            raise ValueError("`hidden_causes` takes no interventions. Drop the perturbed rows.")
        for node in np.flatnonzero(~table.constant):
            counts = np.bincount(
                np.unique(table.values[:, node], return_inverse=True)[1], table.row_weights
            )
            if (
                not table.numeric[node]
                or counts.size < MIN_VALUES
                or counts.max() > MAX_TIED * counts.sum()
            ):
                raise ValueError(
                    f"With `hidden_causes`, the model is linear on normal scores, so it cannot "
                    f"take the column {table.names[node]!r}. That needs numbers or ordered "
                    f"categories, with at least {MIN_VALUES} values, and none in over half the "
                    f"rows. Drop it, or fit each of its states alone."
                )
        return False

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return a column's BIC given its parents, or the cost of some two-headed edges."""
        fit = self.district
        if node >= fit.covariance.shape[0]:
            return -self.rate * parents.size
        if parents.size > self.limit:
            return -np.inf
        fit.size, fit.members[0], fit.n_parents[0] = 1, node, parents.size
        copy_into(fit.parents[0][: parents.size], parents)
        return fit.maximise() - fit.n_rows / 2 * np.log(2 * np.pi) - self.rate * (parents.size + 2)

    @method
    def coupling(self, members: int, parents: Ints2, siblings: Ints) -> float:
        """Return what a district, given as bits, gains from its errors' correlations."""
        fit, n = self.district, self.district.covariance.shape[0]
        fit.size = 0
        for node in range(n):
            if members >> node & 1:
                if fit.size == MAX_DISTRICT:
                    return -np.inf
                fit.members[fit.size], fit.size = node, fit.size + 1
        fill(fit.n_parents, 0)
        for i, node in enumerate(fit.members[: fit.size]):
            for parent in parents[node]:
                if parent < n:
                    fit.parents[i, fit.n_parents[i]] = parent
                    fit.n_parents[i] += 1
            for j in range(fit.size):
                fit.joined[i, j] = siblings[node] >> fit.members[j] & 1
        gain = fit.maximise() - fit.apart
        for i in range(fit.size):
            gain -= fit.excess[i]
        return gain
