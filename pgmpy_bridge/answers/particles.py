"""Draws from a network, parents first."""

from collections.abc import Mapping

import numpy as np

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
