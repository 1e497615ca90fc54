"""One pass over a shard's nodes by a kernel: to find their ranks, or with a compiled function."""

from collections.abc import Callable, Mapping

import numpy as np

from phasedask.algorithms.dag import kernels
from phasedask.algorithms.dag.kernels import FINISHED, NO_FAILURE, RANK, WAITING, Flow
from phasedask.algorithms.dag.nodes import Function, Nodes
from phasedask.errors import PhaseDaskError
from phasedask.framework.wakeups import GraphWaker
from phasedask.graph.labels import Labels
from phasedask.structures import callback
from phasedask.structures.callback import Callback
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import Buffer

_PADDING = 128  # keeps two threads' inputs out of one cache line


class Pass(GraphWaker[Nodes]):
    """From the start, or on gathered nodes from where they are."""

    def __init__(self, nodes: Nodes, calling: bool) -> None:
        function = nodes.function if calling else None
        if nodes.home is None:
            nodes.cells[: nodes.count, WAITING] = nodes.in_degrees
            nodes.values = np.zeros(nodes.graph.size, function.dtype) if function else np.zeros(0)
        super().__init__(nodes, lambda own: nodes.cells[own, WAITING] == FINISHED)
        self.function, self.failed = function, np.array([NO_FAILURE])
        is_compiled = function is not None and function.is_compiled
        self.wrapper = callback.wrap(*function[:2]) if function and is_compiled else None
        self.room = int(nodes.in_degrees.max(initial=0)) + _PADDING if is_compiled else 0
        self.enlist(np.flatnonzero(nodes.cells[: nodes.count, WAITING] == 0))

    def worker(self, buffer: Buffer) -> Callable[[int], int]:
        nodes, values = self.host, self.host.values
        graph, listed = (nodes.arcs, nodes.inputs, nodes.words), kernels.room_to_list(buffer)
        flow = Flow(*graph, values.view(np.uint8), values.itemsize, self.first, self.failed, listed)
        room = np.empty(self.room, values.dtype)

        def work(stop_at: int) -> int:
            address = self.wrapper.address if self.wrapper else 0
            calls = Callback(address, values.ctypes.data, room.ctypes.data)
            count = kernels.wake(flow, calls, self.worklist, buffer, stop_at)
            if self.function is not None and self.failed[0] != NO_FAILURE:
                self._raise_again(self.function, int(self.failed[0]))
            return count

        return work

    def send(self) -> Mapping[int, tuple[Array, ...]]:
        ranks = self.host.cells[:, RANK]
        return (
            self.feed.changes(ranks, self.host.values)
            if self.function
            else self.feed.changes(ranks)
        )

    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        nodes, woken = self.host, np.empty(self.count + 1, np.int32)
        nodes.cells[ghosts, RANK] = beside[0]
        if self.function:
            nodes.values[ghosts] = beside[1]
        return woken[: kernels.release(nodes.arcs, nodes.words, frozen(ghosts), woken)]

    def noted(self, error: Exception, node: int) -> Exception:
        error.add_note(f"This was raised for the node {Labels(self.host.labels)[node]!r}.")
        return error

    def _raise_again(self, function: Function, node: int) -> None:
        """Compiled code cannot keep an exception, so the call is repeated from Python."""
        sources = self.host.inputs.targets[slice(*self.host.inputs.offsets[node : node + 2])]
        try:
            function.call(node + self.first, self.host.values[sources])
            raise PhaseDaskError("func raised an exception, but not when it was called again")
        except Exception as error:
            raise self.noted(error, node) from error.__cause__
