"""The options that the two ways in share."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.draws import modes
from pymc_md.engine.options import Options
from pymc_md.model.checks import check_variables
from pymc_md.model.initial_points import EarlierMode
from pymc_md.run.prepared import PreparedModel

N_DRAWS_TAKEN = 32  # Of another sampler's result. Each costs an ascent.


def _some_draws(posterior: xr.Dataset) -> list[Mapping[Any, Any]]:
    """Return draws from along each chain, so that every mode that one stayed in has a start."""
    n_chains, n_draws = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = np.unique(np.linspace(n_draws - 1, 0, max(N_DRAWS_TAKEN // n_chains, 1)).astype(int))
    arrays = {
        name: array.transpose("chain", "draw", ...).values
        for name, array in posterior.data_vars.items()
        if {"chain", "draw"} <= set(array.dims)
    }
    return [
        EarlierMode({name: values[chain, draw] for name, values in arrays.items()})
        for draw in draws[::-1]
        for chain in range(n_chains)
    ]


def read_starts(starts: Any) -> list[Mapping[Any, Any]]:
    """Return ``starts`` as a list of points. Our result gives its modes, and another its draws."""
    if starts is None or isinstance(starts, list | tuple):
        return list(starts or [])
    if not (arviz.is_result(starts) or isinstance(starts, xr.Dataset)):
        raise TypeError(
            f"`starts` must be a list of points or an earlier result, got {type(starts).__name__}."
        )
    groups = {"posterior": starts} if isinstance(starts, xr.Dataset) else arviz.groups_of(starts)
    if not any(str(name).endswith("md_format") for name in groups.get("sample_stats", ())):
        if not {"chain", "draw"} <= set(groups.get("posterior", xr.Dataset()).dims):
            raise ValueError("`starts` is a result with no `posterior` over `chain` and `draw`.")
        return _some_draws(groups["posterior"])
    found = modes(starts)
    names = {"domain" if name == "domain_" else name: name for name in found.data_vars}
    return [
        EarlierMode({name: found[stored].values[k] for name, stored in names.items()})
        for k in range(found.sizes["domain"])
    ]


def options_in(given: Mapping[str, Any]) -> Options:
    """Check the options, by their names in ``MultiDomain``."""
    return Options(**{f.name: given[f.name] for f in fields(Options) if f.name in given})


def prepare(model: pm.Model, given: Mapping[str, Any]) -> PreparedModel:
    """Check the options, and compile the model."""
    options = options_in(given)
    check_variables(model, given.get("vars"))
    return PreparedModel(model, options, given.get("local_step"), read_starts(given.get("starts")))
