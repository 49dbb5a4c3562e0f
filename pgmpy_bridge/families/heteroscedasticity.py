"""A Gaussian regression whose log variance is linear in some terms too, by Fisher scoring."""

import numpy as np

from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import accumulate, dot, solve_positive
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method

MAX_TERMS = 64  # Of the mean, and of the spread.
MAX_STEPS = 20
TOLERANCE = 0.01  # In log likelihood.
MAX_LOG_RATIO = (
    12.0  # Between a row's variance and the mean, so that no few rows are fitted exactly.
)


@compiled
def _regress(fit: "VarianceModel", used: np.ndarray, weights: np.ndarray, y: np.ndarray) -> float:
    """Leave weighted least squares' slopes in ``step``, and return half the squares explained."""
    scaled = fit.work[0]
    for j, term in enumerate(used):
        for row in range(scaled.size):
            scaled[row] = weights[row] * fit.terms[term, row]
        fit.step[j] = dot(scaled, y)
        for k in range(j + 1):
            fit.root[j, k] = dot(scaled, fit.terms[used[k]])
    return solve_positive(fit.root, fit.step[: used.size], 1e-10 * fit.root[0, 0])


@compiled
def _fit_mean(fit: "VarianceModel", y: np.ndarray, weights: np.ndarray) -> float:
    """Fit the mean under the present spread. Leave each row's excess square, and return the fit."""
    log_variance, precision, left = fit.work[1], fit.work[2], fit.work[3]
    fill(log_variance, 0.0)
    for k in range(1, fit.n_log_variance):
        accumulate(log_variance, fit.slopes[k], fit.terms[fit.log_variance[k]])
    for row in range(y.size):
        log_variance[row] = min(max(log_variance[row], -MAX_LOG_RATIO), MAX_LOG_RATIO)
        precision[row] = weights[row] * np.exp(-log_variance[row])
    _regress(fit, fit.mean[: fit.n_mean], precision, y)
    copy_into(left, y)
    for k in range(fit.n_mean):
        accumulate(left, -fit.step[k], fit.terms[fit.mean[k]])
    n, squares = dot(weights, fit.terms[0]), 1e-300
    for row in range(y.size):
        left[row] = left[row] ** 2 * precision[row] / max(weights[row], 1e-300)
        squares += weights[row] * left[row]
    for row in range(y.size):
        left[row] = left[row] * n / squares - 1
    return -(n * np.log(squares / n) + dot(weights, log_variance)) / 2


class VarianceModel(Struct):
    """``mean`` and ``spread`` list rows of ``terms``, and each begins with the constant."""

    terms: Floats2
    mean: Ints
    n_mean: int
    log_variance: Ints
    n_log_variance: int
    slopes: Floats  # Of the log variance. The constant's is left to the mean square.
    step: Floats
    root: Floats2
    work: Floats2

    def __init__(self, terms: np.ndarray) -> None:
        super().__init__(
            terms=terms,
            **{name: np.zeros(MAX_TERMS, np.int64) for name in ("mean", "log_variance")},
            **{name: np.zeros(MAX_TERMS) for name in ("slopes", "step")},
            root=np.zeros((MAX_TERMS, MAX_TERMS)),
            work=np.zeros((4, terms.shape[1])),
        )

    @method
    def maximise(self, response: int, weights: Floats) -> float:
        """Return the gain in log likelihood over an even spread."""
        y, slopes = self.terms[response], self.slopes[: self.n_log_variance]
        fill(slopes, 0.0)
        even = best = _fit_mean(self, y, weights)
        for _ in range(MAX_STEPS):
            if (
                _regress(self, self.log_variance[: self.n_log_variance], weights, self.work[3])
                < 2 * TOLERANCE
            ):
                break
            longest = 1.0
            for step in self.step[1 : self.n_log_variance]:
                longest = max(longest, 2 * abs(step))
            accumulate(slopes, 1 / longest, self.step[: slopes.size])
            value = _fit_mean(self, y, weights)
            if value < best + TOLERANCE:
                break
            best = value
        return best - even
