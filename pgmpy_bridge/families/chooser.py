"""Choose and fit one regression. The score sums these, and predictions use the very same fits.

Logistic fits and varying variances need a pass over the rows. So they are made only for the parents
that matter, and remembered, and the other parents are scored by least squares alone.
"""

import numpy as np

from pgmpy_bridge.families.design import CHOICE_COST, Design
from pgmpy_bridge.families.heteroscedasticity import MAX_TERMS, VarianceModel
from pgmpy_bridge.families.logistic import MAX_PARAMETERS, Logistic
from pgmpy_bridge.families.selection import ABSENT, ANY_SCALE, CURVE, Selection
from pymc_md.native.jit import compiled, fill
from pymc_md.native.struct import Flags3, Floats2, Ints, Ints2, Struct, method

MAX_PARENTS = 32


@compiled
def _mixed(key: int, value: int) -> int:
    return (key ^ key >> 29) * 0x2545F4914F6CDD1D + value


@compiled
def _recall(chooser: "Chooser", key: int) -> float:
    entry = chooser.remembered[(key >> 20) & (chooser.remembered.shape[0] - 1)]
    bits = entry[1]
    return np.int64(bits).view(np.float64) if entry[0] ^ bits == key and chooser.recalls else np.nan


@compiled
def _remember(chooser: "Chooser", key: int, value: float) -> float:
    entry = chooser.remembered[(key >> 20) & (chooser.remembered.shape[0] - 1)]
    bits = np.float64(value).view(np.int64)
    entry[0], entry[1] = key ^ bits, bits
    return value


@compiled
def _line_of(selection: Selection, place: int, parent: int) -> tuple[int, int]:
    """Return where a parent's best line, or its contrasts, begin and end."""
    first = selection.first[parent] + (selection.lines[place] if selection.n_lines[parent] else 0)
    return first, first + 1 if selection.n_lines[parent] else selection.first[parent + 1]


@compiled
def _list_lines(chooser: "Chooser", node: int, parents: np.ndarray) -> int:
    """Start the logistic fit with no curves, and return a key for it, or 0 if it is too large."""
    logistic, selection, key = chooser.logistic, chooser.selection, node + 1
    if selection.n_responses[node] > MAX_PARAMETERS:
        return 0
    logistic.node, logistic.n_others, logistic.n_terms = node, selection.n_responses[node], 1
    for place, parent in enumerate(parents):
        if selection.shapes[place] != ABSENT:
            first, last = _line_of(selection, place, parent)
            if (logistic.n_terms + last - first) * logistic.n_others > MAX_PARAMETERS:
                return 0
            for term in range(first, last):
                logistic.used[logistic.n_terms] = term
                logistic.n_terms += 1
            key = _mixed(key, 4 * first - min(selection.shapes[place], 0))
    for k in range(selection.n_pairs):
        key = (
            _mixed(key, -selection.fit.terms[selection.listed[k, 2]])
            if selection.is_paired[k]
            else key
        )
    return _mixed(key, 0) | 1


@compiled
def _fit_logistic(chooser: "Chooser", node: int, parents: np.ndarray) -> float:
    """Fit the lines, and then try the products and the curves that the screen chose."""
    logistic, selection = chooser.logistic, chooser.selection
    fill(logistic.slopes, 0.0)
    value, n_straight = logistic.maximise(-np.inf), logistic.n_terms
    each = selection.rate[node] * logistic.n_others
    for k in range(selection.n_pairs):
        first = selection.fit.terms[selection.listed[k, 2]]
        size = selection.listed[k, 3] - selection.listed[k, 2]
        if selection.is_paired[k]:
            value = logistic.extend(first, first + size, value, each * size + CHOICE_COST)
    for place, parent in enumerate(parents):
        first = selection.first[parent] + selection.n_lines[parent]
        last = selection.first[parent + 1]
        if selection.n_lines[parent] and ABSENT < selection.shapes[place] < 0 and last > first:
            n_terms = logistic.n_terms
            value = logistic.extend(first, first + 1, value, each)
            first += logistic.n_terms - n_terms
            if selection.shapes[place] == CURVE and last > first:
                value = logistic.extend(first, last, value, each * (last - first))
    return value - each * n_straight


