"""A chain's stored draws, which stay few however long it runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

Draws = dict[str, np.ndarray]
N_CHECKED = 48  # Of a chain's stored draws. An edit that changes a tenth of them seldom gets by.

_COUNTS = ("md_turns", "md_round_trips", "md_asymmetries", "n_trajectories", "entries", "visits")
_SUMS = {
    **dict.fromkeys(("md_log_sums", "md_stones"), np.logaddexp),
    **dict.fromkeys(
        (*_COUNTS, "n_iterations", "n_gradients", "n_divergences", "n_failures", "n_infinite"),
        np.add,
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


def padded(name: str, parts: list[np.ndarray]) -> list[np.ndarray]:
    """Return a statistic's parts with one shape for a draw, as when chains list other modes."""
    shape = np.max([part.shape[1:] for part in parts], axis=0)
    blank = {"md_log_sums": -np.inf, "md_turns": 0.0}.get(name, np.nan)
    gaps: list[np.ndarray] = [
        np.pad((shape - part.shape[1:])[:, None], ((1, 0), (1, 0))) for part in parts
    ]
    pairs = zip(parts, gaps, strict=True)
    return [
        np.pad(part, gap, constant_values=blank) if np.any(gap) else part for part, gap in pairs
    ]


def extended(draws: Draws, rows: list[dict[str, Any]]) -> Draws:
    """Return the draws with some more."""
    new = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    if not (draws and new):
        return draws or new
    return {k: np.concatenate(padded(k, [draws[k], new[k]])) for k in draws if k in new}


def stacked(chains: list[Draws]) -> Draws:
    """Return the draws by chain, cut to the length that all chains have."""
    n = min(map(count, chains))
    names = [name for name in chains[0] if all(name in chain for chain in chains)]
    return {name: np.stack(padded(name, [chain[name][:n] for chain in chains])) for name in names}


def check_draws(draws: Draws, shapes: Mapping[str, tuple[Any, tuple]], n_modes: int) -> None:
    """Raise ``ValueError`` unless stored draws have these statistics, and labels for these modes.

    The axis over domains, temperatures or rows of the table may have any length.
    """
    for name, (_, shape) in shapes.items():
        stored, free = draws[name], {"md_stones": 1}.get(name, 0 if name.startswith("md_") else -1)
        sizes = [
            [n for k, n in enumerate(sizes) if k != free] for sizes in (stored.shape[1:], shape)
        ]
        if stored.dtype.kind not in "biuf" or stored.ndim != len(shape) + 1 or sizes[0] != sizes[1]:
            raise ValueError(f"the statistic {name} has the shape {stored.shape[1:]}")
    labels = np.append(draws["domain"], draws["md_kept"][..., 0])
    narrow = min(draws[name].shape[1] for name in ("md_log_sums", "md_turns")) <= n_modes
    if (
        narrow
        or (draws["n_modes"] != n_modes).any()
        or not 0 <= labels.min() <= labels.max() <= n_modes
    ):
        raise ValueError("the draws are labelled by other modes")


def check_log_density(
    draws: Draws,
    log_density: Callable[[np.ndarray], np.ndarray],
    precision: float,
    noise: float = 0,
) -> None:
    """Raise ``ValueError`` unless a sample of the stored draws still have their log densities."""
    stored = draws["lp"].ravel()
    rows = np.unique(np.linspace(0, stored.size - 1, N_CHECKED).astype(int))
    now = log_density(draws["row"].reshape(stored.size, -1)[rows])
    # A draw may be a symmetric copy of the point whose density was stored.
    if not np.allclose(now, stored[rows], max(precision, 1e-9), 0.02 + 10 * noise):
        raise ValueError("is of another model: the log density has changed at its draws")
