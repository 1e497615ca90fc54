"""One call of `ph.get`: where it runs, and whether in blocks or by Dask's own scheduler."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dask
from dask.callbacks import Callback
from dask.core import flatten
from dask.local import nested_get

from phasedask.engine.cluster.clients import checked_client, client_of_task
from phasedask.engine.dask_internals import as_node
from phasedask.engine.runner import Runner, checked_runner, with_client
from phasedask.engine.trace import tracing, with_problem
from phasedask.engine.trace.picture_data import PictureData, check_detail
from phasedask.errors import Mismatch
from phasedask.scheduler import handover, shuffles
from phasedask.scheduler.building.nodes import in_dasks_form
from phasedask.scheduler.locks import Writes, are_for_threads, shared_among_processes, writes_in
from phasedask.scheduler.reading import Reader, error_for_missing, materialized
from phasedask.scheduler.running import run_graph, trace_of
from phasedask.scheduler.tasks import collector_paused
from phasedask.scheduler.watching import watched

_ANNOTATIONS = ("workers", "allow_other_workers", "resources", "retries", "priority")
_SHUFFLE = "a peer-to-peer shuffle"


class Request:
    def __init__(
        self, graph: Any, keys: Any, runner: Runner | None, options: Mapping[str, Any]
    ) -> None:
        self._graph, self._keys, self._options = graph, keys, options
        self._wanted = list(flatten(keys)) if isinstance(keys, list) else [keys]
        self._is_bound = checked_runner(runner).client is not None
        runner = with_client(runner)
        threads = options.get("num_workers") or dask.config.get("num_workers", None)
        wait = math.inf if runner.wait is None else runner.wait  # as long as Dask waits
        self._runner = replace(runner, threads=runner.threads or threads, wait=wait)
        given = {name: options[name] for name in _ANNOTATIONS if options.get(name)}
        self._common = dask.get_annotations() | given  # the annotations of all tasks
        with collector_paused():
            self._by_key, self._by_layer = materialized(graph)
        self._read(runner.client)

    def _read(self, client: Any) -> None:
        with collector_paused():
            self._reader = Reader(self._by_key, checked_client(client))
            self._tasks = self._reader.read(self._wanted)

    def answer(self) -> Any:
        self._runner = replace(self._runner, client=checked_client(self._client()))
        is_on_cluster = self._runner.client is not None
        writes: Writes = {}
        if is_on_cluster or handover.has_processes(handover.pool_of(self._options)):
            writes = writes_in(self._by_key)
        if not (self._is_bound or self._tasks.futures) and are_for_threads(writes, self._by_key):
            self._runner = replace(self._runner, client=None)
            return self._watched_in_blocks("it writes to a target that cannot leave this process")
        with shared_among_processes(writes, is_on_cluster):
            return self._on_cluster() if is_on_cluster else self._on_threads()

    def _client(self) -> Any:
        """A call inside a task keeps to its worker's threads, unless it needs the cluster."""
        if self._runner.client is not None:
            return self._runner.client
        if self._tasks.futures:
            return next(iter(self._tasks.futures.values())).client
        is_annotated = self._common.keys() - {"span"} or self._by_layer.keys() - {"span"}
        needs_cluster = self._reader.missing or self._reader.dask_only or self._tasks.barriers
        return client_of_task() if needs_cluster or is_annotated else None

    def _on_threads(self) -> Any:
        reason = handover.reason_on_threads(self._options) or self._reader.dask_only
        if reason := reason or _SHUFFLE * bool(self._tasks.barriers):
            if reason != "a cache":  # which may have them
                self._refuse_missing()
            tasks = in_dasks_form(self._by_key)
            return handover.get_locally(tasks, self._keys, self._runner, self._options, reason)
        return self._watched_in_blocks()

    def _watched_in_blocks(self, reason_to_stay: str = "") -> Any:
        """On threads. As in Dask, a cluster calls no callbacks."""
        callbacks = self._options.get("callbacks")
        if not (Callback.active if callbacks is None else callbacks):
            return self._in_blocks(reason_to_stay)
        with collector_paused():
            found = in_dasks_form(self._by_key)
            # Dask's optimiser would have dropped the tasks that a collection does not need.
            keys = (
                found
                if type(self._graph) is dict
                else filter(found.__contains__, self._tasks.names)
            )
            given = {key: as_node(key, found[key], found) for key in keys}
        with watched(shown := dict(given), callbacks) as watch:
            if len(shown) != len(given) or any(shown.get(key) is not given[key] for key in given):
                self._by_key = shown
                self._read(None)
            self._refuse_missing()
            with collector_paused():
                watch.attach(self._tasks)
            return self._in_blocks(reason_to_stay)

    def _on_cluster(self) -> Any:
        client, annotations = self._runner.client, {**self._by_layer, **self._common}
        reason = handover.reason_on_cluster(self._options, annotations) or self._reader.dask_only
        if self._reader.missing:
            self._refuse_missing()
            reason = "values of another client"
        if not reason and self._tasks.barriers and not shuffles.renamed(self._tasks):
            reason = _SHUFFLE
        if not reason:
            self._annotate()
            try:
                return self._in_blocks()
            except Mismatch as mismatch:
                reason = f"this: {mismatch}"
        return handover.get_on(client, self._graph, self._keys, self._runner, self._options, reason)

    def _refuse_missing(self) -> None:
        """A cluster may have a key that this client has never heard of."""
        missing, states = {self._tasks.names[task]: task for task in self._reader.missing}, {}
        if missing and self._runner.client is not None:
            from phasedask.engine.cluster.roster import Roster

            states = Roster(self._runner.client).ask("get_task_status", keys=list(missing))
        for key, task in missing.items():
            if states.get(key) is None:
                raise error_for_missing(self._tasks, task)

    def _annotate(self) -> None:
        for task, key in enumerate(self._tasks.names if self._by_layer or self._common else ()):
            found = {name: values[key] for name, values in self._by_layer.items() if key in values}
            if found or self._common:
                self._tasks.annotations[task] = self._common | found

    def _in_blocks(self, reason_to_stay: str = "") -> Any:
        tasks, runner = self._tasks, self._runner
        self._refuse_missing()
        with collector_paused():
            phases = list(tasks.phases())
        check_detail(runner.detail, len(tasks))
        values, driver = run_graph("get", tasks, runner, is_traced := tracing.is_wanted())
        if is_traced:
            trace = trace_of("get", driver, runner, phases)
            if reason_to_stay:
                trace.notes.append(f"this graph ran on threads, because {reason_to_stay}")
            tracing.note(with_problem(trace, self._picture()) if runner.detail else trace)
        return nested_get(self._keys, dict(zip(self._wanted, values, strict=True)))

    def _picture(self) -> PictureData:
        pairs = [(need, task) for task, needs in enumerate(self._tasks.needs) for need in needs]
        return PictureData("Tasks", {"keys": list(self._tasks.names), "pairs": pairs})
