"""Effects in linear networks with hidden causes.

A graph's parameters are drawn from a Gaussian at their maximum, under a standard normal prior.
Where the rows do not identify a slope, only that prior bounds it, and the draws are as wide.
"""

import networkx as nx
import numpy as np
from scipy import special

from pgmpy_bridge.answers.adjusted import Estimate
from pgmpy_bridge.answers.effects import Contrast
from pgmpy_bridge.data.features import normal_scores
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.districts import District, correlations, scores_given_contexts
from pgmpy_bridge.families.scales import basis_of
from pgmpy_bridge.fit.graphs import reachable

_NOISE = special.ndtri((np.arange(200) + 0.5) / 200)


class Confounded:
    """One contrast, under any graph with two-headed edges."""

    def __init__(self, table: Table, contrast: Contrast) -> None:
        self.cause, self.outcome = contrast.cause, contrast.outcome
        self.matrix, self.n_rows = correlations(table)
        self.fit = District(self.matrix, self.n_rows, len(self.matrix))
        bases = [basis_of(table, node) for node in (self.cause, self.outcome)]
        if not all(basis.lines for basis in bases):
            raise ValueError("The cause or the outcome has a single value.")
        self.settings, self.scale = bases[0].lines[0].term(contrast.values), bases[1].lines[0]
        scores = scores_given_contexts(table)[[self.cause, self.outcome]]
        plain = [
            normal_scores(table.values[:, k], table.row_weights) for k in (self.cause, self.outcome)
        ]
        covariances = [np.cov(columns, aweights=table.row_weights) for columns in (scores, plain)]
        self.spreads = np.sqrt(covariances[0].diagonal() / covariances[1].diagonal())
        self.correlation = covariances[1][0, 1] / np.sqrt(covariances[1].diagonal().prod())
        self._posteriors: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def _maximum(self, graph: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes by parent and child, and the errors' covariance."""
        fit, slopes, omega = self.fit, np.zeros(graph.shape), np.zeros(graph.shape)
        for members in map(sorted, nx.connected_components(nx.Graph(hidden))):
            n, places = len(members), np.ix_(members, members)
            fit.size, fit.members[:n], fit.joined[:n, :n] = n, members, hidden[places]
            fit.n_parents[:n] = graph[:, members].sum(0)
            fit.parents[:n] = np.argsort(~graph[:, members].T, axis=1, kind="stable")
            fit.fit_parameters()
            omega[places] = fit.omega[:n, :n]
            for i, node in enumerate(members):
                slopes[graph[:, node], node] = fit.slopes[i, : fit.n_parents[i]]
        return slopes, omega

    def _posterior(self, graph: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of the slopes, and a root of their covariance."""
        slopes, omega = self._maximum(graph, hidden)
        unit = np.eye(len(graph))
        spread = np.linalg.inv(unit - slopes).T  # Of the errors over the columns.
        covariance = spread @ omega @ spread.T
        # Each parameter changes the covariance by the symmetric product of two vectors.
        (parents, children), (a, b) = np.nonzero(graph), np.nonzero(np.triu(hidden) | (unit > 0))
        first = np.hstack([spread[:, children], spread[:, a]])
        second = np.hstack([covariance[:, parents], spread[:, b]])
        precision = np.linalg.pinv(covariance, hermitian=True)
        between = first.T @ precision @ second
        information = (first.T @ precision @ first) * (
            second.T @ precision @ second
        ) + between * between.T
        doubt = np.linalg.inv(self.n_rows * information + np.eye(len(information)))
        doubt, fitted = doubt[: parents.size, : parents.size], slopes[graph]
        values, vectors = np.linalg.eigh(doubt)
        return fitted - doubt @ fitted, vectors * np.sqrt(np.maximum(values, 0))

    def _total(self, graph: np.ndarray, hidden: np.ndarray, rng: np.random.Generator) -> float:
        """Return a draw of the outcome's slope on the cause, over all paths."""
        if not reachable(graph)[self.cause, self.outcome]:
            return 0.0
        if (key := graph.tobytes() + hidden.tobytes()) not in self._posteriors:
            self._posteriors[key] = self._posterior(graph, hidden)
        (mean, root), slopes = self._posteriors[key], np.zeros(graph.shape)
        slopes[graph] = mean + root @ rng.normal(size=mean.size)
        return np.linalg.inv(np.eye(len(graph)) - slopes)[self.cause, self.outcome]

    def _means(self, graph: np.ndarray, hidden: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the outcome's means under the two values."""
        total = self._total(graph, hidden, rng)
        # What the contexts explain is no part of the correlations.
        total, r = total * self.spreads[1] / self.spreads[0], self.correlation
        left = np.sqrt(max(1 + total**2 - 2 * total * r, 0))
        return self.scale.inverse(total * self.settings[:, None] + left * _NOISE).mean(1)

    def _doubted(self, graph: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add a direct effect and a hidden cause, which only the prior may have left out."""
        graph, hidden, pair = graph.copy(), hidden.copy(), [self.cause, self.outcome]
        if not reachable(graph)[self.outcome, self.cause]:
            graph[self.cause, self.outcome] = hidden[pair, pair[::-1]] = True
        return graph, hidden

    def draws(self, graphs: np.ndarray, hidden: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the effect in each graph as it is, and then the two means with its doubt."""
        pairs = list(zip(graphs, hidden, strict=True))
        effects = [np.diff(self._means(*pair, rng))[0] for pair in pairs]
        return np.column_stack(
            [effects, [self._means(*self._doubted(*pair), rng) for pair in pairs]]
        ).T

    def under(self, graph: np.ndarray, hidden: np.ndarray) -> Estimate:
        """Return the estimate under one graph."""
        rng, doubted = np.random.default_rng(0), self._doubted(graph, hidden)
        before, after = np.array([self._means(*doubted, rng) for _ in _NOISE]).T
        return Estimate(before.mean(), np.mean(after - before), np.cov(before, after - before))
