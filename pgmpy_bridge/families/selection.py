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
def _unexplained(selection: "Selection") -> float:
    """Return the residual squares of all the child's terms."""
    fit, total = selection.fit, 0.0
    for k in range(selection.responses, fit.size):
        total += fit.matrix[k, k]
    return max(total, MIN_VARIANCE)


@compiled
def _criterion(selection: "Selection", node: int) -> float:
    """Return the BIC of the terms in use: for a discrete child, only its rough gain over none."""
    fit, n, first = selection.fit, selection.n_rows[node], selection.responses
    choices = 0.0
    for k in range(selection.n_pairs):
        choices += CHOICE_COST * selection.is_paired[k]
    if selection.n_lines[node] == 0:
        gain = -n / 2 * np.log(_unexplained(selection) / selection.squares)
        return (fit.size - first) * (gain - selection.rate[node] * (fit.n_used - 1)) - choices
    best = -np.inf
    for k in range(fit.size - first):
        variance = max(fit.matrix[first + k, first + k] / n, MIN_VARIANCE)
        value = selection.offsets[node, k] - n / 2 * (np.log(2 * np.pi * variance) + 1)
        if value > best and (selection.only_scale == ANY_SCALE or selection.only_scale == k):
            best, selection.scale = value, k
    # As in AICc, a parameter costs more when few rows are left over.
    return (
        best - choices - selection.rate[node] * (fit.n_used + 1) * n / max(n - fit.n_used - 2, 0.01)
    )


@compiled
def _enter(selection: "Selection", place: int, shape: int) -> None:
    """Let a parent enter in some shape."""
    first, last = selection.bounds[place], selection.bounds[place + 1]
    begin = first + max(shape, 0)
    end = (
        min(first + selection.n_own_lines[place] + 1, last)
        if shape == BEND
        else begin + (shape >= 0)
    )
    selection.fit.use(first, last, begin, last if shape == CURVE else end)


@compiled
def _choose_shapes(selection: "Selection", node: int, parents: np.ndarray) -> float:
    """Start with every term, and make each numeric parent in turn simpler if that is better."""
    for place in range(parents.size):
        selection.shapes[place] = CURVE
        _enter(selection, place, selection.shapes[place])
    best = _criterion(selection, node)
    for place, parent in enumerate(parents):
        straight = -np.inf
        if selection.n_lines[parent]:
            _enter(selection, place, runtime_int(BEND))
            value = _criterion(selection, node)
            if value >= best:
                best, selection.shapes[place] = value, BEND
        for line in range(selection.n_lines[parent]):
            _enter(selection, place, line)
            value = _criterion(selection, node)
            if value > straight:
                straight, selection.lines[place] = value, line
        if straight >= best:
            best, selection.shapes[place] = straight, selection.lines[place]
        _enter(selection, place, selection.shapes[place])
    return _criterion(selection, node)


@compiled
def _screen(selection: "Selection", node: int, value: float) -> float:
    fit = selection.fit
    each = selection.rate[node] * (1 if selection.n_lines[node] else fit.size - selection.responses)
    for place in range(selection.n_parents):
        if _in_a_product(selection, place):
            continue
        n_used, shape = fit.n_used, selection.shapes[place]
        selection.shapes[place] = ABSENT
        _enter(selection, place, selection.shapes[place])
        without = _criterion(selection, node)
        if without - value > each * (n_used - fit.n_used) / 2:
            value = without
        else:
            selection.shapes[place] = shape
            _enter(selection, place, shape)
    return value


@compiled
def _list_pairs(selection: "Selection", parents: np.ndarray) -> None:
    selection.n_pairs = 0
    for j in range(parents.size):
        for i in range(j):
            first = selection.pairs[parents[i], parents[j], 0]
            last = selection.pairs[parents[i], parents[j], 1]
            if last > first and selection.n_pairs < MAX_PAIRS:
                pair = selection.listed[selection.n_pairs]
                pair[0], pair[1], pair[2] = i, j, selection.fit.size
                selection.fit.append(first, last)
                pair[3], selection.n_pairs = selection.fit.size, selection.n_pairs + 1


@compiled
def _enter_pair(selection: "Selection", k: int, enters: bool) -> None:
    first, last = selection.listed[k, 2], selection.listed[k, 3]
    selection.fit.use(first, last, first, last if enters else first)
    selection.is_paired[k] = enters


@compiled
def _in_a_product(selection: "Selection", place: int) -> bool:
    found = False
    for k in range(selection.n_pairs):
        touches = (selection.listed[k, 0] == place) | (selection.listed[k, 1] == place)
        found |= selection.is_paired[k] and touches
    return found


class Selection(Struct):
    """Chooses a child's scale, and each parent's terms, by BIC.

    After ``choose``, ``scale`` and the terms that ``fit`` uses tell which regression was best.
    """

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
        by_place = ("bounds", "n_own_lines", "shapes", "lines")
        super().__init__(
            **{name: getattr(design, name) for name in shared},
            **{name: np.zeros(n + 1, np.int64) for name in by_place},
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
