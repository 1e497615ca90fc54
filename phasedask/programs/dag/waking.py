"""One pass over a shard's nodes by wake-ups: to find their ranks, or to call the function."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from phasedask.engine.step import Task
from phasedask.framework.wakeups import GraphWaker
from phasedask.programs.dag import kernels
from phasedask.programs.dag.calling import Calling, flow_of
from phasedask.programs.dag.compiling import NO_CALLER
from phasedask.programs.dag.kernels import FINISHED, RANK, WAITING
from phasedask.programs.dag.nodes import Nodes
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import STOP_AT, Buffer

QUICK_SECONDS = 5e-5  # threads would only fight for the interpreter over calls this quick
_TRIAL_NODES = 64


class Pass(GraphWaker[Nodes]):
    """From the start, or on gathered nodes from where they are."""

    def __init__(self, nodes: Nodes, calling: bool) -> None:
        waiting, offsets = nodes.cells[: nodes.count, WAITING], nodes.entering.offsets
        if nodes.home is None:
            np.subtract(offsets[1:], offsets[:-1], out=waiting, casting="unsafe")
        super().__init__(nodes, lambda vertices: waiting[vertices] == FINISHED)
        self.calling, self.sent = calling, [nodes.cells[:, RANK]]  # of each node that finishes
        if calling:
            self.sent += [nodes.values, nodes.states] if len(nodes.states) else [nodes.values]
            self.first_effort = 1
        self.threads: list[Calling] = []  # of this round
        self.enlist(np.flatnonzero(waiting == 0))

    def prepare(self) -> None:
        self.threads = []

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        if not self.calling:
            return partial(kernels.wake, flow_of(self.host), NO_CALLER)
        self.threads.append(calling := Calling(self.host, task))

        def wake(buffer: Buffer) -> None:
            calls, seconds = self.summary()
            if not (task.partition and _TRIAL_NODES <= calls > seconds / QUICK_SECONDS):
                end_budget = partial(buffer.counts.put, STOP_AT, 0)
                calling.run(partial(kernels.wake, buffer=buffer), end_budget)

        return wake

    def summary(self) -> tuple[int, float]:
        """This round's calls of a Python function, and their seconds."""
        return sum(one.calls for one in self.threads), sum(one.seconds for one in self.threads)

    def ranks_of(self, objects: Array) -> Array | None:
        if not self.calling:
            return None
        cells = self.host.cells[objects]
        return (cells[:, RANK] + 1) * (cells[:, WAITING] == FINISHED)

    def send(self) -> Mapping[int, tuple[Array, ...]]:
        return self.feed.changes(*self.sent)

    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        nodes, woken = self.host, np.empty(self.count + 1, np.int32)
        for column, found in zip(self.sent, beside, strict=True):
            column[ghosts] = found
        return woken[: kernels.release(nodes.arcs, nodes.words, frozen(ghosts), woken)]
