"""Functions that are known only at run time, which compiled code calls by address."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba import types

from pymc_md.native.jit import copy_into, fill
from pymc_md.native.lowering import GRAPH_ARGUMENTS, call_c, call_graph, native_address
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method

RAISED, DONE, FAILED = 0.0, 1.0, 2.0


class ForeignCallError(RuntimeError):
    """A Python function raised while compiled code was calling it."""


class Foreign(Struct):
    """A function from one vector to another."""

    address: int
    handle: Any  # What keeps the code at that address alive.
    raised: list

    def __reduce__(self) -> tuple[type, tuple]:
        raise TypeError("Compiled code cannot be pickled: its address holds in one process only.")

    @method
    def call(self, source: Floats, target: Floats) -> bool:
        """Call the function, and return whether it gave a value."""
        return False

    @method
    def call_on_rows(self, sources: Floats2, targets: Floats2) -> None:
        """Fill each row, with NaN where the function has no value."""
        for row in range(sources.shape[0]):
            if not self.call(sources[row], targets[row]):
                fill(targets[row], np.nan)

    def on_rows(self, sources: np.ndarray, n_outputs: int) -> np.ndarray:
        """Return the function of each row."""
        targets = np.zeros((len(sources), n_outputs))
        with self.reraising():
            self.call_on_rows(np.ascontiguousarray(sources, float), targets)
        return targets

    @contextmanager
    def reraising(self) -> Iterator[None]:
        """Raise the wrapped function's own exception if compiled code stopped for it."""
        try:
            yield
        except ForeignCallError:
            # Only an interrupt can leave the callback without being caught there.
            raise (self.raised.pop() if self.raised else KeyboardInterrupt()) from None


class NumbaFunction(Foreign):
    """A Numba function of a vector and its data, which returns a tuple of one vector."""

    floats: Floats
    integers: Ints

    def __init__(self, jitted: Any, floats: np.ndarray, integers: np.ndarray) -> None:
        # If it takes `*args`, the vectors come in a tuple, which is passed the same way.
        arguments = tuple(jitted.get_call_template(GRAPH_ARGUMENTS, {})[2])
        address = native_address(jitted, arguments)
        super().__init__(
            address=address, handle=jitted, raised=[], floats=floats, integers=integers
        )
        (result,) = jitted.overloads[arguments].signature.return_type
        if (result.dtype, result.ndim) != (types.float64, 1):
            raise TypeError(f"expected a vector of doubles, got {result}")

    @method
    def call(self, source: Floats, target: Floats) -> bool:
        """Call the function. An error, as for a singular matrix, means that it has no value."""
        return call_graph(self.address, source, self.floats, self.integers, target)


class PythonFunction(Foreign):
    """A Python function. Run the code that calls it under ``reraising``.

    ``failures`` are the exceptions that only mean that the input has no value.
    """

    source: Floats
    target: Floats
    status: Floats

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        n_inputs: int,
        n_outputs: int,
        failures: tuple[type[Exception], ...] = (),
    ) -> None:
        source, target, status = np.zeros(n_inputs), np.zeros(n_outputs), np.zeros(1)
        raised: list[BaseException] = []

        def callback(_: int) -> float:
            try:
                target[:] = function(source)
                status[0] = DONE
            except failures:
                status[0] = FAILED
            except BaseException as error:
                raised.append(error)
            return 0.0

        handle = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(callback)
        super().__init__(
            address=ctypes.cast(handle, ctypes.c_void_p).value,
            handle=(handle, (function, n_inputs, n_outputs, failures)),
            raised=raised,
            source=source,
            target=target,
            status=status,
        )

    def __reduce__(self) -> tuple[type, tuple]:
        return PythonFunction, self.handle[1]

    def on_rows(self, sources: np.ndarray, n_outputs: int) -> np.ndarray:
        """Return the function of each row. Threads may share it, since it needs no buffers."""
        function, _, _, failures = self.handle[1]
        targets = np.full((len(sources), n_outputs), np.nan)
        for source, target in zip(np.asarray(sources, float), targets, strict=True):
            with suppress(*failures):
                target[:] = function(source)
        return targets

    @method
    def call(self, source: Floats, target: Floats) -> bool:
        """Call the function, and return whether it gave a value."""
        copy_into(self.source, source)
        self.status[0] = RAISED
        call_c(self.address, 0)
        if self.status[0] == RAISED:
            raise ForeignCallError
        copy_into(target[: self.target.size], self.target)
        return self.status[0] == DONE
