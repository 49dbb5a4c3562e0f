"""Sums of products of continuous nodes, within each configuration of some discrete ones.

With no discrete node they are read off a matrix, so a family costs the same at any number of rows.
The values are standardised, so no unit or offset costs precision.
"""

from typing import Any

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores import assumptions
from pgmpy_bridge.scores.base import Score
from pgmpy_bridge.scores.counts import Counts
from pymc_md.native.jit import compiled, fill
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints, method

SINGULAR = 1e-11  # A conditional variance below this part of the whole is rounding.


class MomentScore(Score):
    """A score that is a sum over configurations. A subclass gives ``of_group``.

    ``moments`` holds the products of the nodes in ``continuous``, with the sums in one more row
    and the count in its last entry.
    """

    counts: Counts
    values: Floats2
    log_sd: Floats
    cross_products: Floats3
    matrix_of: Ints
    discrete: Ints
    continuous: Ints
    n_discrete: int
    n_continuous: int
    moments: Floats2
    pivots: Floats
    row: Floats
    first_row: Ints  # The rows of each cell, as linked lists.
    next_row: Ints

    def __init__(self, rows: Rows, **values: Any) -> None:
        counts, size = Counts(rows), min(len(rows.n_states), 40) + 2
        super().__init__(
            rows,
            counts=counts,
            values=rows.values,
            log_sd=rows.log_sd,
            cross_products=rows.cross_products[0],
            matrix_of=rows.cross_products[1],
            **{name: np.zeros(size, np.int64) for name in ("discrete", "continuous")},
            **{name: np.zeros(size) for name in ("pivots", "row")},
            moments=np.zeros((size, size)),
            first_row=np.zeros(counts.joint.size, np.int64),
            next_row=np.zeros(counts.cell.size, np.int64),
            **values,
        )

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        return 1 + 0.015 * rows.codes.shape[1] * np.mean(rows.n_states > 0)

    @staticmethod
    def check(table: Table, name: str, max_parents: int) -> bool:
        """Refuse a column that others determine, and warn of those that are not Gaussian."""
        assumptions.refuse_linear_dependence(table, max_parents)
        return assumptions.warn_unless_gaussian(table, name)

    @method
    def of_group(self, size: int, given: int) -> float:
        """Score the last ``size - given`` continuous nodes given the rest, from ``moments``."""
        return 0.0

    @method
    def sort_family(self, node: int, parents: Ints) -> None:
        """Divide a family into its discrete and its continuous nodes, with the child last."""
        self.n_discrete = self.n_continuous = 0
        for place in range(parents.size + 1):
            member = parents[place] if place < parents.size else node
            if self.counts.n_states[member]:
                self.discrete[self.n_discrete] = member
                self.n_discrete += 1
            else:
                self.continuous[self.n_continuous] = member
                self.n_continuous += 1

    @method
    def over_groups(self, node: int, n_discrete: int, given: int) -> float:
        """Sum ``of_group`` over the configurations of the first discrete nodes."""
        size, total = self.n_continuous, 0.0
        if n_discrete == 0 and size:
            _read_moments(self, node)
            return self.of_group(size, given) if self.moments[size, size] > 0 else 0.0
        first = self.first_row[: self.counts.split(self.discrete[:n_discrete])]
        fill(first, -1)
        for row, cell in enumerate(self.counts.cell):
            if self.counts.weights[node, row] > 0:
                self.next_row[row], first[cell] = first[cell], row
        for row in first:
            if row >= 0:
                _sum_moments(self, node, row)
                total += self.of_group(size, given)
        return total


@compiled
def _read_moments(score: MomentScore, node: int) -> None:
    matrix, nodes = score.cross_products[score.matrix_of[node]], score.continuous
    nodes[score.n_continuous] = matrix.shape[0] - 1
    for i in range(score.n_continuous + 1):
        for j in range(i + 1):
            score.moments[i, j] = matrix[nodes[i], nodes[j]]


@compiled
def _sum_moments(score: MomentScore, node: int, row: int) -> None:
    size, moments, x = score.n_continuous, score.moments, score.row
    for i in range(size + 1):
        fill(moments[i][: i + 1], 0.0)
    x[size] = 1.0
    while row >= 0:
        for i in range(size):
            x[i] = score.values[score.continuous[i], row]
        for i in range(size + 1):
            weighted = score.counts.weights[node, row] * x[i]
            for j in range(i + 1):
                moments[i, j] += weighted * x[j]
        row = score.next_row[row]


@compiled
def factorise(score: MomentScore, size: int, prior_count: float, ridge: float) -> None:
    """Set ``pivots`` to each node's sum of squares given the earlier ones, about their means."""
    moments, count = score.moments, score.moments[size, size] + prior_count
    for i in range(size):
        for j in range(i + 1):
            value = moments[i, j] - moments[size, i] * moments[size, j] / count + ridge * (i == j)
            for k in range(j):
                value -= moments[i, k] * moments[j, k] * score.pivots[k]
            if i == j:
                score.pivots[i] = value if value > SINGULAR * count else 0.0
            else:
                moments[i, j] = value / score.pivots[j] if score.pivots[j] else 0.0
