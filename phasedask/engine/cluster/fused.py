"""The driver's side of fused rounds.

    driver ──── Start ───> worker 0: [fused task] process ═╗ ╔═> reconcile ──── Done ───> driver
           └─── Start ───> worker 1: [fused task] process ═╩═╩═> reconcile ──── Done ───┘

Many rounds share one `dask.delayed` graph, whose tasks stay on the workers for a while. Steps,
input and results go straight to them, and so the scheduler has no part in a round.
"""

import concurrent.futures
import contextlib
import itertools
import queue
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from distributed import Client, Future

from phasedask.engine.cluster import internals
from phasedask.engine.cluster.channel import (
    Channel,
    Close,
    Closed,
    Done,
    Failed,
    Left,
    Sent,
    Start,
    Wanting,
)
from phasedask.engine.cluster.fused_worker import HANDLER
from phasedask.engine.cluster.pickling import Pickled
from phasedask.engine.cluster.roster import Roster
from phasedask.engine.cluster.transport import POLL_SECONDS
from phasedask.engine.rounds import Round
from phasedask.engine.shards import Report, ShardLost

CLOSE_SECONDS = 2
_CONNECT_SECONDS = 1  # after which a run begins without its channels, and takes them if they come
_NOTICE_SECONDS = 5  # in which the scheduler should learn that a worker has died


class FusedRounds:
    """`submit` starts fused tasks, by number, on their workers. `look` raises if one is lost."""

    def __init__(
        self,
        client: Client,
        roster: Roster,
        run: str,
        homes: Sequence[str],
        threads: Mapping[str, int],
        submit: Callable[[Mapping[int, str]], "list[Future[Any]]"],
        look: Callable[[], None],
    ) -> None:
        self._client, self._roster, self._run, self._homes = client, roster, run, homes
        self._threads, self._submit, self._look = threads, submit, look
        self._channels: dict[str, Channel] = {}
        self._inbox = queue.SimpleQueue[tuple[str, Any]]()  # None stands for a channel's end
        self._numbers, self._tasks = itertools.count(), dict[int, Future[Any]]()
        self._on_duty: dict[int, str] = {}  # the tasks that have not left, and their workers
        self._calls: list[concurrent.futures.Future[None]] = []

    def connect(self) -> None:
        answers = {home: concurrent.futures.Future[None]() for home in self._threads}
        for home, answer in answers.items():
            self._calls.append(internals.start_call(self._client, self._talk, home, answer))
        hopeful = [answer for home, answer in answers.items() if self._roster.may_reach(home)]
        concurrent.futures.wait(hopeful, _CONNECT_SECONDS)
        for home in answers:
            self._roster.note_reach(home, home in self._channels)

    @property
    def is_open(self) -> bool:
        return len(self._channels) == len(self._threads)

    def run(self, round_: Round, pickled: Callable[[Any], Pickled]) -> list[Report]:
        """What the round needs has to be on its shards' workers."""
        starts, senders, work = defaultdict(list), Counter[str](), Counter[str]()
        for shard, assignment in round_.assignments.items():
            home = self._homes[shard]
            needs = [need.key for need in round_.needs.get(shard, ())]
            starts[home].append(Sent(pickled(assignment), shard, assignment.partitions, needs))
            senders[home] += assignment.partitions > 0
            work[home] += max(assignment.partitions, 1)
        for home in list(starts):
            elsewhere = senders.total() - senders[home]
            self._channels[home].send(Start(round_.number, elsewhere, starts.pop(home)))
        self._call_tasks(work)
        reports, next_look = dict[int, Report](), time.monotonic() + POLL_SECONDS
        while len(reports) < len(round_.assignments):
            match self._next_message(next_look):
                case Done(round_.number, shard, report):
                    reports[shard] = report.open()
                case Failed(round_.number, error):
                    raise internals.received_error(error.open())
                case Wanting():
                    self._call_tasks(work)
            if time.monotonic() >= next_look:
                self._check_tasks()
                next_look = time.monotonic() + POLL_SECONDS
        return [reports[shard] for shard in round_.assignments]

    def _call_tasks(self, work: Mapping[str, int]) -> None:
        """One graph, of all the tasks that the workers lack for so many pieces of work each."""
        present = Counter(self._on_duty.values())
        called = {
            next(self._numbers): home
            for home, count in work.items()
            for _ in range(min(count, self._threads[home]) - present[home])
        }
        if called:
            # Not sooner. A task that is released before Dask has seen it end is never shown.
            for task in [task for task in self._ended() if self._tasks[task].done()]:
                self._tasks.pop(task).release()
            self._tasks.update(zip(called, self._submit(called), strict=True))
            self._on_duty |= called

    def close(self) -> set[str]:
        """Returns the workers that had a channel, and so free their shards by themselves."""
        told, deadline = set(self._channels), time.monotonic() + CLOSE_SECONDS
        try:
            for home in told:
                self._channels[home].send(Close())
            self._await_closing({home for home in told if self._channels[home].is_open}, deadline)
        finally:
            for call in self._calls:
                call.cancel()
            while self._tasks:
                self._tasks.popitem()[1].release()
        return told

    def _await_closing(self, homes: set[str], deadline: float) -> None:
        with contextlib.suppress(queue.Empty, TimeoutError, concurrent.futures.CancelledError):
            while homes:
                home, message = self._inbox.get(timeout=_until(deadline))
                if isinstance(message, Left | Closed):
                    for task in message.tasks if isinstance(message, Closed) else [message.task]:
                        self._on_duty.pop(task, None)
                if isinstance(message, Closed | None):
                    homes.discard(home)
            for task in self._ended():
                if not self._tasks[task].done() and self._client.status == "running":
                    self._tasks[task].exception(timeout=_until(deadline))

    def _ended(self) -> set[int]:
        return self._tasks.keys() - self._on_duty.keys()

    def _next_message(self, deadline: float) -> Any:
        try:
            home, message = self._inbox.get(timeout=_until(deadline))
        except queue.Empty:
            return None
        if isinstance(message, Left):
            self._on_duty.pop(message.task, None)
        if message is None:
            # The next attempt would choose a dead worker again if the scheduler still listed it.
            for _ in range(_NOTICE_SECONDS * 50):
                self._look()
                time.sleep(1 / 50)
            raise ShardLost(f"the connection to worker {home} was lost")
        return message

    def _check_tasks(self) -> None:
        self._look()
        for task, home in self._on_duty.items():
            if (status := self._tasks[task].status) in ("error", "cancelled", "lost"):
                raise ShardLost(f"a task on worker {home} has the status {status}")

    async def _talk(self, home: str, answered: "concurrent.futures.Future[None]") -> None:
        client, channel = self._client, Channel(internals.loop_of(self._client))
        try:
            if comm := await internals.call(client, home, HANDLER, client=client.id, run=self._run):
                self._channels[home] = channel
                self._roster.note_reach(home, True)
                answered.set_result(None)
                await channel.listen(comm, lambda message: self._inbox.put((home, message)))
            else:
                self._roster.forget(home)
        except OSError:
            pass
        finally:
            if answered.done():
                self._inbox.put((home, None))
            else:
                answered.set_result(None)


def _until(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.001)
