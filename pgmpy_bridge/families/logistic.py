"""Multinomial logistic regression by Newton's method, with no allocation."""

import numpy as np

from pymc_md.native.jit import compiled, copy_into, fill
from pymc_md.native.linalg import accumulate, dot, long_dot, solve_positive
from pymc_md.native.struct import Codes, Floats, Floats2, Ints, Struct, method

MAX_PARAMETERS = 120  # A step costs their square for each row.
RIDGE = 0.01  # The precision of each standardised slope, which keeps a separated fit finite.
MAX_STEPS = 30
TOLERANCE = 0.01  # In log likelihood. The gain that a last step promises is added to the fit.


@compiled
def _evaluate(fit: "Logistic") -> float:
    """Set each row's ``chances``, and return the penalised log likelihood. State 0 is the base."""
    chances = fit.chances[: fit.n_others]
    codes = fit.codes[fit.node]
    weights = fit.weights[fit.node]
    for state in range(fit.n_others):
        fill(chances[state], 0.0)
        for k in range(fit.n_terms):
            accumulate(chances[state], fit.slopes[k * fit.n_others + state], fit.terms[fit.used[k]])
    slopes, total = fit.slopes[: fit.n_terms * fit.n_others], 0.0
    for row in range(weights.size):
        observed, odds = chances[codes[row] - 1, row] if codes[row] else 0.0, 1.0
        for state in range(fit.n_others):
            chances[state, row] = np.exp(min(chances[state, row], 300.0))
            odds += chances[state, row]
        for state in range(fit.n_others):
            chances[state, row] /= odds
        total += weights[row] * (min(observed, 300.0) - np.log(odds))
    return total - RIDGE / 2 * dot(slopes, slopes)


@compiled
def _gradient(fit: "Logistic") -> None:
    codes, weights, residual = fit.codes[fit.node], fit.weights[fit.node], fit.work[0]
    for state in range(fit.n_others):
        for row in range(weights.size):
            residual[row] = weights[row] * ((codes[row] == state + 1) - fit.chances[state, row])
        for k in range(fit.n_terms):
            place = k * fit.n_others + state
            fit.step[place] = long_dot(residual, fit.terms[fit.used[k]]) - RIDGE * fit.slopes[place]


@compiled
def _curvature_between(fit: "Logistic", a: int, b: int) -> None:
    """Fill in the entries of minus the Hessian that join two states."""
    spread, scaled, n = fit.work[0], fit.work[1], fit.n_others
    weights, first, second = fit.weights[fit.node], fit.chances[a], fit.chances[b]
    for row in range(spread.size):
        spread[row] = weights[row] * first[row] * ((a == b) - second[row])
    for j in range(fit.n_terms):
        term = fit.terms[fit.used[j]]
        for row in range(spread.size):
            scaled[row] = spread[row] * term[row]
        for k in range(j + 1):
            value = long_dot(scaled, fit.terms[fit.used[k]]) + RIDGE * (a == b and j == k)
            fit.root[j * n + a, k * n + b] = fit.root[j * n + b, k * n + a] = value


@compiled
def _newton_step(fit: "Logistic") -> float:
    """Set ``step`` and the Cholesky factor ``root``, and return the gain that the step promises."""
    root, step = fit.root, fit.step[: fit.n_terms * fit.n_others]
    _gradient(fit)
    for a in range(fit.n_others):
        for b in range(a + 1):
            _curvature_between(fit, a, b)
    return solve_positive(root, step, RIDGE)


class Logistic(Struct):
    """A regression of one node on the rows of ``terms`` that are listed in ``used``."""

    terms: Floats2
    codes: Codes
    weights: Floats2
    node: int
    n_others: int  # The node's states, less one.
    used: Ints
    n_terms: int
    slopes: Floats  # By term, and then by state.
    kept: Floats
    step: Floats
    root: Floats2
    chances: Floats2
    work: Floats2

    def __init__(
        self, terms: np.ndarray, codes: np.ndarray, weights: np.ndarray, n_states: int
    ) -> None:
        n_rows, n_others = terms.shape[1], min(n_states, MAX_PARAMETERS)
        super().__init__(
            terms=terms,
            codes=codes,
            weights=weights,
            used=np.zeros(MAX_PARAMETERS, np.int64),
            **{name: np.zeros(MAX_PARAMETERS) for name in ("slopes", "kept", "step")},
            root=np.zeros((MAX_PARAMETERS, MAX_PARAMETERS)),
            chances=np.zeros((n_others, n_rows)),
            work=np.zeros((2, n_rows)),
        )

    @method
    def maximise(self, least_gain: float) -> float:
        """Climb from ``slopes``, and return the top, or -inf if its first step promises little."""
        slopes, value = self.slopes[: self.n_terms * self.n_others], _evaluate(self)
        for count in range(MAX_STEPS):
            gain, before = _newton_step(self), value
            if count == 0 and gain < least_gain:
                return -np.inf
            if gain < TOLERANCE:
                return value + gain
            accumulate(slopes, 1.0, self.step[: slopes.size])
            for halving in range(1, 20):
                value = _evaluate(self)
                if value > before:
                    break
                accumulate(slopes, -(0.5**halving), self.step[: slopes.size])
        return value

    @method
    def extend(self, first: int, last: int, value: float, cost: float) -> float:
        """Add some terms if they raise the fit from ``value`` by their cost. Return the net fit."""
        before = self.n_terms
        if (before + last - first) * self.n_others > MAX_PARAMETERS:
            return value
        copy_into(self.kept, self.slopes)
        for term in range(first, last):
            self.used[self.n_terms] = term
            self.n_terms += 1
        new = self.maximise(cost / 2) - cost
        if new > value:
            return new
        self.n_terms = before
        copy_into(self.slopes, self.kept)
        return value
