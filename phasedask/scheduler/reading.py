"""Reads the part of a Dask graph that some keys need, as a `TaskGraph`."""

import inspect
from collections.abc import Container, Mapping, Sequence
from typing import Any

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode, TaskRef
from dask.utils import ensure_dict, funcname, key_split

from phasedask.engine import dask_internals
from phasedask.engine.cluster.clients import future_of
from phasedask.engine.collections.remote import as_it_is
from phasedask.scheduler.building.nodes import CallGraph, Node, graph_of
from phasedask.scheduler.flattening import ALIAS, Flattener, call_of
from phasedask.scheduler.tasks import Call, TaskGraph

_KEY_TYPES = frozenset([str, tuple, int, float])
_NESTED = (tuple, list, dict, set, frozenset, GraphNode, TaskRef, str, int, float)
_GENERAL_MODULES = ("dask", "_operator", "toolz", "cytoolz", "phasedask")
_NO_CALL: Call = as_it_is, (None,)
_MISSING = object()


def materialized(graph: Any) -> tuple[Mapping[Any, Any], Mapping[str, Mapping[Any, Any]]]:
    """The tasks by key, and the annotations by name and then by key."""
    if not isinstance(graph, Mapping):
        graph = dask_internals.without_culling(graph)
        if not isinstance(sole := dask_internals.sole_graph(graph), CallGraph):
            return graph.__dask_graph__(), graph.__dask_annotations__()
        graph = sole
    if not isinstance(graph, HighLevelGraph):
        return graph, {}
    # Making a layer for each delayed call would take longer than running it.
    nodes: list[Node] = []
    if isinstance(graph, CallGraph):
        nodes, foreign = graph.parts()
        graph = graph_of(foreign)
    annotated: list[Any] = [(layer, layer.annotations) for layer in graph.layers.values()]
    annotated += [([node.key], node.annotations) for node in nodes if node.annotations]
    annotations: dict[str, dict[Any, Any]] = {}
    for keys, notes in annotated:
        for name, value in (notes or {}).items():
            by_key = {key: value(key) if callable(value) else value for key in keys}
            annotations.setdefault(name, {}).update(dask_internals.without_tombstones(by_key))
    if not nodes:
        return ensure_dict(graph), annotations
    own = {node.key: node if type(node) is Node else node.as_task() for node in nodes}
    own |= ensure_dict(graph)
    return own, annotations


