"""Prove from a graph which entry of a variable each element of the density depends on.

An element's *owner* is that entry's number, ``NONE`` or ``MANY``. Owners follow the graph one
operation at a time. Under an operation that is not known here, every element depends on all that
went in, so the proof may fail where the fact holds, but never the other way round.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import CAReduce, Elemwise

from pymc_md.model.graphs import interpret

NONE, MANY = -1, -2

# These only move the elements of their first input about.
_GATHERS = {"DimShuffle", "Reshape", "SpecifyShape", "Alloc", "JoinDims", "SplitDims", "Split"}
_GATHERS |= {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "ExtractDiag", "ViewOp"}
_SCATTERS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_SHAPES = {"Shape", "Shape_i"}
_ALONG_AXES = {"Softmax", "LogSoftmax", "CumOp"}


def _join(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == b) | (b == NONE), a, np.where(a == NONE, b, MANY))


def joined(owners: np.ndarray, axis: Any = None) -> np.ndarray:
    """Return the owners of elements that each depend on all those along an axis."""
    high = np.max(owners, axis, keepdims=True, initial=NONE)
    return np.where(((owners == high) | (owners == NONE)).all(axis, keepdims=True), high, MANY)


def _perform(node: Any, inputs: Sequence[Any]) -> list[np.ndarray]:
    """Apply a node's operation to other values."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [np.asarray(cell[0]) for cell in storage]


