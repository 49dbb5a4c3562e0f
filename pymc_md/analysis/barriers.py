"""The saddles between domains, and the tree in which the domains merge."""

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import DisjointSet

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.run import Run


def merges(run: Run) -> list[tuple[float, list[int], list[int]]]:
    """Return the height at which two groups of domains join, and the groups, from the top down."""
    saddles: dict[tuple[int, int], float] = {}
    for table, numbering in zip(run.tables, run.numbering, strict=True):
        rows = np.column_stack([table.columns[name] for name in ("domain", "neighbour", "pass")])
        for a, b, height in np.unique(rows[rows[:, 1] > 0], axis=0):
            pair = numbering[int(a)], numbering[int(b)]
            saddles[pair] = max(saddles.get(pair, -np.inf), height)
    groups, joins = DisjointSet(range(1, run.n_domains)), []
    for (a, b), height in sorted(saddles.items(), key=lambda item: -item[1]):
        if not groups.connected(a, b):
            first, second = sorted(sorted(map(int, groups.subset(end))) for end in (a, b))
            joins.append((height, first, second))
            groups.merge(a, b)
    return joins


def barriers(idata: arviz.InferenceData) -> xr.DataArray:
    """Return the log density of the highest saddle between each pair of domains.

    That is the lowest point of the best route that the run found from one mode to the other,
    through other domains if need be. It is a lower bound on the true saddle.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run.

    Returns
    -------
    xarray.DataArray
        Symmetric over ``domain`` and ``other_domain``, from 1, with the modes' heights on the
        diagonal. NaN means that no route is known.
    """
    run = Run(idata)
    heights = np.full((run.n_domains, run.n_domains), np.nan)
    np.fill_diagonal(heights, run.heights)
    for height, first, second in merges(run):
        heights[np.ix_(first, second)] = heights[np.ix_(second, first)] = height
    numbers = np.arange(1, run.n_domains)
    coords = {"domain": numbers, "other_domain": numbers}
    return xr.DataArray(heights[1:, 1:], coords, tuple(coords), name="barrier")
