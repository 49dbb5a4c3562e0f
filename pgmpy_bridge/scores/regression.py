"""A regression for each family, scored by BIC. Any kind of column may be a parent of any other.

A numeric child is regressed by least squares, on the best of its scales, and any other by
multinomial logistic regression. A numeric parent enters by a line, a parabola or a spline.

Least squares need only cross-products, and so cost the same at any number of rows. For a discrete
child they serve as a screen: a parent that explains next to nothing there gets no logistic fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.least_squares import LeastSquares
from pgmpy_bridge.families.logistic import MAX_PARAMETERS, Logistic
from pgmpy_bridge.families.regression import fitted_family
from pgmpy_bridge.families.scales import Basis, basis_of
from pgmpy_bridge.scores.base import MAX_PARENTS, Rows, Score, penalty_rate
from pgmpy_bridge.scores.multinomial import Multinomial
from pymc_md.native.jit import compiled, fill, runtime_int
from pymc_md.native.struct import Floats, Floats2, Floats3, Ints, Ints2, method

MAX_CELLS = 2e8  # Of the design, which then takes 1.6 GB.
MAX_TERMS = 4000
MIN_VARIANCE = 1e-10  # Of a standardised child. Less is rounding.
N_REMEMBERED = 2**19
# In place of the line that a parent enters by: all its terms, its lines and a square, or none.
CURVE, BEND, ABSENT = -1, -2, -3


@dataclass(frozen=True)
class Design:
    """Every node's terms at every distinct row, after a row of ones.

    Attributes
    ----------
    first : ndarray
        Where each node's terms begin.
    offsets : ndarray (node, scale)
        A numeric child's log Jacobian on each scale, less the scale's cost.
    products : ndarray
        The terms' cross-products, under each node's weights as ``matrix_of`` tells.
    remembered : ndarray
        Logistic fits, which the chains share as they do the ``Scorer``'s cache.
    """

    bases: list[Basis]
    terms: np.ndarray
    first: np.ndarray
    offsets: np.ndarray
    products: np.ndarray
    matrix_of: np.ndarray
    remembered: np.ndarray


def design_of(rows: Rows) -> Design:
    """Return the design of a table's distinct rows."""
    table, rate = rows.table, penalty_rate("bic", rows)
    bases = [basis_of(table, column) for column in rows.order]
    values = table.values[np.ix_(rows.distinct, rows.order)].T
    sizes = [len(basis.terms(own[:1])) for basis, own in zip(bases, values, strict=True)]
    if sum(sizes) > MAX_TERMS or sum(sizes) * values.shape[1] > MAX_CELLS:
        name = table.names[rows.order[np.argmax(sizes)]]
        raise ValueError(
            f"The regressions would need {sum(sizes):,} terms for {values.shape[1]:,} rows, of "
            f"which {max(sizes)} for {name!r}. Group the rare states of such columns, or take "
            f"fewer rows."
        )
    terms, first = np.ones((1 + sum(sizes), values.shape[1])), np.cumsum([1, *sizes])
    offsets = np.full((len(bases), 3), -np.inf)
    for node, (basis, own) in enumerate(zip(bases, values, strict=True)):
        terms[first[node] : first[node + 1]] = basis.terms(own) or np.zeros((0, own.size))
        for k, scale in enumerate(basis.lines[: basis.n_scales]):
            jacobian = rows.weights[node] @ scale.log_slope(own) - rate[node] * scale.n_parameters
            offsets[node, k] = jacobian if basis.levels is None else 0.0
    _, one, matrix_of = np.unique(rows.weights, axis=0, return_index=True, return_inverse=True)
    products = np.array([terms * rows.weights[node] @ terms.T for node in one])
    return Design(
        bases,
        terms,
        first,
        offsets,
        products,
        matrix_of.ravel(),
        np.zeros((N_REMEMBERED, 2), np.int64),
    )


@compiled
def _unexplained(score: "Regression") -> float:
    """Return the residual squares of all the child's terms."""
    fit, total = score.fit, 0.0
    for k in range(score.bounds[score.n_parents], fit.size):
        total += fit.matrix[k, k]
    return max(total, MIN_VARIANCE)


