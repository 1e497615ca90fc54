"""Gives blocks to a Dask cluster as ordinary tasks, which Dask places, steals, spills and recovers.

Each block sends a small report as an event, so values stay on the workers. Slow tasks gain nothing
from blocks, and would lose by coming one report at a time. Once they are all that is left, Dask
gets them together, and orders and queues them as it always does.
"""

import concurrent.futures
import queue
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from distributed import Client

from phasedask.engine.cluster import internals
from phasedask.engine.progress import Progress
from phasedask.scheduler.blocks import Block, Report
from phasedask.scheduler.cargo import Cargo
from phasedask.scheduler.driver import Driver
from phasedask.scheduler.futures import await_quick_ones, survey
from phasedask.scheduler.holdings import Holdings
from phasedask.scheduler.locality import Locality
from phasedask.scheduler.lookout import Lookout
from phasedask.scheduler.packing import Packer
from phasedask.scheduler.pins import NEEDED_ELSEWHERE, Pins, Stranded
from phasedask.scheduler.shuffles import Shuffles
from phasedask.scheduler.tasks import TaskGraph
from phasedask.scheduler.worker import early_key

_DASK_SECONDS = 0.001  # that Dask's scheduler spends on a task
_SLOW_SECONDS = 0.025  # beside which its wait from one task to the next matters little
_FEW_TASKS = 50  # Dask runs so many in less time than measuring them would take
_BEARABLE_SECONDS = 1  # of Dask's overhead, that a wrong guess may cost
_HEARD = 20  # of the tasks that Dask gets together, if there is no trace to write
_POLL_SECONDS = 0.25
_SILENT_SECONDS = 2  # without a report, after which the tasks count as slow
_EXPLAIN_SECONDS = 5  # without a report, after which we look for a cause

_inboxes: dict[str, "queue.SimpleQueue[Any]"] = {}  # by run


