"""The tasks of delayed calls, each linked to those that it needs, and their graph."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from dask import get_annotations
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef


class Part:
    """A call inside the arguments of another, which puts a container together again."""

    __slots__ = "args", "func"

    def __init__(self, func: Callable[..., Any], *args: Any) -> None:
        self.func, self.args = func, args


def list_of(*items: Any) -> list[Any]:
    return list(items)


class Node(TaskRef):
    """A call, with the annotations that held when it was made. Its arguments may be other nodes.

    It is not Dask's `Task`, which takes several times as long to make, and as much more memory.
    """

    __slots__ = "_layer", "annotations", "args", "func", "kwargs"

    def __init__(
        self, key: Any, func: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None = None
    ) -> None:
        self.key, self.func, self.args, self.kwargs = key, func, args, kwargs
        self.annotations = get_annotations() or None
        self._layer: Layer | None = None

    def needs(self) -> "list[Node]":
        return _nodes_in((*self.args, *self.kwargs.values()) if self.kwargs else self.args)

    def as_task(self) -> Any:
        named = {name: _in_task(value) for name, value in (self.kwargs or {}).items()}
        return Task(self.key, self.func, *map(_in_task, self.args), **named)

    def layer_name(self) -> Any:
        return self.key

    def layer(self) -> Layer:
        """As in `dask.delayed`, each task has its own, which all graphs with that task share."""
        if self._layer is None:
            layer = MaterializedLayer({self.key: self.as_task()})
            layer.annotations = self.annotations  # and not those that hold now
            self._layer = layer
        return self._layer


def _nodes_in(arguments: Iterable[Any]) -> list[Node]:
    found = []
    for argument in arguments:
        if isinstance(argument, Node):
            found.append(argument)
        elif type(argument) is Part:
            found += _nodes_in(argument.args)
    return found


def _in_task(argument: Any) -> Any:
    if type(argument) is not Part:
        return TaskRef(argument.key) if isinstance(argument, Node) else argument
    inner = list(map(_in_task, argument.args))
    return List(inner) if argument.func is list_of else Task(None, argument.func, *inner)


class Given(Node):
    """No call, but its one argument: a value, a future, or a task in Dask's form."""

    __slots__ = ()

    def as_task(self) -> Any:
        (given,) = self.args
        return given if isinstance(given, TaskRef | GraphNode) else DataNode(self.key, given)


class Foreign(Node):
    """A key that has a graph of Dask's. Its `func` makes a `dask.delayed` value with both."""

    __slots__ = ("_made",)

    def __init__(self, key: Any, make: Callable[[], Any]) -> None:
        super().__init__(key, make, ())
        self._made: Any = None

    def value(self) -> Any:
        if self._made is None:
            self._made = self.func()
        return self._made

    def layer_name(self) -> Any:
        return self.value().__dask_layers__()[0]

    def graph(self) -> HighLevelGraph:
        if isinstance(graph := self.value().__dask_graph__(), HighLevelGraph):
            return graph
        return HighLevelGraph({self.layer_name(): graph}, {self.layer_name(): set()})


class CallGraph(HighLevelGraph):
    """The graph of some nodes. Its layers are made when they are first asked for."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes, self.key_dependencies = nodes, {}

    def parts(self) -> tuple[list[Node], list[Foreign]]:
        """The nodes that are needed, one for each key: our own, and those with graphs of Dask's."""
        stack, seen, own, foreign = list(self._nodes), set(), [], []
        while stack:
            if (node := stack.pop()).key not in seen:
                seen.add(node.key)
                if type(node) is Foreign:
                    foreign.append(node)
                else:
                    own.append(node)
                    stack += node.needs()
        return own, foreign

    @cached_property
    def _whole(self) -> HighLevelGraph:
        own, foreign = self.parts()
        rest: Any = graph_of(foreign)
        layers, dependencies = dict(rest.layers), dict(rest.dependencies)
        names = {node.key: node.layer_name() for node in foreign}
        for node in reversed(own):
            layers[node.key] = node.layer()
            dependencies[node.key] = {names.get(need.key, need.key) for need in node.needs()}
        return HighLevelGraph(layers, dependencies)

    @property
    def layers(self) -> Mapping[str, Layer]:  # type: ignore[override]
        return self._whole.layers

    @property
    def dependencies(self) -> Mapping[str, set[str]]:  # type: ignore[override]
        return self._whole.dependencies

    def copy(self) -> "CallGraph":
        return CallGraph(self._nodes)

    def __reduce__(self) -> Any:
        """As Dask's own, so that a cluster needs no phasedask, and a long chain no recursion."""
        return HighLevelGraph, (self.layers, self.dependencies)


def graph_of(foreign: Iterable[Foreign]) -> HighLevelGraph:
    return HighLevelGraph.merge(*[node.graph() for node in foreign])


def in_dasks_form(tasks: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: task.as_task() if type(task) is Node else task for key, task in tasks.items()}
