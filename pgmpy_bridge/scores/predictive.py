"""The predictive probability of new rows under one network."""

from functools import cache

import numpy as np
from scipy import special, stats

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.scores.bge import EXTRA_FREEDOM, PRIOR_SCALE


def _groups(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the configurations of some discrete columns, in the old rows and in the new."""
    cell = np.zeros(len(old) + len(new), int)
    for column in np.concatenate([old, new]).astype(int).T:
        cell = np.unique(cell * (column.max(initial=0) + 1) + column, return_inverse=True)[1]
    return cell[: len(old)], cell[len(old) :]


def _wishart_predictive(old: np.ndarray, weights: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return the log density of new standardised rows under BGe's prior: a Student's t."""
    n, sums, size = weights.sum(), weights @ old, old.shape[1]
    if size == 0:
        return np.zeros(len(new))
    scatter = PRIOR_SCALE * np.eye(size) + old.T * weights @ old - np.outer(sums, sums) / (n + 1)
    freedom = n + EXTRA_FREEDOM + 1
    lower = np.linalg.cholesky(scatter * (n + 2) / (n + 1))
    square = (np.linalg.solve(lower, (new - sums / (n + 1)).T) ** 2).sum(0)
    constant = special.gammaln((freedom + size) / 2) - special.gammaln(freedom / 2)
    constant -= size / 2 * np.log(np.pi) + np.log(np.diag(lower)).sum()
    return constant - (freedom + size) / 2 * np.log1p(square)


class Predictor:
    """Integrates each family's parameters out, given the training rows.

    Discrete families take the score's own Dirichlet prior, or BDeu's if it has none. Continuous
    ones take BGe's prior under BGe, and otherwise the reference prior of linear regression.
    """

    def __init__(self, trained: Table, new: Table, name: str, sample_size: float) -> None:
        self.trained, self.new, self.name, self.sample_size = trained, new, name, sample_size
        self._cached = cache(lambda child, parents: self.family(child, parents, new.values))

    def log_probability(self, adjacency: np.ndarray) -> np.ndarray:
        """Return a value for each new row. A perturbed variable was set, so it is not predicted."""
        total = np.zeros(len(self.new.values))
        for child, parents in enumerate(adjacency.T):
            values = self._cached(child, tuple(np.flatnonzero(parents)))
            total += np.where(self.new.perturbed[:, child], 0.0, values)
        return total

    def family(self, child: int, parents: tuple[int, ...], new: np.ndarray) -> np.ndarray:
        """Return the log probability of a child given its parents, in each of some rows."""
        weights = self.trained.row_weights * ~self.trained.perturbed[:, child]
        continuous = [parent for parent in parents if self.new.states[parent] is None]
        discrete = [parent for parent in parents if parent not in continuous]
        if self.new.states[child] is not None:
            return self._discrete_given(child, discrete, continuous, weights, new)
        if not self.name.startswith("bge"):
            return self._regression(child, parents, weights, new)
        both = self._gaussians(discrete, [*continuous, child], weights, new)
        given = self._gaussians(discrete, continuous, weights, new)
        return both - given - np.log(self.trained.scales[1, child])

    def _gaussians(
        self, discrete: list[int], continuous: list[int], weights: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        """Return the density of some standardised columns, within each discrete configuration."""
        mean, sd = self.trained.scales[:, continuous]
        old = self.trained.values
        theirs, ours = _groups(old[:, discrete], new[:, discrete])
        old, new = (old[:, continuous] - mean) / sd, (new[:, continuous] - mean) / sd
        values = np.zeros(len(new))
        for group in np.unique(ours):
            used = theirs == group
            values[ours == group] = _wishart_predictive(
                old[used], weights[used], new[ours == group]
            )
        return values

    def _discrete_given(
        self,
        child: int,
        discrete: list[int],
        continuous: list[int],
        weights: np.ndarray,
        new: np.ndarray,
    ) -> np.ndarray:
        """Continuous parents are Gaussian within each state, and Bayes' rule turns that round."""
        if not continuous:
            return self._dirichlet(child, discrete, weights, new)
        joint, trial = [], new.copy()
        for state in range(len(self.new.states[child] or ())):
            trial[:, child] = state
            prior = self._dirichlet(child, discrete, weights, trial)
            joint.append(prior + self._gaussians([*discrete, child], continuous, weights, trial))
        return special.log_softmax(joint, axis=0)[new[:, child].astype(int), np.arange(len(new))]

    def _dirichlet(
        self, child: int, parents: list[int], weights: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        old, counts = self.trained.values, []
        for columns in (parents, [*parents, child]):
            theirs, ours = _groups(old[:, columns], new[:, columns])
            counts.append((np.bincount(theirs, weights, len(old) + len(new)), ours))
        (marginal, given), (joint, both) = counts
        *sizes, n_states = (len(self.new.states[i] or ()) for i in (*parents, child))
        n_configurations = np.prod(sizes, dtype=float)
        if self.name == "bds":
            n_configurations = max(np.count_nonzero(marginal), 1)
        alpha = 1.0 if self.name == "k2" else self.sample_size / n_configurations / n_states
        return np.log(joint[both] + alpha) - np.log(marginal[given] + alpha * n_states)

    def _regression(
        self, child: int, parents: tuple[int, ...], weights: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        old, (mean, sd) = self.trained.values[weights > 0], self.trained.scales
        if len(old) == 0 or np.ptp(old[:, child]) == 0:
            return np.zeros(len(new))

        def design(rows: np.ndarray) -> np.ndarray:
            columns = [np.ones((len(rows), 1))]
            for i in parents:
                states, values = self.trained.states[i], rows[:, [i]]
                standard = (values - mean[i]) / sd[i]
                columns.append(standard if states is None else values == np.arange(1, len(states)))
            return np.hstack(columns)

        root = np.sqrt(weights[weights > 0])
        x, y, x_new = design(old) * root[:, None], (old[:, child] - mean[child]) * root, design(new)
        slopes, _, rank, _ = np.linalg.lstsq(x, y)
        freedom = weights.sum() - rank
        variance = ((y - x @ slopes) ** 2).sum() / freedom
        leverage = np.einsum("ij,jk,ik->i", x_new, np.linalg.pinv(x.T @ x), x_new)
        scale = np.sqrt(variance * (1 + leverage))
        return stats.t.logpdf(new[:, child] - mean[child], freedom, x_new @ slopes, scale)
