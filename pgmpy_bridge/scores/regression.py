"""A regression for each family, scored by BIC. Any kind of column may be a parent of any other."""

from collections.abc import Callable

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.chooser import Chooser
from pgmpy_bridge.families.design import design_of
from pgmpy_bridge.families.regression import Regressions
from pgmpy_bridge.families.selection import ANY_SCALE
from pgmpy_bridge.scores.base import Score
from pgmpy_bridge.scores.multinomial import Multinomial
from pymc_md.native.struct import Ints, Ints2, method


class Regression(Score):
    """A category gets the better of a logistic regression and, if its parents allow, a table."""

    is_exact = False
    chooser: Chooser
    table: Multinomial
    parts: Ints2
    has_fixed_effects: bool  # Only least squares can take those out of a category.
    parent_cost: float
    is_tabular: bool  # Whether the table won, for the last category.

    def __init__(self, rows: Rows, name: str = "regression", sample_size: float = 1.0) -> None:
        design = rows.derived(design_of)
        # With more columns than the root of the rows, BIC alone admits chance links without end.
        # This is the least extra cost that prevents it (Chen and Chen 2008).
        extra = np.log(min(len(rows.order), rows.table.n_variables)) - rows.bic_rate.max()
        super().__init__(
            rows,
            chooser=Chooser(design),
            table=Multinomial(design.rows, "bic-d", sample_size),
            parts=design.parts,
            has_fixed_effects=bool(rows.table.absorbed),
            parent_cost=max(extra, 0.0),
        )

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        design = rows.derived(design_of)
        by_rows = np.array(
            [not basis.lines for basis in design.bases]
        ) | design.acts_on_variance.any((1, 2))
        by_rows |= design.level_term.any(1)
        by_rows = np.delete(by_rows, list(rows.table.contexts))
        return 6 + 0.04 * rows.codes.shape[1] * by_rows.mean()

    @classmethod
    def families(
        cls, table: Table, rows: Rows, name: str, sample_size: float
    ) -> Callable[[int, tuple], Family]:
        """Return what fits a child's distribution given its parents, as the score chose it."""
        score = cls(rows)

        def is_tabular(node: int, parents: np.ndarray) -> bool:
            score.part(node, parents)
            return score.is_tabular

        return Regressions(table, rows.derived(design_of), is_tabular).family

    @method
    def part(self, node: int, parents: Ints) -> float:
        """Return the score of one response."""
        chooser, selection, tabular = self.chooser, self.chooser.selection, True
        if selection.n_rows[node] == 0 or selection.n_responses[node] == 0:
            return 0.0
        if selection.n_lines[node]:
            return chooser.number(node, parents)
        if self.has_fixed_effects:
            return selection.choose(node, parents, ANY_SCALE)
        for parent in parents:
            tabular &= selection.n_lines[parent] == 0 and self.table.counts.n_states[parent] > 0
        counted = self.table.local(node, parents) if tabular else -np.inf
        value = -np.inf
        if not (tabular and parents.size < 2):
            value = chooser.category(node, parents)
            if not chooser.is_logistic:
                value = -np.inf if tabular else value + self.table.local(node, parents[:0])
        self.is_tabular = counted > value
        return max(counted, value)

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its parents."""
        total = -self.parent_cost * parents.size
        for part in range(self.parts[node, 0], self.parts[node, 1]):
            total += self.part(part, parents)
        return total
