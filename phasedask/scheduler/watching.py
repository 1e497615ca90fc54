"""Shows Dask's callbacks, such as its `ProgressBar` and `Profiler`, each task of each block.

A task's own thread calls them just before and after it, so that they can time it. They are called
one at a time, and see the state that Dask's local scheduler would keep.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dask.callbacks import local_callbacks, unpack_callbacks
from dask.task_spec import DataNode

from phasedask.engine.dask_internals import as_node
from phasedask.scheduler.tasks import Call, TaskGraph


@contextmanager
def watched(tasks: dict[Any, Any], callbacks: Any) -> "Iterator[Watch]":
    """By these callbacks, or else the active ones. As they start they may change the tasks."""
    with local_callbacks(callbacks) as active:
        watch, started, has_failed = Watch(tasks, active), [], True
        try:
            for start, *_, finish in active:
                if start:
                    start(tasks)
                started.append(finish)
            yield watch
            has_failed = False
        finally:
            watch.close()
            for finish in filter(None, started):
                finish(tasks, watch.state, has_failed)


class Watch:
    def __init__(self, tasks: Mapping[Any, Any], callbacks: Sequence[Any]) -> None:
        self._tasks, self._lock, self._is_open = tasks, threading.Lock(), True
        _, self._at_start, self._before, self._after, _ = unpack_callbacks(callbacks)
        self.state: dict[str, Any] = {}
        self._places: dict[Any, int] = {}  # in the list of ready keys
        self._wanted: set[Any] = set()

    def attach(self, graph: TaskGraph) -> None:
        """From now on the graph's calls tell the callbacks. As in Dask, plain data is no task."""
        names, state = graph.names, self.state
        self._wanted = {names[task] for task in graph.wanted}
        nodes = {key: as_node(key, self._tasks[key], self._tasks) for key in names}
        data = {key: node.value for key, node in nodes.items() if isinstance(node, DataNode)}
        for name, links in ("dependencies", graph.needs), ("dependents", graph.dependents):
            state[name] = {
                key: set(map(names.__getitem__, own)) for key, own in zip(names, links, strict=True)
            }
        state["waiting_data"] = {key: set(users) for key, users in state["dependents"].items()}
        state |= {"cache": data, "ready": [], "waiting": {}}
        state |= {"running": set(), "finished": set(), "released": set()}
        for key, needs in state["dependencies"].items():
            if unmade := {need for need in needs if need not in data}:
                state["waiting"][key] = unmade
            elif key not in data:
                self._make_ready(key)
        graph.calls = [
            call if key in data else (self._run, (key, call))
            for key, call in zip(names, graph.calls, strict=True)
        ]
        for callback in self._at_start:
            callback(self._tasks, state)

    def close(self) -> None:
        """After an error other tasks may still be running, which the callbacks must not hear of."""
        with self._lock:
            self._is_open = False

    def _run(self, key: Any, call: Call, *inputs: Any) -> Any:
        with self._lock:
            if self._is_open:
                self._begin(key)
                for callback in self._before:
                    callback(key, self._tasks, self.state)
        value = call[0](*call[1], *inputs)
        with self._lock:
            if self._is_open:
                self._finish(key, value)
                for callback in self._after:
                    callback(key, value, self._tasks, self.state, threading.get_ident())
        return value

    def _make_ready(self, key: Any) -> None:
        self._places[key] = len(self.state["ready"])
        self.state["ready"].append(key)

    def _begin(self, key: Any) -> None:
        ready, place = self.state["ready"], self._places.pop(key)
        last = ready.pop()
        if place < len(ready):
            ready[place], self._places[last] = last, place
        self.state["running"].add(key)

    def _finish(self, key: Any, value: Any) -> None:
        state = self.state
        state["cache"][key] = value
        for user in state["dependents"][key]:
            (unmade := state["waiting"][user]).remove(key)
            if not unmade:
                del state["waiting"][user]
                self._make_ready(user)
        for need in state["dependencies"][key]:
            (users := state["waiting_data"][need]).remove(key)
            if not users and need not in self._wanted:
                del state["waiting_data"][need], state["cache"][need]
                state["released"].add(need)
        state["finished"].add(key)
        state["running"].remove(key)
