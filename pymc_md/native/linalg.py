"""Vector and lower-triangular arithmetic that allocates nothing."""

import numpy as np

from pymc_md.native.jit import compiled, fill
from pymc_md.native.lowering import add_in_any_order


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the inner product over ``a``'s length. Four sums run at once, in a fixed order."""
    first = second = third = fourth = 0.0
    for block in range(a.size >> 2):
        i = 4 * block
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for back in range(a.size & 3):
        last = np.uint64(a.size - 1 - back)
        first += a[last] * b[last]
    return (first + second) + (third + fourth)


@compiled
def long_dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return ``dot`` sooner, for a table's rows. Its last digits depend on the processor."""
    total = 0.0
    for i in range(a.size):
        total = add_in_any_order(total, a[i] * b[i])
    return total


@compiled
def weighted_squares(weights: np.ndarray, values: np.ndarray) -> float:
    """Return the weighted sum of squares, in the manner of ``long_dot``."""
    total = 0.0
    for i in range(weights.size):
        total = add_in_any_order(total, weights[i] * values[i] * values[i])
    return total


@compiled
def add_scaled(base: np.ndarray, scale: float, step: np.ndarray, out: np.ndarray) -> None:
    """Write ``base + scale * step``."""
    for i in range(out.size):
        out[i] = base[i] + scale * step[i]


@compiled
def accumulate(total: np.ndarray, scale: float, step: np.ndarray) -> None:
    """Add ``scale * step``, over ``step``'s length."""
    for i in range(step.size):
        total[i] += scale * step[i]


@compiled
def lower_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write ``lower @ vector``."""
    for i in range(out.size):
        out[i] = dot(lower[i][: i + 1], vector)


@compiled
def transposed_times(lower: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write ``lower.T @ vector``."""
    fill(out, 0.0)
    for i in range(out.size):
        accumulate(out, vector[i], lower[i][: i + 1])


@compiled
def wrapped(gap: float, period: float) -> float:
    """Return the shortest way round. A period of zero means that there is none."""
    return gap - period * np.rint(gap / period) if period else gap


@compiled
def displacement(period: np.ndarray, x: np.ndarray, origin: np.ndarray, out: np.ndarray) -> None:
    """Write the shortest vector from ``origin`` to ``x``."""
    for i in range(out.size):
        out[i] = wrapped(x[i] - origin[i], period[i])


def wrap(gaps: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return ``wrapped`` of whole arrays."""
    return gaps - period * np.rint(gaps / np.where(period, period, 1))


@compiled
def solve_positive(root: np.ndarray, vector: np.ndarray, least: float) -> float:
    """Solve in place, and return half the quadratic form. The lower triangle becomes its factor.

    No squared pivot is taken to be below ``least``.
    """
    for i in range(vector.size):
        for j in range(i + 1):
            value = root[i, j] - dot(root[i][:j], root[j])
            root[i, j] = value / root[j, j] if j < i else np.sqrt(max(value, least))
        vector[i] = (vector[i] - dot(root[i][:i], vector)) / root[i, i]
    form = dot(vector, vector) / 2
    for i in range(vector.size - 1, -1, -1):
        vector[i] /= root[i, i]
        accumulate(vector, -vector[i], root[i][:i])
    return form
