"""Calling a user's compiled function from one of our kernels, through its address.

Only a thin wrapper is compiled for each function, so the kernel itself stays in the cache. The
wrapper alone knows the type of the values, and it may allocate and raise, as kernels may not.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

from phasedask.errors import InputError
from phasedask.structures.jit import Array, inline
from phasedask.structures.llvm import I64, instruction, intrinsic, ir, types


class Callback(NamedTuple):
    """Three addresses, which hold only while their owners are kept alive."""

    wrapper: int
    values: int
    inputs: int  # room for one call's inputs


def is_compiled(function: Any) -> bool:
    return isinstance(function, Dispatcher) and not function.targetoptions.get("forceobj")


@lru_cache(maxsize=64)
def wrap(function: Callable[..., Any], dtype: np.dtype[Any]) -> Any:
    """Compile the wrapper for `function(position, inputs)`, which has an `address`."""
    item = numba.from_dtype(dtype)

    def wrapper(position: int, cell: int, cells: Any, count: int, values: Any, room: Any) -> int:
        inputs = numba.carray(room, count)
        for i in range(count):
            inputs[i] = values[cells[i]]
        try:
            values[cell] = function(position, inputs)
        except Exception:
            return 0
        return 1

    _check_result(function, item, dtype)
    pointers = types.CPointer(types.int32), types.CPointer(item)
    word = types.int64
    return numba.cfunc(word(word, word, pointers[0], word, pointers[1], pointers[1]))(wrapper)


def _check_result(function: Any, item: Any, dtype: np.dtype[Any]) -> None:
    """numba would cut a float down to an integer without a word."""
    arguments = (types.int64, types.Array(item, 1, "C"))
    found = function.typingctx.resolve_function_type(numba.typeof(function), arguments, {})
    if found is None:
        raise InputError(f"func has no signature for a position and an array of {dtype}")
    result = types.unliteral(found.return_type)
    is_number = isinstance(result, types.Number | types.Boolean)
    is_whole = isinstance(result, types.Integer) and dtype.kind in "iu"
    if not is_whole and not (is_number and np.can_cast(str(result), dtype, "same_kind")):
        raise InputError(f"func returns {result}, which dtype={dtype} cannot hold")


@intrinsic
def _call(
    _: Any, address: Any, position: Any, cell: Any, cells: Any, count: Any, values: Any, room: Any
) -> Any:
    def emit(builder: Any, address: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(I64, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    word = types.int64
    return instruction(word, (word, word, word, cells, word, word, word), emit)


@inline
def evaluate(callback: Callback, position: int, cell: int, cells: Array) -> bool:
    """Set the value in `cell` from those in `cells`. False if the function raised."""
    wrapper, values, inputs = callback
    return bool(_call(wrapper, position, cell, cells, len(cells), values, inputs))
