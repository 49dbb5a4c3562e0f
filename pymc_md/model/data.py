"""Take a graph's data out into two vectors, so that other data can use the same compiled code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor import TensorVariable

from pymc_md.model.graphs import interpret

MAX_SHAPE = 8  # An integer constant of up to this size may be a shape, which rewrites must see.


@dataclass(frozen=True)
class Lifted:
    """Graphs of the sampler's vector, one of floats and one of integers, and their values."""

    inputs: list[Any]
    outputs: list[Any]
    data: tuple[np.ndarray, np.ndarray]


def _is_data(variable: Any) -> bool:
    if not isinstance(variable, TensorVariable):
        return False
    if isinstance(variable, Constant):
        values = np.asarray(variable.data)
        plain = values.dtype.kind == "f" or values.size > MAX_SHAPE
        return bool(plain and values.size > 1 and (values != values.flat[0]).any())
    return isinstance(variable, SharedVariable)


def _frontier(x: Any, outputs: Sequence[Any]) -> list[Any]:
    """Return the largest parts of the graphs that depend on the data's values, and not on ``x``."""
    varying = {x}
    frontier: dict = {}
    data = {variable for variable in graph_inputs(outputs) if _is_data(variable)}
    for node in toposort(outputs):
        tensors = all(isinstance(variable, TensorVariable) for variable in node.outputs)
        if varying.intersection(node.inputs) or (data.intersection(node.inputs) and not tensors):
            varying.update(node.outputs)
            frontier.update({variable: None for variable in node.inputs if variable in data})
        elif data.intersection(node.inputs) and not type(node.op).__name__.startswith("Shape"):
            data.update(node.outputs)
    return list(frontier | {variable: None for variable in outputs if variable in data})


def lift(x: Any, outputs: Sequence[Any]) -> Lifted:
    """Work out what depends on the data alone, and make that an argument. Shapes stay fixed."""
    frontier = _frontier(x, outputs)
    values = interpret([], frontier, rewrite=False)() if frontier else []
    vectors = pt.dvector("floats"), pt.lvector("integers")
    parts: tuple[list, list] = [np.zeros(0)], [np.zeros(0, np.int64)]
    replace = {
        variable: variable.type.constant_type(variable.type, variable.get_value())
        for variable in graph_inputs(outputs)
        if isinstance(variable, SharedVariable)
    }
    for variable, value in zip(frontier, map(np.asarray, values), strict=True):
        if value.dtype.kind == "c" or (value.dtype == bool and (value.all() or not value.any())):
            new = pt.constant(value)  # Mostly a check on the data, which then costs nothing.
        else:
            kind = int(value.dtype.kind != "f")
            start = sum(part.size for part in parts[kind])
            parts[kind].append(value.ravel())
            new = vectors[kind][start : start + value.size].reshape(value.shape)
            new = new.astype(variable.dtype)
        replace[variable] = variable.type.filter_variable(new)
    data = np.concatenate(parts[0], dtype=float), np.concatenate(parts[1]).astype(np.int64)
    return Lifted([x, *vectors], _replaced(outputs, replace), data)


def _replaced(outputs: Sequence[Any], replace: dict[Any, Any]) -> list[Any]:
    memo = dict(replace)
    for node in toposort(outputs, blockers=list(replace)):
        twin = node.clone_with_new_inputs([memo.get(v, v) for v in node.inputs], strict=False)
        for old, new in zip(node.outputs, twin.outputs, strict=True):
            memo.setdefault(old, new)
    return clone_replace([memo.get(variable, variable) for variable in outputs])


def structure(lifted: Lifted) -> tuple:
    """Return a key that is equal for graphs that compute the same function of their inputs."""
    number = {variable: k for k, variable in enumerate(lifted.inputs)}

    def name(variable: Any) -> Any:
        if variable in number:
            return number[variable]
        if isinstance(variable, TensorVariable):
            return variable.signature()
        return variable if hasattr(variable.data, "nnz") else (variable.type, repr(variable.data))

    steps = []
    for node in toposort(lifted.outputs):
        steps.append((node.op, *map(name, node.inputs), *(out.type for out in node.outputs)))
        for variable in node.outputs:
            number[variable] = len(number)
    return lifted.inputs[0].type, *steps, *map(name, lifted.outputs)
