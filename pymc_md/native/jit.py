"""How the inner loops are compiled and cached."""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# The loops allocate nothing, so they need no reference counts. They use no fast math, under
# which fresh and cached code may round differently, and one seed would give two sets of draws.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from ((?:pymc_md|pgmpy_bridge)[\w.]*) import", re.MULTILINE)

# Numba compiles a function again for each constant that it is called with, but not for this.
runtime_int: Callable[[Any], Any] = np.int64


@cache
def _digest(module: str) -> str:
    """Return a digest of a module's source, and of those of ours that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_text("utf-8")
    imported = [_digest(name) for name in _OWN_IMPORT.findall(source) if name in sys.modules]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:10]


def compiled(function: F) -> F:
    """Compile a function that other compiled functions call."""
    return numba.njit(**_OPTIONS)(function)


def inlined(function: F) -> F:
    """Compile a function into its callers, as one that returns a view must be."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def entry_point(function: F) -> F:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    try:
        # Numba's cache watches only the function's own file, and is keyed by this name.
        function.__qualname__ += "_" + _digest(function.__module__)
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except (RuntimeError, OSError, AttributeError):  # No source file, or no folder to write to.
        return numba.njit(nogil=True, **_OPTIONS)(function)


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say: Callable[[str], None] | None = say

    def on_start(self, started: event.Event) -> None:
        if self.say and started.data["dispatcher"].__module__.startswith(("pymc_md", "pgmpy_b")):
            self.say("Compiling the sampler. This takes about a minute, once on a machine.")
            self.say = None

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if our code has to be compiled because the disk cache lacks it."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield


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
