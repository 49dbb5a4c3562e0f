"""Mutable named state that Python and compiled code share.

Compiled code sees a ``Struct`` as one pointer. Numba's own containers do not fit an inner
loop made of small functions: a ``jitclass`` cannot be cached on disk, a named tuple is copied
at every call, and a ``StructRef`` needs a compiled getter for each field that Python reads.
"""

import hashlib
import inspect
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

Floats = Annotated[np.ndarray, types.float64[::1]]
Floats2 = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Ints = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Ints3 = Annotated[np.ndarray, types.int64[:, :, ::1]]
Flags = Annotated[np.ndarray, types.boolean[::1]]
Flags2 = Annotated[np.ndarray, types.boolean[:, ::1]]

_WORD = ir.IntType(64)
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


class StructType(types.Type):
    """Numba's view of a ``Struct`` class: each field's type, and its offset in words."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = {}
        self.n_words = 0
        for field, kind in fields.items():
            self.fields[field] = (kind, self.n_words)
            self.n_words += 1 + getattr(kind, "ndim", 0)
        super().__init__(name)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


class Struct:
    """Base class of state with annotated fields: scalars, arrays and other structs.

    Scalars start at zero. Python may assign any field, and compiled code any scalar.
    """

    _numba_type_: ClassVar[StructType]

    def __init_subclass__(cls) -> None:
        fields = {
            name: _SCALARS.get(hint) or getattr(hint, "_numba_type_", None) or hint.__metadata__[0]
            for name, hint in get_type_hints(cls, include_extras=True).items()
            if get_origin(hint) is not ClassVar
        }
        # Numba's cache watches only an entry point's own file. With the sources' digest in
        # the type, a change to any function that it calls compiles it afresh too.
        version = _digest(Path(__file__).parent) + _digest(Path(inspect.getfile(cls)).parent)
        cls._numba_type_ = StructType(f"{cls.__name__}_{version}", fields)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(self._numba_type_.n_words, np.int64)
        vars(self).update(_words=words, _floats=words.view(float), _address=words.ctypes.data)
        for name, (kind, _) in self._numba_type_.fields.items():
            if name not in values and kind not in _SCALARS.values():
                raise TypeError(f"{type(self).__name__} needs a value for {name!r}")
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._numba_type_.fields:
            vars(self)[name] = value
            return
        kind, offset = self._numba_type_.fields[name]
        if isinstance(kind, types.Array):
            if (value.dtype, value.ndim, value.flags.c_contiguous) != (
                as_dtype(kind.dtype),
                kind.ndim,
                True,
            ):
                raise TypeError(f"{type(self).__name__}.{name} must be {kind}")
            self._words[offset : offset + 1 + kind.ndim] = (value.ctypes.data, *value.shape)
            vars(self)[name] = value
        elif isinstance(kind, StructType):
            self._words[offset] = value._address
            vars(self)[name] = value
        else:
            (self._floats if kind is types.float64 else self._words)[offset] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._numba_type_.fields:
            raise AttributeError(name)
        kind, offset = self._numba_type_.fields[name]
        if kind is types.float64:
            return self._floats.item(offset)
        return bool(self._words[offset]) if kind is types.boolean else self._words.item(offset)

    def __reduce__(self) -> Any:
        raise TypeError(f"{type(self).__name__} holds addresses, so it cannot be pickled")


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][0] if name in struct.fields else None


@unbox(StructType)
def _unbox(struct: StructType, obj: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(obj, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _slot(builder: Any, pointer: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(offset)]), kind.as_pointer())


def _load_array(context: Any, builder: Any, pointer: Any, kind: Any, offset: int) -> Any:
    item = context.get_data_type(kind.dtype)
    data = builder.load(_slot(builder, pointer, offset, item.as_pointer()))
    shape = [builder.load(_slot(builder, pointer, offset + 1 + i, _WORD)) for i in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, offset = struct.fields[name]
    if isinstance(kind, types.Array):
        return _load_array(context, builder, pointer, kind, offset)
    stored = types.int64 if kind == types.boolean else kind
    value = builder.load(_slot(builder, pointer, offset, context.get_value_type(stored)))
    return context.cast(builder, value, stored, kind)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    if kind not in _SCALARS.values():
        raise TypeError(f"compiled code may assign only scalars, and {name!r} is {kind}")
    stored = types.int64 if kind == types.boolean else kind
    value = context.cast(builder, args[1], signature.args[1], stored)
    builder.store(value, _slot(builder, args[0], offset, context.get_value_type(stored)))
