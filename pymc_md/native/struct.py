"""Mutable named state, with methods, that Python and compiled code share.

Compiled code sees a ``Struct`` as one pointer, and calls its methods by address. So the loop is
compiled once for every space, move and score, and each of those is cached on disk by itself.
Numba's own containers do not fit: a ``jitclass`` cannot be cached, a named tuple is copied at
every call, and a ``StructRef`` needs a compiled getter for each field that Python reads.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar, cast, get_type_hints

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype

from pymc_md.native.kernel import Kernel
from pymc_md.native.lowering import (
    MethodSlot,
    StructType,
    method_template,
    type_of,
)

F = TypeVar("F", bound=Callable[..., Any])

Floats = Annotated[np.ndarray, types.float64[::1]]
Singles = Annotated[np.ndarray, types.float32[::1]]
Floats2 = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Ints = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Ints3 = Annotated[np.ndarray, types.int64[:, :, ::1]]
Codes = Annotated[np.ndarray, types.uint16[:, ::1]]
Cells = Annotated[np.ndarray, types.uint32[::1]]
Flags = Annotated[np.ndarray, types.boolean[::1]]
Flags2 = Annotated[np.ndarray, types.boolean[:, ::1]]
Flags3 = Annotated[np.ndarray, types.boolean[:, :, ::1]]


def method(function: F) -> F:
    """Compile a method of a ``Struct``, by its annotations. A subclass may override it."""
    return cast(F, Kernel(function))


def _declared_kinds(cls: type) -> dict[str, Any]:
    hints = inspect.get_annotations(cls)
    kinds = {name: type_of(hint) for name, hint in hints.items()}
    for name, member in vars(cls).items():
        if isinstance(member, Kernel):
            *arguments, result = get_type_hints(member.function, include_extras=True).values()
            kinds[name] = MethodSlot(type_of(result), tuple(map(type_of, arguments)))
            method_template(name)
    return kinds


class Struct:
    """Base class of state with annotated fields. Scalars start at zero.

    Compiled code sees the scalars, arrays and structs, and may assign the scalars. A field of
    any other type is Python's alone. A subclass may narrow the class of a struct field, or give
    a scalar another first value. The arrays named in ``caches`` only save time, so zeros may
    stand in for them. A class that ``is_rare`` is compiled only once it is used.
    """

    _numba_type_: ClassVar[StructType] = StructType("Struct", {}, 0)
    _kinds_: ClassVar[frozenset[StructType]] = frozenset()  # Its own type, and its bases'.
    _python_fields_: ClassVar[frozenset[str]] = frozenset()
    _defaults_: ClassVar[dict[str, Any]] = {}
    caches: ClassVar[tuple[str, ...]] = ()
    is_rare: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        fields, n_words = dict(cls._numba_type_.fields), cls._numba_type_.n_words
        for name, kind in _declared_kinds(cls).items():
            if kind is None:
                cls._python_fields_ |= {name}
            elif name in fields:
                fields[name] = kind, fields[name][1]
            else:
                fields[name] = kind, n_words
                n_words += 1 + getattr(kind, "ndim", 0)
        for name in [name for name in vars(cls) if name in fields]:
            if not isinstance(fields[name][0], MethodSlot):  # It would hide the field from Python.
                cls._defaults_ = cls._defaults_ | {name: vars(cls)[name]}
                delattr(cls, name)
        cls._numba_type_ = StructType(f"{cls.__module__}.{cls.__name__}", fields, n_words)
        cls._kinds_ |= {cls._numba_type_}
        for name, member in vars(cls).items():
            if isinstance(member, Kernel):
                slot = fields[name][0]
                member.signature = slot.result(cls._numba_type_, *slot.arguments)

    @classmethod
    def kernels(cls) -> dict[int, Kernel]:
        """Return the compiled methods, by the word that holds each one's address."""
        fields = cls._numba_type_.fields.items()
        return {
            at: getattr(cls, name) for name, (kind, at) in fields if isinstance(kind, MethodSlot)
        }

    @classmethod
    @cache
    def blank_words(cls) -> np.ndarray:
        """Compile the methods, or load them, and return words that hold only their addresses."""
        words = np.zeros(cls._numba_type_.n_words, np.int64)
        for offset, kernel in cls.kernels().items():
            words[offset] = kernel.address
        return words

    def __init__(self, **values: Any) -> None:
        words, values = self.blank_words().copy(), self._defaults_ | values
        vars(self).update(_words=words, _floats=words.view(float), _address=words.ctypes.data)
        for name, (kind, _) in self._numba_type_.fields.items():
            if name not in values and isinstance(kind, types.Array | StructType):
                raise TypeError(f"{type(self).__name__} needs a value for {name!r}")
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._python_fields_:
            vars(self)[name] = value
            return
        if name not in self._numba_type_.fields:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}")
        kind, offset = self._numba_type_.fields[name]
        if isinstance(kind, types.Array):
            wanted = as_dtype(kind.dtype), kind.ndim, True
            if (value.dtype, value.ndim, value.flags.c_contiguous) != wanted:
                raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
            self._words[offset : offset + 1 + kind.ndim] = (value.ctypes.data, *value.shape)
            vars(self)[name] = value
        elif isinstance(kind, StructType):
            if kind not in getattr(value, "_kinds_", ()):
                raise TypeError(f"{type(self).__name__}.{name} must be a {kind}, got {value!r}")
            self._words[offset] = value._address
            vars(self)[name] = value
        else:
            (self._floats if kind is types.float64 else self._words)[offset] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._numba_type_.fields:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}")
        kind, offset = self._numba_type_.fields[name]
        if kind is types.float64:
            return self._floats.item(offset)
        return bool(self._words[offset]) if kind is types.boolean else self._words.item(offset)

    def __getstate__(self) -> dict[str, Any]:
        fields = self._numba_type_.fields.items()
        names = [name for name, (kind, _) in fields if not isinstance(kind, MethodSlot)]
        names += sorted(self._python_fields_ & vars(self).keys())
        return {name: getattr(self, name) for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if isinstance(value, np.ndarray):  # Another process may send read-only memory.
                state[name] = np.require(value, requirements=["C", "W"])
        Struct.__init__(self, **state)


class StructList(Struct):
    """Structs that compiled code reaches by ``struct_at``. Their addresses are never copied."""

    places: Ints
    members: list

    def __init__(self, members: list[Any], **values: Any) -> None:
        places = np.array([member._address for member in members], np.int64)
        super().__init__(places=places, members=members, first=members[0], **values)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k not in ("places", "first")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        places = np.array([member._address for member in state["members"]], np.int64)
        super().__setstate__(state | {"places": places, "first": state["members"][0]})
