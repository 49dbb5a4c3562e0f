"""The variables whose density, as PyMC defines it, does not integrate to one."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.transforms import _default_transform
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_md.engine.record import UNNORMALISED
from pymc_md.model.checks import is_ordered
from pymc_md.model.graphs import interpret
from pymc_md.model.prior import draw_rows

MAX_CUT = 0.005  # Less mass than this is lost in the evidence's own error.
N_ROUND_TRIPS = 1000
_IMPROPER = {"FlatRV", "HalfFlatRV", "ICARRV"}
_CONSTANT_LEFT_OUT = {"CARRV"}
_LKJ = {"_LKJCholeskyCovRV", "LKJCorrRV"}


@cache
def _lkj_is_normalised() -> bool:
    """Test the installed PyMC: with two variables and eta = 1, the correlation is uniform."""
    with pm.Model(model=None) as model:
        prior = pm.LKJCholeskyCov("c", 1, 2, pm.Exponential.dist(1.0), compute_corr=False)
    (logp,) = interpret(model.value_vars, model.logp(prior, sum=False))(np.zeros(3))
    return bool(np.isclose(logp, -2 + np.log(0.5), atol=1e-4))


def _parts(graphs: list[Any], blockers: list[Any]) -> Iterator[str]:
    """Yield the operations that make up a distribution, as the start of a random walk."""
    for variable in ancestors(graphs, blockers):
        if variable.owner is not None and variable not in blockers:
            op = getattr(variable.owner.op, "core_op", variable.owner.op)
            yield type(op).__name__
            if hasattr(op, "inner_outputs"):
                yield from _parts(op.inner_outputs, [])


def _is_cut(model: pm.Model, rv: Any) -> bool:
    """Tell whether a transform leaves out some of a prior's mass.

    A distribution's own transform covers its support. Any other must give back the prior's draws.
    """
    transform, inputs = model.rvs_to_transforms.get(rv), rv.owner.inputs
    if transform is None or not isinstance(rv, TensorVariable):
        return False
    default = _default_transform(rv.owner.op, rv)
    bounds = [getattr(getattr(t, "args_fn", None), "__code__", None) for t in (transform, default)]
    if type(transform) is type(default) and bounds[0] is bounds[1]:
        return False
    again = transform.backward(transform.forward(rv, *inputs), *inputs)
    scale = abs(rv) + pt.abs(rv).max() * 1e-6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kept = draw_rows([pt.all(abs(again - rv) <= 1e-4 * scale)[None]], N_ROUND_TRIPS)
    return kept is not None and kept.mean() < 1 - MAX_CUT


def _integrates_to_one(model: pm.Model, rv: Any, example: dict[str, np.ndarray]) -> bool:
    """Integrate a user's own log density by the trapezoid rule, for each entry at once."""
    if rv.owner.op.ndim_supp:
        return False
    name, (term,) = model.rvs_to_values[rv].name, model.logp(rv, sum=False)
    function, centre = interpret(model.value_vars, [term]), example[name]
    continuous = centre.dtype.kind == "f"
    offsets = 1e-3 * np.sinh(np.linspace(-22, 22, 4001)) if continuous else np.arange(-2000, 2001)
    values = [
        function(
            *(
                np.asarray(example[v.name] + offset * (v.name == name), v.dtype)
                for v in model.value_vars
            )
        )[0]
        for offset in offsets
    ]
    total = np.trapezoid(np.exp(np.nan_to_num(values, nan=-np.inf)), offsets, axis=0)
    return bool(np.allclose(total, 1, atol=2 * MAX_CUT))


def unnormalised(model: pm.Model, example: dict[str, np.ndarray]) -> dict[str, int]:
    """Return the reason for each such variable, as an index into ``UNNORMALISED``."""
    found = {}
    for rv in model.basic_RVs:
        parts = set(_parts([rv], [other for other in model.basic_RVs if other is not rv]))
        reasons = {
            "improper": bool(parts & _IMPROPER),
            "ordered": is_ordered(model, rv),
            "constant": bool(
                parts & _CONSTANT_LEFT_OUT or (parts & _LKJ and not _lkj_is_normalised())
            ),
            "cut": rv in model.free_RVs and _is_cut(model, rv),
            "custom": rv in model.free_RVs
            and isinstance(rv.owner.op, CustomDistRV)
            and not _integrates_to_one(model, rv, example),
        }
        if any(reasons.values()):
            found[rv.name] = list(UNNORMALISED).index(next(k for k in reasons if reasons[k]))
    return found
