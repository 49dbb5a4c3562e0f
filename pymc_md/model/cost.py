"""Estimate a gradient's cost from its graph.

A clock would be more accurate, but the work per draw depends on this figure, and one seed
must give the same draws however busy the machine is.
"""

from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable

from pymc_md.model.graphs import NUMERICAL_ERRORS, interpret

_CHEAP = {"Add", "Sub", "Mul", "Neg", "Sqr", "Abs", "Switch", "Cast", "Second", "Identity"}
_CHEAP |= {"GT", "GE", "LT", "LE", "EQ", "NEQ", "AND", "OR", "Invert", "TrueDiv", "IsInf", "IsNan"}
_CHEAP |= {"Pow", "Sqrt", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum", "Clip", "Sign"}
_FREE = {"DimShuffle", "Reshape", "Subtensor", "Shape", "Shape_i", "SpecifyShape", "Alloc"}
_CUBIC = {"Cholesky", "MatrixInverse", "Solve", "Eigh", "Det", "SLogDet", "Expm"}


def _nanoseconds(node: Any, shapes: dict[Any, tuple[int, ...]]) -> float:
    op = getattr(node.op, "core_op", node.op)
    sizes = [np.prod(shapes.get(v, ()), dtype=float) for v in (*node.inputs, *node.outputs)]
    if type(op).__name__ in _FREE:
        return 0.0
    if type(op).__name__ in _CUBIC:
        return 1000 + 0.2 * max(sizes) ** 1.5
    if type(op).__name__ == "DifferentialEquation":  # SciPy solves it, through Python.
        return 1e6
    if type(op).__name__ == "Scan":  # Each step has a price of its own, however little it does.
        return max(sizes) * (250 + 20 * len(op.fgraph.apply_nodes))
    if hasattr(op, "fgraph"):
        return 3 * max(sizes) * len(op.fgraph.apply_nodes)
    costly = hasattr(op, "scalar_op") and type(op.scalar_op).__name__ not in _CHEAP
    return 70 + max(sizes) * (20.0 if costly else 0.9)


def gradient_microseconds(x: Any, logp: Any, example: np.ndarray) -> float:
    """Return a rough time for one call of the log density and its gradient.

    The graph must have been rewritten, since PyMC builds some that cannot run as they are.
    """
    tensors = [v for v in ancestors([logp]) if isinstance(v, TensorVariable)]
    try:
        values = interpret([x], tensors, rewrite=False)(example)
        shapes = {tensor: np.shape(value) for tensor, value in zip(tensors, values, strict=True)}
    except NUMERICAL_ERRORS:  # The density has no value there, so only declared sizes are known.
        shapes = {tensor: tuple(size or 1 for size in tensor.type.shape) for tensor in tensors}
    varying, total = {x}, 0
    for node in toposort([logp]):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            total += round(_nanoseconds(node, shapes))
    return 0.2 + total / 1000
