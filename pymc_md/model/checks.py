"""Models that the sampler refuses, and the way forward for each."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
from pymc.distributions.transforms import Ordered
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType


def _names(model: pm.Model, values: Sequence[Any]) -> str:
    return ", ".join(repr(model.values_to_rvs[value].name) for value in values)


def model_in_context(model: pm.Model | None) -> pm.Model:
    """Return the model given, or the one in context."""
    try:
        return pm.modelcontext(model)
    except TypeError:
        raise TypeError(
            "No model on context stack. Sample inside `with model:`, or give `model=` to "
            "`MultiDomain` or `md.sample`."
        ) from None


def check_variables(model: pm.Model, variables: Any) -> None:
    """Refuse a step that covers only part of the model."""
    chosen = model.value_vars
    if variables is not None:
        chosen = get_value_vars_from_user_vars(variables, model)
    left_out = [value for value in model.value_vars if value not in chosen]
    if left_out:
        raise ValueError(
            f"`vars` leaves out {_names(model, left_out)}. MultiDomain must sample every free "
            f"variable, because the modes would move with the others. Leave `vars` unset."
        )


def check_deterministic(terms: list[Any]) -> None:
    """Refuse a log density that draws random numbers."""
    if any(isinstance(variable.type, RandomType) for variable in ancestors(terms)):
        raise ValueError(
            "MultiDomain needs an exact log density, but this model's is random, as with "
            "`pm.Minibatch` or `pm.Simulator`. Use the full data, or `pm.sample_smc`."
        )


def transforms_of(model: pm.Model, rv: Any) -> list[Any]:
    """Return a variable's transforms, with chained ones listed singly."""
    transform = model.rvs_to_transforms.get(rv)
    return [] if transform is None else list(getattr(transform, "transform_list", [transform]))


def is_ordered(model: pm.Model, rv: Any) -> bool:
    """Tell whether a transform keeps the variable sorted."""
    return any(isinstance(transform, Ordered) for transform in transforms_of(model, rv))
