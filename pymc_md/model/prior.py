"""Prior draws in the unconstrained space: where to search for modes, and the metric."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_md.model.checks import is_ordered
from pymc_md.model.graphs import as_tensor, interpret

N_DRAWS = 256
# On a log scale: the span of a prior such as Gamma(0.001, 0.001), and what is drawn in its place.
# What depends on such a variable would otherwise get scales like 1e80.
VAGUE_SPAN, TAME_SCALE = 40.0, 4.0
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
    pool = _drawn(graphs, sizes)
    parts = np.split(pool, np.cumsum(sizes)[:-1], axis=1)
    rvs = [model.values_to_rvs[value] for value in model.value_vars]
    tame = {
        rv: _tamed(rv) for rv, draws in zip(rvs, parts, strict=True) if _is_vague(model, rv, draws)
    }
    if tame:
        pool = _drawn(graph_replace(graphs, tame, strict=False), sizes)
    rng = np.random.default_rng(0)
    spread = rng.normal(size=pool.shape) * 10 ** rng.normal(0.3, 1.0, size=(N_DRAWS, 1))
    return np.ascontiguousarray(np.where(np.isfinite(pool), pool, start + spread))


def _is_vague(model: pm.Model, rv: Any, draws: np.ndarray) -> bool:
    """Tell whether a positive variable's prior spans so many powers that it means a flat one."""
    if not isinstance(model.rvs_to_transforms.get(rv), LogTransform) or np.isnan(draws).all():
        return False
    low, high = np.quantile(np.clip(np.nan_to_num(draws), -700, 700), [0.16, 0.84])
    return isinstance(rv, TensorVariable) and high - low > VAGUE_SPAN


def _tamed(rv: Any) -> Any:
    shape = tuple(interpret([], [rv.shape])()[0].tolist())
    return rv.type.filter_variable(pm.LogNormal.dist(0, TAME_SCALE, size=shape).astype(rv.dtype))


def _drawn(graphs: list[Any], sizes: list[int]) -> np.ndarray:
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
    return pool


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