class Cluster(Driver):
    latency, on_trial = 0.01, 256

    def __init__(
        self,
        graph: TaskGraph,
        fuse: bool,
        client: Client,
        wait: float | None,
        is_traced: bool,
        reason: str = "",
    ) -> None:
        """With a `reason`, Dask gets all tasks at once."""
        is_small = fuse and len(graph) - len(graph.futures) <= _FEW_TASKS
        self._client, self._id, self._is_traced = client, uuid.uuid4().hex, is_traced
        self._lookout = Lookout(client, wait, is_brief=is_small)
        self._lookout.check_versions()
        if reason:  # the last attempt may have ended on a value that could not travel
            self._lookout.renew_connections()
        self._count_threads()
        # Many threads would swamp the scheduler, unless their tasks are longer.
        self.slow_seconds = max(_SLOW_SECONDS, _DASK_SECONDS * self.threads)
        self.block_seconds = 4 * self.slow_seconds
        super().__init__(graph, fuse)
        self._inbox = queue.SimpleQueue[Any]()  # of reports, and of futures that have failed
        self._held, self._pins = Holdings(graph, self.block_of, client, self._inbox), Pins(graph)
        self._locality = Locality(graph, self.block_of, self.costs)
        self._shuffles = Shuffles(graph, self.costs)
        self.frontier.withhold(self._shuffles.unsent)
        self._packer = Packer(self, self._held, self._locality, client.id, self._id)
        self._large: set[int] = set()
        self._reason = reason or "the graph is small" * is_small  # for handing the rest over
        self._is_handed_over = False
        self._handed_over = 0.0, 0  # the share that was done by then, and the reports to come
        self._heard = self._explained = time.monotonic()
        self._must_clear_up = False
        self._has_fused = False  # any tasks. Such a block leaves a note on the scheduler

    def run(self, progress: Progress) -> list[Any]:
        self._must_clear_up = internals.subscribe(self._client, _receive)  # after past clients
        with internals.thread_given_up(), internals.lasting_span("phasedask blocks"):
            if not self._reason:
                await_quick_ones(self.graph.futures.values(), self.threads)
                self._large = survey(
                    self.graph.futures, self._client, self._lookout, self._pins, self._locality
                )
            _inboxes[self._id] = self._inbox
            return super().run(progress)

    def take_dask_order(self) -> None:
        if not self._reason:  # or else Dask's scheduler is about to find it
            super().take_dask_order()

    def cut_blocks(self) -> list[Block]:
        if self._shuffles.unsent and not self._is_handed_over:
            self._send_shuffles()
        if self._reason and not self._is_handed_over:
            self._hand_over()
        if self.graph.annotations:
            annotations_of = self._pins.annotations_of
            self.frontier.ready.sort(key=lambda task: annotations_of(task).get("priority", 0))
        return [] if self._is_handed_over else super().cut_blocks()

    def share_done(self) -> float:
        if not self._is_handed_over:
            return super().share_done()
        share, reports = self._handed_over
        return 1 - (1 - share) * self.frontier.unfinished / max(reports, 1)

    def admission(self) -> Callable[[int], bool]:
        is_restricted = self._large or self.graph.annotations or self._pins.workers
        rules: list[Callable[[int, int], bool]] = [self._can_join] if is_restricted else []
        if self._locality.matters():
            share = 2 * self.threads / self.workers
            home = self._locality.choose_home(self.frontier.ready, self.running, share)
            self._locality.home_of_block[self.next_number()] = home
            rules.append(partial(self._locality.admits, home))
        return Cargo(self.frontier, self.costs.nbytes, rules).admit

    def has_room_for(self, weight: float) -> bool:
        """Twice the threads hide the latency. An adaptive cluster has to see more to grow."""
        shuffling = len(self._shuffles.running)
        least = self.block_seconds if shuffling else self.latency
        is_busy = (
            len(self.running) >= self.threads and time.monotonic() < self._heard + _POLL_SECONDS
        )
        if is_busy and len(self.frontier.ready) * weight < least:
            return False  # since the next report may add enough to pay for a block
        ahead = min(self.costs.seconds_left / self.block_seconds / 8, 100 * self.threads)
        most = max(2 * self.threads, ahead * (weight < self.block_seconds))
        return len(self.running) - shuffling < most

    def submit(self, blocks: list[Block]) -> None:
        self._submit(blocks, held=blocks)

    def next_reports(self) -> list[Report]:
        if not self.frontier.unfinished:  # Dask has all, and none will report
            return []
        try:
            found = [self._inbox.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            self._wait()
            return []
        while not self._inbox.empty():
            found.append(self._inbox.get())
        for future in (outcome for outcome in found if not isinstance(outcome, Report)):
            self._held.raise_error_of(future)
        self._heard = self._explained = time.monotonic()
        if self._heard - self._lookout.looked > 1:
            self._look_around()
        return [outcome for outcome in found if isinstance(outcome, Report)]

    def take_in(self, report: Report) -> None:
        if (block := self.running.get(report.block)) is None:
            return
        finished = block.tasks[block.finished : report.finished]
        self._large.update(report.large)
        if report.has_seceded:
            self._reason = self._reason or "a task gave up its thread"
        source = self._held.block_keys[block.number]
        if report.is_busy:
            source, whole = early_key(self._id, block.number), source
            self._held.split_off(source, whole, block.number, finished)
        if report.immovable and not self._is_handed_over:
            self._keep_in_place(block, finished, source, report)
        # A running block counts as one more value, so that it is not let go too soon.
        self._held.count_live(block.number, len(finished) - (not report.is_busy))
        super().take_in(report)
        self._locality.note(report, finished)
        self._shuffles.finish(finished)

    def forget(self, tasks: list[int]) -> None:
        for task in tasks:
            if (block := self.block_of[task]) is not None:
                self._held.count_live(block, -1)

    def follow_dask(self) -> None:
        # A few slow tasks are too little evidence to give up the gain on a million.
        if self._dask_overhead() < max(4 * self.costs.seconds_run, _BEARABLE_SECONDS):
            self._reason = self._reason or "the tasks were slow"

    def wanted_values(self) -> list[Any]:
        self._split_off_wanted()
        return self._held.gather(self.graph.wanted, partial(self._lookout.roster.call, self._wait))

    def close(self) -> None:
        del _inboxes[self._id]
        self._held.keep_only(())
        if self._client.status == "running" and (self._has_fused or self._must_clear_up):
            clear_up = self._client.run_on_scheduler, internals.clear_up, self._id
            cleared = internals.start_call(self._client, *clear_up)
            concurrent.futures.wait([cleared], _SILENT_SECONDS * self._has_fused)

    def _count_threads(self) -> None:
        threads = [worker["nthreads"] for worker in self._lookout.workers.values()] or [1]
        self.workers, self.threads = len(threads), sum(threads)

    def _look_around(self) -> None:
        self._lookout.look()
        self._count_threads()
        self._pins.check(self._lookout.workers)

    def _wait(self) -> None:
        """Called now and then while nothing is heard."""
        self._look_around()
        now = time.monotonic()
        if now - self._explained > _EXPLAIN_SECONDS:
            self._lookout.explain_wait(map(self._held.block_keys.get, self.running))
            self._check_transfers()
            self._explained = now
        if not self._lookout.workers:  # then silence says nothing of the tasks
            self._heard = now
        if self.frontier.ready and now - self._heard > max(_SILENT_SECONDS, self._dask_overhead()):
            self._reason = self._reason or "no task had finished for a while"

    def _check_transfers(self) -> None:
        """A task may have changed a value since it was tried, and not all futures are tried."""
        blocks = {self._held.block_keys[number]: block for number, block in self.running.items()}

        def inputs_of(key: Any) -> Iterable[Any]:
            return self._packer.inputs_of(blocks[key]) if key in blocks else ()

        if self._has_fused and self._lookout.is_any_stuck(inputs_of):
            raise Stranded(NEEDED_ELSEWHERE)

    def _dask_overhead(self) -> float:
        return self.frontier.unfinished * _DASK_SECONDS

    def _keep_in_place(
        self, block: Block, finished: list[int], source: Any, report: Report
    ) -> None:
        """What needs these values goes to their worker. The block's other values are set free."""
        self._pins.keep(report.immovable, report.worker)
        if report.is_busy:  # the last task's value will share a bundle with them
            self._pins.keep([block.tasks[report.finished]], report.worker)
        stuck = set(report.immovable)
        if others := [task for task in finished if task not in stuck]:
            key = f"movable-values-0{self._id}", block.number, report.finished
            there = self._pins.annotations_for(report.worker)
            self._held.split_off(key, source, block.number, others, **there)

    def _split_off_wanted(self) -> None:
        """The client may be unable to load the other values of their bundles."""
        wanted, block_of, dependents = set(self.graph.wanted), self.block_of, self.graph.dependents
        for block, *_ in self.ended:
            others = (task for task in block.tasks if task not in wanted)
            if wanted.isdisjoint(block.tasks) or all(
                block_of[user] == block.number for task in others for user in dependents[task]
            ):
                continue
            by_source = defaultdict(list)
            for task in wanted.intersection(block.tasks):
                by_source[self._held.key_of(task)].append(task)
            for number, (source, tasks) in enumerate(by_source.items()):
                key = f"wanted-values-0{self._id}", block.number, number
                self._held.split_off(key, source, block.number, tasks)

    def _can_join(self, first: int, task: int) -> bool:
        """A block draws its inputs to one worker, has one set of annotations, and fails whole."""
        annotations, needs = self.graph.annotations.get(first, {}), self.graph.needs
        if annotations != self.graph.annotations.get(task, {}) or annotations.get("retries"):
            return False
        if not self._pins.may_follow(first, task):
            return False
        return all(need in needs[first] for need in self._large.intersection(needs[task]))

    def _send_shuffles(self) -> None:
        blocks = [self.new_block([task]) for task in self._shuffles.take_ready()]
        self._submit(
            blocks, [block for block in blocks if block.tasks[0] in self._shuffles.outputs]
        )
        memory = sum(worker["memory_limit"] or 1 << 30 for worker in self._lookout.workers.values())
        if self._shuffles.unsent and self._shuffles.hold_too_much(memory):
            self._reason = self._reason or "a shuffle had much to send"
        elif not (self.running or self.frontier.ready):
            self._reason = self._reason or "its shuffles needed each other"

    def _hand_over(self) -> None:
        """Not while a block may yet stop early, since tasks could not name their inputs."""
        self.fuse = False  # so that no more such blocks are cut
        if any(len(block.tasks) - block.finished > 1 for block in self.running.values()):
            return
        self._is_handed_over, rest = True, self._unsent_in_order()
        blocks, wanted = [self.new_block([task]) for task in rest], set(self.graph.wanted)
        # A report delays the news of its task's end, and a few are enough for a progress bar.
        for number, block in enumerate(() if self._is_traced else blocks, 1):
            block.reports = not number % max(len(blocks) // _HEARD, _FEW_TASKS)
            self.frontier.unfinished -= not block.reports
        self._handed_over = self.costs.share_done(), self.frontier.unfinished
        self._submit(blocks, held=[block for block in blocks if block.tasks[0] in wanted])
        self._held.keep_only(self.block_of[task] for task in wanted)
        if rest:
            self.notes.append(
                f"{self._reason}, so Dask got the last {len(rest):,} together, each alone"
            )

    def _unsent_in_order(self) -> list[int]:
        tasks, given = (task for phase in self.graph.phases() for task in phase), self.graph.futures
        return [task for task in tasks if self.block_of[task] is None and task not in given]

    def _submit(self, blocks: list[Block], held: list[Block]) -> None:
        tasks: list[Any] = []
        missing, order = self._lookout.missing_modules, {}
        for block in blocks:
            self._has_fused |= len(block.tasks) > 1
            annotations = self._pins.annotations_of(block.tasks[0])
            for sent in self._packer.tasks_for(block, annotations, missing, self._is_handed_over):
                tasks.append(sent)
                # From only a part of the graph, Dask would find an order that keeps more values.
                if self.order:
                    order[sent[0].key] = self.order[block.tasks[0]]
        if tasks:
            keys = {self._held.block_keys[block.number]: block.number for block in held}
            self._held.submit(tasks, keys, order)


def _receive(event: tuple[float, Any]) -> None:
    run, *report = event[1]
    if (inbox := _inboxes.get(run)) is not None:
        inbox.put(Report(*report))
