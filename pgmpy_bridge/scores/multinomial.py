"""The log likelihood, AIC and BIC of discrete data, as pgmpy defines them."""

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import Score, penalty_rate
from pgmpy_bridge.scores.counts import Counts
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Floats, Ints, method


@compiled
def _sum_x_log_x(table: np.ndarray) -> float:
    total = 0.0
    for count in table:
        total += count * np.log(count) if count else 0.0
    return total


class Multinomial(Score):
    """The maximised log likelihood, less a penalty for each free parameter."""

    counts: Counts
    rate: Floats

    def __init__(self, rows: Rows, name: str, sample_size: float) -> None:
        super().__init__(rows, counts=Counts(rows), rate=penalty_rate(name, rows))

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        counts = self.counts
        n_parameters = counts.tabulate(node, parents) * (counts.n_states[node] - 1)
        joint, marginal = counts.joint[: counts.n_joint], counts.marginal[: counts.n_marginal]
        return _sum_x_log_x(joint) - _sum_x_log_x(marginal) - self.rate[node] * n_parameters
