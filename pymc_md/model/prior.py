"""Prior draws in the unconstrained space: where to search for modes, and the metric."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_md.model.checks import is_ordered
from pymc_md.model.graphs import as_tensor, interpret

N_DRAWS = 256
# Prior scales within this many log units count as equal, so that sampling noise does not
# break the symmetry of exchangeable variables.
SAME_SCALE = 0.5


def _unconstrained(model: pm.Model, rv: Any) -> Any:
    value = pt.sort(rv, axis=-1) if is_ordered(model, rv) else rv
    if (transform := model.rvs_to_transforms.get(rv)) is not None:
        value = transform.forward(value, *rv.owner.inputs)
    return pt.flatten(as_tensor(value))


def _draw(model: pm.Model, rvs: list[Any]) -> np.ndarray | None:
    """Return joint draws of the variables, or None if the prior cannot be drawn from."""
    rows: list[np.ndarray] = []
    failures = 0
    try:
        function = interpret([], [_unconstrained(model, rv) for rv in rvs])
    except (NotImplementedError, TypeError, ValueError):
        return None
    while len(rows) < N_DRAWS:
        try:
            rows.append(np.concatenate(function()))
        except (NotImplementedError, ArithmeticError, ValueError):
            failures += 1
            if failures > 8 + len(rows):
                return None
    return np.array(rows, float)


def prior_pool(model: pm.Model, sizes: list[int], start: np.ndarray) -> tuple[np.ndarray, list]:
    """Return rows of prior draws, the same on every call, and the variables that they overstep.

    Those have a transform that cuts off part of their prior.

    Where there is no draw, as under a flat prior, points are spread around ``start`` over
    several orders of magnitude.
    """
    rvs = [model.values_to_rvs[value] for value in model.value_vars]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        pool = _draw(model, rvs)
        if pool is None:
            parts = [_draw(model, [rv]) for rv in rvs]
            pool = np.hstack(
                [
                    np.full((N_DRAWS, size), np.nan) if part is None else part
                    for part, size in zip(parts, sizes, strict=True)
                ]
            )
    rng, lost = np.random.default_rng(0), np.split(np.isnan(pool), np.cumsum(sizes)[:-1], axis=1)
    cut = [rv for rv, own in zip(rvs, lost, strict=True) if 0.02 < own.any(1).mean() < 1]
    spread = rng.normal(size=pool.shape) * 10 ** rng.normal(0.3, 1.0, size=(N_DRAWS, 1))
    return np.ascontiguousarray(np.where(np.isfinite(pool), pool, start + spread)), cut


def prior_scales(pool: np.ndarray) -> np.ndarray:
    """Return a robust scale for each coordinate: the metric in which ascents are steepest."""
    low, high = np.quantile(pool, [0.16, 0.84], axis=0)
    log_scale = np.log(np.where(high > low, (high - low) / 2, 1.0))
    groups = [np.argsort(log_scale)]
    while groups:
        group = groups.pop()
        values = log_scale[group]
        if values[-1] - values[0] > SAME_SCALE:
            groups += np.split(group, [np.argmax(np.diff(values)) + 1])
        else:
            log_scale[group] = np.median(values)
    return np.exp(log_scale)
