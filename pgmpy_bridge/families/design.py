"""Every term that the regressions of one table may use, and which of them are worth trying.

An amount that is often zero is two responses: whether it is, and its size where it is not.
Products of two parents, and parents of a child's variance, are far too many to try in every family,
so the whole table is first searched for those that explain anything.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pgmpy_bridge.data.fixed_effects import FixedEffects
from pgmpy_bridge.data.limits import point_mass_of
from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.families.base import Columns
from pgmpy_bridge.families.scales import Basis, basis_of

MAX_CELLS = 2e8  # Of the design, which then takes 1.6 GB.
MAX_TERMS = 4000
MAX_SCALES = 3
# A product or a spread is one choice among many, so it costs this much more than its terms do.
CHOICE_COST = 2.0
MAX_PRODUCT_TERMS, PRODUCTS_PER_NODE = 6, 3
MAX_SCREEN_WORK = 2e10  # Multiplications, past which products are not looked for.
MIN_ROWS_PER_TERM = 5
N_REMEMBERED = 2**19


@dataclass(frozen=True)
class Design:
    """The terms at every distinct row, after a row of ones.

    Attributes
    ----------
    rows : Rows
        With the two parts of each amount as further nodes.
    parts : ndarray (node, 2)
        The first of the nodes whose regressions make up a node's family, and their end.
    first : ndarray
        Where each node's terms begin.
    offsets : ndarray (node, scale)
        A numeric child's log Jacobian on each scale, less the scale's cost.
    pairs : ndarray (node, node, 2)
        Where the terms of two nodes' product begin and end.
    acts_on_variance : ndarray (child, scale, parent)
        Whether the parent may act on the child's variance.
    level_term : ndarray (child, scale)
        The term that holds the child's log variance by level of the absorbed contexts, or 0.
    effects : ndarray (term, level)
        What has been taken out of each term for the absorbed contexts.
    products : ndarray
        The terms' cross-products, under each node's weights as ``matrix_of`` tells.
    remembered : ndarray
        Fits that needed the rows, which the chains share as they do the ``Scorer``'s cache.
    """

    rows: Rows
    parts: np.ndarray
    point_masses: dict[int, float]
    bases: list[Basis]
    terms: np.ndarray
    first: np.ndarray
    offsets: np.ndarray
    pairs: np.ndarray
    factors: np.ndarray  # The two terms that each product multiplies.
    acts_on_variance: np.ndarray
    level_term: np.ndarray
    fixed: FixedEffects
    effects: np.ndarray
    products: np.ndarray
    matrix_of: np.ndarray
    remembered: np.ndarray

    def level_of(self, term: int, columns: Columns) -> np.ndarray:
        """Return what the absorbed contexts add to a term, at new values."""
        return self.fixed.at(self.effects[term], [columns[k] for k in self.rows.table.absorbed])

    def evaluate(self, chosen: np.ndarray, columns: Columns) -> list[np.ndarray]:
        """Return some terms at new values, which are by the table's own columns."""
        made: dict[int, list[np.ndarray]] = {}

        def term(k: int) -> np.ndarray:
            if k >= self.first[-1] + len(self.factors):  # A variance, which is all in its levels.
                return np.zeros(1)
            if k >= self.first[-1]:
                a, b = self.factors[k - self.first[-1]]
                return term(a) * term(b)
            node = int(np.searchsorted(self.first, k, "right")) - 1
            basis, place = self.bases[node], k - self.first[node]
            values = np.asarray(columns[self.rows.order[node]])
            if place < len(basis.lines):
                return basis.lines[place].term(values)
            if node not in made:
                made[node] = basis.terms(values)
            return made[node][place]

        if self.rows.table.absorbed:
            return [term(k) - self.level_of(k, columns) for k in chosen]
        return [term(k) for k in chosen]


def _with_parts(rows: Rows) -> tuple[Rows, np.ndarray, dict[int, float]]:
    """Add two columns for each amount: whether it is off its point mass, and its size if so."""
    table, n = rows.table, len(rows.order)
    parts, point_masses = np.arange(n)[:, None] + [0, 1], {}
    for node, column in enumerate(rows.order):
        values, measured = table.values[:, column], table.kinds[column] == "continuous"
        if (
            measured
            and column not in table.contexts
            and (point_mass := point_mass_of(values, table.row_weights)) is not None
        ):
            on = values != point_mass
            parts[node] = len(table.names) + np.array([0, 2])
            point_masses[node] = point_mass
            table = table.with_column((column, "on"), on, [False, True])
            table = table.with_column((column, "size"), np.where(on, values, values[on][0]), None)
            imputed = np.zeros_like(table.perturbed) if table.imputed is None else table.imputed
            table.perturbed[:, -2:], imputed[:, -1] = table.perturbed[:, [column]], ~on
            table.perturbed[:, -1] |= ~on
            table = replace(table, imputed=imputed)
    order = np.append(rows.order, np.arange(n, len(table.names)))
    return (Rows.of(table, order) if point_masses else rows), parts, point_masses


