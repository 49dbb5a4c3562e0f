"""The terms by which a child's parents enter its regression, chosen by BIC from cross-products.

That costs the same at any number of rows. For a category it is only a screen, by least squares on
its indicators.
"""

import numpy as np

from pgmpy_bridge.families.design import CHOICE_COST, Design
from pgmpy_bridge.families.least_squares import LeastSquares
from pymc_md.native.jit import compiled, runtime_int
from pymc_md.native.struct import (
    Flags,
    Floats,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Ints3,
    Struct,
    method,
)

MIN_VARIANCE = 1e-10  # Of a standardised child. Less is rounding.
# In place of the line that a parent enters by: all its terms, its lines and a square, or none.
CURVE, BEND, ABSENT = -1, -2, -3
ANY_SCALE = -1
MAX_PAIRS = 12  # Products in one family.


@compiled
def _unexplained(own: "Selection") -> float:
    """Return the residual squares of all the child's terms."""
    fit, total = own.fit, 0.0
    for k in range(own.responses, fit.size):
        total += fit.matrix[k, k]
    return max(total, MIN_VARIANCE)


@compiled
def _criterion(own: "Selection", node: int) -> float:
    """Return the BIC of the terms in use: for a discrete child, only its rough gain over none."""
    fit, n, first = own.fit, own.n_rows[node], own.responses
    choices = 0.0
    for k in range(own.n_pairs):
        choices += CHOICE_COST * own.is_paired[k]
    if own.n_lines[node] == 0:
        gain = -n / 2 * np.log(_unexplained(own) / own.squares)
        return (fit.size - first) * (gain - own.rate[node] * (fit.n_used - 1)) - choices
    best = -np.inf
    for k in range(fit.size - first):
        variance = max(fit.matrix[first + k, first + k] / n, MIN_VARIANCE)
        value = own.offsets[node, k] - n / 2 * (np.log(2 * np.pi * variance) + 1)
        if value > best and (own.only_scale == ANY_SCALE or own.only_scale == k):
            best, own.scale = value, k
    # As in AICc, a parameter costs more when few rows are left over.
    return best - choices - own.rate[node] * (fit.n_used + 1) * n / max(n - fit.n_used - 2, 0.01)


@compiled
def _enter(own: "Selection", place: int, shape: int) -> None:
    """Let a parent enter in some shape."""
    first, last = own.bounds[place], own.bounds[place + 1]
    begin = first + max(shape, 0)
    end = min(first + own.n_own_lines[place] + 1, last) if shape == BEND else begin + (shape >= 0)
    own.fit.use(first, last, begin, last if shape == CURVE else end)


@compiled
def _choose_shapes(own: "Selection", node: int, parents: np.ndarray) -> float:
    """Start with every term, and make each numeric parent in turn simpler if that is better."""
    for place in range(parents.size):
        own.shapes[place] = CURVE
        _enter(own, place, own.shapes[place])
    best = _criterion(own, node)
    for place, parent in enumerate(parents):
        straight = -np.inf
        if own.n_lines[parent]:
            _enter(own, place, runtime_int(BEND))
            value = _criterion(own, node)
            if value >= best:
                best, own.shapes[place] = value, BEND
        for line in range(own.n_lines[parent]):
            _enter(own, place, line)
            value = _criterion(own, node)
            if value > straight:
                straight, own.lines[place] = value, line
        if straight >= best:
            best, own.shapes[place] = straight, own.lines[place]
        _enter(own, place, own.shapes[place])
    return _criterion(own, node)


@compiled
def _screen(own: "Selection", node: int, value: float) -> float:
    fit = own.fit
    each = own.rate[node] * (1 if own.n_lines[node] else fit.size - own.responses)
    for place in range(own.n_parents):
        if _in_a_product(own, place):
            continue
        n_used, shape = fit.n_used, own.shapes[place]
        own.shapes[place] = ABSENT
        _enter(own, place, own.shapes[place])
        without = _criterion(own, node)
        if without - value > each * (n_used - fit.n_used) / 2:
            value = without
        else:
            own.shapes[place] = shape
            _enter(own, place, shape)
    return value


