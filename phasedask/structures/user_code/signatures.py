"""Checks a user's compiled function against the call that we will make, before the run begins."""

import contextlib
import inspect
import re
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from phasedask.errors import InputError


def is_compiled(function: Any) -> bool:
    return is_jitted(function) and not function.targetoptions.get("forceobj")


def value_type(
    dtype: Any, name: str = "dtype", *, objects: bool = False, tuples: bool = False
) -> np.dtype[Any]:
    """A type of numbers that numba has. It may also be allowed `objects`, or `tuples` of them."""
    try:
        found: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a NumPy type, not {dtype!r}") from None
    part = found.base if tuples and found.ndim == 1 and found.itemsize else found
    is_number = part.kind in "biufc" and part.char not in "egG" and part.isnative
    if not is_number and not (objects and found.kind == "O"):
        raise InputError(f"{name} must be a type of numbers that numba has, not {found}")
    return found


def value_of(value: Any, name: str, dtype: np.dtype[Any]) -> Any:
    """A number as a scalar of this type. Only a float type may round it.

    For a type of tuples it is a tuple, and one number stands for all of its parts.
    """
    if dtype.shape:
        is_whole = isinstance(value, tuple | list) or np.ndim(value) > 0
        if len(parts := value if is_whole else [value] * dtype.shape[0]) != dtype.shape[0]:
            raise InputError(f"{name} has {len(parts)} numbers, but a cell has {dtype.shape[0]}")
        return tuple(value_of(part, name, dtype.base) for part in parts)
    if isinstance(value, Number | np.bool_):
        with contextlib.suppress(OverflowError, ValueError, TypeError), np.errstate(all="ignore"):
            found = dtype.type(value.item() if isinstance(value, np.generic) else value)
            if dtype.kind in "fc" or found == value:
                return found
    raise InputError(f"{name} is {value!r:.40}, which dtype={dtype} cannot hold")


def type_of(value: Any, name: str) -> Any:
    try:
        kind = value if isinstance(value, types.Type) else numba.typeof(value)
    except (ValueError, TypeError, NumbaError):
        kind = None
    if kind is None or getattr(kind, "dtype", None) == types.pyobject:
        what = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else f"{value!r:.40}"
        raise InputError(f"{name} is {what}, which a compiled function cannot take")
    return kind


def check_call(
    function: Any,
    ours: Mapping[str, Any],
    args: tuple[Any, ...],
    dtype: np.dtype[Any],
    role: str = "func",
) -> Any:
    """It is called with values like `ours` and then the `args`, and has to return a `dtype`.

    Returns numba's signature for that call, which is compiled by then.
    """
    given = {**ours, **{f"args[{place}]": argument for place, argument in enumerate(args)}}
    kinds = {name: type_of(value, name) for name, value in given.items()}
    call = ", ".join(f"{name}: {_shown(kind)}" for name, kind in kinds.items())
    refusal = f"we call {role}({call}), but"
    try:
        resolve = function.typingctx.resolve_function_type
        found = resolve(numba.typeof(function), tuple(kinds.values()), {})
    except Exception as error:  # numba has no one class for what it cannot compile
        if not _takes(function, len(kinds)):
            raise InputError(f"{refusal} it takes {inspect.signature(function.py_func)}") from None
        raise InputError(f"{refusal} numba cannot compile that: {_cause(error)}") from error
    if found is None:
        raise InputError(f"{refusal} it has no signature for that. Use @numba.njit without one")
    if not _can_hold(dtype, result := found.return_type):
        lack = f"dtype={dtype} cannot hold" if role == "func" else "is no whole number"
        raise InputError(f"{refusal} it returns {types.unliteral(result)}, which {lack}")
    return found


def _can_hold(dtype: np.dtype[Any], result: Any) -> bool:
    """numba would cut a float down to an integer without a word. Integers are checked by value."""
    if dtype.shape:
        is_tuple = isinstance(result, types.BaseTuple) and dtype.shape == (len(result),)
        return is_tuple and all(_can_hold(dtype.base, part) for part in result)
    if isinstance(result := types.unliteral(result), types.Integer | types.Boolean):
        return True
    return isinstance(result, types.Number) and np.can_cast(str(result), dtype, "same_kind")


def _takes(function: Any, count: int) -> bool:
    try:
        return bool(inspect.signature(function.py_func).bind(*range(count)))
    except TypeError:
        return False


def _shown(kind: Any) -> str:
    return f"{kind.dtype}[{', '.join(':' * kind.ndim)}]" if hasattr(kind, "ndim") else str(kind)


def _cause(error: Exception) -> str:
    """The first lines of numba's message that say something, and the line of the user's code."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.partition("\n\n")[0].splitlines()]
    cause = " ".join([line for line in lines if line and not line.startswith("Failed in")][:1])
    signature = re.search(r">>> (.*)", text)
    place = re.search(r'File "(.*)", line (\d+)', text)
    cause += f" {signature[1]}" if signature else ""
    return f"{cause:.200}" + (f" (line {place[2]} of {place[1]})" if place else "")
