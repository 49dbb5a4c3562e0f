"""All that a chain has learnt, as a value: a layout in JSON, and the bytes of its arrays.

A snapshot holds no address and no code. What a chain is given, such as the compiled density, is
only named in it, and is given again when the chain is rebuilt.
"""

import json
import sys
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MethodType
from typing import Any

import numpy as np

from pymc_md.native.foreign import Foreign
from pymc_md.native.struct import Struct

PACKAGES = ("pymc_md", "pgmpy_bridge")
LARGE = 4096  # A larger array is stored without its rows of zeros, which are slots not in use.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The objects by number, and last the root, and the memory that their arrays lie in.

    The structs' caches go along within a process, and are never saved or sent.
    """

    layout: str
    memory: np.ndarray
    caches: dict[int, np.ndarray] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple]:
        return Snapshot, (self.layout, self.memory)

    def __eq__(self, other: Any) -> bool:
        same = isinstance(other, Snapshot) and self.layout == other.layout
        return same and np.array_equal(self.memory, other.memory)


def _class_name(kind: type) -> str:
    if kind.__module__.partition(".")[0] not in PACKAGES or issubclass(kind, Foreign):
        raise TypeError(f"A chain's state cannot hold a {kind.__qualname__}.")
    return f"{kind.__module__}.{kind.__name__}"


def _class_named(name: str) -> Any:
    module, _, class_name = name.rpartition(".")
    kind = getattr(sys.modules.get(module), class_name, None)
    if not (isinstance(kind, type) and _class_name(kind) == name):
        raise TypeError(f"There is no class {name}.")
    return kind


class _Writer:
    def __init__(self, given: Mapping[str, Any]) -> None:
        self.names = {id(value): name for name, value in given.items()}
        self.numbers: dict[int, int] = {}
        self.objects: list[Any] = []
        self.alive: list[Any] = []  # So that no id is used twice.
        self.parts: list[bytes] = []
        self.size = 0
        self.caches: dict[int, np.ndarray] = {}

    def value(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return ["scalar", value.dtype.str, value.item()]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if id(value) in self.names:
            return ["given", self.names[id(value)]]
        if id(value) not in self.numbers:
            number = self.numbers[id(value)] = len(self.objects)
            self.alive.append(value)
            self.objects.append(None)
            self.objects[number] = self._object(value)
        return ["object", self.numbers[id(value)]]

    def _array(self, array: np.ndarray) -> list[Any]:
        turned = array.flags.f_contiguous and not array.flags.c_contiguous
        array, rows = array.T if turned else array, None
        kept = array
        if array.size > LARGE and array.ndim > 1:
            used = array.reshape(len(array), -1).any(1)
            if used.mean() < 0.5:
                rows = np.flatnonzero(used).tolist()
                kept = array[rows]
        self.parts.append(kept.tobytes())
        self.size += kept.nbytes
        return [
            "array",
            array.dtype.str,
            array.shape,
            turned,
            rows,
            self.size - kept.nbytes,
            self.size,
        ]

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return self._array(value)
        if isinstance(value, list | tuple | deque):
            return [type(value).__name__, [*map(self.value, value)], getattr(value, "maxlen", None)]
        if isinstance(value, dict):
            return ["dict", [[self.value(key), self.value(item)] for key, item in value.items()]]
        if isinstance(value, np.random.Generator):
            return ["generator", self.value(value.bit_generator.state)]
        if isinstance(value, MethodType):
            return ["method", self.value(value.__self__), value.__name__]
        name = _class_name(type(value))
        fields = value.__getstate__() if isinstance(value, Struct) else vars(value)
        caches = getattr(value, "caches", ())
        written = {k: self._cache(v) if k in caches else self.value(v) for k, v in fields.items()}
        return ["instance", name, written]

    def _cache(self, array: np.ndarray) -> list[Any]:
        self.caches[len(self.caches)] = array
        return ["cache", len(self.caches) - 1, array.dtype.str, array.shape]


class _Reader:
    def __init__(self, snapshot: Snapshot, given: Callable[[str], Any]) -> None:
        *self.objects, self.root = json.loads(snapshot.layout)
        self.memory, self.caches, self.given = snapshot.memory, snapshot.caches, given
        self.built: dict[int, Any] = {}

    def value(self, value: Any) -> Any:
        match value:
            case ["scalar", dtype, number]:
                return np.dtype(dtype).type(number)
            case ["given", name]:
                return self.given(name)
            case ["cache", number, dtype, shape]:
                return self.caches[number] if number in self.caches else np.zeros(shape, dtype)
            case ["object", number]:
                if number not in self.built:
                    self.built[number] = self._object(number)
                return self.built[number]
        return value

    def _instance(self, number: int, name: str, fields: dict[str, Any]) -> Any:
        instance = self.built[number] = object.__new__(_class_named(name))
        state = {key: self.value(item) for key, item in fields.items()}
        if isinstance(instance, Struct):
            instance.__setstate__(state)
        else:
            vars(instance).update(state)
        return instance

    def _object(self, number: int) -> Any:
        match self.objects[number]:
            case ["array", dtype, shape, turned, rows, start, end]:
                array, where = np.zeros(shape, dtype), ... if rows is None else rows
                array[where] = self.memory[start:end].view(dtype).reshape(array[where].shape)
                return array.T if turned else array
            case ["list" | "tuple" | "deque" as kind, items, limit]:
                items = [self.value(item) for item in items]
                return {"list": items, "tuple": tuple(items), "deque": deque(items, limit)}[kind]
            case ["dict", pairs]:
                return {self.value(key): self.value(item) for key, item in pairs}
            case ["generator", state]:
                state = self.value(state)
                bits = getattr(np.random, state["bit_generator"])()
                bits.state = state
                return np.random.Generator(bits)
            case ["method", owner, name]:
                return getattr(self.value(owner), name)
            case ["instance", name, fields]:
                return self._instance(number, name, fields)
        raise TypeError(f"Object {number} is of no known kind.")


def capture(root: Any, given: Mapping[str, Any] | None = None) -> Snapshot:
    """Return a copy of an object and all that it holds, but for the things that are given."""
    writer = _Writer(given or {})
    last = writer.value(root)
    layout = json.dumps([*writer.objects, last], separators=(",", ":"))
    return Snapshot(layout, np.frombuffer(b"".join(writer.parts), np.uint8), writer.caches)


def rebuild(snapshot: Snapshot, given: Callable[[str], Any] | None = None) -> Any:
    """Return fresh objects, compiled structs included. ``given`` returns a thing by its name."""
    reader = _Reader(snapshot, given or dict[str, Any]().__getitem__)
    return reader.value(reader.root)
