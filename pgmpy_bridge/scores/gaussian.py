"""The log likelihood, AIC and BIC of linear regressions, as pgmpy defines them."""

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.scores.base import penalty_rate
from pgmpy_bridge.scores.moments import MomentScore, factorise
from pymc_md.native.struct import Flags, Floats, Ints, method


class Gaussian(MomentScore):
    """The maximised log likelihood, less a penalty for the slopes, the mean and the variance."""

    rate: Floats
    constant: Flags

    def __init__(self, rows: Rows, name: str, sample_size: float) -> None:
        constant = np.ptp(rows.values, axis=1) == 0
        super().__init__(rows, rate=penalty_rate(name, rows), constant=constant)

    @method
    def of_group(self, size: int, given: int) -> float:
        """Score the last node given the rest. A perfect fit has no score."""
        n = self.moments[size, size]
        factorise(self, size, 0.0, 0.0)
        if self.pivots[given] == 0:
            return np.nan
        log_variance = np.log(self.pivots[given] / n) + 2 * self.log_sd[self.continuous[given]]
        return -n / 2 * (np.log(2 * np.pi) + log_variance + 1)

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        if self.constant[node]:
            return 0.0
        self.sort_family(node, parents)
        return self.over_groups(node, 0, parents.size) - self.rate[node] * (parents.size + 2)
