"""Compile a PyTensor graph to a function that the inner loop can call."""

import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode

from pymc_md.native.foreign import Foreign, NumbaFunction, PythonFunction

_NUMERICAL = (ArithmeticError, ValueError)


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
    # Joining makes a fresh, contiguous vector, and needs at least two parts to do so.
    parts = [pt.cast(pt.flatten(part), "float64") for part in outputs]
    output = pt.concatenate([*parts, x[:1]])
    try:
        # Under fast math, fresh and cached code round differently, and so give different draws.
        with pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
            function, reason = _compile_with_numba(x, output)
            warnings.simplefilter("ignore", numba.NumbaWarning)
            if reason is None:
                return NumbaFunction(function.vm.jit_fn), None
            function(example)
    except Exception as error:  # A fault of the model itself is raised again just below.
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        mode = Mode(linker="cvm", optimizer="fast_run")
        function = compile_graph([x], [output], mode=mode, on_unused_input="ignore")
        function(example)
    function.trust_input = True

    def evaluate(point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(point.copy())[0][:n_outputs]

    return PythonFunction(evaluate, example.size, n_outputs, _NUMERICAL), reason
