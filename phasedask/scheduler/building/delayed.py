"""`delayed`, and the values that it returns, which are Dask's `Delayed` in all but their cost."""

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
from dask.base import tokenize
from dask.delayed import Delayed as DasksDelayed
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.utils import apply, funcname, methodcaller

from phasedask.scheduler.building.nodes import CallGraph, Node, PlainCall
from phasedask.scheduler.building.unpacking import (
    CONSTANTS,
    SCALARS,
    Linked,
    Unpacker,
    foreign_node,
    random_token,
)
from phasedask.scheduler.get import get

_NOTHING: Any = object()
_set = object.__setattr__  # that of a `Delayed` is slow


def delayed(
    obj: Any = _NOTHING,
    name: Any = None,
    pure: bool | None = None,
    nout: int | None = None,
    traverse: bool = True,
) -> Any:
    """Put off the calls of a function, as `dask.delayed` does, but in constant time for each.

    The result is a Dask collection. It mixes with Dask's own in both directions, and any scheduler
    can compute it. By default `get` does.

    Parameters
    ----------
    obj
        A function, or any other value. Leave it out to make a decorator with the other arguments.
    name
        The key of `obj`. To name a call, pass `dask_key_name` to that call.
    pure
        Whether equal calls give equal values, so that only one of them has to run. The default is
        Dask's setting `delayed_pure`, or else False.
    nout
        How many values the function returns, so that they can be unpacked.
    traverse
        Whether to look for Dask's collections inside `obj`.

    Examples
    --------
    >>> import phasedask as ph
    >>> squares = [ph.delayed(pow)(i, 2) for i in range(100)]
    >>> (ph.delayed(sum)(squares) + 1).compute()
    328351
    """
    if obj is _NOTHING:
        return partial(delayed, name=name, pure=pure, nout=nout, traverse=traverse)
    if isinstance(obj, DasksDelayed):
        return obj
    if nout is not None and (type(nout) is not int or nout < 0):
        raise ValueError(f"nout must be None or a non-negative integer, got {nout}")
    if isinstance(obj, TaskRef):  # a future
        return Leaf(obj, obj.key, pure, nout)
    if type(obj) not in CONSTANTS and (traverse or dask.is_dask_collection(obj)):
        unpacker, kind = Unpacker(), type(obj).__name__
        if isinstance(task := unpacker.unpack(obj), Task) and task is not obj:
            key = task.key = name or f"{kind}-{tokenize(obj) if _is_pure(pure) else random_token()}"
            return Delayed(Node(key, task, unpacker.needs, dask.get_annotations()), nout)
        obj = task  # an iterator has been used up
    if not name:
        token = tokenize(obj, nout) if _is_pure(pure) else random_token()
        name = f"{getattr(obj, '__name__', type(obj).__name__)}-{token}"
    return Leaf(obj, name, pure, nout)


class Delayed(Linked):
    __slots__ = ()
    __dask_scheduler__ = staticmethod(get)  # type: ignore[assignment]

    def __init__(self, node: Node, length: int | None = None) -> None:
        _set(self, "_node", node)
        _set(self, "_length", length)

    @property
    def key(self) -> Any:
        return self._node.key

    _key = key

    @property
    def dask(self) -> CallGraph:
        return CallGraph([self._node])

    def __dask_layers__(self) -> Sequence[str]:
        return (self._node.layer_name(),)

    def compute(self, **options: Any) -> Any:
        """With `ph.get` unless a scheduler is named. A new `Client` names its own unasked."""
        is_unnamed = dask.config.get("scheduler", None) in (None, "dask.distributed")
        if is_unnamed and options.get("scheduler") is None:
            options["scheduler"] = get
        return DasksDelayed.compute(self, **options)

    def _rebuild(self, dsk: Any, *, rename: Any = None) -> "Delayed":
        return Delayed(foreign_node(DasksDelayed._rebuild(self, dsk, rename=rename)), self._length)

    def __reduce__(self) -> Any:
        return _unpickled, (self.key, self.dask, self._length, *self.__dask_layers__())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(f"Attribute {name} not found")
        if name == "visualise":
            DasksDelayed.__getattr__(self, name)  # for its warning
        return Attribute(self, name)

    def __call__(
        self, *args: Any, pure: Any = None, dask_key_name: Any = None, **kwargs: Any
    ) -> Any:
        options = {"pure": pure, "dask_key_name": dask_key_name}
        return _call(apply, "apply", "apply", (self, args, kwargs), options)


