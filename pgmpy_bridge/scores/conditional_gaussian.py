"""The log likelihood, AIC and BIC of mixed data, as pgmpy defines them, but in any unit.

pgmpy floors densities at 1e-8 and pads covariances by fixed amounts, so its values depend on the
columns' units. Here a node that has too few rows in a configuration takes its overall variance.
"""

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import penalty_rate
from pgmpy_bridge.scores.moments import MomentScore, factorise
from pymc_md.native.struct import Floats, Ints, method


class ConditionalGaussian(MomentScore):
    """A Gaussian for the continuous nodes within each configuration of the discrete ones."""

    rate: Floats
    counts_rows: bool  # Whether `of_group` adds the likelihood of the configurations themselves.

    def __init__(self, rows: Rows, name: str, sample_size: float) -> None:
        super().__init__(rows, rate=penalty_rate(name, rows))

    @method
    def of_group(self, size: int, given: int) -> float:
        """Score the last continuous nodes given the rest, with pgmpy's divisor of n - 1."""
        n = self.moments[size, size]
        factorise(self, size, 0.0, 0.0)
        score = n * np.log(n) if self.counts_rows else 0.0
        for i in range(given, size):
            score -= n * (np.log(2 * np.pi) / 2 + self.log_sd[self.continuous[i]])
            if self.pivots[i] and n > size:
                score -= (n * np.log(self.pivots[i] / (n - 1)) + n - 1) / 2
            else:
                score -= self.pivots[i] / 2
        return score

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        self.sort_family(node, parents)
        n_states, size, n_discrete = self.counts.n_states[node], self.n_continuous, self.n_discrete
        self.counts_rows, n_parameters = n_states > 0, 1.0
        for parent in parents:
            n_parameters *= max(self.counts.n_states[parent], 1)
        if n_states == 0:
            fit = self.over_groups(node, n_discrete, size - 1)
            return fit - self.rate[node] * n_parameters * (size + 1)
        fit = self.over_groups(node, n_discrete, 0) - self.over_groups(node, n_discrete - 1, 0)
        return fit - self.rate[node] * n_parameters * (n_states - 1) * (size + 2 if size else 1)
