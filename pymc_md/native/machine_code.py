"""From a Python function to machine code, and calls of that code from Python.

Left to itself, Numba optimises every function and makes machine code of it, and does both again
in each caller. Here a function that is only called by others stays as LLVM's input, and a kernel
is optimised once, together with all that it calls. That leans on Numba's internals.
"""

import ctypes
import itertools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba import types
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.np.numpy_support import as_dtype

from pymc_md.native.lowering import StructType

# The loops allocate nothing, so they need no reference counts. They use no fast math, under
# which fresh and cached code may round differently, and one seed would give two sets of draws.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nopython": True}
_OPTIONS |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_SUCCESS = (0, -2)  # Numba's codes for a function that returned a value, or None.
_C_TYPES = {
    types.float64: ctypes.c_double,
    types.int64: ctypes.c_int64,
    types.boolean: ctypes.c_bool,
}


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Finished(JITCodeLibrary):
    """Code with one way in, whose symbol is the library's name."""

    def __init__(self, result: Any, symbol: str) -> None:
        super().__init__(result.library.codegen, symbol)
        self.entry = result.fndesc.llvm_func_name
        self.enable_object_caching()
        result.library.finalize()
        self._final_module.link_in(result.library._final_module)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name == self.entry:
                function.name = self.name
            elif not function.is_declaration:
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _Compiler(Compiler):
    def compile_extra(self, function: Callable) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        # Numba finds a function's code by its entry point, for which any key will do.
        return super().compile_extra(function)._replace(entry_point=object())


class LinkOnlyDispatcher(CPUDispatcher):
    """What Numba needs to compile calls of a function. Python cannot call it."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=_Compiler)

    def add_overload(self, result: Any) -> None:
        """Offer the function, for these types, to compiled code alone."""
        self.overloads[result.signature.args] = result
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])


@global_compiler_lock
def build(function: Callable, signature: Any, symbol: str) -> bytes:
    """Compile a kernel, and return its machine code."""
    dispatcher = LinkOnlyDispatcher(function)
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    return pickle.dumps(_Finished(result, symbol).serialize_using_object_code())


@global_compiler_lock
def load(code: bytes) -> tuple[int, Any]:
    """Return the address of a kernel's machine code, and what keeps it there."""
    rtsys.initialize(cpu_target.target_context)  # A kernel may free the arrays of a model's graph.
    library = cpu_target.target_context.codegen().unserialize_library(pickle.loads(code))
    return library.get_pointer_to_function(library.name), library


def symbols_can_clash() -> bool:
    """Tell whether a function from Numba's own disk cache may run another function's code.

    Numba tells functions of one name apart by a counter, which starts afresh in each process. So
    two models of the same form, compiled in different processes, can get the same symbol.
    """
    return isinstance(FunctionIdentity._unique_ids, itertools.count)


def processor() -> tuple:
    """Return what machine code depends on, besides its source."""
    return numba.__version__, cpu_target.target_context.codegen().magic_tuple(), numba.config.OPT


class _Exception(ctypes.Structure):
    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


def _c_types(kind: Any) -> list[Any]:
    if isinstance(kind, types.Array):
        return [ctypes.c_int64] * (5 + 2 * kind.ndim)
    return [_C_TYPES.get(kind, ctypes.c_void_p)]


def _array_words(array: np.ndarray) -> tuple[int, ...]:
    return 0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides


class Caller:
    """Calls a kernel from Python, without the GIL. It checks every argument's type."""

    def __init__(self, name: str, address: int, signature: Any) -> None:
        self.name, self.kinds = name, signature.args
        self.dtypes = [
            as_dtype(k.dtype) if isinstance(k, types.Array) else None for k in self.kinds
        ]
        self.result = _C_TYPES.get(signature.return_type)
        words = [word for kind in self.kinds for word in _c_types(kind)]
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *words)
        self.function = prototype(address)

    def _words(self, arguments: Sequence[Any], copies: list[Any]) -> list[Any]:
        words: list[Any] = []
        for kind, dtype, value in zip(self.kinds, self.dtypes, arguments, strict=True):
            if dtype is not None and isinstance(value, np.ndarray) and value.ndim == kind.ndim:
                array = value.astype(dtype, "C", "safe", copy=False)
                if array is not value:
                    copies.append((value, array))
                words += _array_words(array)
            elif isinstance(kind, StructType) and kind in getattr(value, "_kinds_", ()):
                words.append(value._address)
            elif kind in _C_TYPES:
                words.append(value)
            else:
                raise TypeError(f"{self.name} takes a {kind}, got {value!r}")
        return words

    def __call__(self, *arguments: Any) -> Any:
        """Return the kernel's result, or raise its exception."""
        result: Any = (self.result or ctypes.c_void_p)()
        raised = ctypes.POINTER(_Exception)()
        copies: list[Any] = []
        words = self._words(arguments, copies)
        status = self.function(ctypes.byref(result), ctypes.byref(raised), *words)
        for given, copy in copies:
            if given.flags.writeable:
                given[...] = copy
        if status in _SUCCESS:
            return result.value if self.result else None
        kind, details, _ = pickle.loads(ctypes.string_at(raised[0].pickled, raised[0].size))
        raise kind(*details or ())
