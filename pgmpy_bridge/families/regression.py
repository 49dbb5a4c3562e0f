"""The regressions that the score chose, as families that predict and simulate."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Columns, Family
from pgmpy_bridge.families.chooser import Chooser
from pgmpy_bridge.families.conjugate import conjugate_family
from pgmpy_bridge.families.design import Design
from pgmpy_bridge.families.heteroscedasticity import MAX_LOG_RATIO
from pgmpy_bridge.families.latent import LogisticFamily, OrderedFamily
from pgmpy_bridge.families.linear import Constant, LinearFamily, Prior, Terms, posterior
from pgmpy_bridge.families.logistic import MAX_PARAMETERS, Logistic
from pgmpy_bridge.families.selection import ANY_SCALE


class AmountFamily(Family):
    """An amount that often lies at one value: whether it does, and its size if not."""

    is_smooth = False

    def __init__(self, child: int, point_mass: float, on: Family, size: Family) -> None:
        self.child = child
        self.parents = on.parents
        self.point_mass = point_mass
        self.on = on
        self.size = size

    def _of_parents(self, columns: Columns) -> dict[int, np.ndarray]:
        return {node: columns[node] for node in self.parents}

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log probability of the point mass, or the log density elsewhere."""
        values = columns[self.child]
        parts = self._of_parents(columns) | {
            self.on.child: values != self.point_mass,
            self.size.child: values,
        }
        return self.on.logp(parts) + np.where(values == self.point_mass, 0.0, self.size.logp(parts))

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the point mass at the lowest quantiles, and sizes at the rest."""
        chance = np.exp(self.on.logp(self._of_parents(columns) | {self.on.child: np.zeros(1)}))
        within = np.clip((uniforms - chance) / np.maximum(1 - chance, 1e-12), 1e-9, 1 - 1e-9)
        return np.where(uniforms < chance, self.point_mass, self.size.quantile(columns, within))

    def drawn(self, rng: np.random.Generator) -> "AmountFamily":
        """Return the family at one draw of its parameters."""
        twin = copy.copy(self)
        twin.on, twin.size = self.on.drawn(rng), self.size.drawn(rng)
        return twin


class Regressions:
    """Fits families over a table's own columns. ``is_tabular`` tells if counts serve a category."""

    def __init__(
        self, table: Table, design: Design, is_tabular: Callable[[int, np.ndarray], bool]
    ) -> None:
        self.table, self.design, self.is_tabular = table, design, is_tabular
        self.chooser = Chooser(design)
        self.chooser.recalls = False

    def _terms(self, used: np.ndarray, levels: range = range(0)) -> Terms:
        """Return the terms at new values, and then the absorbed contexts' part in some others."""
        design, used = self.design, used[1:].copy()

        def terms(columns: Columns) -> list[np.ndarray]:
            return [*design.evaluate(used, columns), *(design.level_of(k, columns) for k in levels)]

        return terms

    def _chosen_terms(self, child: int, scale: int) -> tuple[Terms, np.ndarray]:
        """Return the terms that least squares last chose, and their values at the rows."""
        design, selection = self.design, self.chooser.selection
        used = selection.fit.terms[: selection.responses][selection.fit.used[: selection.responses]]
        first, size = design.first[child] + scale, design.bases[child].n_main
        levels = range(first, first + size if self.table.absorbed else first)
        at_rows = [design.fixed.at(design.effects[k], design.fixed.codes) for k in levels]
        return self._terms(used, levels), np.vstack([design.terms[used], *at_rows])

    def _category(self, child: int, parents: np.ndarray) -> Family:
        rows, chooser, nodes = self.design.rows, self.chooser, self._nodes(child, parents)
        n_others = self.design.bases[child].n_main
        if n_others and self.table.absorbed:
            chooser.selection.choose(child, parents, ANY_SCALE)
            terms, x = self._chosen_terms(child, 0)
            if len(x) * n_others <= MAX_PARAMETERS:
                logistic = Logistic(x, rows.codes, rows.weights, n_others + 1)
                logistic.node, logistic.n_others, logistic.n_terms = child, n_others, len(x)
                logistic.used[: len(x)] = range(len(x))
                logistic.maximise(-np.inf)
                return LogisticFamily(rows.table, nodes, terms, logistic)
        elif n_others and not self.is_tabular(child, parents):
            chooser.category(child, parents)
            if chooser.is_logistic:
                chooser.admit_screened(parents)
                terms = self._terms(chooser.logistic.used[: chooser.logistic.n_terms])
                return LogisticFamily(rows.table, nodes, terms, chooser.logistic)
        return conjugate_family(rows.table, "bdeu", 1.0, child, nodes[:-1])

    def _nodes(self, child: int, parents: np.ndarray) -> tuple[int, ...]:
        return *parents.tolist(), *self.table.absorbed, child

    def _log_variance(self, child: int, parents: np.ndarray) -> tuple[Callable | None, np.ndarray]:
        """Return the spread that the score chose, if any, and its value at each row."""
        chooser, variance = self.chooser, self.chooser.variance
        if chooser.varies_on == ANY_SCALE:
            return None, np.zeros(1)
        chooser.heteroscedastic(child, parents, chooser.varies_on)
        used = variance.log_variance[: variance.n_log_variance]
        slopes = variance.slopes[1 : variance.n_log_variance].copy()
        terms = self._terms(used)
        at_rows = np.clip(slopes @ self.design.terms[used[1:]], -MAX_LOG_RATIO, MAX_LOG_RATIO)

        def log_variance(columns: Columns) -> np.ndarray:  # It stays within what was seen.
            total = sum(slope * term for slope, term in zip(slopes, terms(columns), strict=True))
            return np.clip(total, at_rows.min(), at_rows.max())

        return log_variance, at_rows

    def _number(self, child: int, parents: np.ndarray) -> Family:
        design, selection, nodes = self.design, self.chooser.selection, self._nodes(child, parents)
        basis, rows = design.bases[child], design.rows
        self.chooser.number(child, parents)
        log_variance, at_rows = self._log_variance(child, parents)
        selection.choose(child, parents, self.chooser.varies_on)
        (terms, x), weights = self._chosen_terms(child, selection.scale), rows.weights[child]
        values = rows.table.values[rows.distinct, child]
        if basis.levels is not None:
            return OrderedFamily(rows.table, nodes, terms, basis, x.T, (values, weights))
        scale, widths = basis.lines[selection.scale], np.exp(at_rows / 2)
        fit = posterior((x / widths).T, scale.term(values) / widths, weights, Prior())
        family = LinearFamily(nodes, scale, terms, None, [fit])
        family.log_variance, family.limit = log_variance, self.table.limits.get(child)
        family.outlier_chance = min(0.5 / len(self.table.values), 0.1)
        return family

    def _part(self, child: int, parents: tuple[int, ...]) -> Family:
        table, basis = self.design.rows.table, self.design.bases[child]
        if basis.is_cycle or (child in table.contexts and table.absorbed):
            return conjugate_family(table, "bdeu", 1.0, child, ())
        if table.states[child] is None and not basis.lines:
            return Constant(child, table.values[0, child])
        if not self.design.rows.weights[child].any():  # It was always set, so is drawn as it was.
            free = replace(table, perturbed=np.zeros_like(table.perturbed), ordinal=None)
            return conjugate_family(free, "bdeu", 1.0, child, ())
        regressors = np.array([k for k in parents if k not in table.absorbed], np.int64)
        return (self._number if basis.lines else self._category)(child, regressors)

    def family(self, child: int, parents: tuple[int, ...]) -> Family:
        """Return a child's family."""
        if child not in self.design.point_masses or not self.design.rows.weights[child].any():
            return self._part(child, parents)
        on, size = (self._part(part, parents) for part in range(*self.design.parts[child]))
        return AmountFamily(child, self.design.point_masses[child], on, size)
