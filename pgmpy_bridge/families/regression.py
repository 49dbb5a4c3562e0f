"""The families of the regression score, with the terms that the score chose."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Columns, Family, Groups, StateFamily
from pgmpy_bridge.families.conjugate import conjugate_family
from pgmpy_bridge.families.linear import Constant, LinearFamily, Prior, Terms, stacked
from pgmpy_bridge.families.logistic import RIDGE
from pgmpy_bridge.families.scales import Basis


def _chosen(
    bases: list[Basis], chosen: list[tuple[int, list[int]]], columns: Columns
) -> list[np.ndarray]:
    terms = []
    for node, own in chosen:
        basis, values = bases[node], np.asarray(columns[node])
        if max(own, default=0) < len(basis.lines):
            terms += [basis.lines[k](values) for k in own]
        else:
            every = basis.terms(values)
            terms += [every[k] for k in own]
    return terms


class _Laplace:
    """Parameters whose posterior is taken to be Gaussian. Predictions use its mode."""

    parameters: np.ndarray
    root: np.ndarray  # Of its precision.

    def drawn(self, rng: np.random.Generator) -> Any:
        """Return the family at one draw of its parameters."""
        twin = copy.copy(self)
        twin.parameters = self.parameters + np.linalg.solve(
            self.root.T, rng.normal(size=len(self.root))
        )
        return twin


class LogisticFamily(_Laplace, StateFamily):
    """A declared state that was never seen gets the chance of half a row."""

    def __init__(self, table: Table, nodes: tuple[int, ...], terms: Terms, logistic: Any) -> None:
        *parents, self.child = nodes
        self.parents, self.terms, self.n_others = tuple(parents), terms, logistic.n_others
        self.levels = np.arange(len(table.all_states[self.child] or ()), dtype=float)
        size = logistic.n_terms * logistic.n_others
        self.parameters, self.root = (
            logistic.slopes[:size].copy(),
            np.tril(logistic.root[:size, :size]),
        )
        self.unseen = 0.5 / (table.weights_of(self.child).sum() + self.levels.size)

    def probabilities(self, columns: Columns) -> np.ndarray:
        """Return each state's probability, along a last axis."""
        slopes = np.pad(self.parameters.reshape(-1, self.n_others), ((0, 0), (1, 0)))
        seen = special.softmax(stacked(self.terms(columns)) @ slopes, axis=-1)
        n_unseen = self.levels.size - self.n_others - 1
        unseen = np.full((*seen.shape[:-1], n_unseen), self.unseen)
        return np.concatenate([seen * (1 - n_unseen * self.unseen), unseen], axis=-1)


def _log_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the log probability that a standard normal lies between two points."""
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    top = special.log_ndtr(high)
    return top + np.log1p(-np.exp(np.minimum(special.log_ndtr(low) - top, -1e-15)))


class OrderedFamily(_Laplace, Family):
    """An ordered probit, whose cuts are the normal scores of the child's cumulative shares.

    The parameters are the slopes and then the log of one over the noise.
    """

    levels: np.ndarray

    def __init__(self, table: Table, nodes: tuple[int, ...], terms: Terms, basis: Basis) -> None:
        *parents, self.child = nodes
        self.parents, self.terms, states = tuple(parents), terms, table.all_states[self.child]
        assert basis.levels is not None and basis.shares is not None
        self.levels = basis.levels if states is None else np.arange(len(states), dtype=float)
        shares = np.full(self.levels.size, 0.5 / table.row_weights.sum())
        shares[self._cell(basis.levels)] = basis.shares
        self.cuts = np.array([-1e3, *special.ndtri(shares.cumsum()[:-1] / shares.sum()), 1e3])
        x, cell = stacked(terms(table.values.T)), self._cell(table.values[:, self.child])
        self._fit(np.broadcast_to(x, (cell.size, x.shape[-1])), cell, table.weights_of(self.child))

    def _cell(self, values: np.ndarray) -> np.ndarray:
        """Return the index of the nearest level."""
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)

    def _fit(self, x: np.ndarray, cell: np.ndarray, weights: np.ndarray) -> None:
        def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            ends = self.cuts[[cell, cell + 1]] * np.exp(parameters[-1])
            z = ends - x @ parameters[:-1]
            logp = _log_between(*z)
            pulls = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - logp) * weights * [[-1], [1]]
            gradient = np.append(-pulls.sum(0) @ x, (pulls * ends).sum())
            return (
                RIDGE / 2 * parameters @ parameters - weights @ logp,
                RIDGE * parameters - gradient,
            )

        bounds = [(None, None)] * x.shape[1] + [(-5, 8)]
        start = np.zeros(x.shape[1] + 1)
        self.parameters = optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=bounds
        ).x
        hessian = optimize.approx_fprime(self.parameters, lambda own: loss(own)[1], 1e-6)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self.root = vectors * np.sqrt(np.maximum(values, RIDGE))

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log probability of the levels that are nearest to the child's values."""
        cell, cuts = self._cell(columns[self.child]), self.cuts * np.exp(self.parameters[-1])
        centre = stacked(self.terms(columns)) @ self.parameters[:-1]
        return _log_between(cuts[cell] - centre, cuts[cell + 1] - centre)

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the levels at these quantiles."""
        latent = stacked(self.terms(columns)) @ self.parameters[:-1] + special.ndtri(uniforms)
        return self.levels[np.searchsorted(self.cuts[1:-1] * np.exp(self.parameters[-1]), latent)]


def _terms_in_use(score: Any, rows: np.ndarray) -> Terms:
    """Return what computes some rows of the score's design."""
    first = score.design.first
    chosen: list[tuple[int, list[int]]] = []
    for row in rows:
        node = int(np.searchsorted(first, row, "right")) - 1
        if not chosen or chosen[-1][0] != node:
            chosen.append((node, []))
        chosen[-1][1].append(row - first[node])
    return partial(_chosen, score.design.bases, chosen)


def fitted_family(score: Any, table: Table, child: int, parents: tuple[int, ...]) -> Family:
    """Return a family, given the compiled score over the table's own columns."""
    basis, nodes, weights = score.design.bases[child], (*parents, child), table.weights_of(child)
    if table.numeric[child] and not basis.lines and table.states[child] is None:
        return Constant(child, table.values[0, child])
    if not weights.any():  # It was always set, so it is drawn as it was set.
        free = replace(table, perturbed=np.zeros_like(table.perturbed))
        return type(score).families(free, "regression", 1.0)(child, ())
    score.is_logistic = False
    score.local(child, np.array(parents, np.int64))
    if not basis.lines:
        if not score.is_logistic:
            return conjugate_family(table, "bdeu", 1.0, child, parents)
        logistic = score.logistic
        # A screened parent keeps a line, so that the doubt about its slope shows in an effect.
        score.fit_every_parent(child, np.array(parents, np.int64))
        return LogisticFamily(
            table, nodes, _terms_in_use(score, logistic.used[1 : logistic.n_terms]), logistic
        )
    fit = score.fit
    terms = _terms_in_use(score, fit.terms[: fit.size][fit.used[: fit.size]][1:])
    if basis.levels is not None:
        return OrderedFamily(table, nodes, terms, basis)
    return LinearFamily(
        table.values,
        weights,
        nodes,
        basis.lines[score.scale],
        terms,
        Groups((), table.values),
        Prior(),
    )
