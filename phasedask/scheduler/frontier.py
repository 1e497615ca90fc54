"""Which tasks are ready, and how blocks are cut from them.

A block begins with tasks of the frontier, and goes on with whatever those make ready, over many
ranks. It needs nothing that is unfinished outside it, so blocks never wait for each other in a
circle. The frontier is a stack, as in Dask: what a task makes ready runs next, which frees values
early.
"""

from collections.abc import Callable, Sequence, Set

from phasedask.scheduler.tasks import TaskGraph


class Frontier:
    def __init__(self, graph: TaskGraph) -> None:
        self.graph, self.unfinished = graph, len(graph)
        self.ready = [task for task in reversed(graph.roots) if task not in graph.futures]
        self.users = list(map(len, graph.dependents))  # that have yet to run, and the caller
        for task in graph.wanted:
            self.users[task] += 1
        self._waiting = list(map(len, graph.needs))
        self.finish(list(graph.futures))

    def cut(
        self,
        weights: Sequence[float],
        seconds: float,
        starts: int,
        fork_seconds: float,
        admit: Callable[[int], bool] | None,
    ) -> list[int]:
        """A block of about so many `seconds`, with at most `starts` tasks of the frontier.

        It ends early once it has made `fork_seconds` of work ready, which others could share.
        `admit` is asked for each task whether it may join those before it.
        """
        kinds, dependents, waiting = self.graph.kinds, self.graph.dependents, self._waiting
        tasks: list[int] = []
        following: list[int] = []
        left: dict[int, int] = {}  # what each task still waits for, after the block's own
        while following or (starts and self.ready):
            source = following or self.ready
            weight = weights[kinds[task := source.pop()]]
            if (tasks and weight > seconds) or (admit and not admit(task)):
                if source is following:  # it becomes ready when the block ends
                    starts *= weight <= seconds  # more values would pile up in front of it
                    continue
                self.ready.append(task)
                break
            if source is self.ready:
                starts -= 1
            elif following and (len(following) + 1) * weight > fork_seconds:
                break
            tasks.append(task)
            seconds -= weight
            for dependent in dependents[task]:
                left[dependent] = remaining = (left.get(dependent) or waiting[dependent]) - 1
                if not remaining:
                    following.append(dependent)
        return tasks

    def give_back(self, tasks: Sequence[int]) -> None:
        """Those of a block that it has not begun. The others of the block finish after this."""
        self.ready += [task for task in reversed(tasks) if not self._waiting[task]]

    def begin(self, task: int) -> None:
        """A task is running, so the end of those before it in its block must not make it ready."""
        self._waiting[task] = -1

    def withhold(self, tasks: Set[int]) -> None:
        """These never become ready, since the driver sends them in a way of its own."""
        for task in tasks:
            self.begin(task)
        self.ready[:] = [task for task in self.ready if task not in tasks]

    def finish(self, tasks: Sequence[int]) -> list[int]:
        """Returns the tasks whose values nothing needs any more."""
        needs, dependents = self.graph.needs, self.graph.dependents
        waiting, users, woken, unused = self._waiting, self.users, [], []
        for task in tasks:
            waiting[task] = -1
            for dependent in dependents[task]:
                waiting[dependent] -= 1
                if not waiting[dependent]:
                    woken.append(dependent)
            for need in needs[task]:
                users[need] -= 1
                if not users[need]:
                    unused.append(need)
        self.ready += [task for task in woken if not waiting[task]]
        self.unfinished -= len(tasks)
        return unused

    def prefer(self, order: Sequence[float]) -> None:
        """From now on, tasks that come earlier in this order go first."""
        for tasks in (self.ready, *self.graph.dependents):
            tasks.sort(key=order.__getitem__, reverse=True)
