"""The one place that decides how code is compiled and cached.

Kernels release the GIL and cannot allocate: their callers pass every array in. That lets us turn
numba's reference counting off, whose atomic updates would make threads fight over each array
that they share.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from phasedask.structures import compile_clock
from phasedask.structures.numba_internals import keep_on_disk, rename_on_recompiling

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_C_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True, **_C_OPTIONS}

# Each may take the notice that compiling has begun to where a user sees it, and then returns True.
messengers: set[Callable[[str], bool]] = set()

compile_clock.listen()
rename_on_recompiling()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, _announce)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. To Python it stays a plain function."""
    return cast(Function, register_jitable(**_OPTIONS, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """Compile a helper as a part of its caller's source.

    numba allows no other way to return a slice of an array. It also saves a pass of the compiler,
    which counts in code around a user's function.
    """
    return cast(Function, numba.njit(**_OPTIONS, inline="always")(function))


def outline(function: Function) -> Function:
    """Compile a helper that is too large, or too rarely run, to be worth inlining."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def exported(function: Function) -> Function:
    """Compile a helper that has to pass for a user's own `numba.njit` function."""
    return cast(Function, numba.njit(**_OPTIONS, forceinline=True)(function))


def with_runtime(function: Function) -> Function:
    """Compile code around a user's function. It may allocate and raise, and is never cached."""
    return cast(Function, numba.njit(nogil=True, no_cfunc_wrapper=True)(function))


def runtime_helper(function: Function) -> Function:
    """The same for what Python never calls, which compiles in half the time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def c_function(function: Callable[..., int], words: int) -> Any:
    """Compile a function of so many integers, which then has an `address`."""
    return numba.cfunc(numba.int64(*[numba.int64] * words), **_C_OPTIONS)(function)


def frozen(array: Array) -> Array:
    """A read-only view. Inputs always take this form, so that each kernel compiles once."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_input(array: Array, dtype: type | None = None) -> Array:
    """`frozen`, and first copied if it is not contiguous, aligned and of this type."""
    array = np.asarray(array, dtype, order="C")
    if not array.flags.aligned:
        array = array.copy()
    return frozen(array) if array.flags.writeable else array


@cache
def _announce(message: str) -> None:
    if not any(tell(f"phasedask: {message}") for tell in messengers):
        print(f"phasedask: {message}", file=sys.stderr, flush=True)
