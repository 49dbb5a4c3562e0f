"""Compiled code checks neither its indices, nor what a Python function returns. These graphs do."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType, TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.subtensor import indices_from_subtensor

MAX_OPERANDS = 31  # Of an operation that NumPy runs.
# Compiled, these read no memory by the value of an integer, or else they check it. Any other
# operation, known or not, is kept from Numba if it is given an integer that the sampler can change.
SAFE_FOR_INTEGERS = frozenset(
    """Alloc ARange ArgSortOp Argmax CAReduce CheckAndRaise CumOp DeepCopyOp DimShuffle Dot Elemwise
    IfElse IncSubtensor Join MakeVector PivotToPermutations Reshape ScalarFromTensor ScalarOp
    SearchsortedOp Shape Shape_i SortOp SpecifyShape Subtensor TensorFromScalar TypeCastingOp
    """.split()  # noqa: SIM905
)


def _is_unchecked(op: Any) -> bool:
    return type(op).__name__.startswith("Advanced")


def is_users(op: Any) -> bool:
    """Tell whether an operation runs code from outside PyTensor and PyMC."""
    op = getattr(op, "core_op", op)
    return isinstance(op, FromFunctionOp) or not type(op).__module__.startswith(
        ("pytensor.", "pymc.")
    )


def _inner_ops(op: Any) -> Iterator[Any]:
    op = getattr(op, "core_op", op)
    if isinstance(op, HasInnerGraph):
        for node in op.fgraph.apply_nodes:
            yield node.op
            yield from _inner_ops(node.op)


def _varying(sources: Sequence[Any], outputs: Sequence[Any]) -> set[Any]:
    varying = set(sources)
    for node in toposort(outputs):
        if varying.intersection(node.inputs) and not type(node.op).__name__.startswith("Shape"):
            varying.update(node.outputs)
    return varying


def _is_integer(variable: Any) -> bool:
    return isinstance(variable, TensorVariable) and "int" in variable.dtype


def _axes(node: Apply) -> Iterator[tuple[Any, int]]:
    """Yield each array that a node indexes by, with the axis that it picks from."""
    indices = node.inputs[1 + ("Inc" in type(node.op).__name__) :]
    if getattr(node.op, "idx_list", None) is not None:
        indices = indices_from_subtensor(indices, node.op.idx_list)
    axis = 0
    for index in indices:
        if _is_integer(index):
            yield index, axis
        if index is not None and type(getattr(index, "type", None)).__name__ != "NoneTypeT":
            axis += index.ndim if getattr(index, "dtype", "") == "bool" else 1


def _rebuilt(outputs: Sequence[Any], rebuild: Any) -> list[Any]:
    """Return the graphs with each node as ``rebuild`` makes it from its new inputs."""
    memo: dict[Any, Any] = {}
    for node in toposort(outputs):
        made = rebuild(node, [memo.get(variable, variable) for variable in node.inputs])
        memo.update(zip(node.outputs, made.outputs, strict=True))
    return [memo.get(variable, variable) for variable in outputs]


def with_few_operands(outputs: Sequence[Any]) -> list[Any]:
    """Return the graphs with each sum or product that is too long for NumPy taken in pairs."""

    def is_long(node: Apply) -> bool:
        joins = isinstance(node.op, Elemwise) and getattr(node.op.scalar_op, "associative", False)
        return joins and len(node.inputs) > MAX_OPERANDS

    def rebuild(node: Apply, inputs: list[Any]) -> Apply:
        if is_long(node):
            return reduce(node.op, inputs).owner
        return node.clone_with_new_inputs(inputs, strict=False)

    return _rebuilt(outputs, rebuild) if any(map(is_long, toposort(outputs))) else list(outputs)


def with_safe_indices(x: Any, outputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Clip the indices that depend on ``x``. Return the graphs, and flags that none had to be."""
    varying, inside = _varying([x], outputs), []

    def rebuild(node: Apply, inputs: list[Any]) -> Apply:
        pairs = list(_axes(node)) if _is_unchecked(node.op) else []
        for place, old in enumerate(node.inputs):
            sizes = [inputs[0].shape[axis] for index, axis in pairs if index is old]
            if place and sizes and old in varying:
                size = pt.min(pt.stack(sizes))
                clipped = pt.clip(inputs[place], -size, size - 1).astype(old.dtype)
                inside.append(pt.all(pt.eq(clipped, inputs[place])))
                inputs[place] = old.type.filter_variable(clipped)
        return node.clone_with_new_inputs(inputs, strict=False)

    guarded = _rebuilt(outputs, rebuild)
    return (guarded, inside) if inside else (list(outputs), [])


