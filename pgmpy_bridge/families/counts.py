"""A table of probabilities for a discrete child of discrete parents, under a Dirichlet prior."""

import copy

import numpy as np
from scipy.special import softmax

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Columns, Groups, StateFamily


class CountFamily(StateFamily):
    """A table of conditional probabilities, under the score's prior or else BDeu's."""

    def __init__(
        self, table: Table, child: int, parents: tuple[int, ...], name: str, sample_size: float
    ) -> None:
        self.child, self.parents, self.groups = child, parents, Groups(parents, table.values)
        *sizes, n_states = (len(table.all_states[i] or ()) for i in (*parents, child))
        self.levels = np.arange(n_states, dtype=float)
        counts = np.zeros((self.groups.size, n_states))
        cells = self.groups(table.values.T), table.values[:, child].astype(int)
        np.add.at(counts, cells, table.weights_of(child))
        n_configurations = (
            max(int(counts.any(1).sum()), 1)
            if name == "bds"
            else float(np.prod(sizes, dtype=float))
        )
        self._alpha = counts + (1.0 if name == "k2" else sample_size / n_configurations / n_states)
        self._table = self._alpha / self._alpha.sum(1, keepdims=True)

    def probabilities(self, columns: Columns) -> np.ndarray:
        """Return each state's probability, along a last axis."""
        return self._table[self.groups(columns)]

    def drawn(self, rng: np.random.Generator) -> "CountFamily":
        """Return the family at one draw. The logs of the gamma variates cannot underflow."""
        twin, alpha = copy.copy(self), self._alpha
        logs = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        twin._table = softmax(logs, axis=1)
        return twin
