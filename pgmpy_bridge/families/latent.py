"""Categories and ratings, whose parameters have a posterior that is taken to be Gaussian."""

import copy
from typing import Any

import numpy as np
from scipy import optimize, special

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Columns, Family, StateFamily
from pgmpy_bridge.families.linear import Terms, stacked
from pgmpy_bridge.families.logistic import RIDGE
from pgmpy_bridge.families.scales import Basis


class _Laplace:
    """Predictions average over the parameters, by widening the noise by their doubt."""

    parameters: np.ndarray
    root: np.ndarray  # Of their covariance.

    def drawn(self, rng: np.random.Generator) -> Any:
        """Return the family at one draw of its parameters."""
        twin = copy.copy(self)
        twin.parameters = self.parameters + self.root @ rng.normal(size=self.root.shape[1])
        twin.root = self.root[:, :0]
        return twin


class LogisticFamily(_Laplace, StateFamily):
    """A declared state that was never seen gets the chance of half a row."""

    def __init__(self, table: Table, nodes: tuple[int, ...], terms: Terms, logistic: Any) -> None:
        *parents, self.child = nodes
        self.parents, self.terms, self.n_others = tuple(parents), terms, logistic.n_others
        self.levels = np.arange(len(table.all_states[self.child] or ()), dtype=float)
        size = logistic.n_terms * logistic.n_others
        self.parameters = logistic.slopes[:size].copy()
        self.root = np.linalg.inv(np.tril(logistic.root[:size, :size])).T
        self.unseen = 0.5 / (table.weights_of(self.child).sum() + self.levels.size)

    def probabilities(self, columns: Columns) -> np.ndarray:
        """Return each state's probability, along a last axis."""
        x, n = stacked(self.terms(columns)), self.n_others
        logits = x @ np.pad(self.parameters.reshape(-1, n), ((0, 0), (1, 0)))
        if self.root.size:  # MacKay's (1992) approximation, with the log odds' mean variance.
            root = self.root.reshape(x.shape[-1], -1)
            variance = np.einsum("...i,...i->...", x @ (root @ root.T / n), x)
            logits = logits / np.sqrt(1 + np.pi / 8 * variance)[..., None]
        seen, n_unseen = special.softmax(logits, axis=-1), self.levels.size - n - 1
        unseen = np.full((*seen.shape[:-1], n_unseen), self.unseen)
        return np.concatenate([seen * (1 - n_unseen * self.unseen), unseen], axis=-1)


def _log_between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the log probability that a standard normal lies between two points."""
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    top = special.log_ndtr(high)
    return top + np.log1p(-np.exp(np.minimum(special.log_ndtr(low) - top, -1e-15)))


class OrderedFamily(_Laplace, Family):
    """An ordered probit, whose cuts are the normal scores of the child's cumulative shares.

    The parameters are the slopes and then the log of one over the noise. They are fitted to the
    terms ``x`` at some ``rows``, which are the child's values and their weights.
    """

    levels: np.ndarray

    def __init__(
        self,
        table: Table,
        nodes: tuple[int, ...],
        terms: Terms,
        basis: Basis,
        x: np.ndarray,
        rows: tuple,
    ) -> None:
        *parents, self.child = nodes
        self.parents, self.terms, states = tuple(parents), terms, table.all_states[self.child]
        assert basis.levels is not None and basis.shares is not None
        self.levels = basis.levels if states is None else np.arange(len(states), dtype=float)
        shares = np.full(self.levels.size, 0.5 / table.row_weights.sum())
        shares[self._cell(basis.levels)] = basis.shares
        self.cuts = np.array([-1e3, *special.ndtri(shares.cumsum()[:-1] / shares.sum()), 1e3])
        self._fit(x, self._cell(rows[0]), rows[1])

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
        hessian = optimize.approx_fprime(self.parameters, lambda point: loss(point)[1], 1e-6)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self.root = vectors / np.sqrt(np.maximum(values, RIDGE))

    def _latent(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the width of the number that the cuts divide."""
        x = stacked(self.terms(columns))
        doubt = x @ self.root[:-1]
        return x @ self.parameters[:-1], np.sqrt(1 + np.einsum("...i,...i->...", doubt, doubt))

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log probability of the levels that are nearest to the child's values."""
        cell, cuts = self._cell(columns[self.child]), self.cuts * np.exp(self.parameters[-1])
        centre, width = self._latent(columns)
        return _log_between((cuts[cell] - centre) / width, (cuts[cell + 1] - centre) / width)

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the levels at these quantiles."""
        centre, width = self._latent(columns)
        latent = centre + width * special.ndtri(uniforms)
        return self.levels[np.searchsorted(self.cuts[1:-1] * np.exp(self.parameters[-1]), latent)]
