"""What differs between ArviZ 0.23 (InferenceData) and 1.x (DataTree)."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

InferenceData = Any  # arviz.InferenceData under ArviZ 0.23, and xarray.DataTree under 1.x.

_USES_DATATREE = int(az.__version__.split(".")[0]) >= 1


def is_result(value: Any) -> bool:
    """Tell whether something is one of ArviZ's containers."""
    return isinstance(value, xr.DataTree if _USES_DATATREE else xr.DataTree | az.InferenceData)


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Return a result's groups as plain Datasets."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if is_result(idata):
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(
        f"Expected the InferenceData of a multi-domain run, got {type(idata).__name__}. Use the "
        f"result of `pm.sample(step=MultiDomain())` or `MultiDomainSearch.to_inference_data()`."
    )


def from_groups(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """Return groups as the container that the installed ArviZ uses."""
    return xr.DataTree.from_dict(dict(groups)) if _USES_DATATREE else az.InferenceData(**groups)


def dataset(
    arrays: Mapping[str, np.ndarray], coords: Mapping | None = None, dims: Mapping | None = None
) -> xr.Dataset:
    """Return arrays over chain and draw, with their other dims named as PyMC names them."""
    variables = {}
    for name, array in arrays.items():
        given = (dims or {}).get(name) or [None] * (array.ndim - 2)
        names = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
        variables[name] = ["chain", "draw", *names], array
    result, coords = xr.Dataset(variables), coords or {}
    sizes = result.sizes.items()
    return result.assign_coords({dim: coords.get(dim, np.arange(size)) for dim, size in sizes})


def _per_series(function: Any, series: np.ndarray, **options: Any) -> np.ndarray:
    if series.shape[1] < 4 or series.size == 0:
        return np.full(series.shape[2:], np.nan)
    columns = series.reshape(*series.shape[:2], -1).astype(float)
    dataset = xr.Dataset({"series": (("chain", "draw", "column"), columns)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(function(dataset, **options)["series"]).reshape(series.shape[2:])


def mcse(series: np.ndarray) -> np.ndarray:
    """Return the standard error of the mean over the first two axes, chain and draw."""
    return _per_series(az.mcse, series, method="mean")


def ess(series: np.ndarray, method: str = "bulk") -> np.ndarray:
    """Return the effective sample size over the first two axes, chain and draw."""
    return _per_series(az.ess, series, method=method)


def rhat(series: np.ndarray, method: str = "rank") -> np.ndarray:
    """Return R-hat over the first two axes. A single chain is compared with itself, by halves."""
    if len(series) == 1:
        half = series.shape[1] // 2
        series = series[0, : 2 * half].reshape(2, half, *series.shape[2:])
    return _per_series(az.rhat, series, method=method)


def kde(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid, and ArviZ's density estimate on it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        grid, density = az.kde(values)[:2]
    return np.asarray(grid), np.asarray(density)
