"""What each graph says to adjust for, and the draws of an effect that follow."""

import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np

from pgmpy_bridge.answers.adjusted import Adjuster, Estimate
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.graphs import reachable

MAX_UNMATCHED = 0.2  # Of the rows.


def _roles(graph: np.ndarray, cause: int, outcome: int) -> tuple[frozenset[int], frozenset[int]]:
    """Return a valid adjustment set, and the columns that the effect passes through.

    The set is the cause's parents, and the other parents of the outcome and those columns, which
    make it more precise (Henckel, Perković and Maathuis 2022).
    """
    reach = reachable(graph)
    between = reach[cause] & reach[:, outcome]
    between[outcome] = True
    wider = graph[:, between].any(1) & ~reach[cause] & ~reach[outcome] & ~reach[outcome, cause]
    chosen = graph[:, cause] | wider
    chosen[cause] = False
    return frozenset(np.flatnonzero(chosen).tolist()), frozenset(np.flatnonzero(between).tolist())


class Adjustment:
    """The effect of one cause on one outcome, under any graph."""

    def __init__(
        self, table: Table, ends: tuple[int, int], values: np.ndarray, y: np.ndarray, given: Mapping
    ) -> None:
        self.table, (self.cause, self.outcome) = table, ends
        self._adjuster, self._cached = (
            Adjuster(table, ends[0], values, y, given),
            cache(self._estimate),
        )

    def _estimate(self, nodes: frozenset[int], between: frozenset[int]) -> Estimate:
        if self.outcome in nodes:  # It is a parent of the cause.
            return self._adjuster.no_effect()
        table, usable = self.table, ~self.table.perturbed[:, list(between)].any(1)
        if table.imputed is not None:  # Those cells were drawn from the network itself.
            usable &= ~table.imputed[:, [self.cause, self.outcome]].any(1)
        return self._adjuster.estimate(nodes, usable)

    def under(self, graph: np.ndarray) -> Estimate:
        """Return the estimate under a (parent, child) matrix."""
        return self._cached(*_roles(graph, self.cause, self.outcome))

    def draws(self, graphs: np.ndarray, rng: np.random.Generator) -> tuple:
        """Return for each graph a draw of the two means, or NaN, and what was adjusted for."""
        found = [self.under(graph) for graph in graphs]
        before, after = np.array([estimate.draw(rng) for estimate in found]).reshape(-1, 2).T
        return before, after, [estimate.adjusted_for for estimate in found]

    def warn_of_overlap(self, graphs: np.ndarray) -> None:
        """Warn if too many rows could have had only one value of the cause, or none can tell."""
        found, name = [self.under(graph) for graph in graphs], self.table.names[self.cause]
        if np.isnan([estimate.value for estimate in found]).any():
            message = f"Too few rows have each of these values of {name!r}, so `adjusted` is NaN."
            warnings.warn(message, stacklevel=4)
        elif (share := np.mean([estimate.unmatched for estimate in found])) > MAX_UNMATCHED:
            warnings.warn(
                f"The rows with different values of {name!r} hardly overlap: in {share:.0%} of "
                f"them it is all but fixed by its causes. The effect there is extrapolated, and "
                f"its interval does not show that. Keep to the rows where both values occur.",
                stacklevel=4,
            )
