"""Finds the values that have to be computed first, wherever Dask would look in an argument."""

import contextvars
import copy
import dataclasses
import operator
import os
from collections.abc import Collection, Mapping
from functools import partial
from types import BuiltinFunctionType, FunctionType
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed, delayed
from dask.task_spec import GraphNode, TaskRef
from dask.utils import apply, is_namedtuple_instance

from phasedask.scheduler.building.nodes import Foreign, Node, Part, list_of

SCALARS = frozenset([type(None), bool, int, float, str])
CONSTANTS = SCALARS | {bytes, complex, range, type, FunctionType, BuiltinFunctionType, np.ndarray}
_OF_ITERATOR: dict[type, Any] = {type(iter(kind())): kind for kind in (list, tuple, set)}


class Linked(Delayed):
    """A delayed value that has a node."""

    __slots__ = ("_node",)
    _node: Node


def random_token() -> str:
    return os.urandom(16).hex()


def foreign_node(value: Delayed) -> Node:
    return Foreign(value.key, lambda: value)


class Unpacker:
    """For the arguments of one call."""

    def __init__(self) -> None:
        self._collections: dict[type, tuple[Node, list[Any]]] = {}

    def unpack(self, value: Any) -> Any:
        """The part of a task that gives the value with all in it computed, or else the value."""
        if (kind := type(value)) in CONSTANTS:
            return value
        if isinstance(value, Delayed):
            return value._node if isinstance(value, Linked) else foreign_node(value)
        if kind in _OF_ITERATOR:
            kind = _OF_ITERATOR[kind]
            value = kind(value)
        if kind in (list, tuple, set):
            items = self._items(value)
            return value if items is None else items if kind is list else Part(kind, items)
        if kind is dict:
            items = self._items(list(value.items()))
            return value if items is None else Part(dict, items)
        if dask.is_dask_collection(value):
            return self._later(value)
        return self._of_record(value)

    def _items(self, values: Collection[Any]) -> Any:
        """None if there is nothing to compute. A future is a `TaskRef` as it is."""
        items = list(map(self.unpack, values))
        is_same = all(map(operator.is_, items, values))
        if is_same and not any(isinstance(item, (TaskRef, GraphNode)) for item in items):
            return None
        return Part(list_of, *items)

    def _of_record(self, value: Any) -> Any:
        kind = type(value)
        if kind is slice and (items := self._items([value.start, value.stop, value.step])):
            return Part(apply, slice, items)
        if is_namedtuple_instance(value) and (items := self._items(value)):
            return Part(apply, kind, items)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [
                field.name for field in dataclasses.fields(value) if hasattr(value, field.name)
            ]
            fields = {name: getattr(value, name) for name in names}
            if (parts := self.unpack(fields)) is not fields:
                _check_rebuilding(value, fields)
                return Part(apply, kind, (), parts)
        return value

    def _later(self, collection: Any) -> Part:
        """An array or a frame is optimised once the graph is needed, with others of its type."""
        if (kind := type(collection)) not in self._collections:
            key, together = f"list-{random_token()}", list[Any]()
            # In a context of its own, without the annotations that hold by then.
            make = partial(
                contextvars.Context().run, _as_list, key, together, dask.get_annotations()
            )
            self._collections[kind] = Foreign(key, make), together
        node, together = self._collections[kind]
        # It may be assigned to meanwhile. Dask's and xarray's deep copies share their graphs.
        is_deep = hasattr(kind, "__deepcopy__")
        together.append(copy.deepcopy(collection) if is_deep else copy.copy(collection))
        return Part(operator.getitem, node, len(together) - 1)


def _as_list(key: str, collections: list[Any], annotations: Mapping[str, Any]) -> Any:
    with dask.annotate(**annotations):
        # Dask cannot compute a frame that it finds in a list.
        if hasattr(type(collections[0]), "expr"):
            collections = [*map(delayed, collections)]
        return delayed(collections, name=key)


def _check_rebuilding(value: Any, fields: Mapping[str, Any]) -> None:
    """With errors of the types that Dask raises."""
    start = f"a {type(value).__name__} with a delayed field has to be made again from its fields"
    if not all(field.init for field in dataclasses.fields(value) if field.name in fields):
        raise ValueError(f"{start}, so fields with `init=False` are not supported")
    try:
        dataclasses.replace(value, **fields)
    except TypeError as error:
        raise TypeError(f"{start}, so a custom __init__ is not supported") from error