@compiled
def _criterion(score: "Regression", node: int) -> float:
    """Return the BIC of the terms in use: for a discrete child, only its rough gain over none."""
    fit, n, first = score.fit, score.n_rows[node], score.bounds[score.n_parents]
    if score.n_lines[node] == 0:
        gain = -n / 2 * np.log(_unexplained(score) / score.spread)
        return (fit.size - first) * (gain - score.rate[node] * (fit.n_used - 1))
    best = -np.inf
    for k in range(fit.size - first):
        variance = max(fit.matrix[first + k, first + k] / n, MIN_VARIANCE)
        value = score.offsets[node, k] - n / 2 * (np.log(2 * np.pi * variance) + 1)
        if value > best:
            best, score.scale = value, k
    # As in AICc, a parameter costs more when few rows are left over.
    return best - score.rate[node] * (fit.n_used + 1) * n / max(n - fit.n_used - 2, 0.01)


@compiled
def _enter(score: "Regression", place: int, shape: int) -> None:
    """Let a parent enter in some shape."""
    first, last = score.bounds[place], score.bounds[place + 1]
    begin = first + max(shape, 0)
    end = min(first + score.n_own_lines[place] + 1, last) if shape == BEND else begin + (shape >= 0)
    score.fit.use(first, last, begin, last if shape == CURVE else end)


@compiled
def _choose_shapes(score: "Regression", node: int, parents: np.ndarray) -> float:
    """Start with every term, and make each numeric parent in turn simpler if that is better."""
    for place in range(parents.size):
        score.shapes[place] = CURVE
        _enter(score, place, score.shapes[place])
    best = _criterion(score, node)
    for place, parent in enumerate(parents):
        straight = -np.inf
        if score.n_lines[parent]:
            _enter(score, place, runtime_int(BEND))
            value = _criterion(score, node)
            if value >= best:
                best, score.shapes[place] = value, BEND
        for line in range(score.n_lines[parent]):
            _enter(score, place, line)
            value = _criterion(score, node)
            if value > straight:
                straight, score.lines[place] = value, line
        if straight >= best:
            best, score.shapes[place] = straight, score.lines[place]
        _enter(score, place, score.shapes[place])
    return _criterion(score, node)


@compiled
def _screen(score: "Regression", node: int, value: float) -> float:
    """Take out the parents that gain under half their cost, and return what the rest score."""
    fit = score.fit
    each = score.rate[node] * (fit.size - score.bounds[score.n_parents])
    for place in range(score.n_parents):
        n_used, shape = fit.n_used, score.shapes[place]
        score.shapes[place] = ABSENT
        _enter(score, place, score.shapes[place])
        without = _criterion(score, node)
        if without - value > each * (n_used - fit.n_used) / 2:
            value = without
        else:
            score.shapes[place] = shape
            _enter(score, place, shape)
    return value


@compiled
def _list_lines(score: "Regression", node: int, parents: np.ndarray) -> int:
    """Start the logistic fit with no splines, and return a key for it, or 0 if it is too large."""
    logistic, key = score.logistic, node + 1
    if score.n_responses[node] > MAX_PARAMETERS:
        return 0
    logistic.node, logistic.n_others, logistic.n_terms = (
        node,
        score.first[node + 1] - score.first[node],
        1,
    )
    for place, parent in enumerate(parents):
        if score.shapes[place] == ABSENT:
            continue
        first, last = score.first[parent], score.first[parent + 1]
        if score.n_lines[parent]:
            first, last = first + score.lines[place], first + score.lines[place] + 1
        if (logistic.n_terms + last - first) * logistic.n_others > MAX_PARAMETERS:
            return 0
        for term in range(first, last):
            logistic.used[logistic.n_terms] = term
            logistic.n_terms += 1
        key = (key ^ key >> 29) * 0x2545F4914F6CDD1D + 4 * first - min(score.shapes[place], 0)
    return (key ^ key >> 29) * 0x2545F4914F6CDD1D | 1


@compiled
def _fit_logistic(score: "Regression", node: int, parents: np.ndarray) -> float:
    """Fit the lines, and then try the curves that the screen chose."""
    logistic, each = score.logistic, score.rate[node] * score.logistic.n_others
    fill(logistic.slopes, 0.0)
    value, n_straight = logistic.maximise(-np.inf), logistic.n_terms
    for place, parent in enumerate(parents):
        first, last = score.first[parent] + score.n_lines[parent], score.first[parent + 1]
        if score.n_lines[parent] and ABSENT < score.shapes[place] < 0 and last > first:
            n_terms = logistic.n_terms
            value = logistic.extend(first, first + 1, value, each)
            first += logistic.n_terms - n_terms
            if score.shapes[place] == CURVE and last > first:
                value = logistic.extend(first, last, value, each * (last - first))
    return value - each * n_straight


