"""The predictive probability of new rows under one network."""

from functools import cache

import numpy as np
from scipy import stats

from pgmpy_bridge.dag import counts
from pgmpy_bridge.table import Table


class Predictor:
    """Integrates each family's parameters out, given the training rows.

    Discrete families take the score's own Dirichlet prior, or BDeu's if it has none. Gaussian
    families take the reference prior of linear regression.
    """

    def __init__(self, trained: Table, new: Table, kind: int, sample_size: float) -> None:
        self.trained, self.new, self.kind, self.sample_size = trained, new, kind, sample_size
        self._family = cache(self._score_family)

    def log_probability(self, adjacency: np.ndarray) -> np.ndarray:
        """Return a value for each new row. A perturbed variable was set, so it is not predicted."""
        total = np.zeros(len(self.new.values))
        for child, parents in enumerate(adjacency.T):
            values = self._family(child, tuple(np.flatnonzero(parents)))
            total += np.where(self.new.perturbed[:, child], 0.0, values)
        return total

    def _score_family(self, child: int, parents: tuple[int, ...]) -> np.ndarray:
        states = self.trained.states
        old = self.trained.values[~self.trained.perturbed[:, child]][:, [*parents, child]]
        new = self.new.values[:, [*parents, child]]
        if states[child] is None:
            return self._gaussian(old, new, [states[parent] for parent in parents])
        if any(states[parent] is None for parent in parents):
            raise NotImplementedError(
                f"`log_predictive` has no model of the discrete {self.trained.names[child]!r} "
                f"given continuous parents. Forbid such edges through `expert_knowledge`."
            )
        return self._discrete(old, new, [len(states[i] or ()) for i in (*parents, child)])

    def _discrete(self, old: np.ndarray, new: np.ndarray, n_states: list[int]) -> np.ndarray:
        cell, tables = np.zeros(len(old) + len(new), int), []
        for column, size in zip(np.concatenate([old, new]).astype(int).T, n_states, strict=True):
            tables = [cell, np.unique(cell * size + column, return_inverse=True)[1]]
            cell = tables[1]
        marginal, joint = (np.bincount(t[: len(old)], minlength=len(t) + 1) for t in tables)
        n_configurations = np.prod(n_states[:-1], dtype=float)
        if self.kind == counts.BDS:
            n_configurations = max(np.count_nonzero(marginal), 1)
        alpha = (
            1.0 if self.kind == counts.K2 else self.sample_size / n_configurations / n_states[-1]
        )
        given, both = (table[len(old) :] for table in tables)
        return np.log(joint[both] + alpha) - np.log(marginal[given] + alpha * n_states[-1])

    @staticmethod
    def _gaussian(old: np.ndarray, new: np.ndarray, parent_states: list) -> np.ndarray:
        if len(old) == 0 or np.ptp(old[:, -1]) == 0:
            return np.zeros(len(new))

        def design(rows: np.ndarray) -> np.ndarray:
            columns = [np.ones((len(rows), 1))]
            for i, states in enumerate(parent_states):
                values = rows[:, [i]]
                standard = (values - old[:, i].mean()) / (old[:, i].std() or 1.0)
                columns.append(standard if states is None else values == np.arange(1, len(states)))
            return np.hstack(columns)

        x, x_new = design(old), design(new)
        slopes, _, rank, _ = np.linalg.lstsq(x, old[:, -1])
        freedom = len(x) - rank
        variance = ((old[:, -1] - x @ slopes) ** 2).sum() / freedom
        leverage = np.einsum("ij,jk,ik->i", x_new, np.linalg.pinv(x.T @ x), x_new)
        return stats.t.logpdf(
            new[:, -1], freedom, x_new @ slopes, np.sqrt(variance * (1 + leverage))
        )
