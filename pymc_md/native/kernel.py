"""A compiled method: built or loaded when it is first needed, and called by its address."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import MethodType
from typing import Any, cast

from numba.core.compiler_lock import global_compiler_lock

from pymc_md.native import cache, machine_code


class Kernel:
    """A function whose signature is set by the class that it is a method of."""

    signature: Any

    def __init__(self, function: Callable) -> None:
        update_wrapper(cast(Callable, self), function)
        self.function = function

    @cached_property
    def key(self) -> str:
        """The name of its machine code on disk."""
        return cache.key_of(self.function, self.signature)

    @property
    def is_built(self) -> bool:
        """Whether it can be used with no compiling."""
        return "_loaded" in vars(self) or cache.read(self.key) is not None

    @global_compiler_lock  # Threads that need one kernel then compile it once.
    def build(self) -> bytes:
        """Return its machine code, which is compiled only if the disk lacks it."""
        code = cache.read(self.key)
        if code is None:
            code = machine_code.build(self.function, self.signature, self.key)
            cache.write(self.key, code)
        return code

    @cached_property
    def _loaded(self) -> tuple[int, Any]:
        return machine_code.load(self.build())

    @property
    def address(self) -> int:
        """Where its machine code is in this process."""
        return self._loaded[0]

    @cached_property
    def caller(self) -> machine_code.Caller:
        """What Python calls."""
        return machine_code.Caller(self.function.__qualname__, self.address, self.signature)

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else MethodType(self.caller, instance)
