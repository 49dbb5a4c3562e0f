"""Check a result's statistics, and bring those of an older format up to date."""

import numpy as np
import xarray as xr

from pymc_md.engine.record import FACT_NAMES, FORMAT_VERSION, TABLE_COLUMNS, by_name

_REQUIRED = ("md_facts", "md_log_sums", "md_kept", "md_table", "md_cells", "md_location")
_ZARR_PREFIX = "sampler_0__"  # PyMC's Zarr backend puts this before each statistic's name.
_SOURCES = "`pm.sample(step=MultiDomain())` or `MultiDomainSearch`"


def _widened(stats: xr.Dataset, name: str, size: int) -> xr.Dataset:
    """Append columns of zeros to a statistic."""
    old = stats[name]
    values = np.pad(old.values, [(0, 0)] * (old.ndim - 1) + [(0, size - old.shape[-1])])
    stats = stats.drop_dims([old.dims[-1]]).assign({name: (old.dims, values)})
    return stats.assign_coords({old.dims[-1]: np.arange(size)})


def _from_version_1(stats: xr.Dataset) -> xr.Dataset:
    """Version 1 knew no symmetries, and labelled by ascent alone."""
    stats = _widened(_widened(stats, "md_facts", len(FACT_NAMES)), "md_table", len(TABLE_COLUMNS))
    table = by_name(stats["md_table"].values, TABLE_COLUMNS)
    table["orbit"][:], table["copies"][:] = table["domain"], 1
    return stats.assign(md_format=stats["md_format"] + 1)


def checked_stats(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """Return ``sample_stats`` in the current format, with ``chain`` and ``draw`` first."""
    if "sample_stats" not in groups:
        raise ValueError(
            f"This result has no `sample_stats` group, which holds the domains and weights. "
            f"`az.thin` and `az.extract` leave it out; thin every group at once with "
            f"`idata.isel(draw=slice(None, None, 3))`. If it never had one, it does not come from "
            f"{_SOURCES}."
        )
    stats = groups["sample_stats"]
    stats = stats.rename({name: str(name).removeprefix(_ZARR_PREFIX) for name in stats.variables})
    if "md_format" not in stats:
        raise ValueError(
            f"This InferenceData does not come from {_SOURCES}: its `sample_stats` has no "
            f"`md_format`."
        )
    if stats["md_format"].size == 0:
        raise ValueError("This InferenceData holds no draws after tuning.")
    version = int(stats["md_format"].max())
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This result is in format version {version}, and this pymc-md reads up to version "
            f"{FORMAT_VERSION}. Upgrade pymc-md to open the newer format."
        )
    missing = [name for name in _REQUIRED if name not in stats]
    if missing:
        raise ValueError(f"`sample_stats` has lost {missing}, which MultiDomain stored there.")
    if not {"chain", "draw"} <= set(stats.dims):
        raise ValueError(
            "`sample_stats` needs its `chain` and `draw` dimensions. Select with a list, as in "
            "`idata.sel(chain=[0])`, and do not stack them."
        )
    stats = stats.transpose("chain", "draw", ...)
    return _from_version_1(stats) if version == 1 else stats
