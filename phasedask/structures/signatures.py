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


def value_type(dtype: Any, *, objects: bool = False) -> np.dtype[Any]:
    """A type of numbers that numba has, or if `objects` are allowed, that one."""
    try:
        found: np.dtype[Any] = np.dtype(dtype)
    except TypeError:
        raise InputError(f"dtype must be a NumPy type, not {dtype!r}") from None
    is_number = found.kind in "biufc" and found.char not in "egG" and found.isnative
    if not is_number and not (objects and found.kind == "O"):
        raise InputError(f"dtype must be a type of numbers that numba has, not {found}")
    return found


def value_of(value: Any, name: str, dtype: np.dtype[Any]) -> Any:
    """A number as a scalar of this type. Only a float type may round it."""
    if isinstance(value, Number | np.bool_):
        with contextlib.suppress(OverflowError, ValueError, TypeError), np.errstate(all="ignore"):
            found = dtype.type(value.item() if isinstance(value, np.generic) else value)
            if dtype.kind in "fc" or found == value:
                return found
    raise InputError(f"{name} is {value!r:.40}, which dtype={dtype} cannot hold")


def _type_of(value: Any, name: str) -> Any:
    try:
        kind = numba.typeof(value)
    except (ValueError, TypeError, NumbaError):
        kind = None
    if kind is None or getattr(kind, "dtype", None) == types.pyobject:
        what = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else f"{value!r:.40}"
        raise InputError(f"{name} is {what}, which a compiled function cannot take")
    return kind


def check_call(
    function: Any, ours: Mapping[str, Any], args: tuple[Any, ...], dtype: np.dtype[Any]
) -> None:
    """It is called with values like `ours` and then the `args`, and has to return a `dtype`."""
    given = {**ours, **{f"args[{place}]": argument for place, argument in enumerate(args)}}
    kinds = {name: _type_of(value, name) for name, value in given.items()}
    call = ", ".join(f"{name}: {_shown(kind)}" for name, kind in kinds.items())
    refusal = f"we call func({call}), but"
    try:
        resolve = function.typingctx.resolve_function_type
        found = resolve(numba.typeof(function), tuple(kinds.values()), {})
    except (NumbaError, TypeError) as error:
        if not _takes(function, len(kinds)):
            raise InputError(f"{refusal} it takes {inspect.signature(function.py_func)}") from None
        raise InputError(f"{refusal} numba cannot compile that: {_cause(error)}") from error
    if found is None:
        raise InputError(f"{refusal} it has no signature for that")
    # numba would cut a float down to an integer without a word.
    result = types.unliteral(found.return_type)
    is_number = isinstance(result, types.Number | types.Boolean)
    is_whole = isinstance(result, types.Integer) and dtype.kind in "iu"
    if not is_whole and not (is_number and np.can_cast(str(result), dtype, "same_kind")):
        raise InputError(f"{refusal} it returns {result}, which dtype={dtype} cannot hold")


def _takes(function: Any, count: int) -> bool:
    try:
        return bool(inspect.signature(function.py_func).bind(*range(count)))
    except TypeError:
        return False


def _shown(kind: Any) -> str:
    is_array = isinstance(kind, types.Array)
    return f"{kind.dtype}[{', '.join(':' * kind.ndim)}]" if is_array else str(kind)


def _cause(error: Exception) -> str:
    """The first lines of numba's message that say something, and the line of the user's code."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.partition("\n\n")[0].splitlines()]
    cause = " ".join([line for line in lines if line and not line.startswith("Failed in")][:1])
    signature = re.search(r">>> (.*)", text)
    place = re.search(r'File "(.*)", line (\d+)', text)
    cause += f" {signature[1]}" if signature else ""
    return f"{cause:.200}" + (f" (line {place[2]} of {place[1]})" if place else "")
