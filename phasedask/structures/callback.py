"""Calling code that was compiled for a user's function from one of our kernels, by its address.

Only that code is compiled for each function, so the kernel itself stays in the cache. It alone
knows the types of the user's data, which reach it in a `Box`. It may allocate and raise, as kernels
may not.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
from numba.experimental import structref

from phasedask.structures.jit import Array, c_function, inline, runtime_helper
from phasedask.structures.llvm import I64, instruction, intrinsic, ir, types
from phasedask.structures.numba_internals import address_of

_WORD = ctypes.c_int64
_PYTHON_CALLBACK = ctypes.CFUNCTYPE(_WORD, _WORD, ctypes.POINTER(ctypes.c_int32), _WORD)
_compiling = threading.Lock()


class Callback(NamedTuple):
    """Two addresses, which hold only while their owners are kept alive."""

    function: int
    box: int


class Box(structref.StructRefProxy):  # type: ignore[misc]
    """Keeps a value in numba's own form, at a fixed address."""

    @property
    def address(self) -> int:
        return address_of(self)

    @property
    def content_type(self) -> Any:
        return numba.typeof(self).field_dict["content"]


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc]
    pass


structref.define_proxy(Box, _BoxType, ["content"])


def compile_callback(function: Callable[[int, Array], None]) -> Any:
    """For a compiled `function(box, objects)`. The result has an `address`.

    The `try` stands apart from that function, whose reference counts numba could else not drop.
    """

    def callback(box: int, objects: Any, count: int) -> int:
        try:
            function(box, numba.carray(objects, count))
        except Exception:
            return 0
        return 1

    word = types.int64
    return numba.cfunc(word(word, types.CPointer(types.int32), word))(callback)


def range_callback(helper: Callable[..., int], calls: tuple[Any, ...], box: Box) -> Callback:
    """For a `helper(calls, content, first, end)` that cannot raise. It holds while the box lives.

    Compiled code needs only the types of the `calls`, so one kind of box serves many functions.
    """
    with _compiling:  # or else each thread would compile its own
        compiled = _compiled_for(helper, numba.typeof(calls), box.content_type)
    return Callback(compiled.address, box.address)


@cache
def _compiled_for(helper: Callable[..., int], calls: Any, content: Any) -> Any:
    def callback(box: int, first: int, end: int) -> int:
        return helper(_blank(calls), content_at(box, content), first, end)

    return c_function(callback, 3)


@intrinsic
def _blank(_: Any, kind: Any) -> Any:
    blank = kind.instance_type
    return blank(kind), lambda context, *_: context.get_constant_null(blank)


def python_callback(function: Callable[[list[int]], bool]) -> tuple[Callback, Any]:
    """For a `function(objects)` that cannot raise. It holds while what comes with it is alive."""
    pointer = _PYTHON_CALLBACK(lambda _, objects, count: function(objects[:count]))
    return Callback(ctypes.cast(pointer, ctypes.c_void_p).value or 0, 0), pointer


@intrinsic
def content_at(_: Any, address: Any, content: Any) -> Any:
    """Of the box at this address, given its `content_type`."""
    kind = content.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_data_type(kind).as_pointer())
        value = context.unpack_value(builder, kind, pointer)
        if context.enable_nrt:
            context.nrt.incref(builder, kind, value)
        return value

    return kind(address, content), generate


@intrinsic
def _pointer_to(_: Any, array: Any) -> Any:
    return instruction(types.CPointer(array.dtype), (array,), lambda builder, data: data)


@intrinsic
def _call(_: Any, address: Any, box: Any, objects: Any, count: Any) -> Any:
    def emit(builder: Any, address: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(I64, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    word = types.int64
    first = word if isinstance(objects, types.Integer) else objects
    return instruction(word, (word, word, first, word), emit)


@runtime_helper
def borrowed(array: Array, length: int) -> Array:
    """Its first elements. Unlike a slice, this counts no reference, and so costs no atomic."""
    return numba.carray(_pointer_to(array), length)


@inline
def call_for_range(callback: Callback, first: int, end: int) -> int:
    return _call(callback.function, callback.box, first, end)


@inline
def call_back(callback: Callback, objects: Array) -> bool:
    """False if it has raised."""
    return bool(_call(callback.function, callback.box, objects, len(objects)))
