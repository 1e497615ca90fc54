"""Rounds on a `distributed` cluster, as its client sees them.

Dask waits for ever on a task that is pinned to a worker that has left. So nothing here waits for
the cluster without looking, every half second, whether the run's workers are still there.
"""

import concurrent.futures
import contextlib
import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dask
from dask.delayed import Delayed, delayed
from dask.utils import parse_bytes
from distributed import Client, Future, KilledWorker, futures_of, span

from phasedask.engine import shards
from phasedask.engine.cluster.clients import future_of
from phasedask.engine.cluster.fused import CLOSE_SECONDS, FusedRounds
from phasedask.engine.cluster.fused_worker import pickled_report, take_rounds
from phasedask.engine.cluster.internals import thread_given_up
from phasedask.engine.cluster.pickling import Pickled, with_code_by_value
from phasedask.engine.cluster.roster import (
    Roster,
    Workers,
    timeout,
    with_annotated_resources,
    workers_here,
)
from phasedask.engine.cluster.transport import POLL_SECONDS, WorkerTransport, hold
from phasedask.engine.collections import graph_of
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.dask_internals import keys_needed_by
from phasedask.engine.placement import Offer
from phasedask.engine.plan import Plan, Resources
from phasedask.engine.rounds import Round
from phasedask.engine.shards import Report, ShardLost, Transport, despite_losses
from phasedask.errors import ClusterError

_FUSED_ROUND_SECONDS = 0.004  # as `benchmarks/run.py latency` times them
_GRAPH_ROUND_SECONDS = 0.025
_PAUSE_SECONDS = 2  # in which a worker that has paused may spill, and go on
_SMALL_PARCEL = 1 << 16  # bytes that travel faster in a task than by themselves
_FIRST = 1 << 30  # a priority


