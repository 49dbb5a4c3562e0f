"""Tables that a Gaussian score cannot take, or that plainly break its assumptions."""

import warnings
from collections.abc import Iterator

import numpy as np

from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.scales import basis_of, marginal_fit

EXACT = 1e-5  # A residual of this many standard deviations is rounding.
# A better model shows a plain breach if it gains this much in log likelihood for each row.
PLAIN = 0.2
TIGHT = 5.0  # The data's residual squares should be this many times the prior's.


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


def _breaches(table: Table, prior_squares: float) -> Iterator[str]:
    """Yield what is not Gaussian about the continuous columns, singly and in pairs."""
    columns, weights = np.flatnonzero(table.continuous & ~table.constant), table.row_weights
    n, root = weights.sum(), np.sqrt(weights / weights.sum())[:, None]
    standard = ((table.values - table.scales[0]) / table.scales[1])[:, columns] * root
    standard /= np.linalg.norm(standard, axis=0)
    for place, column in enumerate(columns):
        name = table.names[column]
        basis = basis_of(table, int(column))
        values = table.values[:, column]
        if basis.levels is not None:
            if basis.levels.size <= 2 < n / 5:
                yield f"{name!r} has only two values"
            continue
        fits = [marginal_fit(scale, values, weights) for scale in basis.lines]
        if fits[0] - fits[-1] > PLAIN * n + np.log(n):
            yield f"{name!r} is far from Gaussian"
        straight = 1 - (standard[:, place] @ standard) ** 2 + (columns == column)
        curves = np.linalg.qr(np.column_stack([np.ones(len(values)), *basis.terms(values)]) * root)[
            0
        ]
        curved = 1 - ((curves.T @ standard) ** 2).sum(0) + (columns == column)
        gains = np.log(np.maximum(straight, 1e-9) / np.maximum(curved, 1e-9)) / 2
        if gains.max() > PLAIN + 5 * np.log(n) / n:
            yield f"{table.names[columns[gains.argmax()]]!r} is curved in {name!r}"
        tightest = straight[: place + 1].argmin()
        if straight[tightest] < min(TIGHT * prior_squares / n, 0.01):
            other = table.names[columns[tightest]]
            yield f"{name!r} follows {other!r} more tightly than its prior allows"


def warn_unless_gaussian(table: Table, name: str, prior_squares: float = 0.0) -> bool:
    """Warn if a score that takes relations to be linear and Gaussian would invent edges.

    Return whether it did.
    """
    if breaches := list(_breaches(table, prior_squares)):
        more = f", and {len(breaches) - 3} more" if len(breaches) > 3 else ""
        warnings.warn(
            f"The score {name!r} takes the columns to be Gaussian and their relations linear, but "
            f"{'; '.join(breaches[:3])}{more}. It may be sure of false edges. Use `scoring_method="
            f'"regression"`.',
            stacklevel=7,
        )
    return bool(breaches)
