"""Makes a block into a task of Dask's, which carries an `Order` for the worker."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from dask.task_spec import Task, TaskRef

from phasedask.engine import dask_internals
from phasedask.engine.cluster import internals
from phasedask.engine.cluster.pickling import if_by_value
from phasedask.scheduler.blocks import Block
from phasedask.scheduler.bundles import part_of
from phasedask.scheduler.driver import Driver
from phasedask.scheduler.holdings import Holdings
from phasedask.scheduler.locality import Locality, preferably_on
from phasedask.scheduler.worker import Order, run_block

_OVERDUE_SECONDS = 1  # past its time, after which a block no longer waits for its task to end


class Packer:
    def __init__(
        self, driver: Driver, held: Holdings, locality: Locality, client: str, run: str
    ) -> None:
        self._graph, self._users, self._costs = driver.graph, driver.frontier.users, driver.costs
        self._block_of, self._held, self._locality = driver.block_of, held, locality
        self._client, self._run = client, run

    def inputs_of(self, block: Block) -> dict[Any, list[int]]:
        """The keys that it reads, each with the tasks whose values it needs from there."""
        needs = {need: None for task in block.tasks for need in self._graph.needs[task]}
        inputs = defaultdict(list)
        for need in needs:
            if self._block_of[need] != block.number:
                inputs[self._held.key_of(need)].append(need)
        return inputs

    def tasks_for(
        self,
        block: Block,
        annotations: Mapping[str, Any],
        missing_modules: Collection[str],
        is_handed_over: bool,
    ) -> Iterator[tuple[Task, Mapping[str, Any]]]:
        """The block's own comes last. Any others pick its inputs out of bundles far away."""
        graph, inputs = self._graph, dict[Any, int]()
        home = self._locality.home_of_block.get(block.number)
        sources = self.inputs_of(block)
        is_far = not is_handed_over and (home or len(sources) > 1)  # or Dask runs it at its source
        for key, needs in sources.items():
            if is_far and (there := self._locality.far_bundle(needs, home)):
                whole, key = key, (f"needed-values-0{self._run}", block.number, len(inputs))
                urgent = {"priority": 1 + annotations.get("priority", 0)}
                yield Task(key, part_of, TaskRef(whole), needs), preferably_on(there) | urgent
            inputs[key] = needs[0]
        order = Order(
            self._client,
            self._run,
            block.number,
            graph.noun,
            *self._time_for(block),
            [*inputs.values()],
            self._packed(block, missing_modules),
            graph.copies_calls,
            not is_handed_over and any(graph.dependents[task] for task in block.tasks),
            block.reports,
        )
        task = Task(self._key_for(block), run_block, order, *map(TaskRef, inputs))
        if barrier := graph.barriers.get(block.tasks[0]):
            task = dask_internals.as_barrier(task, barrier)
        self._held.block_keys[block.number] = task.key
        self._held.count_live(block.number, 1)
        # A pin or an annotation of the user's says where it runs. Dask places a lone task well.
        if home and len(block.tasks) > 1 and annotations.keys() <= {"span"}:
            annotations = {**annotations, **preferably_on(home)}
        yield task, annotations

    def _packed(self, block: Block, missing_modules: Collection[str]) -> Any:
        entries = self._graph.entries_of(block.tasks)
        if len(entries) == 1:
            return if_by_value((entries, {}), missing_modules) or entries[0]
        whole = entries, {task: self._users[task] for task in block.tasks}
        pickled = internals.pickled(whole)
        return if_by_value(whole, missing_modules, pickled) or pickled

    def _time_for(self, block: Block) -> tuple[float, float]:
        """After which it begins no more tasks, and after which it no longer waits for one."""
        counts, costs = Counter(map(self._graph.kinds.__getitem__, block.tasks)), self._costs
        if all(costs.is_trusted(kind, count) for kind, count in counts.items()):
            return 3 * costs.block_seconds, 3 * costs.block_seconds + _OVERDUE_SECONDS
        return 1.5 * costs.block_seconds, 2.5 * costs.block_seconds

    def _key_for(self, block: Block) -> Any:
        """Like the user's key, since Dask queues tasks and estimates their time by their names."""
        graph = self._graph
        name, kind = graph.names[block.tasks[0]], graph.kind_names[graph.kinds[block.tasks[0]]]
        if len(block.tasks) > 1:
            return f"{kind}-block-0{self._run}", block.number
        if graph.noun == "task" and type(name) is tuple and name and type(name[0]) is str:
            return f"{name[0]}-0{self._run}", block.number
        return f"{kind}-0{self._run}", block.number
