"""A short way to write a numba intrinsic, for the instructions that numba does not offer."""

from collections.abc import Callable, Sequence
from typing import Any

import numba.extending
from llvmlite import ir
from numba.core import cgutils, types

I1, I8, I32, I64 = ir.IntType(1), ir.IntType(8), ir.IntType(32), ir.IntType(64)

__all__ = ["I1", "I8", "I32", "I64", "call", "instruction", "intrinsic", "ir", "pointer", "types"]


intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


def instruction(result: Any, arguments: Sequence[Any], emit: Callable[..., Any]) -> Any:
    """What an `@intrinsic` returns. `emit(builder, *values)` gets each array as its address."""

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        value = emit(builder, *plain)
        return context.get_dummy_value() if result is types.none else value

    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in arguments):
        return None
    return result(*arguments), generate


def pointer(builder: Any, address: Any, index: Any) -> Any:
    """The address of element `index`."""
    return builder.gep(address, [index])


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call an LLVM intrinsic or a C function by name."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)
