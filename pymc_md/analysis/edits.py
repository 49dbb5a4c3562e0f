"""Notice that ``posterior`` was edited after sampling, and carry the edit over to our copies.

Bambi samples an intercept for centred predictors, and then replaces it by the plain one.
"""

import numpy as np
import xarray as xr

from pymc_md.engine.record import (
    DRAW_PREFIX,
    MAX_FOLDED,
    MODE_PREFIX,
    RELABELLED_PREFIX,
    WEIGHTED_PREFIX,
    folded,
)

SAME = 1e-5  # Of a variable's size, which leaves room for single precision.
EXACT = 1e-6  # A residual of this many of a variable's deviations is rounding.


def _rows(array: xr.DataArray, n_leading: int) -> np.ndarray:
    values = np.asarray(array.values, float)
    return values.reshape(int(np.prod(values.shape[:n_leading])), -1)


def _differs(stored: np.ndarray, now: np.ndarray) -> bool:
    sizes = folded(np.abs(now))
    return not np.allclose(stored, folded(now), 0, SAME * np.nan_to_num(sizes), equal_nan=True)


def _linear_map(sources: np.ndarray, edited: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the slopes and the offset that give every edited draw exactly, if there are any."""
    centre, scale = sources.mean(0), np.where(sources.std(0) > 0, sources.std(0), 1.0)
    if len(np.unique(sources, axis=0)) < 2 * sources.shape[1] + 10 or not np.isfinite(edited).all():
        return None
    slopes = (
        np.linalg.lstsq((sources - centre) / scale, edited - edited.mean(0))[0] / scale[:, None]
    )
    offset = edited.mean(0) - centre @ slopes
    allowed = EXACT * edited.std(0) + 1e-12 * np.abs(edited).max(0)
    return (
        (slopes, offset) if (np.abs(sources @ slopes + offset - edited) <= allowed).all() else None
    )


def reconciled(stats: xr.Dataset, posterior: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return the statistics with linear edits carried over, and the other edited variables.

    The copies of those are NaN.
    """
    names = [str(k).removeprefix(DRAW_PREFIX) for k in stats if str(k).startswith(DRAW_PREFIX)]
    shapes = {name: stats[WEIGHTED_PREFIX + name].shape[3:] for name in names}
    now = {
        name: _rows(array, 2)
        for name in names
        if name in posterior and {"chain", "draw"} <= set(posterior[name].dims)
        if (array := posterior[name].transpose("chain", "draw", ...)).shape
        == (*stats["lp"].shape, *shapes[name])
    }
    then = {name: _rows(stats[DRAW_PREFIX + name], 2) for name in names}
    edited = [name for name in now if _differs(then[name], now[name])]
    if not edited:
        return stats, []
    whole = {name: then[name] for name in names if np.prod(shapes[name]) <= MAX_FOLDED}
    whole |= {name: now[name] for name in now if name not in edited}
    whole = {name: rows for name, rows in whole.items() if np.isfinite(rows).all()}
    mended, lost = stats.copy(), []
    for name in edited:
        found = _linear_map(np.hstack(list(whole.values())), now[name]) if whole else None
        lost += [] if found else [name]
        for prefix in (
            p for p in (WEIGHTED_PREFIX, MODE_PREFIX, RELABELLED_PREFIX) if p + name in stats
        ):
            like = stats[prefix + name]
            values = np.full(like.shape, np.nan)
            if found:
                sources = np.hstack([_rows(stats[prefix + other], 3) for other in whole])
                values = (sources @ found[0] + found[1]).reshape(like.shape)
            mended[prefix + name] = like.copy(data=values)
    return mended, lost
