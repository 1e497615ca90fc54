"""Runs a `TaskGraph` where a `Runner` says, and writes its trace."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from phasedask.engine.cluster.clients import checked_client, is_in_task
from phasedask.engine.plan import Plan
from phasedask.engine.progress import Progress
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace, with_picture_data
from phasedask.engine.trace.history import BlockRecord, RoundRecord
from phasedask.engine.trace.picture_data import MOST_WATCHED, PictureData, Ranks, rank_sample
from phasedask.errors import ClusterError
from phasedask.scheduler.driver import Driver
from phasedask.scheduler.pins import Stranded
from phasedask.scheduler.tasks import TaskGraph
from phasedask.scheduler.threads import Threads
from phasedask.scheduler.timings import task_times


def run_graph(
    name: str, graph: TaskGraph, runner: Runner, is_traced: bool = True
) -> tuple[list[Any], Driver]:
    """The wanted values, and the driver, for `trace_of`. The graph has no cycle."""

    def run(driver: Driver) -> tuple[list[Any], Driver]:
        return driver.run(Progress(name, runner.progress)), driver

    if runner.client is None:
        return run(_local_driver()(graph, runner.fuse, runner.threads or CPU_COUNT))
    from phasedask.scheduler.cluster import Cluster

    on_cluster = partial(Cluster, graph, runner.fuse, runner.client, runner.wait, is_traced)
    try:
        return run(on_cluster())
    except Stranded as stranded:
        reason = f"{stranded} and the run began again"
    return run(on_cluster(reason))


def _local_driver() -> type[Threads]:
    if not is_in_task():
        return Threads
    from phasedask.scheduler.nested import ThreadsInTask

    return ThreadsInTask


@contextmanager
def with_our_errors(runner: Runner, function: Any, data: Any) -> Iterator[None]:
    """For this package's own callers, which promise `InputError` and `ClusterError`."""
    if (client := checked_client(runner.client)) is None:
        yield
        return
    from distributed import KilledWorker

    from phasedask.engine.cluster.pickling import Pickled
    from phasedask.scheduler.lookout import Lookout

    Pickled.of(data)
    Lookout(client, runner.wait).check_loading(function)
    try:
        yield
    except (KilledWorker, CancelledError) as error:
        raise ClusterError(f"a task or its input was lost ({error!r})") from error


def plan_for(runner: Runner, workers: int, threads: int, reason: str) -> Plan:
    each = max(threads // workers, 1)
    return Plan(workers, each, runner.fuse, False, 0, math.inf, math.inf, reason, runner.detail)


def trace_of(name: str, driver: Driver, runner: Runner, phases: Sequence[Sequence[int]]) -> Trace:
    """A block's round is one more than the latest of its inputs'."""
    reason = f"blocks of about {driver.block_seconds * 1000:g} ms, from the measured times of tasks"
    trace = Trace(name, plan_for(runner, driver.workers, driver.threads, reason))
    round_of, by_round = dict[int, int](), defaultdict(list)
    for ended in sorted(driver.ended, key=lambda ended: ended[0].number):
        number = 1 + max((round_of[source] for source in ended[0].sources), default=-1)
        round_of[ended[0].number] = number
        by_round[number].append(ended)
    workers = sorted({report.worker for _, report, _ in driver.ended})
    shards, rows = {worker: shard for shard, worker in enumerate(workers)}, dict[int, int]()
    for _, blocks in sorted(by_round.items()):
        records, partitions, seconds = [], Counter[str](), defaultdict[str, float](float)
        for block, report, _ in blocks:
            kinds = {driver.graph.kind_names[kind[0]]: (kind[1], kind[2]) for kind in report.kinds}
            where = report.worker, shards[report.worker], partitions[report.worker]
            when = report.start, report.seconds, 0.0
            sources = tuple(sorted(rows[source] for source in block.sources))
            records.append(
                BlockRecord("process", *where, report.finished, *when, {}, sources, kinds)
            )
            rows[block.number] = len(rows)
            partitions[report.worker] += 1
            for kind, (_, spent) in kinds.items():
                seconds[kind] += spent
        start, end = min(block[0].submitted for block in blocks), max(block[2] for block in blocks)
        step = max(seconds, key=seconds.__getitem__, default="none")
        trace.rounds.append(RoundRecord(step, tuple(records), start, end - start))
    trace.counters = {"tasks": sum(round_.objects for round_ in trace.rounds), "blocks": len(rows)}
    trace.notes = driver.notes
    data = _ranks_and_rounds(driver, phases, round_of)
    trace.phases = len(phases) - driver.graph.unnamed
    return with_picture_data(trace, replace(data, times=task_times(driver, phases)))


def _ranks_and_rounds(
    driver: Driver, phases: Sequence[Sequence[int]], round_of: dict[int, int]
) -> PictureData:
    sample = rank_sample(count := len(driver.graph) - driver.graph.unnamed)
    blocks = [driver.block_of[task] for task in sample.tolist()]
    rounds = [-1 if block is None else round_of[block] for block in blocks]
    ranks = Ranks(count, driver.graph.ranks(phases)[sample], np.array(rounds, np.int32))
    each = {
        task: round_ for task, round_ in enumerate(rounds) if round_ >= 0 and count <= MOST_WATCHED
    }
    return PictureData("Tasks", {"keys": [], "pairs": []}, each, ranks=ranks)
