"""Columns with a point mass at one end: amounts that are often zero, and detection limits.

At a detection limit the quantity goes on, unseen, and still acts on other columns. So it is drawn
given the rest of its row. One is taken for a limit if one regression explains both which rows
lie in it and the values of the others (Tobin 1958), as well as two do (Cragg 1971).
"""

import numpy as np
from scipy import optimize, special

from pgmpy_bridge.data.features import features_of, others_of
from pgmpy_bridge.data.table import Table

MIN_SHARE, MIN_RATIO = 0.02, 3.0  # Of the rows, and to the next commonest value.
MIN_VALUES = 20  # A column of fewer is a rating or a small count.
MAX_PREDICTORS = 8
_GOLDEN = (5**0.5 - 1) / 2


def point_mass_of(values: np.ndarray, weights: np.ndarray) -> float | None:
    """Return a column's least or greatest value, if far more rows share it than any other."""
    levels, which = np.unique(values, return_inverse=True)
    counts = np.bincount(which, weights)
    end = 0 if counts[0] >= counts[-1] else -1
    least = max(MIN_SHARE * counts.sum(), MIN_RATIO * counts[1:-1].max(initial=0), 5)
    return float(levels[end]) if levels.size > MIN_VALUES and counts[end] >= least else None


def _fit(x: np.ndarray, y: np.ndarray, w: np.ndarray, kind: str) -> tuple[float, np.ndarray]:
    """Return a log likelihood's top, and there the slopes over the noise and its log precision."""
    seen = y > 0
    dense = w * seen * (kind != "probit")
    tail, sign = {
        "tobit": (w * ~seen, -1.0),
        "probit": (w, np.where(seen, 1.0, -1.0)),
        "truncated": (-w * seen, 1.0),
    }[kind]

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        centre, scaled = x @ parameters[:-1], np.exp(parameters[-1]) * y
        log_tail, z = special.log_ndtr(sign * centre), scaled - centre
        hazard = sign * np.exp(-(centre**2) / 2 - np.log(2 * np.pi) / 2 - log_tail)
        gradient = np.append((dense * z + tail * hazard) @ x, dense @ (1 - z * scaled))
        return -(dense @ (parameters[-1] - z**2 / 2) + tail @ log_tail), -gradient

    bounds = [(-30, 30)] * x.shape[1] + [(-5, 8)]
    top = optimize.minimize(loss, np.zeros(x.shape[1] + 1), jac=True, bounds=bounds)
    return -top.fun, top.x


def _beyond(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Return draws of what lies below zero where ``y`` is zero, if that is a detection limit."""
    unit = np.sqrt(np.average(y**2, weights=weights))
    (one, found), *two = (_fit(x, y / unit, weights, k) for k in ("tobit", "probit", "truncated"))
    if sum(value for value, _ in two) - one > x.shape[1] * np.log(weights.sum()) / 2:
        return None
    centre = x[y == 0] @ found[:-1]
    # Evenly spread quantiles add less noise than random ones, and no order of the rows matters.
    uniforms = (np.argsort(np.argsort(centre, kind="stable")) + 1) * _GOLDEN % 1
    noise = special.ndtri_exp(np.log(uniforms) + special.log_ndtr(-centre))
    return np.minimum(centre + noise, -1e-9) * unit / np.exp(found[-1])


def latent_values(table: Table) -> np.ndarray | None:
    """Return the values with those at detection limits drawn, or None if there are no limits."""
    latent, weights, features = table.values.copy(), table.row_weights, list[np.ndarray]()
    for node in np.flatnonzero(table.continuous & ~table.is_ordinal).tolist():
        values = table.values[:, node]
        if node in table.contexts or (limit := point_mass_of(values, weights)) is None:
            continue
        features = features or [features_of(table, k) for k in range(len(table.names))]
        x, side = others_of(features, node), 1 if limit == values.min() else -1
        strength = np.nan_to_num(abs(np.cov(features[node], x.T[1:], aweights=weights).ravel()))
        x = x[:, [0, *(1 + np.argsort(-strength[1 : x.shape[1]])[:MAX_PREDICTORS])]]
        scales: list[tuple] = [(np.array, np.array), (np.log, np.exp)]
        for to, back in scales[: 1 + bool(values.min() > 0)]:
            if (drawn := _beyond(x, side * (to(values) - to(limit)), weights)) is not None:
                latent[values == limit, node] = back(to(limit) + side * drawn)
                features[node] = (latent[:, node] - limit)[None] / latent[:, node].std()
                break
    return latent if (latent != table.values).any() else None
