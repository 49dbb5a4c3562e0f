"""Join the domains that no real valley parts."""

import numpy as np
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.joining import MERGE_DEPTH
from pymc_md.analysis.run import Run
from pymc_md.engine.options import check_number


def _merged_network(network: xr.Dataset, before: Run, after: Run) -> xr.Dataset:
    """Average each new domain's edge probabilities by mass, and keep its highest mode."""
    new = after.joined[np.unique(before.joined, return_index=True)[1]]
    members = [np.flatnonzero(new == k) for k in range(after.n_domains)]
    merged = network.isel(domain=[rows[0] for rows in members]).assign_coords(after.coords)
    for name in {"domain_edge_probability", "domain_hidden_probability"} & set(network):
        values = network[name].transpose("domain", ...)
        means = merged[name].transpose(*values.dims).copy()
        for k, rows in enumerate(members):
            rows = rows[np.isfinite(values.values[rows]).all((1, 2)) & (before.mass[rows] > 0)]
            if rows.size:
                means.values[k] = np.average(values.values[rows], 0, before.mass[rows])
        merged[name] = means
    return merged


def merge(idata: arviz.InferenceData, depth: float = MERGE_DEPTH) -> arviz.InferenceData:
    """Return the run with each domain joined to a higher one, if only a shallow valley parts them.

    Every local mode has a domain, so the two ends of one crescent, or the bumps along one ridge,
    are rows of their own. A valley's depth is how far the log density falls from the lower mode to
    the highest saddle that ``barriers`` knows. Domains with no known saddle stay apart. So does a
    narrow peak from a broad one that it stands on, if both hold mass.

    Parameters
    ----------
    idata : InferenceData
        The result of a multi-domain run, on a model or a network.
    depth : float, default 1
        In log units. At 1, the density at the saddle is over a third of that at the lower mode.

    Returns
    -------
    InferenceData
        The same draws. Every function of ``pymc_md`` reads it, with the domains numbered anew by
        the height of each one's highest mode.
    """
    check_number("depth", depth, "[0, inf]")
    before = Run(idata)
    depths = xr.full_like(before.stats["lp"], max(depth, before.merged_depth), float)
    groups = before.groups | {"sample_stats": before.stats.assign(md_merged_depth=depths)}
    if "network" in groups:
        groups["network"] = _merged_network(
            groups["network"], before, Run(arviz.from_groups(groups))
        )
    return arviz.from_groups(groups)
