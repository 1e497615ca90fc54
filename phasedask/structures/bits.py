"""Single instructions on 64-bit words, and the hash that random choices come from."""

from typing import Any

import numpy as np

from phasedask.structures.jit import inline
from phasedask.structures.llvm import (
    I1,
    I8,
    I32,
    I64,
    call,
    instruction,
    intrinsic,
    ir,
    pointer,
    types,
)

INT64_MAX = 2**63 - 1


def _count_zeros(name: str) -> Any:
    def emit(builder: Any, word: Any) -> Any:
        return call(builder, name, I64, word, I1(0))

    return instruction(types.int64, (types.int64,), emit)


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The position of the lowest set bit, or 64."""
    return _count_zeros("llvm.cttz.i64")


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    """How many bits lie above the highest set bit, or 64."""
    return _count_zeros("llvm.ctlz.i64")


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return instruction(types.int64, (types.int64,), lambda builder, x: builder.ctpop(x))


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    """A float64's bits as an int64."""
    return instruction(types.int64, (types.float64,), lambda builder, x: builder.bitcast(x, I64))


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    """The float64 that has these bits."""
    return instruction(
        types.float64, (types.int64,), lambda builder, x: builder.bitcast(x, ir.DoubleType())
    )


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any, carry: Any) -> Any:
    """The low and the high word of `left * right + addend + carry`, all read without a sign."""

    def emit(builder: Any, *words: Any) -> Any:
        left, right, addend, carry = (builder.zext(word, ir.IntType(128)) for word in words)
        total = builder.add(builder.add(builder.mul(left, right), addend), carry)
        pair = ir.ArrayType(I64, 2)(ir.Undefined)
        for place, half in enumerate((total, builder.lshr(total, total.type(64)))):
            pair = builder.insert_value(pair, builder.trunc(half, I64), place)
        return pair

    return instruction(types.UniTuple(types.int64, 2), (types.int64,) * 4, emit)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. Any index is safe."""

    def emit(builder: Any, address: Any, index: Any) -> None:
        byte = builder.bitcast(pointer(builder, address, index), I8.as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), byte, I32(0), I32(3), I32(1))

    return instruction(types.none, (array, types.int64), emit)


@inline
def unsigned(index: int) -> int:
    """An index known not to be negative, which spares numba's wrap-around test in a hot loop."""
    return np.uint64(index)  # type: ignore[return-value]


@inline
def scramble(seed: int, counter: int) -> int:
    """63 random bits that depend only on the arguments (the SplitMix64 generator)."""
    word = np.uint64(seed) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]
