"""What the perturbed rows themselves show of a direction.

An intervention is taken to cut a variable off from its causes. Both that, and what follows from it,
are tested here without the score, which a misfit elsewhere can make sure of either way.
"""

from functools import cache

import numpy as np
from scipy import stats

from pgmpy_bridge.answers.independence import CLEAR, REFUTES, Independence
from pgmpy_bridge.data.table import Table


class Perturbations:
    """Tests on a table with interventions. ``graph`` flags the likely edges, by parent."""

    def __init__(self, table: Table, graph: np.ndarray) -> None:
        self.table, self.graph = table, graph
        self.follows_causes = cache(self._follows_causes)
        self._with_flag, self._among_set = cache(self._flagged_tests), cache(self._set_tests)

    def _flagged_tests(self, node: int) -> Independence:
        """Return tests on the table with a last column that tells whether the node was set."""
        return Independence(
            self.table.with_column(None, self.table.perturbed[:, node], [False, True])
        )

    def _set_tests(self, node: int) -> Independence:
        return Independence(self.table.take(self.table.perturbed[:, node]))

    def _parents(self, child: int, but: int) -> set[int]:
        return set(np.flatnonzero(self.graph[:, child]).tolist()) - {but}

    def _follows_causes(self, node: int) -> int | None:
        """Return a column that a node still follows in the rows where it was set, if there is one.

        The fit may have turned that edge round. Then the perturbation leaves the seeming effect as
        it is, and matters to it only once the node is given.
        """
        if not self.table.perturbed[:, node].any():
            return None
        flag, among_set = len(self.table.names), self._among_set(node)
        for other in np.flatnonzero(self.graph[:, node] | self.graph[node]).tolist():
            given = self._parents(other, node)
            if self.graph[other, node]:
                if among_set(other, node, self._parents(node, other)) < REFUTES:
                    return other
            elif among_set(other, node, given) < REFUTES:
                tests = self._with_flag(node)
                if (
                    tests(other, flag, given | {node}) < REFUTES
                    and tests(other, flag, given) > CLEAR
                ):
                    return other
        return None

    def _moves(self, cause: int, effect: int) -> bool:
        """Tell whether an effect plainly changes when its cause is set, or with its value."""
        given, flag = self._parents(effect, cause), len(self.table.names)
        return (
            self._with_flag(cause)(effect, flag, given) < CLEAR
            or self._among_set(cause)(cause, effect, given) < CLEAR
        )

    def show(self, cause: int, effect: int, strength: float) -> bool:
        """Tell whether the perturbed rows bear a direction out.

        Either setting the cause moves the effect, or setting the effect cuts the link, in so many
        rows that a link of that strength would have shown.
        """
        if any(self.follows_causes(end) is not None for end in (cause, effect)):
            return False
        n_cause, n_effect = self.table.row_weights @ self.table.perturbed[:, [cause, effect]]
        if n_effect * strength**2 > stats.chi2.isf(CLEAR, 1):
            return not self._among_set(effect)(cause, effect, self._parents(effect, cause)) < CLEAR
        return n_cause > 0 and self._moves(cause, effect)
