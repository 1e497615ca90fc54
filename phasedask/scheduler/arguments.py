"""Gives each task of a block its own copy of whatever it could change.

Dask pickles each task by itself for a worker, so no two tasks share an argument, a closure or the
globals of a notebook's function. A block is pickled whole, which is far quicker, and its tasks
would share them all.
"""

import dis
import enum
import pickle
import sys
from collections.abc import Iterable
from functools import lru_cache, partial
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from phasedask.engine.cluster.internals import pickled
from phasedask.scheduler.tasks import Call

_PLAIN = frozenset([type(None), type(...), bool, int, float, complex, str, bytes, range, slice])
_UNCHANGING = type, ModuleType, enum.Enum, np.number, np.bool_, np.dtype, np.ufunc


class Copier:
    """For the calls of one block, which have to outlive it."""

    def __init__(self) -> None:
        self._constant: dict[int, bool] = {}  # by id
        self._pickles: dict[tuple[int, ...], bytes] = {}  # by the ids of what they hold

    def copy(self, call: Call) -> Call:
        parts = [call[0], *call[1]]
        places = [place for place, part in enumerate(parts) if not self._is_constant(part)]
        if not places:
            return call
        # In one pickle, so that what a single task refers to twice stays one object.
        changeable = [parts[place] for place in places]
        if (ids := tuple(map(id, changeable))) not in self._pickles:
            self._pickles[ids] = pickled(changeable)
        for place, part in zip(places, pickle.loads(self._pickles[ids]), strict=True):
            parts[place] = part
        return parts[0], tuple(parts[1:])

    def _is_constant(self, value: Any) -> bool:
        if type(value) in _PLAIN:
            return True
        if (known := self._constant.get(id(value))) is None:
            self._constant[id(value)] = False  # for a function that refers to itself
            parts = _parts_of(value)
            known = parts is not None and all(map(self._is_constant, parts))
            self._constant[id(value)] = known
        return known


def _parts_of(value: Any) -> Iterable[Any] | None:
    """All through which a task could change the value. None if it could change the value itself."""
    if type(value) in (tuple, frozenset):
        return value
    if type(value) is partial:
        return value.func, *value.args, *value.keywords.values()
    if isinstance(value, BuiltinFunctionType):
        return [value.__self__]
    if isinstance(value, FunctionType):
        return _state_of(value)
    return () if isinstance(value, _UNCHANGING) else None


def _state_of(function: FunctionType) -> Iterable[Any] | None:
    """One that was pickled by name is shared in Dask too. Any other came with its own globals."""
    found: Any = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    if found is function:
        return ()
    names = _globals_read_by(function.__code__)
    if names is None or vars(function):
        return None
    try:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # one is empty
        return None
    defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
    return *map(function.__globals__.get, names), *cells, *defaults


@lru_cache(maxsize=256)
def _globals_read_by(code: CodeType) -> frozenset[str] | None:
    """None if the code assigns to a variable outside itself."""
    names = set()
    for step in dis.get_instructions(code):
        if step.opname.startswith(("STORE_", "DELETE_")):
            is_nonlocal = step.opname.endswith("DEREF") and step.argval in code.co_freevars
            if is_nonlocal or step.opname.endswith("GLOBAL"):
                return None
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.add(step.argval)
    for inner in (const for const in code.co_consts if isinstance(const, CodeType)):
        if (more := _globals_read_by(inner)) is None:
            return None
        names |= more
    return None if "globals" in names else frozenset(names)
