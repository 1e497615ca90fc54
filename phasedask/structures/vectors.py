"""Operations on 16 array elements at once.

These are plain LLVM vector operations with no alignment assumed. LLVM turns them into AVX-512,
AVX2, NEON or scalar code, whichever the CPU has. The caller makes sure that all 16 exist.
"""

import sys
from typing import Any

from phasedask.structures.llvm import I32, I64, call, instruction, intrinsic, ir, pointer, types

LANES = 16
_MASK = ir.IntType(LANES)


def _copies(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    one = builder.insert_element(empty, value, I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(I32, LANES), None))


def _compare(builder: Any, operator: str, address: Any, start: Any, value: Any) -> Any:
    copies = _copies(builder, value)
    first = builder.bitcast(pointer(builder, address, start), copies.type.as_pointer())
    hits = builder.icmp_signed(operator, builder.load(first, align=1), copies)
    mask = builder.bitcast(hits, _MASK)
    if sys.byteorder == "big":  # where lane 0 lands in the highest bit
        mask = call(builder, f"llvm.bitreverse.i{LANES}", _MASK, mask)
    return builder.zext(mask, I64)


@intrinsic
def count_below(_: Any, array: Any, start: Any, value: Any) -> Any:
    """How many of `array[start : start + 16]` are less than `value`."""

    def emit(builder: Any, *operands: Any) -> Any:
        return builder.ctpop(_compare(builder, "<", *operands))

    return instruction(types.int64, (array, types.int64, array.dtype), emit)


@intrinsic
def mask_at_most(_: Any, array: Any, start: Any, value: Any) -> Any:
    """A word whose bit i says that `array[start + i] <= value`, for i below 16."""

    def emit(builder: Any, *operands: Any) -> Any:
        return _compare(builder, "<=", *operands)

    return instruction(types.int64, (array, types.int64, array.dtype), emit)


@intrinsic
def raise_after(_: Any, array: Any, start: Any, lane: Any, value: Any) -> Any:
    """Raise `array[start + i]` to at least `value`, for i above `lane` and below 16."""

    def emit(builder: Any, address: Any, start: Any, lane: Any, value: Any) -> None:
        copies = _copies(builder, value)
        first = builder.bitcast(pointer(builder, address, start), copies.type.as_pointer())
        old = builder.load(first, align=1)
        lanes = ir.Constant(ir.VectorType(I64, LANES), list(range(LANES)))
        raised = builder.select(builder.icmp_signed("<", old, copies), copies, old)
        is_after = builder.icmp_signed(">", lanes, _copies(builder, lane))
        builder.store(builder.select(is_after, raised, old), first, align=1)

    return instruction(types.none, (array, types.int64, types.int64, array.dtype), emit)
