"""Functions that compiled code calls."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np
from numba import types

from pymc_md.native.kernel import Kernel
from pymc_md.native.lowering import type_of
from pymc_md.native.machine_code import LinkOnlyDispatcher

F = TypeVar("F", bound=Callable[..., Any])

# Numba compiles a function again for each constant that it is called with, but not for this.
runtime_int: Callable[[Any], Any] = np.int64


class _Helper(Kernel):
    """A function that is compiled into its callers, for whatever types they give it."""

    def __init__(self, function: Callable, inline: str) -> None:
        super().__init__(function)
        self._dispatcher = LinkOnlyDispatcher(function)
        self._numba_type_ = types.Dispatcher(self._dispatcher)
        self.py_func, self.targetoptions = function, {"inline": inline}  # Numba reads these.

    @cached_property
    def signature(self) -> Any:
        *arguments, result = map(
            type_of, get_type_hints(self.function, include_extras=True).values()
        )
        return result(*arguments)

    def __call__(self, *arguments: Any) -> Any:
        return self.caller(*arguments)


def compiled(function: F) -> F:
    """Let compiled code call a function. Python can too, if its annotations are a method's kind."""
    return cast(F, _Helper(function, "never"))


def inlined(function: F) -> F:
    """Copy a function into its callers' bodies, as one that returns a view must be."""
    return cast(F, _Helper(function, "always"))


@compiled
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Copy one vector into another."""
    for i in range(target.size):
        target[i] = source[i]


@compiled
def fill(target: np.ndarray, value: float) -> None:
    """Set every element of a vector."""
    for i in range(target.size):
        target[i] = value


@compiled
def log_add(a: float, b: float) -> float:
    """Return ``log(exp(a) + exp(b))``."""
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + np.log1p(np.exp(low - high))
