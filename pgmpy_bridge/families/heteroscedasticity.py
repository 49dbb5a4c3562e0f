"""A Gaussian regression whose log variance is linear in some terms too (Harvey 1976).

The fit begins at least squares, and then improves the variance and the mean in turn. The costly
part is the mean's weighted cross-products. Those are made once, when the variance is nearly right,
and then only give each step its direction.
"""

import numpy as np

from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import accumulate, long_dot, solve_positive, weighted_squares
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method

MAX_TERMS = 64  # Of the mean, and of the variance.
MAX_STEPS, MAX_HALVINGS = 20, 4
TOLERANCE, NEARLY_RIGHT = 0.01, 3.0  # Gains in log likelihood.
# Between a row's variance and the mean, so that no few rows are fitted exactly.
MAX_LOG_RATIO = 12.0
TILE = 512  # So many rows of all the terms stay in the processor's cache.


class VarianceModel(Struct):
    """``mean`` and ``log_variance`` list rows of ``terms``, and each begins with the constant."""

    terms: Floats2
    mean: Ints
    n_mean: int
    log_variance: Ints
    n_log_variance: int
    slopes: Floats  # Of the log variance. The constant's is left to the mean square.
    step: Floats
    root: Floats2
    mean_products: Floats2
    variance_products: Floats2
    residuals: Floats
    row_log_variance: Floats
    precision: Floats  # Each row's, times its weight.
    work: Floats
    squares: float  # The mean of the residuals' squares, each over its variance.

    def __init__(self, terms: np.ndarray) -> None:
        by_row = "residuals", "row_log_variance", "precision", "work"
        square = "root", "mean_products", "variance_products"
        super().__init__(
            terms=terms,
            **{name: np.zeros(MAX_TERMS, np.int64) for name in ("mean", "log_variance")},
            **{name: np.zeros(MAX_TERMS) for name in ("slopes", "step")},
            **{name: np.zeros((MAX_TERMS, MAX_TERMS)) for name in square},
            **{name: np.zeros(terms.shape[1]) for name in by_row},
        )

    @method
    def maximise(self, response: int, weights: Floats, products: Floats2) -> float:
        """Return the gain in log likelihood over an even variance. ``products`` are the terms'."""
        _start_at_least_squares(self, response, products)
        fill(self.slopes, 0.0)
        _set_precision(self, weights)
        even = value = _log_likelihood(self, weights)
        listed = self.log_variance[: self.n_log_variance]
        _cross_products(self, listed, weights, self.variance_products)
        for _ in range(MAX_STEPS):
            before, value = value, _improve_variance(self, weights, value)
            if value < before + NEARLY_RIGHT:
                break
        _cross_products(self, self.mean[: self.n_mean], self.precision, self.mean_products)
        for _ in range(MAX_STEPS):
            _improve_mean(self)
            before, value = value, _improve_variance(self, weights, _log_likelihood(self, weights))
            if value < before + TOLERANCE:
                break
        return value - even


@compiled
def _cross_products(
    fit: VarianceModel, used: np.ndarray, weights: np.ndarray, products: np.ndarray
) -> None:
    for j in range(used.size):
        fill(products[j], 0.0)
    for first in range(0, weights.size, TILE):
        some = weights[first : first + TILE]
        scaled = fit.work[: some.size]
        for j in range(used.size):
            term = fit.terms[used[j]][first:]
            for row in range(scaled.size):
                scaled[row] = some[row] * term[row]
            for k in range(j + 1):
                products[j, k] += long_dot(scaled, fit.terms[used[k]][first:])


@compiled
def _solve(fit: VarianceModel, products: np.ndarray, size: int) -> float:
    """Turn ``step`` from a gradient into Newton's step, and return half their product."""
    for j in range(size):
        copy_into(fit.root[j][: j + 1], products[j])
    return solve_positive(fit.root, fit.step[:size], 1e-10 * products[0, 0])


