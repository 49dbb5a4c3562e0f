"""Axes that skip the empty stretches between narrow modes."""

from collections.abc import Iterable
from itertools import chain, pairwise, starmap
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter

from pymc_md.plots.style import SKIPPED

MAX_PIECES = 6
MAX_FILLED = 1 / 3  # An axis is broken if the draws fill less of it.
LEAST_SHARE = 0.5  # A piece's width, in that of the widest range of draws.
GAP = 0.04  # Of the axis, for each break.


def pieces_of(samples: Iterable[np.ndarray]) -> np.ndarray | None:
    """Return the ranges (piece, 2) that hold the draws, or None if a plain axis will do."""
    pieces: list[list[float]] = []
    ranges = np.array([np.quantile(values.astype(float), [0.001, 0.999]) for values in samples])
    widths = np.diff(ranges)
    margins = np.maximum(widths / 4, (LEAST_SHARE * widths.max() - widths) / 2)
    for low, high in sorted((ranges + margins * [-1, 1]).tolist()):
        if pieces and low <= pieces[-1][1]:
            pieces[-1] = [min(pieces[-1][0], low), max(pieces[-1][1], high)]
        else:
            pieces.append([low, high])
    ends = np.array(pieces)
    sparse = np.diff(ends).sum() < MAX_FILLED * np.ptp(ends) and (np.diff(ends.ravel()) > 0).all()
    return ends if sparse and len(ends) <= MAX_PIECES else None


def round_within(low: float, high: float) -> str:
    """Return the middle of a range, with just the digits that place it in that range."""
    if not high > low:
        return f"{low:g}"
    digits = int(np.ceil(-np.log10((high - low) / 2)))
    value = round((low + high) / 2, digits) + 0.0
    return f"{value:.{max(digits, 0)}f}" if digits < 9 else f"{value:.6g}"


def break_axis(ax: Any, which: str, pieces: np.ndarray | None) -> None:
    """Show only some ranges of the axis "x" or "y", all at one scale, with a band for each gap."""
    if pieces is None:
        ax.locator_params(axis=which, nbins=4)
        return
    knots, lengths = pieces.ravel(), np.diff(pieces.ravel())
    lengths[1::2] = GAP * lengths[::2].sum()
    places = np.append(0, lengths.cumsum())
    functions = lambda x: np.interp(x, knots, places), lambda x: np.interp(x, places, knots)
    getattr(ax, f"set_{which}scale")("function", functions=functions)
    for low, high in knots[1:-1].reshape(-1, 2):
        (ax.axvspan if which == "x" else ax.axhspan)(
            low, high, fc="w", ec="0.7", hatch="///", lw=0.5, zorder=4, gid=SKIPPED
        )
    # A wide piece gets two ticks, which show the scale.
    n_ticks = np.where(lengths[::2] > 0.4 * places[-1], 2, 1)
    parts = (
        pairwise(np.linspace(piece[0], piece[1], n + 1))
        for piece, n in zip(pieces, n_ticks, strict=True)
    )
    names = {float(text): text for text in starmap(round_within, chain(*parts))}
    ax.set(**{f"{which}lim": knots[[0, -1]], f"{which}ticks": list(names)})
    getattr(ax, f"{which}axis").set_major_formatter(FuncFormatter(lambda x, _: names.get(x, "")))
    if which == "x" and len(names) > 3:
        ax.tick_params(axis="x", labelrotation=45)
