"""The saddles between domains."""

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.joining import joins
from pymc_md.analysis.run import Run


def barriers(idata: arviz.InferenceData) -> xr.DataArray:
    """Return the log density of the highest saddle between each pair of domains.

    That is the lowest point of the best route that the run found from one mode to the other,
    through other domains if need be. A better route may exist, so the true saddle may be higher.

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
    for height, first, second in joins(run.saddles, run.n_domains):
        heights[np.ix_(first, second)] = heights[np.ix_(second, first)] = height
    numbers = np.arange(1, run.n_domains)
    coords = {"domain": numbers, "other_domain": numbers}
    return xr.DataArray(heights[1:, 1:], coords, tuple(coords), name="barrier")
