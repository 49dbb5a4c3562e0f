"""The options that the two ways in share."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pymc as pm

from pymc_md import _arviz_compat as arviz
from pymc_md.analysis.draws import modes
from pymc_md.engine.options import Options
from pymc_md.model.checks import check_variables
from pymc_md.model.initial_points import EarlierMode
from pymc_md.run.prepared import PreparedModel


def read_starts(starts: Any) -> list[Mapping[Any, Any]]:
    """Return ``starts`` as a list of points. An earlier result gives its modes."""
    if starts is None or isinstance(starts, list | tuple):
        return list(starts or [])
    if not arviz.is_result(starts):
        raise TypeError(
            f"`starts` must be a list of points or an earlier result, got {type(starts).__name__}."
        )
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
