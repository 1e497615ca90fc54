"""Checks of single arguments. Each returns the plain Python value, or raises `InputError`."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from phasedask.errors import InputError


def whole_number(value: Any, name: str, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, Integral)) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def seed(value: Any) -> int:
    """As a kernel's int64."""
    return whole_number(value, "seed", least=0) % 2**63


def length(value: Any, name: str) -> float:
    """A number from 0 to infinity, as the largest float that does not exceed it."""
    if type(value) is float and value >= 0:
        return value
    if isinstance(value, bool) or not isinstance(value, (int, Real)) or not value >= 0:  # type: ignore[operator]
        raise InputError(f"{name} must be a number from 0 up, not {value!r}")
    exact: Any = int(value) if isinstance(value, (int, Integral)) else value
    try:
        rounded = float(exact)
    except OverflowError:
        return math.inf
    return math.nextafter(rounded, 0) if rounded > exact else rounded


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
