"""A model's log density as small terms that add up to it, ready to be taken apart."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue, local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor
from pytensor.tensor.math import All, Sum
from pytensor.tensor.shape import SpecifyShape

from pymc_md._pymc_compat import inline_ofg_node


def _lowered(graphs: Sequence[Any]) -> list[Any]:
    graphs = clone_replace(list(graphs))
    # Asking for this rewrite before it is registered would make a later import of it fail.
    if "pytensor.xtensor" in sys.modules:
        graphs = rewrite_graph(graphs, include=("lower_xtensor",))
    return list(graphs)


def rewritten(graphs: Sequence[Any]) -> list[Any]:
    """Return graphs as PyMC rewrites them before it takes a gradient."""
    return list(rewrite_pregrad(_lowered(graphs)))


def _conditions(condition: Any) -> Iterator[Any]:
    op = condition.owner and condition.owner.op
    if isinstance(op, MakeVector | ScalarFromTensor | All):
        for part in condition.owner.inputs:
            yield from _conditions(part)
    else:
        yield pt.switch(condition, 0.0, -np.inf)


def _is_check(term: Any) -> bool:
    op = term.owner and term.owner.op
    return isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf


def _parts(term: Any) -> Iterator[Any]:
    """Undo the outermost sums and checks, which would make each element depend on all entries."""
    op, inputs = (term.owner.op, term.owner.inputs) if term.owner else (None, [])
    adds = isinstance(getattr(op, "scalar_op", None), scalar.Add)
    if isinstance(op, Alloc | SpecifyShape) and _is_check(inputs[0]):
        check, (value, *conditions) = inputs[0].owner.op, inputs[0].owner.inputs
        yield from _parts(check(op(value, *inputs[1:]), *conditions))
    elif _is_check(term):
        yield from _parts(inputs[0])
        for condition in inputs[1:]:
            yield from _conditions(condition)
    elif isinstance(op, Sum) or (
        adds and all(v.broadcastable == term.broadcastable for v in inputs)
    ):
        for part in inputs:
            yield from _parts(part)
    else:
        yield term


@node_rewriter([OpFromGraph])
def _inline(fgraph: Any, node: Any) -> list[Any]:
    return inline_ofg_node(node)


def small_terms(terms: Sequence[Any]) -> list[Any]:
    """Return graphs of plain operations, whose elements add up to those of the terms."""
    parts = rewritten([part for term in _lowered(terms) for part in _parts(term)])
    plain = in2out(_inline, local_check_parameter_to_ninf_switch, ignore_newtrees=False)
    return list(rewrite_graph(parts, include=(), custom_rewrite=plain))
