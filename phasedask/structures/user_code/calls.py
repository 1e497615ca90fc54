"""Calls of a user's function, which are pasted into the loop around them.

A loop that takes a `Call` is compiled anew for each. Three things let LLVM turn it into vector
instructions, while each cell's arithmetic stays as the user wrote it:

- The function is always inlined, and its arrays come without reference counts.
- An exception does not leave the loop, but becomes a flag. `evaluate` gets hold of it afterwards.
- The loop says what it knows, with `hints.py`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.typing import fold_arguments
from numba.extending import NativeValue, models, register_model, unbox

from phasedask.structures.jit import with_runtime
from phasedask.structures.llvm import intrinsic, types
from phasedask.structures.user_code import signatures
from phasedask.structures.user_code.cells import narrowed
from phasedask.structures.user_code.guards import Bounded, Guarded
from phasedask.structures.user_code.hints import emit_facts


@dataclass(eq=False)
class Call:
    """`function([i,] j, *ours, *args)`, which returns a `dtype`. `ours` has values or their types.

    Each process compiles it for itself, since arrays may arrive there in another layout.
    """

    function: Any
    indices: tuple[str, ...]
    ours: Mapping[str, Any]
    args: tuple[Any, ...]
    dtype: np.dtype[Any]
    role: str = "func"
    rows: float = math.inf  # more than any i, for `read_ahead`

    def __reduce__(self) -> Any:
        return Call, tuple(getattr(self, field.name) for field in fields(self))

    def compile(self) -> "Call":
        """Raises `InputError` if the function does not suit the call."""
        self._numba_type_  # noqa: B018
        return self

    @cached_property
    def _numba_type_(self) -> Any:
        ours = dict.fromkeys(self.indices, 0) | dict(self.ours)
        signature = signatures.check_call(self.function, ours, self.args, self.dtype, self.role)
        cell = numba.from_dtype(self.dtype.base)
        cell = types.UniTuple(cell, *self.dtype.shape) if self.dtype.shape else cell
        compiled = self.function.get_compile_result(signature)
        by_row = [place for place, array in enumerate(self.args) if self._has_rows(array)]
        return _CallType(compiled, signature.pysig, len(self.indices), cell, by_row)

    def _has_rows(self, array: Any) -> bool:
        is_vector = isinstance(array, np.ndarray) and array.ndim == 1 and array.flags.c_contiguous
        return is_vector and array.dtype.kind in "biuf" and len(array) >= self.rows


class _CallType(types.Dummy):  # type: ignore[misc]
    """It is named for one compilation, so a function that is compiled again gets new loops."""

    def __init__(
        self, compiled: Any, parameters: Any, indices: int, cell: Any, by_row: list[int]
    ) -> None:
        self.compiled, self.parameters, self.indices = compiled, parameters, indices
        self.result, self.cell, self.by_row = compiled.fndesc.restype, cell, by_row
        super().__init__(f"call {id(compiled)} by {indices} for {cell} with {by_row}")


register_model(_CallType)(models.OpaqueModel)
unbox(_CallType)(lambda kind, value, unboxer: NativeValue(unboxer.context.get_dummy_value()))


def _passed(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Our caller keeps all arrays alive. Threads would fight over their reference counts."""
    if isinstance(wanted, Guarded):
        content = _passed(context, builder, value, given, given)
        return cgutils.make_anonymous_struct(builder, [content])
    if isinstance(given, types.Buffer) and isinstance(wanted, types.Buffer):
        array = context.make_helper(builder, given, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(given, types.BaseTuple) and isinstance(wanted, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, value), given, wanted, strict=True)
        passed = [_passed(context, builder, *part) for part in parts]
        return context.make_tuple(builder, wanted, passed)
    return context.cast(builder, value, given, wanted)


def _called(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
    """The code for the call's status and for its value."""
    compiled, given = kinds[0].compiled, [*zip(values[1:3], kinds[1:3], strict=True)]
    wanted, given = compiled.signature.args, given[-kinds[0].indices :]
    for place in (3, 4):
        given += zip(cgutils.unpack_tuple(builder, values[place]), kinds[place], strict=True)

    def one(place: int, _: Any, argument: Any) -> Any:
        value, kind = argument
        if isinstance(wanted[place], Bounded):
            length = builder.extract_value(context.make_helper(builder, kind, value).shape, 0)
            emit_facts(builder, builder.icmp_unsigned("<", values[2], length))
        return _passed(context, builder, value, kind, wanted[place])

    def default(place: int, _: Any, value: Any) -> Any:
        return context.get_constant_generic(builder, wanted[place], value)

    def rest(place: int, _: Any, arguments: Any) -> Any:
        pairs = zip(arguments, wanted[place], strict=True)
        parts = [_passed(context, builder, value, kind, part) for (value, kind), part in pairs]
        return context.make_tuple(builder, wanted[place], parts)

    arguments = fold_arguments(kinds[0].parameters, given, {}, one, default, rest)
    context.add_linking_libs([compiled.library])
    callee, result = context.declare_function(builder.module, compiled.fndesc), kinds[0].result
    call = context.call_conv.call_function
    return call(builder, callee, result, wanted, arguments, attrs=["alwaysinline"])


@intrinsic
def attempt(_: Any, function: Any, i: Any, j: Any, ours: Any, args: Any) -> Any:
    """The cell, and whether the call went well and its dtype holds it. One index is just `j`."""
    outcome = types.Tuple([function.cell, types.boolean])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status, value = _called(context, builder, signature.args, values)
        cell, fits = narrowed(context, builder, value, function.result, function.cell)
        return context.make_tuple(builder, outcome, [cell, builder.and_(status.is_ok, fits)])

    return outcome(function, types.int64, types.int64, ours, args), generate


@intrinsic
def _insist(_: Any, function: Any, i: Any, j: Any, ours: Any, args: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        status, value = _called(context, builder, signature.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return function.result(function, types.int64, types.int64, ours, args), generate


@with_runtime
def evaluate(function: Call, i: int, j: int, ours: tuple[Any, ...], args: tuple[Any, ...]) -> Any:
    """What the function returns, as it is, or its exception."""
    return _insist(function, i, j, ours, args)