def _main_terms(rows: Rows, bases: list[Basis]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes' terms, where each node's begin, and the offsets."""
    table = rows.table
    values = table.values[np.ix_(rows.distinct, rows.order)].T
    sizes = [len(basis.terms(column[:1])) for basis, column in zip(bases, values, strict=True)]
    if sum(sizes) > MAX_TERMS or sum(sizes) * values.shape[1] > MAX_CELLS:
        raise ValueError(
            f"The regressions would need {sum(sizes):,} terms for {values.shape[1]:,} rows, of "
            f"which {max(sizes)} for {table.names[rows.order[np.argmax(sizes)]]!r}. Group the rare "
            f"states of such columns, or take fewer rows."
        )
    terms, first = np.ones((1 + sum(sizes), values.shape[1])), np.cumsum([1, *sizes])
    offsets, rate = np.full((len(bases), MAX_SCALES), -np.inf), rows.bic_rate
    for node, (basis, column) in enumerate(zip(bases, values, strict=True)):
        terms[first[node] : first[node + 1]] = basis.terms(column) or np.zeros((0, column.size))
        for k, scale in enumerate(basis.lines[: basis.n_scales]):
            jacobian = (
                rows.weights[node] @ scale.log_slope(column) - rate[node] * scale.n_parameters
            )
            offsets[node, k] = jacobian if basis.levels is None else 0.0
    return terms, first, offsets


def _product_strength(
    terms: np.ndarray, products: np.ndarray, gram: tuple, mains: np.ndarray
) -> float:
    """Return the largest chi-square by which some products explain a third column's term.

    That is given the two factors, or given all other columns. The terms are weighted.
    """
    (full, inverse), with_all, squares = gram, terms @ products.T, (products**2).sum(1)
    responses = np.hstack([full[mains], with_all[mains]])
    fitted = np.linalg.lstsq(full[np.ix_(mains, mains)], responses)[0]
    left = full.diagonal() - (full[mains] * fitted[:, : len(full)]).sum(0)
    shared = with_all - full[:, mains] @ fitted[:, len(full) :]
    scale = np.maximum(squares - (with_all[mains] * fitted[:, len(full) :]).sum(0), 1e-9 * squares)
    slopes = inverse @ with_all
    given_all = slopes**2 / np.maximum(inverse.diagonal(), 1e-300)[:, None]
    explained = np.maximum(shared**2 / np.maximum(left, 1e-9 * full.diagonal())[:, None], given_all)
    return float(
        (explained / np.maximum(scale, 1e-300)).mean(1)[~mains].max(initial=0) * full[0, 0]
    )


def _worthy_products(terms: np.ndarray, mains: list[np.ndarray], weights: np.ndarray) -> list:
    """Return pairs of nodes whose product explains some other column, the best first."""
    n, listed = weights.sum(), np.concatenate([[0], *mains])
    work = len(mains) ** 2 / 2 * listed.size * weights.size
    if n < MIN_ROWS_PER_TERM * listed.size or work > MAX_SCREEN_WORK:
        return []
    weighted, strengths = terms[listed] * np.sqrt(weights), {}
    gram = weighted @ weighted.T, np.linalg.pinv(weighted @ weighted.T, 1e-10, hermitian=True)
    for a, b in combinations(range(len(mains)), 2):
        if 0 < mains[a].size * mains[b].size <= MAX_PRODUCT_TERMS:
            products = (terms[mains[a], None] * terms[mains[b]]).reshape(-1, weights.size)
            is_main = np.isin(listed, [0, *mains[a], *mains[b]])
            strengths[a, b] = _product_strength(
                weighted, products * np.sqrt(weights), gram, is_main
            )
    worthy = [
        pair for pair, strength in strengths.items() if strength > np.log(n) + 2 * CHOICE_COST
    ]
    return sorted(worthy, key=lambda pair: -round(strengths[pair], 5))[
        : PRODUCTS_PER_NODE * len(mains)
    ]


def _variance_parents(left: np.ndarray, x: np.ndarray, weights: np.ndarray, bar: float) -> tuple:
    """Flag the terms that the size of some residuals follows, and return the best one's gain.

    Sizes are capped for the test, so that a long tail is not taken for a varying variance.
    """
    n, squares = weights.sum(), left**2 / np.average(left**2, weights=weights)
    x = x - np.average(x, axis=1, weights=weights)[:, None]
    variances, size = np.maximum(x**2 @ weights, 1e-300), np.sqrt(np.minimum(squares, 9))
    size -= np.average(size, weights=weights)
    flags = n * (x @ (weights * size)) ** 2 > bar * variances * (weights @ size**2)
    fitted = (x[flags] @ (weights * np.log(squares + 0.01)) / variances[flags])[:, None] * x[flags]
    return flags, -n / 2 * np.log(np.exp(-fitted) @ (weights * squares) / n).min(initial=0)


def _variance_by_level(
    left: np.ndarray, fixed: FixedEffects, weights: np.ndarray
) -> np.ndarray | None:
    """Return by level the log variance of some residuals, if it differs beyond chance."""
    squares = left**2 / np.average(left**2, weights=weights)
    size = np.sqrt(np.minimum(squares, 9))[None]
    within = weights @ (fixed.removed_from(size) - size @ weights / weights.sum())[0] ** 2
    spent = fixed.n_parameters
    explained = weights @ (size - fixed.removed_from(size))[0] ** 2
    ratio = explained / max(spent, 1) / max(within / weights.sum(), 1e-300)
    if spent * (ratio - 1 - np.log(max(ratio, 1))) < np.log(weights.sum()) + 2 * CHOICE_COST:
        return None
    return fixed.effects(size)[0] * 2 * (1 - 1 / ratio) / np.average(size[0], weights=weights)


def _with_heteroscedasticity(design: Design, mains: list[np.ndarray]) -> Design:
    """Find what each child's variance follows, given all other columns and their curves."""
    first = design.first
    terms = design.terms
    acts_on_variance = np.zeros_like(design.acts_on_variance)
    listed, owner = np.concatenate(mains), np.repeat(range(len(mains)), [m.size for m in mains])
    level_term, by_level = np.zeros_like(design.level_term), list[np.ndarray]()
    for node, child in enumerate(design.parts[: design.rows.table.n_variables, 1] - 1):
        basis, weights = design.bases[child], design.rows.weights[child]
        mine = np.isin(design.factors, mains[node]).any(1)
        others = np.r_[
            : first[node], first[node + 1] : first[len(mains)], first[-1] + np.flatnonzero(~mine)
        ]
        if weights.sum() < MIN_ROWS_PER_TERM * others.size:
            others = np.append(0, listed[owner != node])
        if basis.levels is not None or weights.sum() < MIN_ROWS_PER_TERM * others.size:
            continue
        responses = first[child] + np.arange(basis.n_scales)
        gram = design.products[design.matrix_of[child]]
        slopes = np.linalg.lstsq(
            gram[np.ix_(others, others)], gram[np.ix_(others, responses)], 1e-11
        )[0]
        lefts, n = terms[responses] - slopes.T @ terms[others], weights.sum()
        fits = design.offsets[child, : responses.size] - n / 2 * np.log(lefts**2 @ weights + 1e-300)
        for scale, left in enumerate(lefts if (lefts**2 @ weights).min() > 1e-9 * n else ()):
            bar = np.log(n) + 2 * np.log(max(listed.size, 1)) + 2 * CHOICE_COST
            flags, gain = _variance_parents(left, terms[listed], weights, bar)
            if fits[scale] + gain > fits.max():  # If not, another scale evens the spread out.
                acts_on_variance[child, scale, owner[flags & (owner != node)]] = True
            if (variances := _variance_by_level(left, design.fixed, weights)) is not None:
                level_term[child, scale] = len(terms) + len(by_level)
                by_level.append(variances)
    if by_level:
        terms = np.vstack(
            [terms, *(design.fixed.at(effects, design.fixed.codes) for effects in by_level)]
        )
        design = replace(
            design, terms=terms, effects=np.vstack([design.effects, -np.array(by_level)])
        )
    return replace(design, acts_on_variance=acts_on_variance, level_term=level_term)


def design_of(given: Rows) -> Design:
    """Return the design of a table's distinct rows."""
    rows, parts, point_masses = _with_parts(given)
    bases, n = [basis_of(rows.table, column) for column in rows.order], len(given.order)
    terms, first, offsets = _main_terms(rows, bases)
    mains = [first[node] + np.arange(bases[node].n_main) for node in range(n)]
    pairs, factors, counts = np.zeros((n, n, 2), np.int64), list[tuple](), rows.weights.max(0)
    for a, b in _worthy_products(terms, mains, counts):
        crossed = [(i, j) for i in mains[a] for j in mains[b]]
        pairs[a, b] = first[-1] + len(factors) + np.array([0, len(crossed)])
        factors += crossed
    both = np.array(factors, np.int64).reshape(-1, 2)
    terms = np.vstack([terms, terms[both[:, 0]] * terms[both[:, 1]]])
    fixed = rows.table.fixed_effects_under(counts, rows.distinct)
    effects, terms = fixed.effects(terms), fixed.removed_from(terms)
    _, one, matrix_of = np.unique(rows.weights, axis=0, return_index=True, return_inverse=True)
    design = Design(
        rows=rows,
        parts=parts,
        point_masses=point_masses,
        bases=bases,
        terms=np.ascontiguousarray(terms),
        first=first,
        offsets=offsets,
        pairs=pairs,
        factors=both,
        acts_on_variance=np.zeros((len(bases), MAX_SCALES, n), bool),
        level_term=np.zeros((len(bases), MAX_SCALES), np.int64),
        fixed=fixed,
        effects=effects,
        products=np.array([terms * rows.weights[node] @ terms.T for node in one]),
        matrix_of=matrix_of.ravel(),
        remembered=np.zeros((N_REMEMBERED, 2), np.int64),
    )
    return _with_heteroscedasticity(design, mains)
