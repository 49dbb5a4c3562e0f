"""Compile a PyTensor graph to a function that the inner loop can call."""

import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import types
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode

from pymc_md.engine.jit import DONE, FAILED, Foreign

_NUMERICAL = (ArithmeticError, ValueError)
_POINTER = types.CPointer(types.float64)


def _wrap(jitted: Any, n_inputs: int, n_outputs: int) -> Foreign:
    def function(source: Any, target: Any, status: Any) -> None:
        status[0] = FAILED
        try:
            (result,) = jitted(numba.carray(source, n_inputs))
        except Exception:  # Such as a singular matrix. The chain counts and reports these.
            return
        for i in range(n_outputs):
            target[i] = result[i]
        status[0] = DONE

    handle = numba.cfunc(types.void(_POINTER, _POINTER, _POINTER))(function)
    return Foreign(address=handle.address, status=np.zeros(1), handle=handle, raised=[])


def _compile_with_numba(x: Any, output: Any) -> tuple[Any, str | None]:
    """Return the function, and PyTensor's complaint if part of it runs in Python."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function = compile_graph([x], [output], mode="NUMBA", on_unused_input="ignore")
    complaints = [str(item.message) for item in caught if "object mode" in str(item.message)]
    return function, complaints[0].split(". Set ")[0] if complaints else None


def compile_foreign(
    x: Any, outputs: Sequence[Any], example: np.ndarray, n_outputs: int
) -> tuple[Foreign, str | None]:
    """Compile the map from the vector ``x`` to the outputs, flattened and joined.

    Returns the function and, if it has to go through Python, the reason.
    """
    output = pt.concatenate([pt.cast(pt.flatten(part), "float64") for part in outputs])
    try:
        function, reason = _compile_with_numba(x, output)
        if reason is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                return _wrap(function.vm.jit_fn, example.size, n_outputs), None
        function(example)
    except Exception as error:  # A fault of the model itself is raised again just below.
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        mode = Mode(linker="cvm", optimizer="fast_run")
        function = compile_graph([x], [output], mode=mode, on_unused_input="ignore")
        function(example)

    def evaluate(point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(point.copy())[0]

    return Foreign.from_python(evaluate, example.size, n_outputs, _NUMERICAL), reason
