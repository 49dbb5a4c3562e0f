"""A chain's stored draws, which stay few however long it runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Draws = dict[str, np.ndarray]

_COUNTS = ("md_turns", "md_round_trips", "md_asymmetries")
_SUMS = {
    **dict.fromkeys(("md_log_sums", "md_stones"), np.logaddexp),
    **dict.fromkeys(
        (*_COUNTS, "n_iterations", "n_gradients", "n_divergences", "n_failures"), np.add
    ),
}


def count(draws: Draws) -> int:
    """Return how many draws there are."""
    return len(draws.get("lp", ()))


def merged(draws: Draws, n_draws: int, latest: Sequence[str] = ()) -> Draws:
    """Join runs of consecutive draws into ``n_draws``. Sums add up, and the last of the rest stays.

    Of the statistics in ``latest``, the last ``n_draws`` stay instead.
    """
    ends = np.linspace(0, count(draws), n_draws + 1).astype(int)
    with np.errstate(invalid="ignore"):
        return {
            name: _SUMS[name].reduceat(values, ends[:-1])
            if name in _SUMS
            else values[slice(-n_draws, None) if name in latest else ends[1:] - 1]
            for name, values in draws.items()
        }


def extended(draws: Draws, rows: list[dict[str, Any]]) -> Draws:
    """Return the draws with some more."""
    new = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    if not (draws and new):
        return draws or new
    return {name: np.concatenate([draws[name], new[name]]) for name in draws}
