"""A chain's stored draws, which stay few however long it runs."""

import numpy as np

Draws = dict[str, np.ndarray]

_SUMS = {"md_log_sums": np.logaddexp, "md_turns": np.add, "n_iterations": np.add}


def merged(draws: Draws, n_draws: int) -> Draws:
    """Join runs of consecutive draws into ``n_draws``. Sums add up, and the last of the rest stays.

    The rows of the table cycle with the draws, so the latest ``n_draws`` of those are kept.
    """
    ends = np.linspace(0, len(draws["lp"]), n_draws + 1).astype(int)
    cycling = ("md_table", "md_cells", "md_location")
    return {
        name: _SUMS[name].reduceat(values, ends[:-1])
        if name in _SUMS
        else values[ends[1:] - 1 if name not in cycling else slice(-n_draws, None)]
        for name, values in draws.items()
    }


def joined(first: Draws, second: Draws) -> Draws:
    """Return one run of draws after another."""
    return (
        {name: np.concatenate([first[name], second[name]]) for name in first} if first else second
    )
