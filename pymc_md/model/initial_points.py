"""The model's initial point, and the user's ``starts``."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import convert_str_to_rv_dict, make_initial_point_expression

from pymc_md.model.graphs import as_tensor, interpret


def _point_function(model: pm.Model, overrides: Mapping[Any, Any]) -> Callable[[], dict]:
    strategies = {**model.rvs_to_initial_values, **convert_str_to_rv_dict(model, overrides)}
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=strategies,
        return_transformed=True,
    )
    function = interpret([], [as_tensor(value) for value in values])
    names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
    return lambda: dict(zip(names, map(np.array, function()), strict=True))


def initial_point(model: pm.Model) -> dict[str, np.ndarray]:
    """Return ``model.initial_point`` without the cost of compiling it."""
    return _point_function(model, {})()


class EarlierMode(dict):
    """A point of an earlier result, which may hold Deterministics, or fall outside a new prior."""


def start_points(model: pm.Model, starts: list[Any]) -> list[dict[str, np.ndarray]]:
    """Return the starts as unconstrained points."""
    free = {variable.name for variable in (*model.free_RVs, *model.value_vars)}
    earlier = [start for start in starts if isinstance(start, EarlierMode)]  # They come first.
    points = _earlier_points(model, earlier, free) if earlier else []
    for start in starts[len(earlier) :]:
        if not isinstance(start, Mapping):
            raise TypeError(
                f"`starts` must be a list of dicts, as `initvals` takes; got {start!r}."
            )
        if unknown := [key for key in start if getattr(key, "name", key) not in free]:
            raise ValueError(
                f"`starts` names {unknown}, which are not free variables of the model."
            )
        try:
            points.append(_point_function(model, start)())
        except (TypeError, ValueError, AssertionError) as error:
            raise ValueError(f"`starts` holds a point that does not fit: {start!r}.") from error
    return points


def _earlier_points(model: pm.Model, starts: list[Any], free: set[str]) -> list[dict]:
    # Some samplers store a variable in the unconstrained space too.
    names = [rv.name for rv in model.free_RVs if rv.name in starts[0]] or free & set(starts[0])
    holders = {name: pytensor.shared(np.array(starts[0][name])) for name in names}
    if not holders:
        raise ValueError(f"`starts` is a result with {list(starts[0])}, which this model lacks.")
    points = []
    try:
        function = _point_function(model, holders)
        for start in starts:
            for name, holder in holders.items():
                holder.set_value(np.array(start[name]))
            points.append(function())
    except (TypeError, ValueError, AssertionError) as error:
        raise ValueError("`starts` is a result whose variables have other shapes.") from error
    return points
