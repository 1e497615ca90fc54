"""Where on a cluster the value of each task is, and for how long the client holds on to it."""

import queue
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from phasedask.engine.cluster import internals
from phasedask.scheduler.bundles import Bundle, part_of
from phasedask.scheduler.tasks import TaskGraph


class Holdings:
    """A block has one key, and one more for each part that was split off from its `Bundle`."""

    def __init__(
        self,
        graph: TaskGraph,
        block_of: Sequence[int | None],
        client: Client,
        failed: "queue.SimpleQueue[Any]",
    ) -> None:
        self._graph, self._block_of, self._client, self._failed = graph, block_of, client, failed
        self.block_keys: dict[int, Any] = {}
        self._part_keys: dict[int, Any] = {}  # by task
        self._futures = defaultdict[int, dict[Any, Future[Any]]](dict)  # by block and key
        self._live = Counter[int]()  # of each block's tasks, those whose values are needed

    def key_of(self, task: int) -> Any:
        if (block := self._block_of[task]) is None:
            return self._graph.futures[task].key
        return self._part_keys.get(task) or self.block_keys[block]

    def submit(
        self,
        tasks: Iterable[tuple[Task, Mapping[str, Any]]],
        held: Mapping[Any, int],
        order: Mapping[Any, float] | None = None,
    ) -> None:
        """Tasks with their annotations. Those of the `held` keys are kept, each for its block.

        The future of one that fails is put in `failed`. Without an `order`, Dask finds one.
        """
        layers: dict[str, tuple[dict[Any, Task], Mapping[str, Any]]] = {}
        for task, annotations in tasks:
            layers.setdefault(repr(annotations), ({}, annotations))[0][task.key] = task
        made = {
            name: MaterializedLayer(layer, dict(annotations))
            for name, (layer, annotations) in layers.items()
        }
        # Dask would hash each task of a plain dict. That is slow, and turns Ctrl-C into a KeyError.
        graph = HighLevelGraph(made, {name: set() for name in made})
        for future in internals.submit(self._client, graph, held, order).values():
            self._futures[held[future.key]][future.key] = future
            future.add_done_callback(partial(_watch, self._failed))

    def split_off(
        self, key: Any, source: Any, block: int, tasks: Sequence[int], **annotations: Any
    ) -> None:
        """From now on these values of a block come from a bundle of their own, under this key."""
        self.submit([(Task(key, part_of, TaskRef(source), tasks), annotations)], {key: block})
        self._part_keys |= dict.fromkeys(tasks, key)

    def raise_error_of(self, future: "Future[Any]") -> None:
        """Unless we have let go of it."""
        if not any(future.key in futures for futures in self._futures.values()):
            return
        if future.status == "error":  # `result` would raise it inside a coroutine
            raise future.exception().with_traceback(future.traceback())
        future.result()

    def count_live(self, block: int, change: int) -> None:
        """A block is let go once none of its values is needed."""
        self._live[block] += change
        if not self._live[block]:
            self._release(block)

    def keep_only(self, blocks: Iterable[int | None]) -> None:
        for block in self._futures.keys() - set(blocks):
            self._release(block)

    def gather(self, tasks: Sequence[int], call: Callable[..., Any]) -> list[Any]:
        """Waits for their values. `call` runs a coroutine on the client's loop."""
        futures = {future.key: future for future in self._graph.futures.values()}
        for of_block in self._futures.values():
            futures |= of_block
        keys = list(map(self.key_of, tasks))
        distinct = list(dict.fromkeys(keys))
        fetched = call(_fetched, self._client, [futures[key] for key in distinct])
        if isinstance(fetched, BaseException):
            for key in distinct:
                if futures[key].status == "error":
                    self.raise_error_of(futures[key])
            raise fetched
        values = dict(zip(distinct, fetched, strict=True))
        found = zip(tasks, map(values.get, keys), strict=True)
        return [value.values[task] if isinstance(value, Bundle) else value for task, value in found]

    def _release(self, block: int) -> None:
        for future in self._futures.pop(block, {}).values():
            future.release()


async def _fetched(client: Client, futures: "list[Future[Any]]") -> Any:
    """Or the error. A task's `SystemExit` would end the loop, and `StopIteration` be changed."""
    try:
        return await client.gather(futures)
    except BaseException as error:
        return error


def _watch(failed: "queue.SimpleQueue[Any]", future: "Future[Any]") -> None:
    if future.status in ("error", "cancelled"):
        failed.put(future)
