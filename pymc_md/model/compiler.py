"""Compile a PyTensor graph to a function that the inner loop can call."""

import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
import pytensor
import pytensor.link.numba.cache
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode

from pymc_md.model.data import Lifted, lift, structure
from pymc_md.model.graphs import NUMERICAL_ERRORS
from pymc_md.model.guards import cannot_be_guarded, with_checked_functions, with_safe_indices
from pymc_md.native.foreign import Foreign, NumbaFunction, PythonFunction
from pymc_md.native.machine_code import symbols_can_clash

T = TypeVar("T")
_LOCK = threading.RLock()  # Neither PyTensor's compiler nor its Python functions bear two threads.


def compiled_once(build: Callable[[Any], T]) -> "cached_property[T]":
    """Return a cached property that threads which ask for it at the same time share."""

    @wraps(build)
    def locked(owner: Any) -> T:
        with _LOCK:
            if build.__name__ not in vars(owner):
                vars(owner)[build.__name__] = build(owner)
            return vars(owner)[build.__name__]

    return cached_property(locked)


@dataclass(frozen=True)
class _Graph:
    """A graph that is known by its structure, whatever its data."""

    key: tuple
    lifted: Lifted = field(compare=False)
    example: np.ndarray = field(compare=False)


def _compile_with_numba(inputs: list[Any], output: Any) -> tuple[Any, str | None]:
    """Return the function, and PyTensor's complaint if part of it runs in Python."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function = compile_graph(inputs, [output], mode="NUMBA", on_unused_input="ignore")
    complaints = [str(item.message) for item in caught if "object mode" in str(item.message)]
    return function, complaints[0].split(". Set ")[0] if complaints else None


def _numba_flags() -> dict[str, bool]:
    """Return PyTensor's settings under which compiled code is right, and is the same in each run.

    Under fast math, fresh and cached code round differently, and so give different draws. The disk
    cache is safe only if PyTensor has made Numba's symbols unique, as it does from version 3.
    """
    uses_cache = pytensor.config.numba__cache and not symbols_can_clash()
    return {"numba__fastmath": False, "numba__cache": uses_cache}


def _try_numba(graph: _Graph, output: Any, checked: Any) -> tuple[Any, str | None]:
    """Compile a user's operation by its own Numba form if it has one, or else check its results."""
    inputs, data = graph.lifted.inputs, graph.lifted.data
    with pytensor.config.change_flags(**_numba_flags()), warnings.catch_warnings():
        function, reason = _compile_with_numba(inputs, output)
        if reason and checked is not output:
            function, _ = _compile_with_numba(inputs, checked)
        warnings.simplefilter("ignore")
        if reason is None:
            NumbaFunction(function.vm.jit_fn, *data)
        else:
            function(graph.example, *data)
    return function, reason


@lru_cache(maxsize=64)
def _compile(graph: _Graph) -> tuple[Any, str | None]:
    """Numba never frees code, so this cache is what keeps repeated fits from growing."""
    inputs, data = graph.lifted.inputs, graph.lifted.data
    # Joining makes a fresh, contiguous vector, and needs at least two parts to do so.
    parts = [pt.cast(pt.flatten(part), "float64") for part in graph.lifted.outputs]
    output = pt.concatenate([*parts, inputs[0][:1]])
    reason, checked = cannot_be_guarded(inputs[0], [output]), with_checked_functions([output])[0]
    if reason is None:
        try:
            function, reason = _try_numba(graph, output, checked)
        except Exception as error:  # A fault of the model itself is raised again just below.
            reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        else:
            function.trust_input = True
            return function, reason
    mode = Mode(linker="cvm", optimizer="fast_run")
    function = compile_graph(inputs, [checked], mode=mode, on_unused_input="ignore")
    with suppress(*NUMERICAL_ERRORS):
        function(graph.example, *data)
    function.trust_input = True
    return function, reason


def compile_foreign(
    x: Any, outputs: Sequence[Any], example: np.ndarray, n_outputs: int, guard: bool = True
) -> tuple[Foreign, str | None]:
    """Compile the map from the vector ``x`` to the outputs, flattened and joined.

    Indices are clipped, unless without ``guard`` the caller has seen to that.
    Returns the function and, if it has to go through Python, the reason.
    """
    with _LOCK:
        lifted = lift(x, with_safe_indices(x, outputs)[0] if guard else outputs)
        function, reason = _compile(_Graph(structure(lifted), lifted, example))
    if reason is None:
        return NumbaFunction(function.vm.jit_fn, *lifted.data), None

    def evaluate(point: np.ndarray) -> np.ndarray:
        with _LOCK, np.errstate(all="ignore"):
            return function(point.copy(), *lifted.data)[0][:n_outputs].copy()

    return PythonFunction(evaluate, example.size, n_outputs, NUMERICAL_ERRORS), reason