class Cluster:
    def __init__(self, client: Client, wait: float | None, fuse: bool = True) -> None:
        self._client, self._roster, self._fuse = client, Roster(client), fuse
        self._wait = timeout("connect") if wait is None else wait
        self._available: Workers = {}
        self._homes: tuple[str, ...] = ()
        self._last_well = 0.0
        self._futures: list[Future[Any]] = []  # of the round under way
        self._leases: list[Future[Any]] = []
        self._holds: list[Delayed] = []  # the leases' tasks, until a graph takes them along
        self._at_home = False  # whether all that the first load needs is on its shards' workers
        self._fused: FusedRounds | None = None
        self._until_closed = contextlib.ExitStack()
        self._missing: set[str] = set()  # modules that the workers lack
        self._annotations: dict[str, Any] = {}
        self._tasks: Sequence[Delayed] = ()  # of the trip under way
        self._avoided: set[str] = set()  # the workers that were silent when it began
        self._allowed: set[str] = set()  # and those that its tasks were then kept to

    def resources(self) -> Resources:
        return despite_losses(self._resources)

    def _resources(self) -> Resources:
        workers = with_annotated_resources(self._roster.await_first(self._wait))
        self._watch(tuple(workers))
        self._roster.check_versions(workers, self._call)
        self._missing = self._roster.missing_modules(workers, self._call)
        self._watch(())
        round_seconds = self._round_seconds(workers)
        self._available, ranked = workers, sorted(workers.values(), key=_room_on, reverse=True)
        threads = itertools.accumulate((worker["nthreads"] for worker in ranked), min)
        *smaller, whole = (
            Resources(count, least, _room_on(worker), round_seconds, self._wait)
            for count, (worker, least) in enumerate(zip(ranked, threads, strict=True), 1)
        )
        return whole._replace(smaller=tuple(reversed(smaller)))

    def offer(self) -> Offer:
        """It waits for no worker."""
        workers = self._roster.running()
        near = sum(worker["nthreads"] for worker in workers_here(workers))
        far = sum(worker["nthreads"] for worker in workers.values()) - near
        rate = parse_bytes(dask.config.get("distributed.scheduler.bandwidth"))
        return Offer(len(workers), near, far, self._round_seconds(workers), rate)

    def workers(self) -> set[str]:
        return self._roster.workers().keys() - self._roster.silent

    def asking_for(self, workers: int) -> contextlib.AbstractContextManager[bool]:
        return self._roster.asking_for(workers)

    def name_span(self, name: str) -> None:
        # Left open, it would also claim the Dask arrays that a run returns.
        with span(name):
            self._annotations = {"span": dask.get_annotations()["span"]}

    def begin(
        self, name: str, run: str, plan: Plan, needs: Sequence[Sequence[Delayed]]
    ) -> Transport:
        keys = [need.key for wanted in needs for need in wanted]
        holders = self._roster.ask("who_has", keys=keys) if keys else {}
        homes = self._choose_homes(plan, needs, holders)
        self._watch(tuple(homes))
        # Taking the thread back after each round would wait for a fused task to end.
        self._until_closed.enter_context(thread_given_up())
        threads = {home: self._available[home]["nthreads"] for home in homes}
        self._at_home = all(
            home in holders.get(need.key, ()) and future_of(need.key, self._client)
            for home, wanted in zip(homes, needs, strict=True)
            for need in wanted
        )
        with dask.annotate(priority=_FIRST):
            self._holds = _pinned_tasks("phasedask-hold", hold, run, dict(enumerate(threads)))
        if self._client.direct_to_workers is not False:
            self._roster.welcome(threads, self._call)

            def submit(homes: Mapping[int, str]) -> "list[Future[Any]]":
                return self._submit(_pinned_tasks(f"{name}-rounds", take_rounds, run, homes))

            self._fused = FusedRounds(
                self._client, self._roster, run, homes, threads, submit, self._check_homes
            )
            self._fused.connect()
        return WorkerTransport(self._homes)

    def pinned(self, shard: int) -> contextlib.AbstractContextManager[Any]:
        return _pinned_to(self._homes[shard])

    def preferring(self, shard: int) -> contextlib.AbstractContextManager[Any]:
        if self._roster.silent:  # which could steal such a task
            return contextlib.nullcontext()
        ranked = sorted(self._available, key=lambda worker: -_room_on(self._available[worker]))
        return dask.annotate(workers=[ranked[shard % len(ranked)]], allow_other_workers=True)

    def ship(self, parcel: Parcel, shard: int | None = None) -> Any:
        if sys.getsizeof(parcel := self._pickled(parcel.open())) <= _SMALL_PARCEL:
            return parcel
        home = [*self._roster.await_first(self._wait)] if shard is None else [self._homes[shard]]
        options = {"hash": False, "direct": self._is_direct(home)}
        with self._blaming_losses():
            self._futures.append(self._call(self._client.scatter, parcel, home, **options))
        return self._futures[-1]

    def run_round(self, round_: Round, once_sent: Callable[[], None]) -> list[Report]:
        is_brought = any(round_.needs.values()) and not self._at_home  # which takes a graph
        self._at_home = False
        if self._fuse and self._fused and self._fused.is_open and not is_brought:
            with self._blaming_losses():
                reports = self._fused.run(round_, self._pickled)
            once_sent()
            return reports
        with self._trip():
            found = self._gather(self._finish(round_.graph(self, pickled_report), once_sent))
        return [report.open() for report in found]

    def portable(self, graph: Mapping[Any, Any]) -> Mapping[Any, Any]:
        if not self._available:
            self.resources()
        return with_code_by_value(graph, self._missing)

    def compute(self, tasks: Sequence[Delayed]) -> list[Any]:
        with self._trip():
            return self._gather(self._finish(tasks))

    def keep(
        self, tasks: Sequence[Delayed], reads: Sequence[Delayed]
    ) -> tuple[list[Delayed], list[Any]]:
        with self._trip():
            futures = self._finish([*tasks, *reads])
            kept = futures[: len(tasks)]
            results = self._gather(futures[len(tasks) :])
            # A lost result is computed again. Unpinned, that fails at once and does not hang.
            self._roster.ask(
                "set_restrictions", worker=dict.fromkeys(result.key for result in kept)
            )
            self._check_homes()
            self._futures = self._futures[: -len(futures)] + futures[len(tasks) :]
        return [delayed(future) for future in kept], results

    def forget(self, kept: Sequence[Delayed]) -> None:
        _release(futures_of(list(kept)))

    def holds(self, kept: Sequence[Delayed]) -> bool:
        futures = futures_of(list(kept))
        if len(futures) < len(kept) or any(future.client is not self._client for future in futures):
            return False
        alive = self.workers()
        holders = self._roster.ask("who_has", keys=[future.key for future in futures])
        return all(alive.intersection(workers) for workers in holders.values())

    def close(self, run: str) -> None:
        homes, fused, self._homes, self._fused = set(self._homes), self._fused, (), None
        self._holds = []
        with self._until_closed:
            _release(self._futures)
            try:
                homes -= fused.close() if fused else set()
            finally:
                _release(self._leases)
            if homes:
                self._free_shards(run, homes)

    def _choose_homes(
        self, plan: Plan, needs: Sequence[Sequence[Delayed]], holders: Mapping[Any, Sequence[str]]
    ) -> list[str]:
        homes: list[str] = []
        for wanted in needs:
            held = Counter(worker for need in wanted for worker in holders.get(need.key, ()))
            choices = (
                (homes.count(address), -held[address], _tasks_on(worker), address)
                for address, worker in self._available.items()
                if _room_on(worker) >= plan.shard_bytes
            )
            homes.append(min(choices)[-1])
        return homes

    def _free_shards(self, run: str, homes: set[str]) -> None:
        """This is only for promptness. A worker that misses it sees that its lease has gone."""

        async def free(there: list[str]) -> None:
            await self._client.run(shards.close, run, workers=there, on_error="ignore")

        with contextlib.suppress(OSError, ClusterError):
            if there := [home for home in self._roster.workers() if home in homes]:
                self._client.sync(free, there, callback_timeout=CLOSE_SECONDS)

    def _round_seconds(self, workers: Workers) -> float:
        is_fused = self._fuse and all(map(self._roster.may_reach, workers))
        return _FUSED_ROUND_SECONDS if is_fused else _GRAPH_ROUND_SECONDS

    def _pickled(self, value: Any) -> Pickled:
        return Pickled.of(value, self._missing)

    def _is_direct(self, workers: Any) -> bool | None:
        """None leaves it to the client's own setting."""
        return self._roster.has_reached(workers) or None

    def _gather(self, futures: "list[Future[Any]]") -> list[Any]:
        direct = self._is_direct(self._homes or self._available)
        return list(self._call(self._client.gather, futures, direct=direct))

    def _submit(self, tasks: Sequence[Delayed], **annotations: Any) -> "list[Future[Any]]":
        """A run's first graph also has the tasks that hold its workers."""
        holds, self._holds = self._holds, []
        with dask.annotate(**self._annotations, **annotations):
            # Optimising would drop the annotations that pin tasks.
            futures: list[Future[Any]] = self._client.compute(
                [*holds, *tasks], optimize_graph=False
            )
        self._leases += futures[: len(holds)]
        return futures[len(holds) :]

    def _finish(
        self, tasks: Sequence[Delayed], once_sent: Callable[[], None] | None = None
    ) -> "list[Future[Any]]":
        if not self._available:
            self.resources()
        running = self._available if self._homes else self._roster.await_first(self._wait)
        self._tasks, self._avoided = tasks, set(self._roster.silent)
        self._allowed = running.keys() - self._avoided
        elsewhere = self._steer_clear(tasks) if self._avoided else {}
        futures = self._submit(tasks, **elsewhere)
        self._futures += futures
        if once_sent:
            once_sent()
        for future in futures:
            while not future.done():
                try:
                    future.exception(timeout=POLL_SECONDS)
                except TimeoutError:
                    self._check_homes()
            if future.status == "cancelled":
                future.result()
            if future.status == "error":  # `result` would raise it inside a coroutine
                raise future.exception().with_traceback(future.traceback())
        return futures

    def _steer_clear(self, tasks: Sequence[Delayed]) -> dict[str, Any]:
        """Dask would give tasks to a silent worker, and wait. Pinned ones keep their own worker.

        Returns an annotation. That reaches only new tasks, not those known from an earlier read.
        """
        keys, allowed = [*graph_of(tasks)], [*self._allowed]
        while True:
            states = self._roster.ask("get_task_status", keys=keys)
            keys = [key for key, state in states.items() if state == "released"]
            with contextlib.suppress(KeyError):  # Dask has forgotten one of them meanwhile
                self._roster.ask("set_restrictions", worker=dict.fromkeys(keys, allowed))
                return {"workers": allowed}

    def _call(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, and give up if a worker of the run is lost meanwhile."""
        return self._roster.call(self._check_homes, method, *arguments, **options)

    @contextlib.contextmanager
    def _trip(self) -> Iterator[None]:
        with thread_given_up():
            try:
                with self._blaming_losses():
                    yield
            finally:
                self._tasks = ()
                _release(self._futures)

    @contextlib.contextmanager
    def _blaming_losses(self) -> Iterator[None]:
        """Tell the loss of a worker from an error in the program, which passes as it is."""
        try:
            yield
        except (KilledWorker, concurrent.futures.CancelledError) as error:
            self._check_homes()
            raise ShardLost(f"a task or its input was lost ({error!r})") from error
        except ClusterError:
            raise
        except Exception:
            self._check_homes()
            raise

    def _watch(self, homes: tuple[str, ...]) -> None:
        self._homes, self._last_well = homes, math.inf

    def _check_homes(self) -> None:
        if not self._homes:
            self._roster.await_first(self._wait)
        workers, paused = self._roster.workers(), None
        for home in self._homes:
            status = workers[home]["status"] if home in workers else "gone"
            if status == "paused":
                paused = home
            elif status != "running":
                raise ShardLost(f"worker {home} is {status.replace('_', ' ')}")
        if self._tasks and (self._roster.silent or self._avoided):
            self._check_silent(workers)
        now = time.monotonic()
        self._last_well = min(self._last_well, now) if paused else math.inf
        if now - self._last_well > _PAUSE_SECONDS:
            raise ShardLost(f"worker {paused} has paused, as one does that is short of memory")

    def _check_silent(self, workers: Workers) -> None:
        """Input may be computed or held by any worker, and not only by those that have shards."""
        silent, graph = self._roster.silent, graph_of(self._tasks)
        keys = {*graph, *keys_needed_by(graph)}
        holders = self._roster.ask("who_has", keys=[*keys])
        stuck = [
            workers[0] for workers in holders.values() if workers and silent.issuperset(workers)
        ]
        running = self._roster.ask("processing", workers=None)
        if stuck := stuck + [
            worker for worker in silent if not keys.isdisjoint(running.get(worker, ()))
        ]:
            raise ShardLost(f"worker {stuck[0]} is silent")
        if self._avoided and not self._allowed & (workers.keys() - silent):
            raise ShardLost("all workers that could compute the input have gone")


def _pinned_tasks(
    name: str, body: Callable[[str, int], None], run: str, homes: Mapping[int, str]
) -> list[Delayed]:
    """`body(run, number)` on each of these workers."""
    name, tasks = f"{name}-{run}", []
    for number, home in homes.items():
        with _pinned_to(home):
            tasks.append(delayed(body, name=name)(run, number, dask_key_name=(name, number)))
    return tasks


def _pinned_to(worker: str) -> contextlib.AbstractContextManager[Any]:
    return dask.annotate(workers=[worker], allow_other_workers=False, retries=0, resources={})


def _release(futures: "list[Future[Any]]") -> None:
    """A traceback that someone keeps would otherwise keep a round's tasks and data alive."""
    while futures:
        futures.pop().release()


def _tasks_on(worker: dict[str, Any]) -> int:
    return int(worker["metrics"].get("task_counts", {}).get("executing", 0))


def _room_on(worker: dict[str, Any]) -> float:
    """What can be added to a worker before it pauses, if Dask spills all that it can."""
    metrics, pause = worker["metrics"], dask.config.get("distributed.worker.memory.pause") or 0.8
    spillable = metrics.get("managed_bytes", 0) - metrics.get("spilled_bytes", {}).get("memory", 0)
    fixed = max(metrics.get("memory", 0) - spillable, 0)
    return float(max((worker["memory_limit"] or math.inf) * pause - fixed, 1))
