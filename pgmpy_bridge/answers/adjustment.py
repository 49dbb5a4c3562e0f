"""What each graph says to adjust for, and the draws of an effect that follow."""

import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np

from pgmpy_bridge.answers.adjusted import Adjuster, Estimate
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.fit.graphs import reachable

MAX_UNMATCHED = 0.2  # Of the rows.
HINGES = 2.0  # Standard errors by which turning an edge must move the answer.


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
            return Estimate()
        table, usable = self.table, ~self.table.perturbed[:, list(between)].any(1)
        if table.imputed is not None:  # Those cells were drawn from the network itself.
            usable &= ~table.imputed[:, [self.cause, self.outcome]].any(1)
        if table.stray is not None:  # An outcome's own long tail is part of its mean.
            usable &= ~table.stray[:, [self.cause, *nodes]].any(1)
        return self._adjuster.estimate(nodes, usable)

    def under(self, graph: np.ndarray) -> Estimate:
        """Return the estimate under a (parent, child) matrix."""
        return self._cached(*_roles(graph, self.cause, self.outcome))

    def draws(self, graphs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return one draw for each graph, or NaN where no rows can tell."""
        found = [self.under(graph) for graph in graphs]
        return np.array([own.value + own.error * rng.standard_t(own.freedom) for own in found])

    def warn_of_overlap(self, graphs: np.ndarray) -> None:
        """Warn if too many rows could have had only one value of the cause, or none can tell."""
        found, name = [self.under(graph) for graph in graphs], self.table.names[self.cause]
        if np.isnan([own.value for own in found]).any():
            message = f"Too few rows have each of these values of {name!r}, so `adjusted` is NaN."
            warnings.warn(message, stacklevel=4)
        elif (share := np.mean([own.unmatched for own in found])) > MAX_UNMATCHED:
            warnings.warn(
                f"The rows with different values of {name!r} hardly overlap: in {share:.0%} of "
                f"them it is all but fixed by its causes. The effect there is extrapolated, and "
                f"its interval does not show that. Keep to the rows where both values occur.",
                stacklevel=4,
            )

    def _turned(self, graph: np.ndarray, neighbour: int) -> list[Estimate]:
        """Return the estimates with a neighbour as the cause's parent, and as its child."""
        cause, both = self.cause, []
        for parent, child in ((neighbour, cause), (cause, neighbour)):
            own = graph.copy()
            own[child, parent] = False
            reach = reachable(own)  # Other ways between the two must turn with it.
            own[child, reach[:, parent]] = False
            own[parent, child] = True
            both.append(self.under(own))
        return both

    def warn_of_directions(self, graphs: np.ndarray, trusted: np.ndarray) -> None:
        """Name the edge at the cause that is not trusted, and whose turning matters most."""
        cause, edges, gaps = self.cause, graphs.mean(0), {}
        typical = graphs[abs(graphs - edges).sum((1, 2)).argmin()]
        open_ = (edges + edges.T > 0.5) & ~(trusted | trusted.T)
        for neighbour in np.flatnonzero(open_[cause]).tolist():
            as_parent, as_child = self._turned(typical, neighbour)
            gap = abs(as_parent.value - as_child.value)
            if gap > HINGES * max(as_parent.error, as_child.error):
                gaps[gap] = self.table.names[neighbour], as_parent.value, as_child.value
        if gaps:
            (other, before, after), name = gaps[max(gaps)], self.table.names[cause]
            warnings.warn(
                f"This effect hangs on a direction that is not trusted. It is about {after:.3g} if "
                f"{name} → {other}, and {before:.3g} if {other} → {name}. Settle it with "
                f"`ExpertKnowledge(forbidden_edges=[({other!r}, {name!r})])`, or the reverse, or a "
                f"`temporal_order`.",
                stacklevel=4,
            )
