"""From a checked table, a score and constraints to the problem that the sampler solves."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pgmpy_bridge.dag.graph import to_adjacency, to_parents
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.base import Rows
from pgmpy_bridge.scores.python import PgmpyScore, PythonScore
from pgmpy_bridge.scores.spec import ScoreSpec


@dataclass(frozen=True)
class Numbering:
    """Translates between the data's columns and the sampler's nodes.

    Matrices in the sampler are (child, parent); those that users see are (parent, child).
    """

    order: np.ndarray  # The column of each node.
    max_parents: int

    def to_nodes(self, flags: np.ndarray) -> np.ndarray:
        """Renumber a (child, parent) matrix over columns."""
        return np.ascontiguousarray(flags[np.ix_(self.order, self.order)])

    def to_parent_lists(self, flags: np.ndarray) -> np.ndarray:
        """Return the parent lists of a (child, parent) matrix over columns."""
        return to_parents(self.to_nodes(flags), self.max_parents)

    def to_columns(self, matrices: np.ndarray) -> np.ndarray:
        """Return the sampler's matrices as users see them."""
        node = np.argsort(self.order)
        return matrices[..., node[None, :], node[:, None]]

    def adjacency(self, parents: np.ndarray) -> np.ndarray:
        """Return parent lists as adjacency matrices, as users see them."""
        return self.to_columns(to_adjacency(parents))


def make_problem(
    table: Table,
    spec: ScoreSpec,
    edge_prior: float,
    rules: tuple[np.ndarray, np.ndarray],
    numbering: Numbering,
) -> tuple[Problem, float]:
    """Return the problem, and the constant that its log posteriors leave out."""
    theirs, rows = PgmpyScore(spec, table, numbering.order), Rows.of(table, numbering.order)
    constant, per_edge = theirs.structure_prior()
    make_score: Any = spec.compiled or partial(PythonScore, score=theirs)
    if spec.compiled is None and (table.row_weights % 1).any():
        raise ValueError(
            f"{spec.kind.__name__} runs through pgmpy, which takes no fractional weights. Use "
            f'whole numbers in `sample_weight`, and `missing="drop"` in place of `"impute"`.'
        )
    problem = Problem(
        rows=rows,
        make_score=make_score,
        score_microseconds=make_score.func.microseconds(rows),
        log_edge_prior=np.log(edge_prior) + per_edge,
        allowed=numbering.to_nodes(rules[0]),
        required=numbering.to_nodes(rules[1]),
        max_parents=numbering.max_parents,
        n_rows=table.row_weights.sum(),
    )
    return problem, constant
