"""Draws from a network, given some of its values."""

from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from pgmpy_bridge.families.base import Family


def stratified(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return one uniform draw from each of ``n`` equal parts, in random order."""
    return (rng.permutation(n) + rng.uniform(1e-9, 1 - 1e-9, n)) / n


def forward(
    network: list[Family], fixed: Mapping[int, np.ndarray], uniforms: Mapping[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """Return the nodes' values at their own quantiles, with some nodes set."""
    columns = dict(fixed)
    for family in network:
        if family.child not in fixed:
            columns[family.child] = family.quantile(columns, uniforms[family.child])
    return columns


def _resampled(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the particles to keep in each row, by systematic resampling."""
    n_rows, n = log_weights.shape
    total = np.exp(log_weights - logsumexp(log_weights, axis=1, keepdims=True)).cumsum(1)
    rows = np.arange(n_rows)[:, None]
    wanted = (np.arange(n) + rng.random((n_rows, 1))) / n + rows
    return np.clip(np.searchsorted((total + rows).ravel(), wanted) - n * rows, 0, n - 1)


def filtered(
    network: list[Family], rows: np.ndarray, n: int, rng: np.random.Generator
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Return ``n`` weighted fillings of each row's gaps: the values by node, and the log weights.

    Nodes are drawn in order, and weighed by what is known. A row's particles are resampled when
    few carry its weight and more is yet to be drawn. The weights' mean is the row's likelihood.
    """
    gaps, columns = np.isnan(rows), dict(enumerate(rows.T[..., None]))
    log_weights = np.zeros((len(rows), n))
    drawn: list[int] = []
    for family in network:
        child, missing = family.child, gaps[:, [family.child]]
        if missing.any():
            ess = np.exp(2 * logsumexp(log_weights, axis=1) - logsumexp(2 * log_weights, axis=1))
            if (poor := (ess < n / 4) & missing[:, 0]).any():
                kept = _resampled(log_weights[poor], rng)
                for node in drawn:
                    columns[node][poor] = np.take_along_axis(columns[node][poor], kept, axis=1)
                log_weights[poor] = logsumexp(log_weights[poor], axis=1, keepdims=True) - np.log(n)
            values = family.quantile(columns, stratified(rng, n)[None])
            columns[child] = np.where(missing, values, columns[child])
            drawn.append(child)
        if not missing.all():
            log_weights += np.where(missing, 0.0, np.maximum(family.logp(columns), -1e12))
    return {node: columns[node] for node in drawn}, log_weights
