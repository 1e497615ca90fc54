"""Which of a graph's tasks took longest, and which chain of them held up the run."""

import heapq
from array import array
from collections.abc import Sequence
from itertools import pairwise

from phasedask.engine.trace.picture_data import TaskTimes, Timed
from phasedask.scheduler.driver import Driver

_SLOWEST, _NAMED_ON_PATH = 10, 12


def task_times(driver: Driver, phases: Sequence[Sequence[int]]) -> TaskTimes:
    graph = driver.graph
    seconds = [0.0] * len(graph)
    for block, report, _ in driver.ended:
        for task, spent in zip(block.tasks, array("f", report.task_seconds), strict=False):
            seconds[task] = spent

    def timed(task: int) -> Timed:
        return Timed(f"{graph.names[task]!s:.200}", seconds[task])

    shown = range(len(graph) - graph.unnamed)
    path = [task for task in _critical_path(graph.needs, phases, seconds) if task in shown]
    slowest = heapq.nlargest(_SLOWEST, shown, key=seconds.__getitem__)
    # Of a long path, the slowest tasks and both ends are named, and the runs between are summed.
    named = heapq.nlargest(_NAMED_ON_PATH, range(len(path)), key=lambda at: seconds[path[at]])
    if len(path) > _NAMED_ON_PATH:
        least = sum(seconds[task] for task in path) / 100
        named = [at for at in named if seconds[path[at]] >= least]
    cuts = {0, len(path)} | {at + side for at in (0, len(path) - 1, *named) for side in (0, 1)}
    runs = [path[first:end] for first, end in pairwise(sorted(cuts))] if path else []
    steps = [
        timed(run[0]) if len(run) == 1 else Timed("", sum(seconds[task] for task in run), len(run))
        for run in runs
    ]
    return TaskTimes([timed(task) for task in slowest], steps, sum(seconds))


def _critical_path(
    needs: Sequence[Sequence[int]], phases: Sequence[Sequence[int]], seconds: Sequence[float]
) -> list[int]:
    """The chain of tasks, each needed by the next, whose times add up to the most."""
    ends = list(seconds)
    end_of = ends.__getitem__
    for phase in phases[1:]:
        for task in phase:
            ends[task] += max(map(end_of, needs[task]))
    path = [max(range(len(ends)), key=end_of)] if ends else []
    while path and needs[path[-1]]:
        path.append(max(needs[path[-1]], key=end_of))
    return path[::-1]
