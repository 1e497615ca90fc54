"""`delayed`, and the values that it returns, which are Dask's `Delayed` in all but their cost."""

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask
from dask.base import tokenize
from dask.delayed import Delayed as DasksDelayed
from dask.task_spec import TaskRef
from dask.utils import apply, funcname, methodcaller

from phasedask.scheduler.building.nodes import CallGraph, Given, Node, Part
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
    key = name or (_key_for(obj, tokenize(obj, nout)) if _is_pure(pure) else None)
    if type(obj) not in CONSTANTS:
        is_searched = traverse or dask.is_dask_collection(obj)
        if type(found := Unpacker().unpack(obj) if is_searched else obj) is Part:
            return Delayed(Node(key or _key_for(obj, random_token()), found.func, found.args), nout)
        obj = found  # an iterator has been used up
    return Leaf(obj, key, pure, nout)


def _key_for(obj: Any, token: str) -> str:
    return f"{getattr(obj, '__name__', type(obj).__name__)}-{token}"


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
    __slots__ = "_given_key", "_nout", "_obj", "_pure"

    def __init__(self, obj: Any, key: Any, pure: bool | None, nout: int | None) -> None:
        _set(self, "_obj", obj)
        _set(self, "_given_key", key)
        _set(self, "_pure", pure)
        _set(self, "_nout", nout)

    @property
    def _length(self) -> int | None:
        return self._nout

    @property
    def _node(self) -> Node:  # type: ignore[override]
        if self._given_key is None:  # most functions are only called, and never need one
            _set(self, "_given_key", _key_for(self._obj, random_token()))
        return Given(self._given_key, None, (self._obj,))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        obj = self._obj
        return _call(obj, funcname(obj), self, args, kwargs, self._pure, self._nout)

    def __reduce__(self) -> Any:
        """The function comes afterwards, since it may refer to this very object."""
        return Leaf, (None, self.key, self._pure, self._nout), (None, {"_obj": self._obj})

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

    __slots__ = "_attr", "_obj"

    def __init__(self, owner: Delayed, name: str) -> None:
        super().__init__(_call(getattr, "getattr", "getattr", (owner, name), {}, True)._node)
        _set(self, "_obj", Delayed(owner._node))
        _set(self, "_attr", name)

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" == self._attr:  # NumPy would go on asking for ever
            raise AttributeError("Attribute dtype not found")
        return super().__getattr__(name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        name = self._attr
        return _call(methodcaller(name), name, f".{name}", (self._obj, *args), kwargs)

    def __reduce__(self) -> Any:
        return Attribute, (self._obj, self._attr)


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
    unpack = Unpacker().unpack
    named = {name: unpack(value) for name, value in kwargs.items()} if kwargs else None
    return Delayed(Node(key, function, tuple(map(unpack, args)), named), nout)


def _is_pure(pure: bool | None) -> bool:
    """`dask.config.get` would add a fifth to a call."""
    settings = dask.config.config
    return bool(
        settings.get("delayed_pure", settings.get("delayed-pure")) if pure is None else pure
    )


def _token_of(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> str:
    """Every operator needs one, and Dask's `tokenize` takes far longer than the rest of a call."""
    parts = []
    for part in (function, *args):
        is_delayed = isinstance(part, DasksDelayed)
        if kwargs or not (is_delayed or type(part) in SCALARS):
            return str(tokenize(function, args, kwargs))
        parts.append([part.key] if is_delayed else part)
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).hexdigest()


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
