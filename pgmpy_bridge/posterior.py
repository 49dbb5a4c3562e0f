"""From a checked table, a score and constraints to the problem that the sampler solves."""

from dataclasses import dataclass

import numpy as np

from pgmpy_bridge.dag.graph import to_adjacency, to_parents
from pgmpy_bridge.dag.problem import Problem
from pgmpy_bridge.scores import PythonScore, ScoreSpec
from pgmpy_bridge.table import Table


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


def _distinct_rows(table: Table, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows by node, and how often each counts for each node."""
    rows = np.ascontiguousarray(table.values[:, order], np.uint16)
    packed = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    weights = [np.bincount(inverse[~table.perturbed[:, i]], minlength=first.size) for i in order]
    return np.ascontiguousarray(rows[first].T), np.array(weights, np.int32)


def make_problem(
    table: Table,
    spec: ScoreSpec,
    edge_prior: float,
    rules: tuple[np.ndarray, np.ndarray],
    numbering: Numbering,
) -> tuple[Problem, float]:
    """Return the problem, and the constant that its log posteriors leave out."""
    python_score = PythonScore(spec, table, numbering.order)
    constant, per_edge = python_score.structure_prior()
    compiled = spec.compiled_kind is not None
    codes, weights = np.zeros((0, 0), np.uint16), np.zeros((0, 0), np.int32)
    if compiled:
        codes, weights = _distinct_rows(table, numbering.order)
    problem = Problem(
        codes=codes,
        weights=weights,
        n_states=np.array([len(table.states[i] or ()) for i in numbering.order]),
        kind=spec.compiled_kind or 0,
        sample_size=spec.settings.get("equivalent_sample_size", 1.0) if compiled else 1.0,
        python_score=None if compiled else python_score,
        log_edge_prior=np.log(edge_prior) + per_edge,
        allowed=numbering.to_nodes(rules[0]),
        required=numbering.to_nodes(rules[1]),
        max_parents=numbering.max_parents,
        n_rows=len(table.values),
    )
    return problem, constant
