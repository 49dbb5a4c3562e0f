"""The Bayesian Dirichlet scores: BDeu, K2 and BDs."""

from math import lgamma

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import Score
from pgmpy_bridge.scores.counts import Counts
from pymc_md.native.jit import compiled
from pymc_md.native.struct import Ints, method

MAX_PRODUCT = 8  # Up to this count, a rising factorial is quicker to multiply out.


@compiled
def _log_rising(table: np.ndarray, alpha: float) -> float:
    total, product, base = 0.0, 1.0, lgamma(alpha)
    for count in table:
        if count > MAX_PRODUCT or count != np.floor(count):
            total += lgamma(alpha + count) - base
        elif count:
            for k in range(int(count)):
                product *= alpha + k
            if not 1e-100 < product < 1e100:
                total, product = total + np.log(product), 1.0
    return total + np.log(product)


class Dirichlet(Score):
    """The log marginal likelihood of a discrete node given discrete parents."""

    counts: Counts
    sample_size: float
    uniform: bool  # K2's prior of one count in every cell.
    sparse: bool  # BDs spreads the sample size over the configurations that occur.

    def __init__(self, rows: Rows, name: str, sample_size: float) -> None:
        kind = {"uniform": name == "k2", "sparse": name == "bds"}
        super().__init__(rows, counts=Counts(rows), sample_size=sample_size, **kind)

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        counts, n_states = self.counts, self.counts.n_states[node]
        n_configurations = counts.tabulate(node, parents)
        joint, marginal = counts.joint[: counts.n_joint], counts.marginal[: counts.n_marginal]
        if self.sparse:
            n_configurations = 0.0
            for count in marginal:
                n_configurations += count > 0
        alpha = 1.0 if self.uniform else self.sample_size / (max(n_configurations, 1.0) * n_states)
        return _log_rising(joint, alpha) - _log_rising(marginal, alpha * n_states)
