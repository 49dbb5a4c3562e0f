"""The BGe score (Kuipers, Moffa and Heckerman 2014), and its conditional Gaussian form.

The columns are standardised, the prior mean is 0, alpha_mu is 1, alpha_w is the number of nodes
plus 2, and T is I / 2. A discrete node has discrete parents and BDeu's score. A continuous one has
BGe's within each configuration of its discrete parents.
"""

from math import lgamma

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.conjugate import EXTRA_FREEDOM, PRIOR_SCALE
from pgmpy_bridge.scores import assumptions
from pgmpy_bridge.scores.dirichlet import Dirichlet
from pgmpy_bridge.scores.moments import MomentScore, factorise
from pymc_md.native.struct import Ints, method


class BGe(MomentScore):
    """The log marginal likelihood of a node given its parents."""

    dirichlet: Dirichlet
    discrete_first = True

    def __init__(self, rows: Rows, name: str, sample_size: float) -> None:
        super().__init__(rows, dirichlet=Dirichlet(rows, "bdeu", sample_size))

    @staticmethod
    def check(table: Table, name: str, max_parents: int) -> bool:
        """Warn of columns that are not Gaussian, and of relations too tight for the prior."""
        return assumptions.warn_unless_gaussian(table, name, PRIOR_SCALE)

    @method
    def of_group(self, size: int, given: int) -> float:
        """Score the last continuous node given the rest, from ``moments``."""
        n, freedom = self.moments[size, size], EXTRA_FREEDOM + size
        factorise(self, size, 1.0, PRIOR_SCALE)
        score = lgamma((n + freedom) / 2) - lgamma(freedom / 2) - n / 2 * np.log(np.pi)
        score += ((freedom + given) * np.log(PRIOR_SCALE) - np.log1p(n)) / 2
        for pivot in self.pivots[:given]:
            score -= np.log(pivot) / 2
        return score - (n + freedom) / 2 * np.log(self.pivots[given])

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        self.sort_family(node, parents)
        if self.counts.n_states[node]:
            return -np.inf if self.n_continuous else self.dirichlet.local(node, parents)
        return self.over_groups(node, self.n_discrete, self.n_continuous - 1)
