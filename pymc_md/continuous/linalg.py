"""Vector and lower-triangular arithmetic that allocates nothing."""

import numpy as np

from pymc_md.engine.jit import compiled, fill


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the inner product."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@compiled
def add_scaled(base: np.ndarray, scale: float, step: np.ndarray, out: np.ndarray) -> None:
    """Write ``base + scale * step``."""
    for i in range(out.size):
        out[i] = base[i] + scale * step[i]


@compiled
def lower_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write ``lower @ vector``."""
    for i in range(out.size):
        total = 0.0
        for j in range(i + 1):
            total += lower[i, j] * vector[j]
        out[i] = total


@compiled
def transposed_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write ``lower.T @ vector``."""
    fill(out, 0.0)
    for i in range(out.size):
        value = vector[i]
        for j in range(i + 1):
            out[j] += lower[i, j] * value