@compiled
def _list_variance_terms(chooser: "Chooser", node: int, parents: np.ndarray, scale: int) -> None:
    variance, selection = chooser.variance, chooser.selection
    variance.log_variance[1] = chooser.level_term[node, scale]
    variance.n_log_variance = 2 if variance.log_variance[1] else 1
    for parent in parents:
        first = selection.first[parent]
        last = first + 1 if selection.n_lines[parent] else selection.first[parent + 1]
        if (
            chooser.acts_on_variance[node, scale, parent]
            and variance.n_log_variance + last - first <= MAX_TERMS
        ):
            for term in range(first, last):
                variance.log_variance[variance.n_log_variance] = term
                variance.n_log_variance += 1


@compiled
def _heteroscedastic_gain(chooser: "Chooser", node: int, scale: int) -> float:
    """Return what the listed spread gains for the terms in use, beyond its cost."""
    variance, selection, key = chooser.variance, chooser.selection, _mixed(-1 - node, scale)
    if selection.fit.n_used > MAX_TERMS:
        return -np.inf
    variance.n_mean = 0
    for k in range(selection.responses):
        if selection.fit.used[k]:
            variance.mean[variance.n_mean] = selection.fit.terms[k]
            key = _mixed(key, selection.fit.terms[k])
            variance.n_mean += 1
    for term in variance.log_variance[: variance.n_log_variance]:
        key = _mixed(key, -1 - term)
    key = _mixed(key, 0) | 1
    gain = _recall(chooser, key)
    if np.isnan(gain):
        response, products = selection.first[node] + scale, selection.matrix_of[node]
        gain = variance.maximise(response, chooser.weights[node], selection.products[products])
        _remember(chooser, key, gain)
    return gain - CHOICE_COST - selection.rate[node] * (variance.n_log_variance - 1)


class Chooser(Struct):
    """The regressions of one design, with room to fit them."""

    selection: Selection
    logistic: Logistic
    variance: VarianceModel
    acts_on_variance: Flags3
    level_term: Ints2
    weights: Floats2
    remembered: Ints2
    recalls: bool = True  # If not, every fit is made, and so leaves its slopes behind.
    varies_on: int  # The scale on which the last number's spread varies, or `ANY_SCALE`.
    is_logistic: bool  # Whether the last category got a logistic fit.

    def __init__(self, design: Design) -> None:
        rows = design.rows
        super().__init__(
            selection=Selection(design, MAX_PARENTS + len(rows.table.contexts)),
            logistic=Logistic(design.terms, rows.codes, rows.weights, int(rows.n_states.max())),
            variance=VarianceModel(design.terms),
            acts_on_variance=design.acts_on_variance,
            level_term=design.level_term,
            weights=rows.weights,
            remembered=design.remembered,
        )

    @method
    def heteroscedastic(self, node: int, parents: Ints, scale: int) -> float:
        """Return a number's BIC on one scale with a varying spread, if any parent may act on it."""
        _list_variance_terms(self, node, parents, scale)
        if self.variance.n_log_variance == 1:
            return -np.inf
        value = self.selection.choose(node, parents, scale)
        self.selection.screen(node, value)
        return value + _heteroscedastic_gain(self, node, scale)

    @method
    def number(self, node: int, parents: Ints) -> float:
        """Return the BIC of a number's best regression."""
        best, self.varies_on = self.selection.choose(node, parents, ANY_SCALE), ANY_SCALE
        for scale in range(self.selection.n_responses[node]):
            value = self.heteroscedastic(node, parents, scale)
            if value > best:
                best, self.varies_on = value, scale
        return best

    @method
    def category(self, node: int, parents: Ints) -> float:
        """Return the BIC of a category's logistic regression or, if too large, its rough gain."""
        value = self.selection.choose(node, parents, ANY_SCALE)
        core = self.selection.screen(node, value)
        key = _list_lines(self, node, parents)
        self.is_logistic = key != 0
        if not self.is_logistic:
            return value
        fit = _recall(self, key)
        if np.isnan(fit):
            fit = _remember(self, key, _fit_logistic(self, node, parents))
        return fit + value - core

    @method
    def admit_screened(self, parents: Ints) -> None:
        """Give the screened parents a line in the logistic fit, so that effects show its doubt."""
        for place, parent in enumerate(parents):
            if self.selection.shapes[place] == ABSENT:
                first, last = _line_of(self.selection, place, parent)
                self.logistic.extend(first, last, -np.inf, -1.0)
        self.logistic.maximise(-np.inf)
