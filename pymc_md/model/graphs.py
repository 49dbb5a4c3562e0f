"""Small tools for PyTensor graphs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable

from pymc_md.model.guards import with_checked_functions, with_few_operands

NUMERICAL_ERRORS = (ArithmeticError, IndexError, ValueError)  # They mean a density of zero.


def as_tensor(variable: Any) -> Any:
    """Return a variable of ``pymc.dims`` as a plain tensor, and any other as it is."""
    return variable if isinstance(variable, TensorVariable) else variable.values


def interpret(inputs: Sequence[Any], outputs: Sequence[Any], rewrite: bool = True) -> Callable:
    """Return a function that is quick to build and slow to call, with fixed random numbers."""
    mode = Mode(linker="py", optimizer="fast_compile" if rewrite else None)
    options = {"random_seed": 0, "mode": mode, "on_unused_input": "ignore"}
    graphs = with_checked_functions(with_few_operands(outputs))
    function = compile_graph(list(inputs), graphs, accept_inplace=True, **options)

    def call(*arguments: Any) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call
