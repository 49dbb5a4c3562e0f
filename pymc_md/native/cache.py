"""Machine code on disk, under a digest of all that it was compiled from.

The digest follows a kernel's bytecode through every function and constant that it uses. So an edit
recompiles only the kernels that it changes, and a docstring or a comment recompiles none.
"""

import ast
import hashlib
import inspect
import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.misc.appdirs import user_cache_dir

from pymc_md.native import lowering, machine_code
from pymc_md.native.lowering import MethodSlot, StructType

CHECKSUM_SIZE = hashlib.sha256().digest_size


def _instructions(code: CodeType) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_argcount
    for constant in code.co_consts:
        yield from _instructions(constant) if isinstance(constant, CodeType) else [constant]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _function_digest(function: Any) -> str:
    code, namespace = function.__code__, function.__globals__
    used = [namespace[name] for name in _names(code) if name in namespace]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    ours = (value for value in used if isinstance(value, ModuleType) and hasattr(value, "compiled"))
    used += [
        vars(module)[name] for module in list(ours) for name in _names(code) if name in vars(module)
    ]
    parts = [item for item in _instructions(code) if item is None or item != function.__doc__]
    return _digest(parts, function.__defaults__, [_describe(value) for value in used])


@cache
def _struct_digest(kind: StructType) -> str:
    return _digest([(name, _describe(field), at) for name, (field, at) in kind.fields.items()])


def _describe(value: Any) -> Any:
    """Return a value's part in the machine code that uses it, in terms that outlast the process."""
    if isinstance(value, StructType):
        return _struct_digest(value)
    if isinstance(value, MethodSlot):
        return [_describe(kind) for kind in (value.result, *value.arguments)]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tolist()
    if hasattr(value, "py_func"):
        return _function_digest(value.py_func)
    return getattr(value, "__name__", value)


@cache
def _compiler_digest() -> str:
    """Return a digest of the two modules that make machine code, less their docstrings."""
    trees = [ast.parse(inspect.getsource(module)) for module in (lowering, machine_code)]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    parts = [ast.dump(tree) for tree in trees]
    return _digest(parts, sys.version_info[:2], machine_code.processor())


def key_of(function: Callable, signature: Any) -> str:
    """Return the name under which a kernel is stored."""
    kinds = [_describe(kind) for kind in (signature.return_type, *signature.args)]
    name = function.__qualname__.replace("<locals>.", "")
    return f"{name}-{_digest(_function_digest(function), kinds, _compiler_digest())[:20]}"


@cache
def folder() -> Path | None:
    """Return the first of Numba's usual places that can be written to, if any."""
    places = [Path(__file__).parent / "__pycache__", Path(user_cache_dir("numba", False))]
    for place in [numba.config.CACHE_DIR, *places]:
        with suppress(OSError):
            if place:
                (path := Path(place, "pymc_md_kernels")).mkdir(parents=True, exist_ok=True)
                if os.access(path, os.W_OK):
                    return path
    return None


def read(key: str) -> bytes | None:
    """Return a kernel's machine code, unless it is absent or damaged."""
    with suppress(OSError):
        if place := folder():
            stored = (place / key).read_bytes()
            checksum, code = stored[:CHECKSUM_SIZE], stored[CHECKSUM_SIZE:]
            return code if hashlib.sha256(code).digest() == checksum else None
    return None


def write(key: str, code: bytes) -> None:
    """Store a kernel's machine code at one stroke, since other processes may be reading."""
    with suppress(OSError):
        if place := folder():
            partial = place / f"{uuid.uuid4().hex}.partial"
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(place / key)
