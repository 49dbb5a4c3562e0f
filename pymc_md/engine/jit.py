"""How the inner loops are compiled, and how they call code that is known only at run time."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_md.engine.struct import Floats, Struct

F = TypeVar("F", bound=Callable[..., Any])

# The loops allocate nothing, so they need no reference counts. Sums may be reordered, but
# infinities and NaN keep their meaning.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}

# Numba compiles a function again for each constant that it is called with, but not for this.
runtime_int: Callable[[Any], Any] = np.int64

DONE = 1.0
FAILED = 2.0


def compiled(function: F) -> F:
    """Compile a function that other compiled functions call."""
    return numba.njit(**_OPTIONS)(function)


def inlined(function: F) -> F:
    """Compile a function into its callers, as one that returns a view must be."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry_point(function: F) -> F:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def load(function: Any, *arguments: type) -> None:
    """Compile an entry point for arguments that are structs, ``int`` or ``float``, or load it."""
    scalars = {int: types.int64, float: types.float64}
    function.compile(
        tuple(getattr(kind, "_numba_type_", None) or scalars[kind] for kind in arguments)
    )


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


class ForeignCallError(RuntimeError):
    """A Python function raised while compiled code was calling it."""


class Foreign(Struct):
    """A function from one vector to another, which compiled code calls by its address.

    Its C signature is ``void(double *input, double *output, double *status)``. It sets the
    status to ``DONE``, or to ``FAILED`` if the input has no value. Callers compile once,
    whatever the function is.
    """

    address: int
    status: Floats

    @classmethod
    def from_python(
        cls,
        function: Callable[[np.ndarray], Any],
        n_inputs: int,
        n_outputs: int,
        failures: tuple[type[Exception], ...] = (),
    ) -> "Foreign":
        """Wrap a Python function. Run the code that calls it under ``reraising``.

        ``failures`` are the exceptions that only mean that the input has no value.
        """
        status = np.zeros(1)
        raised: list[BaseException] = []
        inputs, outputs = ctypes.c_double * n_inputs, ctypes.c_double * n_outputs

        def callback(source: int, target: int, _: int) -> None:
            try:
                result = function(np.frombuffer(inputs.from_address(source)))
                np.frombuffer(outputs.from_address(target))[:] = result
                status[0] = DONE
            except failures:
                status[0] = FAILED
            except BaseException as error:
                raised.append(error)

        handle = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(callback)
        address = ctypes.cast(handle, ctypes.c_void_p).value
        return cls(address=address, status=status, handle=handle, raised=raised)

    @contextmanager
    def reraising(self) -> Iterator[None]:
        """Raise the wrapped function's own exception if compiled code stopped for it."""
        try:
            yield
        except ForeignCallError:
            # Only an interrupt can leave the callback without being caught there.
            raise (self.raised.pop() if self.raised else KeyboardInterrupt()) from None


@intrinsic
def _call_address(typing: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:], args[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(address, first, second, third), generate


@compiled
def call(function: Foreign, source: np.ndarray, target: np.ndarray) -> bool:
    """Call a foreign function, and return whether it gave a value."""
    function.status[0] = 0.0
    _call_address(function.address, source, target, function.status)
    if function.status[0] == 0.0:
        raise ForeignCallError
    return function.status[0] == DONE
