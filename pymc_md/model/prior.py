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


def draw_rows(graphs: list[Any], n_draws: int = N_DRAWS) -> np.ndarray | None:
    """Return joint draws of some random vectors, or None if they cannot be drawn."""
    rows: list[np.ndarray] = []
    failures = 0
    try:
        function = interpret([], graphs)
    except (NotImplementedError, TypeError, ValueError):
        return None
    while len(rows) < n_draws:
        try:
            rows.append(np.concatenate(function()))
        except (NotImplementedError, ArithmeticError, ValueError):
            failures += 1
            if failures > 8 + len(rows):
                return None
    return np.array(rows, float)


def prior_pool(model: pm.Model, sizes: list[int], start: np.ndarray) -> np.ndarray:
    """Return rows of prior draws, the same on every call.

    Where there is no draw, as under a flat prior, points are spread around ``start`` over
    several orders of magnitude.
    """
    graphs = [_unconstrained(model, model.values_to_rvs[value]) for value in model.value_vars]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        pool = draw_rows(graphs)
        if pool is None:
            parts = [draw_rows([graph]) for graph in graphs]
            pool = np.hstack(
                [
                    np.full((N_DRAWS, size), np.nan) if part is None else part
                    for part, size in zip(parts, sizes, strict=True)
                ]
            )
    rng = np.random.default_rng(0)
    spread = rng.normal(size=pool.shape) * 10 ** rng.normal(0.3, 1.0, size=(N_DRAWS, 1))
    return np.ascontiguousarray(np.where(np.isfinite(pool), pool, start + spread))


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
