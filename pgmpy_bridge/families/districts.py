"""Linear regressions whose errors are correlated in some pairs, fitted from a covariance matrix.

A district is a group of columns that two-headed edges join. Its likelihood is maximised by residual
iterative conditional fitting (Drton, Eichler and Richardson 2009), from least squares.
"""

import numpy as np

from pgmpy_bridge.data.features import normal_scores, residuals
from pgmpy_bridge.data.knowledge import MAX_DISTRICT
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.scales import context_terms
from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import accumulate, dot, solve_positive
from pymc_md.native.struct import Flags2, Floats, Floats2, Ints, Ints2, Struct, method

MAX_SWEEPS = 25
TOLERANCE = 1e-4  # In log likelihood.
# Of an error's variance, in its column's. A weak instrument lets it grow until rounding decides.
MAX_ERROR = 100.0
LEAST = 1e-9  # A variance below this is rounding.


def scores_given_contexts(table: Table) -> np.ndarray:
    """Return what the contexts leave unexplained of the variables' normal scores."""
    weights, fixed = table.row_weights, table.fixed_effects
    scores = np.array([normal_scores(column, weights) for column in table.variables.values.T])
    return residuals(
        fixed.removed_from(scores).T, fixed.removed_from(context_terms(table)).T, weights
    ).T


def correlations(table: Table) -> tuple[np.ndarray, float]:
    """Return the correlations of those scores, and the rows that they rest on."""
    weights, scores = table.row_weights, scores_given_contexts(table)
    n = max(weights.sum() - table.fixed_effects.n_parameters - len(context_terms(table)) + 1, 1)
    products = scores * weights @ scores.T + LEAST * n * np.eye(len(scores))
    return products / np.sqrt(np.outer(products.diagonal(), products.diagonal())), n


@compiled
def _set_error(fit: "District", i: int) -> None:
    """Bring a member's error's covariances up to date with its slopes."""
    shared, parents = fit.shared[i], fit.parents[i][: fit.n_parents[i]]
    copy_into(shared, fit.covariance[fit.members[i]])
    for k, parent in enumerate(parents):
        accumulate(shared, -fit.slopes[i, k], fit.covariance[parent])
    for j in range(fit.size):
        value = shared[fit.members[j]]
        for k in range(fit.n_parents[j]):
            value -= fit.slopes[j, k] * shared[fit.parents[j, k]]
        fit.seen[i, j] = fit.seen[j, i] = value


@compiled
def _invert_without(fit: "District", left_out: int) -> float:
    """Set ``inverse`` to that of ``omega`` less one member, and return the log determinant."""
    inverse, n, product = fit.inverse, fit.size, 1.0
    for i in range(n):
        for j in range(n):
            inverse[i, j] = 0.0 if i == left_out or j == left_out else fit.omega[i, j]
    for k in range(n):
        if k != left_out:
            pivot = inverse[k, k] if inverse[k, k] > 0 else np.nan
            product, inverse[k, k] = product * pivot, 1.0
            for j in range(n):
                inverse[k, j] /= pivot
            for i in range(n):
                factor = inverse[i, k] if i != k else 0.0
                inverse[i, k] -= factor
                accumulate(inverse[i], -factor, inverse[k][:n])
    return np.log(product)


@compiled
def _with_column(fit: "District", sibling: int, column: int) -> float:
    """Return the covariance of a column with a sibling's pseudo-variable."""
    total = 0.0
    for j in range(fit.size):
        total += fit.inverse[sibling, j] * fit.shared[j, column]
    return total


