"""One pass over a shard's nodes by a kernel: to find their ranks, or with a compiled function."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from phasedask.framework.wakeups import GraphWaker
from phasedask.programs.dag import kernels
from phasedask.programs.dag.compiling import NO_CALLER, Caller
from phasedask.programs.dag.kernels import FINISHED, RANK, WAITING, Flow
from phasedask.programs.dag.nodes import Nodes
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import Buffer


class Pass(GraphWaker[Nodes]):
    """From the start, or on gathered nodes from where they are."""

    def __init__(self, nodes: Nodes, calling: bool) -> None:
        waiting, offsets = nodes.cells[: nodes.count, WAITING], nodes.entering.offsets
        if nodes.home is None:
            np.subtract(offsets[1:], offsets[:-1], out=waiting, casting="unsafe")
        super().__init__(nodes, lambda own: waiting[own] == FINISHED)
        self.calling, self.sent = calling, [nodes.cells[:, RANK]]  # of each node that finishes
        if calling:
            self.sent += [nodes.values, nodes.states] if len(nodes.states) else [nodes.values]
        self.enlist(np.flatnonzero(waiting == 0))

    def worker(self, buffer: Buffer) -> Callable[[int], int]:
        flow = flow_of(self.host, len(buffer.taken))

        def wake(caller: Caller, stop_at: int) -> int:
            return kernels.wake(flow, caller, self.worklist, buffer, stop_at)

        return self.host.caller(wake) if self.calling else partial(wake, NO_CALLER)

    def ranks_of(self, own: Array) -> Array | None:
        if not self.calling:
            return None
        cells = self.host.cells[own]
        return (cells[:, RANK] + 1) * (cells[:, WAITING] == FINISHED)

    def send(self) -> Mapping[int, tuple[Array, ...]]:
        return self.feed.changes(*self.sent)

    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        nodes, woken = self.host, np.empty(self.count + 1, np.int32)
        for column, found in zip(self.sent, beside, strict=True):
            column[ghosts] = found
        return woken[: kernels.release(nodes.arcs, nodes.words, frozen(ghosts), woken)]


def flow_of(nodes: Nodes, batch: int) -> Flow:
    """For one thread, which takes so many nodes at a time."""
    values = nodes.values if nodes.function.is_compiled else np.empty(0)
    graph, listed = (nodes.arcs, nodes.inputs, nodes.words), kernels.room_to_list(batch)
    return Flow(*graph, values.view(np.uint8), values.itemsize, listed)