@compiled
def _start_at_least_squares(fit: VarianceModel, response: int, products: np.ndarray) -> None:
    for j in range(fit.n_mean):
        fit.step[j] = products[fit.mean[j], response]
        for k in range(j + 1):
            fit.mean_products[j, k] = products[fit.mean[j], fit.mean[k]]
    _solve(fit, fit.mean_products, fit.n_mean)
    copy_into(fit.residuals, fit.terms[response])
    for j in range(fit.n_mean):
        accumulate(fit.residuals, -fit.step[j], fit.terms[fit.mean[j]])


@compiled
def _bounded_exp(x: float) -> float:
    """Return ``exp(x)`` to eight digits within ``MAX_LOG_RATIO``, in a form that vectorises."""
    y = x * (1 / 64)
    value = 1 + y * (1 / 5 + y * (1 / 30 + y * (1 / 210)))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24) * value)))
    for _ in range(6):
        value *= value
    return value


@compiled
def _set_precision(fit: VarianceModel, weights: np.ndarray) -> None:
    log_variance, precision = fit.row_log_variance, fit.precision
    fill(log_variance, 0.0)
    for k in range(1, fit.n_log_variance):
        accumulate(log_variance, fit.slopes[k], fit.terms[fit.log_variance[k]])
    for row in range(weights.size):
        value = log_variance[row] if log_variance[row] < MAX_LOG_RATIO else MAX_LOG_RATIO
        log_variance[row] = value = value if value > -MAX_LOG_RATIO else -MAX_LOG_RATIO
        precision[row] = weights[row] * _bounded_exp(-value)


@compiled
def _weigh_residuals(fit: VarianceModel) -> None:
    work, precision, residuals = fit.work, fit.precision, fit.residuals
    for row in range(work.size):
        work[row] = precision[row] * residuals[row]


@compiled
def _log_likelihood(fit: VarianceModel, weights: np.ndarray) -> float:
    """Return it but for a constant, at the best overall size of the variance."""
    n = long_dot(weights, fit.terms[0])
    _weigh_residuals(fit)
    fit.squares = (long_dot(fit.work, fit.residuals) + 1e-300) / n
    return -(n * np.log(fit.squares) + long_dot(weights, fit.row_log_variance)) / 2


@compiled
def _improve_variance(fit: VarianceModel, weights: np.ndarray, value: float) -> float:
    """Take a step of Fisher scoring from the present log likelihood, and return the new one."""
    excess, step, per_square = fit.work, fit.step[: fit.n_log_variance], 1 / fit.squares
    precision, residuals = fit.precision, fit.residuals
    for row in range(excess.size):
        excess[row] = precision[row] * residuals[row] * residuals[row] * per_square - weights[row]
    for k in range(step.size):
        step[k] = long_dot(excess, fit.terms[fit.log_variance[k]])
    if _solve(fit, fit.variance_products, step.size) < 2 * TOLERANCE:
        return value
    length = 1.0
    for k in range(1, step.size):
        length = min(length, 0.5 / max(abs(step[k]), 0.5))
    accumulate(fit.slopes, length, step)
    for halving in range(1, MAX_HALVINGS + 2):
        _set_precision(fit, weights)
        new_value = _log_likelihood(fit, weights)
        if new_value > value or halving > MAX_HALVINGS:
            break
        # The last time, it goes all the way back.
        accumulate(fit.slopes, -length * 0.5 ** min(halving, MAX_HALVINGS - 1), step)
    return new_value


@compiled
def _improve_mean(fit: VarianceModel) -> None:
    """Go to the best mean along the direction that the stored cross-products give."""
    _weigh_residuals(fit)
    for j in range(fit.n_mean):
        fit.step[j] = long_dot(fit.work, fit.terms[fit.mean[j]])
    slope, change = 2 * _solve(fit, fit.mean_products, fit.n_mean), fit.work
    fill(change, 0.0)
    for j in range(fit.n_mean):
        accumulate(change, fit.step[j], fit.terms[fit.mean[j]])
    curvature = 1e-300 + weighted_squares(fit.precision, change)
    accumulate(fit.residuals, -slope / curvature, change)
