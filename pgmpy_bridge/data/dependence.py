"""Refuse columns that are exact linear functions of others, whose likelihood has no maximum."""

import numpy as np

from pgmpy_bridge.data.table import Table

EXACT = 1e-5  # A residual of this many standard deviations is rounding.


def refuse_linear_dependence(table: Table, max_parents: int) -> None:
    """Raise an error that names a column and the few others that determine it."""
    kept: list[int] = []
    standard = (table.values - table.scales[0]) / table.scales[1]
    columns = np.flatnonzero(table.continuous & ~table.constant)
    upper = np.linalg.qr(standard[:, columns], mode="r") / np.sqrt(len(standard))
    for place, column in enumerate(columns):
        slopes = np.linalg.lstsq(upper[:, kept], upper[:, place])[0]
        if np.linalg.norm(upper[:, kept] @ slopes - upper[:, place]) > EXACT:
            kept.append(place)
            continue
        others = [table.names[i] for i in columns[kept][np.abs(slopes) > 10 * EXACT]]
        if len(others) <= max_parents:
            raise ValueError(
                f"Column {table.names[column]!r} is a linear function of {others}, so its Gaussian "
                f'likelihood has no maximum. Drop one of these columns, or use the score "bge".'
            )
