"""Models that the sampler refuses, and the way forward for each."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.multivariate import ICARRV
from pymc.distributions.transforms import Ordered
from pymc.util import get_value_vars_from_user_vars
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

_WAY_FORWARD = (
    "Marginalise them out, with `pm.Mixture` for class labels or `pymc_extras.marginalize` "
    "in general, or use another step method."
)


def _names(model: pm.Model, values: Sequence[Any]) -> str:
    return ", ".join(repr(model.values_to_rvs[value].name) for value in values)


def check_variables(model: pm.Model, variables: Any) -> None:
    """Refuse discrete variables, and a step that covers only part of the model."""
    discrete = [value for value in model.value_vars if not value.dtype.startswith("float")]
    if discrete:
        raise ValueError(
            f"MultiDomain needs continuous variables, but these are discrete: "
            f"{_names(model, discrete)}. {_WAY_FORWARD}"
        )
    chosen = model.value_vars
    if variables is not None:
        chosen = get_value_vars_from_user_vars(variables, model)
    left_out = [value for value in model.value_vars if value not in chosen]
    if left_out:
        raise ValueError(
            f"`vars` leaves out {_names(model, left_out)}. MultiDomain must sample every free "
            f"variable, because the modes would move with the others. Leave `vars` unset. "
            f"If they must be left out: {_WAY_FORWARD}"
        )


def check_deterministic(logp: Any) -> None:
    """Refuse a log density that draws random numbers."""
    if any(isinstance(variable.type, RandomType) for variable in ancestors([logp])):
        raise ValueError(
            "MultiDomain needs an exact log density, but this model's is random, as with "
            "`pm.Minibatch` or `pm.Simulator`. Use the full data, or `pm.sample_smc`."
        )


def gradient_error(model: pm.Model) -> ValueError:
    """Return the error for a model with no gradient, naming the variables that lack one."""
    logp, lacking = model.logp(), []
    for value in model.value_vars:
        try:
            pytensor.grad(logp, value, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            lacking.append(value)
    return ValueError(
        f"MultiDomain finds domains by gradient ascent, but the log density has no gradient "
        f"with respect to {_names(model, lacking or model.value_vars)}. Give the operation a "
        f"gradient, marginalise the variable (`pm.Mixture`), or use `pm.sample_smc`."
    )


def transforms_of(model: pm.Model, rv: Any) -> list[Any]:
    """Return a variable's transforms, with chained ones listed singly."""
    transform = model.rvs_to_transforms.get(rv)
    return [] if transform is None else list(getattr(transform, "transform_list", [transform]))


def is_ordered(model: pm.Model, rv: Any) -> bool:
    """Tell whether a transform keeps the variable sorted."""
    return any(isinstance(transform, Ordered) for transform in transforms_of(model, rv))


def has_improper_prior(model: pm.Model) -> bool:
    """Tell whether some prior is known not to integrate to one."""
    return any(
        isinstance(rv.owner.op, FlatRV | HalfFlatRV | ICARRV) or is_ordered(model, rv)
        for rv in model.free_RVs
    )