class Reader:
    """As in Dask, a key that the `client` has already asked for needs no task."""

    def __init__(self, tasks: Mapping[Any, Any], client: Any) -> None:
        self._tasks, self._client, self._flattener = tasks, client, Flattener()
        self._known: Container[Any] = ()
        if client is not None:
            from phasedask.engine.cluster.internals import keys_known_to

            self._known = keys_known_to(client)
        self._kinds: dict[str, int] = {}
        self._functions: dict[int, str] = {}  # names by id, or "" if the key says more
        self._held: dict[Any, Any] = {}  # futures, by key
        self._barriers: dict[Any, Any] = {}
        self._has_chunks = False
        self.dask_only = ""  # a kind of task that was met, which only Dask's scheduler can run
        self.missing: list[int] = []  # the keys with neither a task nor a future

    def read(self, keys: Sequence[Any]) -> TaskGraph:
        """Goes depth first, so that the roots of one result start together and are soon freed."""
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        names, stack = list(numbers), list(reversed(numbers.values()))
        calls: list[Any] = [None] * len(names)
        needs: list[Any] = [None] * len(names)
        kinds, roots, outside = [0] * len(names), [], []
        while stack:
            if calls[task := stack.pop()] is not None:
                continue
            key = names[task]
            if (parsed := self._parse(key)) is None:
                outside.append(task)
                parsed = as_it_is, _NO_CALL, ()
            function, calls[task], inputs = parsed
            numbered: list[Any] = []
            for need in inputs:
                numbered.append(number := numbers.setdefault(need, count := len(names)))
                if number == count:
                    names.append(need)
                    calls.append(None)
                    needs.append(None)
                    kinds.append(0)
            needs[task] = tuple(numbered)  # which the garbage collector soon leaves alone
            stack += numbered[::-1]
            if not numbered:
                roots.append(task)
            kinds[task] = self._kind_of(function, key, calls[task] is ALIAS)
        wanted = [numbers[key] for key in keys]
        graph = TaskGraph(names, calls, needs, kinds, list(self._kinds), roots, wanted)
        graph.has_chunks, graph.copies_calls = self._has_chunks, True
        graph.barriers = {numbers[key]: node for key, node in self._barriers.items()}
        found = ((task, self._future_for(names[task])) for task in outside)
        graph.futures = {task: future for task, future in found if future is not None}
        self.missing = [task for task in outside if task not in graph.futures]
        return graph

    def _parse(self, key: Any) -> tuple[Any, Call, Sequence[Any]] | None:
        """The user's function, the call, and the keys of its inputs. None if there is no task."""
        if key in self._known:
            self._held[key] = future = future_of(key, self._client)
            if future is not None and future.status in ("finished", "pending"):
                return None
        if (task := self._tasks.get(key, _MISSING)) is _MISSING:
            return None
        if type(task) is Node:
            return task.func, *self._flattener.flatten_call(task)
        is_tuple = type(task) is tuple and task and callable(task[0])
        if is_tuple and (found := self._of_tuple(task)):
            return found
        node = dask_internals.as_node(key, task, self._tasks)
        call, inputs = self._flattener.flatten(node)
        if call is ALIAS and inputs == [key]:
            return None
        if dask_internals.is_shuffle_barrier(node):
            self._barriers[key] = node
        return getattr(node, "func", as_it_is), call, inputs

    def _of_tuple(self, task: tuple[Any, ...]) -> tuple[Any, Call, Sequence[Any]] | None:
        """The usual ones are read directly, since making Dask's form of one takes long."""
        arguments: list[Any] = []
        inputs: list[Any] = []
        places = []
        for argument in task[1:]:
            if type(argument) in _KEY_TYPES:
                try:
                    is_key = argument in self._tasks
                except TypeError:  # a tuple that holds a list
                    return None
                if is_key:
                    places.append(len(arguments) + len(inputs))
                    inputs.append(argument)
                    continue
                if type(argument) is tuple:
                    return None
            elif isinstance(argument, _NESTED) or hasattr(type(argument), "__dask_future__"):
                return None
            arguments.append(argument)
        return task[0], call_of(task[0], arguments, places), inputs

    def _kind_of(self, function: Any, key: Any, is_alias: bool) -> int:
        """Tasks are told apart by their function, or by their key if that is one of Dask's own."""
        if (name := self._functions.get(id(function))) is None:
            if inspect.iscoroutinefunction(function) or hasattr(function, "__tornado_coroutine__"):
                self.dask_only = "a coroutine"
            module = str(getattr(function, "__module__", "")).partition(".")[0]
            name = self._functions[id(function)] = (
                "" if module in _GENERAL_MODULES else funcname(function)
            )
            self._has_chunks |= module in ("dask", "toolz", "cytoolz") and type(key) is tuple
        if not name:
            stem = key[0] if type(key) is tuple and key else key
            is_token = type(stem) is str and stem[-33:-32] == "-"  # which would miss Dask's cache
            name = key_split(stem[:-33] if is_token else stem).rstrip("0123456789")
        name = (name or "task") + " alias" * is_alias
        return self._kinds.setdefault(name, len(self._kinds))

    def _future_for(self, key: Any) -> Any:
        return self._held.get(key) or future_of(key, self._client)


def error_for_missing(graph: TaskGraph, task: int) -> Exception:
    """Of the types that Dask raises."""
    key, users = graph.names[task], graph.dependents[task]
    if not users:
        return KeyError(key)
    return ValueError(f"Missing dependency {key!r} for the task {graph.names[users[0]]!r}")
