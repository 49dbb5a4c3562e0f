"""The chains' draws in the form that ``pm.sample`` gives them."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata
from pymc.util import is_transformed_name

from pymc_md import __version__
from pymc_md import _arviz_compat as arviz
from pymc_md.engine.draws import Draws, stacked
from pymc_md.model.raveled import RaveledModel


def _groups(
    raveled: RaveledModel, stats: dict[str, np.ndarray], whole: bool
) -> dict[str, xr.Dataset]:
    rows = stats.pop("row")
    values = raveled.variables_at(rows.reshape(-1, rows.shape[2]), whole)
    values = {
        name: array.reshape(*rows.shape[:2], *array.shape[1:]) for name, array in values.items()
    }
    if whole:  # As in `pm.sample`.
        values = {name: array for name, array in values.items() if not is_transformed_name(name)}
    coords, dims = coords_and_dims_for_inferencedata(raveled.model)
    return {"posterior": arviz.dataset(values, coords, dims), "sample_stats": arviz.dataset(stats)}


def _stats(chains: list[Draws], stopped: np.ndarray) -> dict[str, np.ndarray]:
    stats = stacked(chains)
    return stats | {"md_stopped": np.tile(stopped, (*stats["lp"].shape, 1))}


def draws_so_far(raveled: RaveledModel, chains: list[Draws]) -> arviz.InferenceData:
    """Return as much as it takes to judge a run."""
    return arviz.from_groups(_groups(raveled, _stats(chains, np.zeros(4)), whole=False))


def finished(groups: dict[str, xr.Dataset], attrs: dict[str, Any]) -> arviz.InferenceData:
    """Return a result whose draws and statistics say what made them."""
    attrs = attrs | {"inference_library": "pymc", "inference_library_version": pm.__version__}
    for name in ("posterior", "sample_stats"):
        groups[name].attrs.update(attrs, pymc_md_version=__version__)
    return arviz.from_groups(groups)


def groups_of_chains(
    raveled: RaveledModel, chains: list[Draws], stopped: np.ndarray
) -> dict[str, xr.Dataset]:
    """Return the whole result's groups. ``stopped`` tells how the run ended."""
    data = arviz.groups_of(pm.to_inference_data(prior={}, model=raveled.model))
    given = {name: data[name] for name in ("observed_data", "constant_data") if name in data}
    return _groups(raveled, _stats(chains, stopped), whole=True) | given