@compiled
def _list_pairs(own: "Selection", parents: np.ndarray) -> None:
    own.n_pairs = 0
    for j in range(parents.size):
        for i in range(j):
            first, last = own.pairs[parents[i], parents[j], 0], own.pairs[parents[i], parents[j], 1]
            if last > first and own.n_pairs < MAX_PAIRS:
                pair = own.listed[own.n_pairs]
                pair[0], pair[1], pair[2] = i, j, own.fit.size
                own.fit.append(first, last)
                pair[3], own.n_pairs = own.fit.size, own.n_pairs + 1


@compiled
def _enter_pair(own: "Selection", k: int, enters: bool) -> None:
    first, last = own.listed[k, 2], own.listed[k, 3]
    own.fit.use(first, last, first, last if enters else first)
    own.is_paired[k] = enters


@compiled
def _in_a_product(own: "Selection", place: int) -> bool:
    found = False
    for k in range(own.n_pairs):
        touches = (own.listed[k, 0] == place) | (own.listed[k, 1] == place)
        found |= own.is_paired[k] and touches
    return found


class Selection(Struct):
    """After ``choose``, ``scale`` and the terms that ``fit`` uses tell which regression it is."""

    first: Ints
    n_lines: Ints
    n_responses: Ints
    offsets: Floats2
    pairs: Ints3
    products: Floats3
    matrix_of: Ints
    n_rows: Floats
    rate: Floats
    fit: LeastSquares
    n_parents: int
    bounds: Ints  # Where in `fit` each parent's terms begin.
    responses: int  # The same for the child's.
    n_own_lines: Ints
    shapes: Ints
    lines: Ints  # Each numeric parent's best line.
    listed: Ints2  # For each product, its parents' places, and where its terms begin and end.
    is_paired: Flags
    n_pairs: int
    squares: float  # Of a discrete child's terms.
    only_scale: int
    scale: int

    def __init__(self, design: Design, max_parents: int) -> None:
        sizes, n = np.diff(design.first), len(design.bases)
        room = np.sort(sizes)[-max_parents - 1 :].sum() + MAX_PAIRS * np.diff(design.pairs).max()
        shared = ("first", "offsets", "pairs", "products", "matrix_of")
        own = ("bounds", "n_own_lines", "shapes", "lines")
        super().__init__(
            **{name: getattr(design, name) for name in shared},
            **{name: np.zeros(n + 1, np.int64) for name in own},
            n_lines=np.array([len(basis.lines) for basis in design.bases]),
            n_responses=np.array(
                [b.n_scales or k for b, k in zip(design.bases, sizes, strict=True)]
            ),
            n_rows=design.rows.weights.sum(1),
            rate=design.rows.bic_rate,
            fit=LeastSquares(1 + room),
            listed=np.zeros((MAX_PAIRS, 4), np.int64),
            is_paired=np.zeros(MAX_PAIRS, bool),
        )

    @method
    def choose(self, node: int, parents: Ints, scale: int) -> float:
        """Return the best regression's BIC, on one scale or on ``ANY_SCALE``."""
        fit, first = self.fit, self.first
        fit.size, self.n_parents, self.only_scale = 1, parents.size, scale
        for place, parent in enumerate(parents):
            self.bounds[place], self.n_own_lines[place] = fit.size, self.n_lines[parent]
            fit.append(first[parent], first[parent + 1])
        self.bounds[parents.size] = fit.size
        _list_pairs(self, parents)
        self.responses = fit.size
        fit.append(first[node], first[node] + self.n_responses[node])
        fit.load(self.products[self.matrix_of[node]])
        self.squares = _unexplained(self)
        for k in range(self.n_pairs):
            _enter_pair(self, k, k >= 0)
        best = _choose_shapes(self, node, parents)
        for k in range(self.n_pairs):
            _enter_pair(self, k, k < 0)
            without = _criterion(self, node)
            _enter_pair(self, k, without < best)
            best = max(best, without)
        return _criterion(self, node)

    @method
    def screen(self, node: int, value: float) -> float:
        """Take out the parents that gain under half their cost, and return what the rest score."""
        return _screen(self, node, value)
