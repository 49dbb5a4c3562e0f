"""What a score is given, and what it must give."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.base import Family
from pgmpy_bridge.families.conjugate import conjugate_family
from pymc_md.native.struct import Ints, Ints2, Struct, method


class Score(Struct):
    """Scores one family. Each chain has its own, so it may keep room to work in."""

    discrete_first = False  # Whether a discrete node can have only discrete parents.
    # A score that picks its own terms, or fits by iteration, is rougher than a light domain's log
    # mass is after the first round. So those are not refined.
    is_exact = True

    def __init__(self, rows: Rows, **values: Any) -> None:
        super().__init__(**values)

    @staticmethod
    def microseconds(rows: Rows) -> float:
        """Return a rough cost of one family."""
        return 3 + 0.002 * rows.codes.shape[1]

    @classmethod
    def families(
        cls, table: Table, rows: Rows, name: str, sample_size: float
    ) -> Callable[[int, tuple], Family]:
        """Return what fits a child's distribution given its parents, for predictions."""
        return partial(conjugate_family, table, name, sample_size)

    @staticmethod
    def check(table: Table, name: str, max_parents: int) -> bool:
        """Raise if the score cannot take a table, and warn if the table breaks its assumptions.

        Return whether it warned.
        """
        return False

    def reraising(self) -> Any:
        """Return the context in which to run compiled code that calls this score."""
        return nullcontext()

    @method
    def local(self, node: int, parents: Ints) -> float:
        """Return the score of a node given its sorted parents, or NaN if it has none."""
        return 0.0

    @method
    def coupling(self, members: int, parents: Ints2, siblings: Ints) -> float:
        """Return what some nodes that two-headed edges join score beyond their families."""
        return 0.0


def penalty_rate(name: str, rows: Rows) -> np.ndarray:
    """Return what each parameter of each node costs under BIC, AIC or the plain likelihood."""
    n_rows = rows.weights.sum(1)
    rates: dict[str, Any] = {"bic": rows.bic_rate, "aic": 1.0, "ll": 0.0}
    return rates[name.split("-")[0]] * (
        n_rows > 0
    )  # A node that is always perturbed is not fitted.
