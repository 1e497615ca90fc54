"""The tasks of delayed calls, each linked to those that it needs, and their graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef


class Node:
    """One task, with the annotations that held when it was made."""

    __slots__ = "_layer", "annotations", "key", "needs", "task"

    def __init__(
        self, key: Any, task: Any, needs: "Sequence[Node]", annotations: Mapping[str, Any]
    ) -> None:
        self.key, self.task, self.needs, self.annotations = key, task, needs, annotations or None
        self._layer: Layer | None = None

    def as_task(self) -> Any:
        return self.task

    def layer_name(self) -> Any:
        return self.key

    def layer(self) -> Layer:
        """As in `dask.delayed`, each task has its own, which all graphs with that task share."""
        if self._layer is None:
            layer = MaterializedLayer({self.key: self.as_task()})
            layer.annotations = self.annotations  # and not those that hold now
            self._layer = layer
        return self._layer


class PlainCall(Node):
    """The usual call, with no keywords and nothing nested. A `Task` would double its cost.

    Its `task` is the function, its constant arguments, and the places of the others.
    """

    __slots__ = ()

    def as_task(self) -> Task:
        function, constants, places = self.task
        arguments = list(constants)
        for place, need in zip(places, self.needs, strict=True):
            arguments.insert(place, TaskRef(need.key))
        return Task(self.key, function, *arguments)


class Foreign(Node):
    """A key that has a graph of Dask's. Its `task` makes a `dask.delayed` value with both."""

    __slots__ = ("_made",)

    def __init__(self, key: Any, make: Callable[[], Any]) -> None:
        super().__init__(key, make, (), {})
        self._made: Any = None

    def value(self) -> Any:
        if self._made is None:
            self._made = self.task()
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

    def nodes(self) -> Iterator[Node]:
        """All that are needed, one for each key."""
        stack, seen = list(self._nodes), set()
        while stack:
            if (node := stack.pop()).key not in seen:
                seen.add(node.key)
                stack += node.needs
                yield node

    def parts(self) -> tuple[list[Node], HighLevelGraph]:
        """Our own nodes, and the rest of the graph."""
        own, foreign = [], []
        for node in self.nodes():
            if type(node) is Foreign:
                foreign.append(node.graph())
            else:
                own.append(node)
        return own, HighLevelGraph.merge(*foreign)

    @cached_property
    def _whole(self) -> HighLevelGraph:
        own, rest = self.parts()
        layers, dependencies = dict(rest.layers), dict(rest.dependencies)
        for node in reversed(own):
            layers[node.key] = node.layer()
            dependencies[node.key] = {need.layer_name() for need in node.needs}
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


def in_dasks_form(tasks: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: task.as_task() if type(task) is PlainCall else task for key, task in tasks.items()}