class Leaf(Delayed):  # a function or a value as it was given, whose docstring it shows
    __slots__ = "_given_key", "_obj", "_pure"

    def __init__(self, obj: Any, key: Any, pure: bool | None, nout: int | None) -> None:
        _set(self, "_obj", obj)
        _set(self, "_given_key", key)
        _set(self, "_pure", pure)
        _set(self, "_length", nout)

    @property
    def _node(self) -> Node:  # type: ignore[override]
        obj, key = self._obj, self._given_key
        task = obj if isinstance(obj, TaskRef | GraphNode) else DataNode(key, obj)
        return Node(key, task, (), dask.get_annotations())

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        obj = self._obj
        return _call(obj, funcname(obj), self._given_key, args, kwargs, self._pure, self._length)

    def __reduce__(self) -> Any:
        """The function comes afterwards, since it may refer to this very object."""
        return Leaf, (None, self._given_key, self._pure, self._length), (None, {"_obj": self._obj})

    @property
    def __name__(self) -> Any:
        return self._obj.__name__

    @property
    def __doc__(self) -> Any:  # type: ignore[override]
        return self._obj.__doc__

    @property
    def __wrapped__(self) -> Any:
        return self._obj


class Attribute(Delayed):
    """Of a delayed value. Calling it calls that value's method."""

    __slots__ = "_name", "_owner"

    def __init__(self, owner: Delayed, name: str) -> None:
        super().__init__(_call(getattr, "getattr", "getattr", (owner, name), {}, True)._node)
        _set(self, "_owner", Delayed(owner._node))
        _set(self, "_name", name)

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" == self._name:  # NumPy would go on asking for ever
            raise AttributeError("Attribute dtype not found")
        return super().__getattr__(name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        name = self._name
        return _call(methodcaller(name), name, f".{name}", (self._owner, *args), kwargs)

    def __reduce__(self) -> Any:
        return Attribute, (self._owner, self._name)


def _call(
    function: Callable[..., Any],
    name: str,
    token: Any,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    pure: bool | None = None,
    nout: int | None = None,
) -> Delayed:
    """The `token` stands for the function in the key of a pure call."""
    key = None
    if kwargs:
        key, pure = kwargs.pop("dask_key_name", None), kwargs.pop("pure", pure)
    if key is None:
        key = f"{name}-{_token_of(token, args, kwargs) if _is_pure(pure) else random_token()}"
    if not kwargs and type(key) is str:
        constants, places, needs = [], [], []
        for place, argument in enumerate(args):
            if type(argument) in CONSTANTS:
                constants.append(argument)
            elif isinstance(argument, Linked):
                places.append(place)
                needs.append(argument._node)
            else:
                break
        else:
            task = function, tuple(constants), tuple(places)
            return Delayed(PlainCall(key, task, tuple(needs), dask.get_annotations()), nout)
    unpack = (unpacker := Unpacker()).unpack
    named = {name: unpack(value) for name, value in kwargs.items()}
    nested = Task(key, function, *map(unpack, args), **named)
    return Delayed(Node(key, nested, unpacker.needs, dask.get_annotations()), nout)


def _is_pure(pure: bool | None) -> bool:
    return bool(dask.config.get("delayed_pure", False) if pure is None else pure)


def _token_of(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> str:
    """Every operator needs one, and Dask's `tokenize` takes ten times as long as the rest."""
    parts = [[part.key] if isinstance(part, DasksDelayed) else part for part in args]
    if kwargs or not all(type(part) in SCALARS or isinstance(part, DasksDelayed) for part in args):
        return str(tokenize(function, args, kwargs))
    return hashlib.blake2b(ascii((function, parts)).encode(), digest_size=16).hexdigest()


def _unpickled(key: Any, graph: Any, length: int | None, layer: Any) -> Delayed:
    return Delayed(foreign_node(DasksDelayed(key, graph, layer=layer)), length)


def _add_operator(name: str, is_reflected: bool = False) -> None:
    function = getattr(operator, f"__{name}__")

    def method(*args: Any) -> Delayed:
        operands = args[::-1] if is_reflected else args
        return _call(function, function.__name__, f"__{name}__", operands, {}, True)

    setattr(Delayed, f"__{'r' * is_reflected}{name}__", method)


for _name in "abs neg pos invert eq ne ge gt le lt getitem".split():  # noqa: SIM905
    _add_operator(_name)
for _name in "add sub mul matmul truediv floordiv mod pow and or xor lshift rshift".split():  # noqa: SIM905
    _add_operator(_name)
    _add_operator(_name, is_reflected=True)