@compiled
def _form(matrix: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * dot(b, matrix[i])
    return total


@compiled
def _refit(fit: "District", i: int, n_siblings: int) -> None:
    """Regress a member on its parents, and on the first of its siblings' pseudo-variables."""
    node, parents, n = fit.members[i], fit.parents[i][: fit.n_parents[i]], fit.size
    root, step = fit.root, fit.step[: parents.size + n_siblings]
    for k, parent in enumerate(parents):
        step[k] = fit.covariance[node, parent]
        for j in range(k + 1):
            root[k, j] = fit.covariance[parent, parents[j]]
    for s in range(n_siblings):
        k, sibling = parents.size + s, fit.siblings[s]
        step[k] = _with_column(fit, sibling, node)
        for j, parent in enumerate(parents):
            root[k, j] = _with_column(fit, sibling, parent)
        for t in range(s + 1):
            root[k, parents.size + t] = _form(
                fit.seen, fit.inverse[sibling][:n], fit.inverse[fit.siblings[t]][:n]
            )
    left = fit.covariance[node, node] - 2 * solve_positive(root, step, LEAST)
    copy_into(fit.slopes[i][: parents.size], step)
    fit.omega[i, i] = 0.0
    for s in range(n_siblings):
        fit.omega[i, fit.siblings[s]] = fit.omega[fit.siblings[s], i] = step[parents.size + s]
    explained = _form(fit.inverse, fit.omega[i][:n], fit.omega[i][:n]) if n_siblings else 0.0
    is_sound = left > 0 and 0 <= explained < MAX_ERROR
    fit.omega[i, i] = left + explained if is_sound else np.nan
    _set_error(fit, i)


@compiled
def _log_likelihood(fit: "District") -> float:
    total = _invert_without(fit, fit.size)
    for i in range(fit.size):
        total += dot(fit.inverse[i][: fit.size], fit.seen[i])
    return -fit.n_rows * total / 2


class District(Struct):
    """Fill in ``members``, their ``parents`` and which are ``joined``, and then ``maximise``."""

    covariance: Floats2
    n_rows: float
    size: int
    members: Ints
    parents: Ints2
    n_parents: Ints
    joined: Flags2
    slopes: Floats2
    omega: Floats2  # The errors' covariance under the model...
    seen: Floats2  # ... and in the rows.
    shared: Floats2  # Each error's covariance with every column.
    inverse: Floats2
    siblings: Ints
    root: Floats2
    step: Floats
    excess: Floats  # By how much each error's variance at the maximum exceeds its column's.
    max_sweeps: int = MAX_SWEEPS
    n_sweeps: int  # That raised the likelihood. The slopes are those of one more, which may be NaN.
    apart: float  # The log likelihood with independent errors.

    def __init__(self, covariance: np.ndarray, n_rows: float, capacity: int = MAX_DISTRICT) -> None:
        n, square = len(covariance), (capacity, capacity)
        super().__init__(
            covariance=np.ascontiguousarray(covariance),
            n_rows=n_rows,
            **{k: np.zeros(capacity, np.int64) for k in ("members", "n_parents", "siblings")},
            **{name: np.zeros(square) for name in ("omega", "seen", "inverse")},
            **{name: np.zeros((capacity, n)) for name in ("slopes", "shared")},
            excess=np.zeros(capacity),
            parents=np.zeros((capacity, n), np.int64),
            joined=np.zeros(square, bool),
            root=np.zeros((n + capacity, n + capacity)),
            step=np.zeros(n + capacity),
        )

    def fit_parameters(self) -> None:
        """Maximise, and leave ``slopes`` and ``omega`` at the best values that were reached."""
        self.maximise()
        if not np.isfinite(self.omega[: self.size, : self.size]).all():
            self.max_sweeps = self.n_sweeps
            self.maximise()
            self.max_sweeps = MAX_SWEEPS

    @method
    def maximise(self) -> float:
        """Return the highest log likelihood, but for a constant for each member."""
        for i in range(self.size):
            fill(self.omega[i], 0.0)
            fill(self.slopes[i], 0.0)
        for i in range(self.size):
            _refit(self, i, 0 * i)
        fill(self.excess, 0.0)
        best = self.apart = _log_likelihood(self)
        self.n_sweeps = 0
        for _ in range(self.max_sweeps * (self.size > 1)):
            for i in range(self.size):
                n_siblings = 0
                for j in range(self.size):
                    self.siblings[n_siblings] = j
                    n_siblings += self.joined[i, j]
                _invert_without(self, i)
                _refit(self, i, n_siblings)
            value = _log_likelihood(self)
            if not value > best + TOLERANCE:  # It is NaN once rounding has spoilt a step.
                return value if value > best else best
            best, self.n_sweeps = value, self.n_sweeps + 1
            for i in range(self.size):
                self.excess[i] = max(self.omega[i, i] - 1, 0.0)
        return best
