"""Atomic operations on the elements of integer arrays, for threads that share a shard.

Non-negative float64 values order as their int64 bits do, so `fetch_min` serves distances too.
"""

import ctypes
import sys
from typing import Any

import llvmlite.binding

from phasedask.structures.jit import Array, inline
from phasedask.structures.llvm import I32, call, instruction, intrinsic, ir, pointer, types

# Each thread's counters get this many int64 cells, so that no two share a cache line.
CELLS_APART = 16

# A wait naps in the end, since the awaited thread may have no core. It first spins for longer than
# a nap takes, or else two threads could keep sending each other to sleep.
# Yielding would hand a whole time slice to any other process that is busy.
SPINS = 130_000
if sys.platform == "win32":
    _sleep, _NAP, NAP_SECONDS = ctypes.windll.kernel32.Sleep, 1, 1e-3
else:
    _sleep, _NAP, NAP_SECONDS = ctypes.CDLL(None).usleep, 50, 1e-4  # with the time to wake up
# Linked by name, because a kernel that holds an address cannot be cached.
llvmlite.binding.add_symbol("phasedask_sleep", ctypes.cast(_sleep, ctypes.c_void_p).value)


def _on_integers(array: Any, result: Any, arguments: tuple[Any, ...], emit: Any) -> Any:
    if array.ndim != 1 or not isinstance(array.dtype, types.Integer):
        raise TypeError(f"atomic operations need a one-dimensional array of integers, not {array}")
    return instruction(result, (array, types.int64, *arguments), emit)


def _read_modify_write(operation: str, array: Any) -> Any:
    def emit(builder: Any, address: Any, index: Any, value: Any) -> Any:
        is_unsigned = operation in ("min", "max") and not array.dtype.signed
        name = f"u{operation}" if is_unsigned else operation
        return builder.atomic_rmw(name, pointer(builder, address, index), value, "seq_cst")

    return _on_integers(array, array.dtype, (array.dtype,), emit)


@intrinsic
def fetch_add(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to `array[index]`, and return what it held."""
    return _read_modify_write("add", array)


@intrinsic
def fetch_min(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Lower `array[index]` to `value` if that is less, and return what it held."""
    return _read_modify_write("min", array)


@intrinsic
def fetch_max(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Raise `array[index]` to `value` if that is more, and return what it held."""
    return _read_modify_write("max", array)


@intrinsic
def exchange(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set `array[index]`, and return what it held. With 1 this is test-and-set."""
    return _read_modify_write("xchg", array)


@intrinsic
def compare_exchange(_: Any, array: Any, index: Any, expected: Any, value: Any) -> Any:
    """Set `array[index]` only if it holds `expected`, and return what it held."""

    def emit(builder: Any, address: Any, index: Any, expected: Any, value: Any) -> Any:
        outcome = builder.cmpxchg(pointer(builder, address, index), expected, value, "seq_cst")
        return builder.extract_value(outcome, 0)

    return _on_integers(array, array.dtype, (array.dtype, array.dtype), emit)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read `array[index]`, and see all that its writer wrote before it."""

    def emit(builder: Any, address: Any, index: Any) -> Any:
        size = array.dtype.bitwidth // 8
        return builder.load_atomic(pointer(builder, address, index), "acquire", size)

    return _on_integers(array, array.dtype, (), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `array[index]`, after all that this thread wrote before."""

    def emit(builder: Any, address: Any, index: Any, value: Any) -> None:
        size = array.dtype.bitwidth // 8
        builder.store_atomic(value, pointer(builder, address, index), "release", size)

    return _on_integers(array, types.none, (array.dtype,), emit)


@intrinsic
def _nap(_: Any) -> Any:
    def emit(builder: Any) -> None:
        call(builder, "phasedask_sleep", ir.VoidType(), I32(_NAP))

    return instruction(types.none, (), emit)


@inline
def back_off(attempts: int) -> int:
    """One step of any wait. Returns `attempts + 1`."""
    if attempts >= SPINS:
        _nap()
    return attempts + 1


@inline
def lock(cells: Array, index: int) -> None:
    """Take the spin lock that `cells[index]` holds."""
    attempts = 0
    while exchange(cells, index, 1):
        while load(cells, index):
            attempts = back_off(attempts)


@inline
def unlock(cells: Array, index: int) -> None:
    store(cells, index, 0)
