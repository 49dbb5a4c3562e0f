"""The variables whose density, as PyMC defines it, does not integrate to one."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from pymc_md.engine.record import UNNORMALISED
from pymc_md.model.checks import is_ordered
from pymc_md.model.graphs import interpret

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


def unnormalised(model: pm.Model, cut: list[Any]) -> dict[str, int]:
    """Return the reason for each such variable, as an index into ``UNNORMALISED``.

    ``cut`` are the variables whose transform cuts off part of their prior.
    """
    found = {}
    for rv in model.basic_RVs:
        parts = set(_parts([rv], [other for other in model.basic_RVs if other is not rv]))
        reasons = {
            "improper": bool(parts & _IMPROPER),
            "ordered": is_ordered(model, rv),
            "constant": bool(
                parts & _CONSTANT_LEFT_OUT or (parts & _LKJ and not _lkj_is_normalised())
            ),
            "cut": rv in cut,
        }
        if any(reasons.values()):
            found[rv.name] = list(UNNORMALISED).index(next(k for k in reasons if reasons[k]))
    return found
