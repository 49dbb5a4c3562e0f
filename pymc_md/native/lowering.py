"""How Numba sees a ``Struct``: as one pointer to its words.

It leans on Numba's internals, and is the reason for the upper bound on Numba's version.
"""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, signature
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

WORD = ir.IntType(64)
GRAPH_ARGUMENTS = types.float64[::1], types.float64[::1], types.int64[::1]
# The processor time so far, and its ticks in a second.
clock, CLOCK_TICKS = types.ExternalFunction("clock", types.long_()), 1e3 if os.name == "nt" else 1e6
SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


@dataclass(frozen=True)
class MethodSlot:
    """The types of a method, whose address is one of the struct's words."""

    result: Any
    arguments: tuple[Any, ...]


class StructType(types.Type):
    """Each field's type, and its offset in words."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]], n_words: int) -> None:
        self.fields, self.n_words = fields, n_words
        super().__init__(name)

    @property
    def key(self) -> int:
        """What tells types apart. A class that is defined again may have other fields."""
        return id(self.fields)


def type_of(hint: Any) -> Any:
    """Return the type of an annotated field or argument, or None if only Python sees it."""
    if hint is type(None):
        return types.none
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return SCALARS.get(hint) or getattr(hint, "_numba_type_", None)


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def _slot(builder: Any, pointer: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [WORD(offset)]), kind.as_pointer())


def _load_array(context: Any, builder: Any, pointer: Any, kind: Any, offset: int) -> Any:
    item = context.get_data_type(kind.dtype)
    data = builder.load(_slot(builder, pointer, offset, item.as_pointer()))
    shape = [builder.load(_slot(builder, pointer, offset + 1 + i, WORD)) for i in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    size = shape[0]
    for length in shape[1:]:
        size = builder.mul(size, length)
    parts = {"data": data, "nitems": size, "itemsize": strides[-1]}
    parts |= {"shape": cgutils.pack_array(builder, shape)}
    parts |= {"strides": cgutils.pack_array(builder, strides)}
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)  # It has no owner.
    for name, value in parts.items():
        array = model.set(builder, array, value, name)
    return array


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
    if kind not in SCALARS.values():
        raise TypeError(f"compiled code may assign only scalars, and {name!r} is {kind}")
    stored = types.int64 if kind == types.boolean else kind
    value = context.cast(builder, args[1], signature.args[1], stored)
    builder.store(value, _slot(builder, args[0], offset, context.get_value_type(stored)))


def _call_native(context: Any, builder: Any, address: Any, signature: Any, args: Any) -> Any:
    """Call a Numba function by its address. Return its status and its result."""
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    function = builder.inttoptr(address, kind.as_pointer())
    return context.call_conv.call_function(
        builder, function, signature.return_type, signature.args, args
    )


@cache
def method_template(name: str) -> type:
    """Teach Numba to call the methods of this name."""

    class Template(AbstractTemplate):
        key = "Struct." + name

        def generic(self, args: Any, kws: Any) -> Any:
            slot = self.this.fields[name][0]
            pairs = zip(args, slot.arguments, strict=True)
            kinds = [
                given if isinstance(given, StructType) else declared for given, declared in pairs
            ]
            return signature(slot.result, *kinds, recvr=self.this)

    @lower_builtin(Template.key, StructType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.load(_slot(builder, args[0], signature.args[0].fields[name][1], WORD))
        status, result = _call_native(context, builder, address, signature, args)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return Template


@infer_getattr
class _StructFields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        kind = struct.fields[name][0] if name in struct.fields else None
        if isinstance(kind, MethodSlot):
            return types.BoundFunction(method_template(name), struct)
        return kind


def native_address(dispatcher: Any, signature: Any) -> int:
    """Compile a function, or load it from the disk cache, and return its address."""
    dispatcher.compile(signature)
    result = dispatcher.overloads[getattr(signature, "args", signature)]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@intrinsic
def struct_at(typing: Any, address: Any, like: Any) -> Any:
    """Return the struct at an address, as one of the same class as ``like``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], WORD.as_pointer())

    return like(types.int64, like), generate


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    """Return how many of an integer's bits are set."""
    return word(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def add_in_any_order(typing: Any, total: Any, term: Any) -> Any:
    """Add two floats, and let the compiler regroup a run of such sums, so that it vectorises."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=("reassoc", "nsz"))

    return types.float64(types.float64, types.float64), generate


@intrinsic
def call_c(typing: Any, address: Any, argument: Any) -> Any:
    """Call a C function from one word to a double."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [WORD])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1]])

    return types.float64(types.int64, types.int64), generate


def _release(builder: Any, meminfo: Any) -> None:
    """Free an array. Some versions of Numba prune a decref whose allocation they cannot see."""
    with builder.if_then(cgutils.is_not_null(builder, meminfo), likely=True):
        kind = ir.FunctionType(ir.VoidType(), [meminfo.type])
        release = cgutils.get_or_insert_function(builder.module, kind, "NRT_MemInfo_release")
        builder.call(release, [meminfo])


@intrinsic
def call_graph(typing: Any, address: Any, source: Any, floats: Any, ints: Any, target: Any) -> Any:
    """Call a Numba function that returns a tuple of one vector, and copy that to ``target``.

    It copies as much as fits, and returns False if the function raised.
    """
    vector = types.float64[::1]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        callee = types.UniTuple(vector, 1)(*GRAPH_ARGUMENTS)
        status, result = _call_native(context, builder, args[0], callee, args[1:4])
        with builder.if_then(builder.not_(status.is_error), likely=True):
            ours = context.make_array(vector)(context, builder, args[4])
            theirs = context.make_array(vector)(context, builder, builder.extract_value(result, 0))
            fewer = builder.icmp_signed("<", ours.nitems, theirs.nitems)
            count = builder.select(fewer, ours.nitems, theirs.nitems)
            cgutils.memcpy(builder, ours.data, theirs.data, count)
            _release(builder, theirs.meminfo)
        return builder.not_(status.is_error)

    return types.boolean(types.int64, *GRAPH_ARGUMENTS, vector), generate