@compiled
def _remembered_fit(score: "Regression", node: int, parents: np.ndarray, key: int) -> float:
    entry = score.remembered[(key >> 20) & (score.remembered.shape[0] - 1)]
    bits = entry[1]
    if entry[0] ^ bits != key:
        bits = np.float64(_fit_logistic(score, node, parents)).view(np.int64)
        entry[0], entry[1] = key ^ bits, bits
    return np.int64(bits).view(np.float64)


@compiled
def _discrete(score: "Regression", node: int, parents: np.ndarray, screened: float) -> float:
    """Return the better of the logistic regression and, if all parents are discrete, a table."""
    table, core = score.table, _screen(score, node, screened)
    key, tabular = _list_lines(score, node, parents), True
    for parent in parents:
        tabular &= score.n_lines[parent] == 0
    score.is_logistic = key != 0 and not (tabular and parents.size < 2)
    if score.is_logistic:
        value = _remembered_fit(score, node, parents, key) + screened - core
    else:
        value = -np.inf if tabular else table.local(node, parents[:0]) + screened
    counted = table.local(node, parents) if tabular else -np.inf
    if counted > value:
        value, score.is_logistic = counted, False
    return value


class Regression(Score):
    """After ``local``, ``scale`` and the terms in use tell which regression was chosen."""

    first: Ints
    n_lines: Ints
    n_responses: Ints
    offsets: Floats2
    products: Floats3
    matrix_of: Ints
    remembered: Ints2
    n_rows: Floats
    rate: Floats
    fit: LeastSquares
    logistic: Logistic
    table: Multinomial
    n_parents: int
    bounds: Ints  # Where in `fit` each parent's terms begin, and then the child's.
    n_own_lines: Ints
    shapes: Ints
    lines: Ints  # Each numeric parent's best line.
    spread: float  # The squares of a discrete child's terms.
    scale: int
    is_logistic: bool
    design: Design

    def __init__(self, rows: Rows, name: str = "regression", sample_size: float = 1.0) -> None:
        design, n = rows.derived(design_of), len(rows.order)
        sizes = np.diff(design.first)
        super().__init__(
            rows,
            **{
                key: getattr(design, key)
                for key in ("first", "offsets", "products", "matrix_of", "remembered")
            },
            n_lines=np.array([len(basis.lines) for basis in design.bases]),
            n_responses=np.array(
                [b.n_scales or size for b, size in zip(design.bases, sizes, strict=True)]
            ),
            n_rows=rows.weights.sum(1),
            rate=penalty_rate("bic", rows),
            fit=LeastSquares(1 + np.sort(sizes)[-MAX_PARENTS - 1 :].sum()),
            logistic=Logistic(design.terms, rows.codes, rows.weights, int(rows.n_states.max())),
            table=Multinomial(rows, "bic-d", sample_size),
            **{
                key: np.zeros(n + 1, np.int64)
                for key in ("bounds", "n_own_lines", "shapes", "lines")
            },
            design=design,
        )

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        design = rows.derived(design_of)
        return 6 + 0.04 * rows.codes.shape[1] * np.mean([not basis.lines for basis in design.bases])

    @classmethod
    def families(
        cls, table: Table, name: str, sample_size: float
    ) -> Callable[[int, tuple], Family]:
        """Return what fits a child's distribution given its parents, as the score chose it."""
        return partial(fitted_family, cls(Rows.of(table, np.arange(len(table.names)))), table)

    @method
    def fit_every_parent(self, node: int, parents: Ints) -> None:
        """After ``local``, leave its fit in ``logistic``, with the screened parents if they fit."""
        _list_lines(self, node, parents)
        _fit_logistic(self, node, parents)
        for place, parent in enumerate(parents):
            if self.shapes[place] == ABSENT:
                first = self.first[parent] + (self.lines[place] if self.n_lines[parent] else 0)
                last = first + 1 if self.n_lines[parent] else self.first[parent + 1]
                self.logistic.extend(first, last, -np.inf, -1.0)
        self.logistic.maximise(-np.inf)

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        fit, first = self.fit, self.first
        if self.n_rows[node] == 0 or self.n_responses[node] == 0:
            return 0.0
        fit.size, self.n_parents = 1, parents.size
        for place, parent in enumerate(parents):
            self.bounds[place], self.n_own_lines[place] = fit.size, self.n_lines[parent]
            fit.append(first[parent], first[parent + 1])
        self.bounds[parents.size] = fit.size
        fit.append(first[node], first[node] + self.n_responses[node])
        fit.load(self.products[self.matrix_of[node]])
        self.spread = _unexplained(self)
        value = _choose_shapes(self, node, parents)
        return value if self.n_lines[node] else _discrete(self, node, parents, value)
