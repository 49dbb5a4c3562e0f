"""From a checked table, a score and constraints to the problem that the sampler solves."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pgmpy_bridge.dag.graph import to_adjacency, to_parents
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.data.knowledge import Rules
from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.context import InContext
from pgmpy_bridge.scores.hidden import Hidden
from pgmpy_bridge.scores.python import PgmpyScore, PythonScore
from pgmpy_bridge.scores.spec import ScoreSpec


@dataclass(frozen=True)
class Numbering:
    """Translates between the data's columns and the sampler's nodes.

    Matrices in the sampler are (child, parent); those that users see are (parent, child).
    """

    order: np.ndarray  # The column of each node.
    max_parents: int
    has_hidden: bool = False  # If so, as many nodes again hold the two-headed edges.

    def to_nodes(self, flags: np.ndarray, hidden: Any = 0) -> np.ndarray:
        """Renumber a (child, parent) matrix over columns, and one of two-headed edges."""
        n, places = self.order.size, np.ix_(self.order, self.order)
        nodes = np.pad(flags[places], (0, n * self.has_hidden))
        if self.has_hidden:
            nodes[n:, :n] = np.tril(np.broadcast_to(hidden, (n, n))[places], -1)
        return np.ascontiguousarray(nodes)

    def to_parent_lists(self, flags: np.ndarray, hidden: Any = 0) -> np.ndarray:
        """Return the parent lists of a (child, parent) matrix over columns."""
        return to_parents(self.to_nodes(flags, hidden), self.max_parents)

    def to_columns(self, matrices: np.ndarray) -> np.ndarray:
        """Return the sampler's matrices as users see them."""
        node = np.argsort(self.order)
        return matrices[..., node[None, :], node[:, None]]

    def two_headed(self, matrices: np.ndarray) -> np.ndarray | None:
        """Return the sampler's two-headed edges as symmetric matrices, if it has any."""
        if not self.has_hidden:
            return None
        half = self.to_columns(matrices[..., self.order.size :, :])
        return half + half.swapaxes(-1, -2)

    def hidden(self, parents: np.ndarray) -> np.ndarray | None:
        """Return the two-headed edges of some parent lists."""
        return self.two_headed(to_adjacency(parents))

    def adjacency(self, parents: np.ndarray) -> np.ndarray:
        """Return parent lists as adjacency matrices, as users see them."""
        return self.to_columns(to_adjacency(parents))


def make_problem(
    table: Table,
    spec: ScoreSpec,
    rules: Rules,
    numbering: Numbering,
) -> tuple[Problem, float]:
    """Return the problem, and the constant that its log posteriors leave out."""
    rows = Rows.of(table.modelled, numbering.order)
    theirs = PgmpyScore(spec, table, rows.order)
    constant, per_edge = theirs.structure_prior()
    make_score: Any = spec.compiled or partial(PythonScore, score=theirs)
    if numbering.has_hidden:
        make_score = partial(Hidden, limit=rules.limit)
    microseconds = make_score.func.microseconds(rows)
    if table.optional_contexts and not numbering.has_hidden:
        make_score = partial(InContext, make_inner=make_score)
        microseconds *= 1 + len(table.optional_contexts)
    if spec.compiled is None and (table.row_weights % 1).any():
        raise ValueError(
            f"{spec.kind.__name__} runs through pgmpy, which takes no fractional weights. Use "
            f'whole numbers in `sample_weight`, and `missing="drop"` in place of `"impute"`.'
        )
    log_factors = np.log(np.where(rules.factors > 0, rules.factors, 1.0))
    problem = Problem(
        rows=rows,
        make_score=make_score,
        score_microseconds=microseconds,
        log_edge_prior=numbering.to_nodes(log_factors + per_edge, np.log(rules.hidden_factor)),
        allowed=numbering.to_nodes(rules.allowed, rules.confoundable),
        required=numbering.to_nodes(rules.required),
        max_parents=numbering.max_parents,
        n_rows=table.row_weights.sum(),
        indecomposable=numbering.has_hidden,
    )
    return problem, constant