class Dependence:
    """Some graphs, with the shapes that their parts have at an example point."""

    def __init__(self, example: Mapping[Any, np.ndarray], graphs: Sequence[Any]) -> None:
        self.graphs, self.nodes = list(graphs), list(toposort(graphs))
        roots = (v for v in ancestors(graphs) if not v.owner)
        parts = [v for v in roots if v in example or isinstance(v, TensorVariable)]
        parts += [v for node in self.nodes for v in node.outputs]
        values = interpret(list(example), parts, rewrite=False)(*example.values())
        self.values = dict(zip(parts, values, strict=True))
        self.varying = set(example)
        self.ragged: set[Any] = set()  # Those whose shapes may differ at other points.
        for node in self.nodes:
            self._follow(node)

    def _follow(self, node: Any) -> None:
        name = type(node.op).__name__
        ragged = bool(self.ragged.intersection(node.inputs))
        if ragged or (name not in _SHAPES and self.varying.intersection(node.inputs)):
            self.varying.update(node.outputs)
            if ragged or not self._keeps_shape(node):
                self.ragged.update(v for v in node.outputs if getattr(v.type, "ndim", 0))

    def _keeps_shape(self, node: Any) -> bool:
        """Tell whether the outputs' shapes follow from the inputs'. A mask or a slice does not."""
        name = type(node.op).__name__
        if isinstance(node.op, Elemwise | CAReduce) or name in {"MakeVector", "Join", "Blockwise"}:
            return True
        given = [v for v in node.inputs if v in self.varying]
        if name in _GATHERS | _SCATTERS:
            given = [v for v in node.inputs[1 + (name in _SCATTERS) :] if v in self.varying]
            if name.startswith("Advanced"):
                return all(getattr(v, "dtype", "bool") != "bool" for v in given)
            return not given or (name == "Subtensor" and _has_no_slice(node))
        integers = any(not getattr(v, "dtype", "").startswith("float") for v in given)
        return not integers and name not in {"Nonzero", "Unique", "ARange"}

    def _inputs(self, node: Any) -> list[Any]:
        return [self.values.get(v, getattr(v, "data", None)) for v in node.inputs]

    def _gather(self, node: Any, owners: list[np.ndarray]) -> list[np.ndarray] | None:
        source, *rest = self._inputs(node)
        if not self.varying.intersection(node.inputs[1:]):
            return _perform(node, [owners[0].copy(), *rest])
        # An index that varies may pick any element of the source. To see where the index's own
        # elements land, each bit of their owners is used as an index in turn.
        places = np.arange(np.size(source)).reshape(np.shape(source))
        zeros = [
            0 * v if u in self.varying else v for u, v in zip(node.inputs[1:], rest, strict=True)
        ]
        (first,) = _perform(node, [places, *zeros])
        result = np.full(first.shape, joined(owners[0]).item())
        for k in (k for k, owner in enumerate(owners[1:]) if (owner != NONE).any()):
            codes, landed = owners[1 + k] - MANY, np.full(first.shape, MANY)
            for bit in range(int(codes.max()).bit_length()):
                indices = [*zeros[:k], codes >> bit & 1, *zeros[k + 1 :]]
                try:
                    landed += (_perform(node, [places, *indices])[0] != first) * 2**bit
                except IndexError:
                    return None
            result = _join(result, landed)
        return [result]

    def _scatter(self, node: Any, owners: list[np.ndarray]) -> list[np.ndarray] | None:
        """Add up counts, sums and squares of the owners. They are one if they have no variance."""
        if self.varying.intersection(node.inputs[2:]):
            return None

        def total(of: Callable[[np.ndarray], np.ndarray], of_many: float) -> np.ndarray:
            parts = [
                np.select([owner == MANY, owner >= 0], [of_many, of(owner)], 0.0)
                for owner in owners[:2]
            ]
            return _perform(node, [*parts, *self._inputs(node)[2:]])[0]

        count, sums, squares = total(np.ones_like, 2), total(np.abs, 1), total(np.square, 1)
        mean = sums // np.maximum(count, 1)
        one = (sums == mean * count) & (squares == mean * sums)
        return [np.where(count == 0, NONE, np.where(one, mean, MANY)).astype(int)]

    def _by_rule(self, node: Any, owners: list[np.ndarray]) -> list[np.ndarray] | None:
        op, name, shape = node.op, type(node.op).__name__, np.shape(self.values[node.outputs[0]])
        if name in _GATHERS:
            return self._gather(node, owners)
        if name in _SCATTERS:
            return self._scatter(node, owners)
        if name == "MakeVector":
            return [np.array(owners)]
        if name == "Join":
            axis = getattr(op, "axis", None)
            if axis is None and node.inputs[0] not in self.varying:
                axis, owners = int(self._inputs(node)[0]), owners[1:]
            return None if axis is None else [np.concatenate(owners, axis)]
        if isinstance(op, Elemwise) or name == "CheckAndRaise":
            result = reduce(_join, owners)
        elif isinstance(op, CAReduce) or name == "Argmax":
            result = joined(owners[0], op.axis).reshape(shape)
        elif name in _ALONG_AXES:
            result = joined(owners[0], op.axis) if owners[0].shape == shape else joined(owners[0])
        elif type(getattr(op, "core_op", op)).__name__ == "Dot" and owners[1].ndim >= 2:
            result = _join(joined(owners[0], -1), joined(owners[1], -2))
        else:
            return None
        return [np.broadcast_to(result, shape)] * len(node.outputs)

    def owners(self, seeds: Mapping[Any, np.ndarray]) -> list[np.ndarray]:
        """Return each graph's owners, given those of some inputs. A ragged graph has only one."""
        known = dict(seeds)

        def of(variable: Any) -> np.ndarray:
            shape = () if variable in self.ragged else np.shape(self.values.get(variable, 0))
            return np.broadcast_to(known.get(variable, NONE), shape)

        for node in self.nodes:
            if known.keys().isdisjoint(node.inputs) or self.varying.isdisjoint(node.outputs):
                continue
            owners = [of(variable) for variable in node.inputs]
            regular = self.ragged.isdisjoint([*node.inputs, *node.outputs])
            results = self._by_rule(node, owners) if regular else None
            if results is None:
                whole = reduce(_join, (joined(owner).reshape(()) for owner in owners))
                results = [whole] * len(node.outputs)
            known.update(zip(node.outputs, results, strict=True))
        return [of(graph) for graph in self.graphs]


def _has_no_slice(node: Any) -> bool:
    return all(entry == slice(None) for entry in node.op.idx_list if isinstance(entry, slice))


def sums_by_owner(graphs: Sequence[Any], owners: Sequence[np.ndarray], n: int) -> Any:
    """Return the sum of each owner's elements, and last that of the elements with none."""
    total = pt.zeros(n + 1, "float64")
    for graph, owner in zip(graphs, owners, strict=True):
        places = np.where(owner == NONE, n, owner).ravel()
        if places.size and np.ptp(places) == 0:
            total = pt.inc_subtensor(total[int(places[0])], graph.sum())
        elif np.array_equal(places, np.arange(n)):
            total = pt.inc_subtensor(total[:n], graph.ravel())
        else:
            total = pt.inc_subtensor(total[places], graph.ravel())
    return total