def _is_safe(op: Any) -> bool:
    """Tell whether an operation can take any integer. Vectorised, an index loses its check."""
    if hasattr(op, "core_op"):
        return _is_safe(op.core_op) and "Subtensor" not in type(op.core_op).__name__
    return is_users(op) or any(kind.__name__ in SAFE_FOR_INTEGERS for kind in type(op).__mro__)


def _unguarded(sources: Sequence[Any], outputs: Sequence[Any], is_clipped: bool) -> Any:
    """Return an operation that may index by an unchecked integer that depends on the sources."""
    varying = _varying(sources, outputs)
    for node in toposort(outputs):
        given, core = varying.intersection(node.inputs), getattr(node.op, "core_op", node.op)
        by_integers = any(map(_is_integer, given))
        if given and isinstance(core, HasInnerGraph):
            inputs, results = core.inner_inputs, core.inner_outputs
            reals = [variable for variable in inputs if not _is_integer(variable)]
            by_integers |= any(map(_is_integer, _varying(reals, results) & set(results)))  # A loop.
            if by_integers and core is not node.op:
                return node.op
            if found := _unguarded(inputs if by_integers else reals, results, False):
                return found
        elif by_integers and not (_is_safe(node.op) or (is_clipped and _is_unchecked(node.op))):
            return node.op
    return None


def cannot_be_guarded(x: Any, outputs: Sequence[Any]) -> str | None:
    """Return why a graph, whose outer indices have been clipped, must not be compiled."""
    for node in toposort(outputs):
        inner = (getattr(op, "core_op", op) for op in _inner_ops(node.op))
        if any(isinstance(op, FromFunctionOp) for op in inner):
            return f"{node.op} calls a Python function"
    op = _unguarded([x], outputs, True)
    return op and f"{op} indexes by an integer that depends on the parameters"


class Checked(Op):
    """Runs another operation in Python, and gives its results the types that it declared."""

    __props__ = ("op", "types")

    def __init__(self, op: Op, types: tuple) -> None:
        self.op, self.types = op, types

    def __str__(self) -> str:
        return str(self.op)

    def make_node(self, *inputs: Any) -> Apply:
        """Apply it."""
        return Apply(self, inputs, [kind() for kind in self.types])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Call the operation, and convert or refuse what it returns."""
        self.op.perform(node, inputs, outputs)
        for kind, cell in zip(self.types, outputs, strict=True):
            if isinstance(kind, TensorType):
                value = np.asarray(cell[0])
                sizes = zip(kind.shape, value.shape, strict=False)
                fits = value.ndim == kind.ndim and all(a in (None, b) for a, b in sizes)
                if value.dtype.kind not in "biuf" or not fits:
                    raise TypeError(f"{self.op} must return {kind}, but returned {cell[0]!r}.")
                cell[0] = np.array(value, kind.dtype, order="C")


def with_checked_functions(outputs: Sequence[Any]) -> list[Any]:
    """Return the graphs with every operation that runs a user's Python code checked."""

    def rebuild(node: Apply, inputs: list[Any]) -> Apply:
        if is_users(node.op) and not isinstance(node.op, Checked | HasInnerGraph | RNGConsumerOp):
            return Checked(node.op, tuple(output.type for output in node.outputs)).make_node(
                *inputs
            )
        return node.clone_with_new_inputs(inputs, strict=False)

    users = any(is_users(node.op) for node in toposort(outputs))
    return _rebuilt(outputs, rebuild) if users else list(outputs)
