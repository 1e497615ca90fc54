"""One pass over a shard's nodes: by a kernel, or by the interpreter for a Python function."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.dag import kernels
from phasedask.algorithms.dag.kernels import FINISHED, NO_FAILURE, RANK, WAITING, Flow
from phasedask.algorithms.dag.nodes import DagShard, Function, Nodes
from phasedask.algorithms.stages.wakeups import NOTHING, State, Waker
from phasedask.engine.program import FUSED_SECONDS, Task
from phasedask.errors import InputError, PhaseDaskError
from phasedask.structures import callback
from phasedask.structures.callback import Callback
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import Hand

_QUICK_SECONDS = 5e-5  # threads would only fight for the interpreter over a function this quick
_TRIAL_NODES = 64
_PADDING = 128  # keeps two threads' inputs out of one cache line


def begin(calling: bool, shard: DagShard) -> State:
    """A pass from the start, or on gathered nodes from where they are."""
    nodes = shard.active
    if shard.gathered is None:
        nodes.cells[:, WAITING] = nodes.in_degrees
        nodes.values = np.zeros(
            len(nodes.cells) * calling, shard.function.dtype if calling else float
        )
    if calling and not shard.function.is_compiled:
        shard.stage = Interpreting(nodes, shard.function, shard.fuse)
    else:
        shard.stage = Pass(nodes, shard.function if calling else None, shard.fuse)
    return shard.stage.state()


class Finished(NamedTuple):
    """A message: some of the nodes that the receiver has ghosts of."""

    ghosts: Array  # their places among those
    ranks: Array
    values: Array


class Pass(Waker):
    def __init__(self, nodes: Nodes, function: Function | None, fuse: bool) -> None:
        super().__init__(len(nodes.cells), NOTHING, fuse)
        self.nodes, self.function = nodes, function
        self.inputs = nodes.inputs
        self.failed, self.wrapper = np.array([NO_FAILURE]), None
        if function is not None and function.is_compiled:
            self.wrapper = callback.wrap(function.call, function.dtype)
            self.most_inputs = int(nodes.in_degrees.max(initial=0))
        self.unsent = {
            owner: np.arange(len(own), dtype=np.int32) for owner, own in nodes.watched.items()
        }
        ready = np.flatnonzero(nodes.cells[nodes.own, WAITING] == 0)
        self.enlist(np.add(ready, nodes.own.start, out=ready))

    def worker(self, hand: Hand) -> Callable[[int], int]:
        nodes, values = self.nodes, self.nodes.values
        raw, listed = values.view(np.uint8), kernels.room_to_list(hand)
        flow = Flow(
            nodes.arcs,
            self.inputs,
            nodes.words,
            raw,
            values.itemsize,
            nodes.shift,
            self.failed,
            listed,
        )
        room = np.empty(self.most_inputs + _PADDING if self.wrapper else 0, values.dtype)

        def work(stop_at: int) -> int:
            address = self.wrapper.address if self.wrapper else 0
            calls = Callback(address, values.ctypes.data, room.ctypes.data)
            count = kernels.wake(flow, calls, self.work, hand, stop_at)
            if self.function is not None and self.failed[0] != NO_FAILURE:
                self._raise_again(self.function, int(self.failed[0]))
            return count

        return work

    def _raise_again(self, function: Function, node: int) -> None:
        """Compiled code cannot keep an exception, so the call is repeated from Python."""
        sources = self.inputs.targets[slice(*self.inputs.offsets[node : node + 2])]
        try:
            function.call(node + self.nodes.shift, self.nodes.values[sources])
            raise PhaseDaskError("func raised an exception, but not when it was called again")
        except Exception as error:
            raise self._noted(error, node) from error.__cause__

    def _noted(self, error: Exception, node: int) -> Exception:
        error.add_note(f"This was raised for the node {self.nodes.label(node)!r}.")
        return error

    def news(self) -> Mapping[int, Finished]:
        cells, values, messages = self.nodes.cells, self.nodes.values, {}
        for owner, unsent in self.unsent.items():
            nodes = self.nodes.watched[owner][unsent]
            if (is_new := cells[nodes, WAITING] == FINISHED).any():
                nodes, self.unsent[owner] = nodes[is_new], unsent[~is_new]
                own = values[nodes] if self.function else values
                messages[owner] = Finished(unsent[is_new], cells[nodes, RANK], own)
        return messages

    def take_in(self, inbox: Mapping[int, Finished]) -> Array:
        nodes, woken = self.nodes, [NOTHING]
        for owner, (places, ranks, values) in inbox.items():
            ghosts = frozen(places + np.int32(nodes.ghosts[owner][0]))
            nodes.cells[ghosts, RANK] = ranks
            if self.function:
                nodes.values[ghosts] = values
            room = np.empty(len(nodes.cells) + 1, np.int32)
            woken.append(room[: kernels.release(nodes.arcs, nodes.words, ghosts, room)])
        return np.concatenate(woken)


class Interpreting(Pass):
    """Calling a kernel takes longer than a quick function, so here Python keeps the list too."""

    def __init__(self, nodes: Nodes, function: Function, fuse: bool) -> None:
        self.ready: deque[int] = deque()
        self.later = self.ready if fuse else deque()  # where woken nodes go
        super().__init__(nodes, function, fuse)
        self.call, self.turn, self.busy = function.call, threading.Condition(), 0
        self.is_quick, self.calls, self.seconds = False, 0, 0.0  # the last two in this round

    def enlist(self, objects: Array) -> None:
        if self.later is not self.ready:
            self.ready.extend(self.later)
            self.later.clear()
        self.ready.extend(objects.tolist())

    def state(self) -> State:
        return State(len(self.ready), sum(self.efforts))

    def end_round(self, inbox: Mapping[int, Any]) -> State:
        if self.calls:
            self.is_quick = self.seconds < self.calls * _QUICK_SECONDS
            self.efforts.append(
                self.calls * (1 + len(self.inputs.targets) // len(self.nodes.cells))
            )
            self.calls, self.seconds = 0, 0.0
        return super().end_round(inbox)

    def wake(self, task: Task) -> int:
        if task.partitions > 1 and not self.is_quick:
            return self._wake_together(task)
        return 0 if task.partition else self._wake_alone(task)

    def _wake_alone(self, task: Task) -> int:
        (evaluate, finish), ready, now = self._steps(), self.ready, time.monotonic
        calls, began, is_cancelled = 0, now(), task.cancelled.is_set
        deadline = began + FUSED_SECONDS if self.work.fused else float("inf")
        while ready and now() < deadline and not is_cancelled():
            evaluate(node := ready.popleft())
            finish(node)
            calls += 1
        self.calls, self.seconds = calls, now() - began
        return calls

    def _wake_together(self, task: Task) -> int:
        (evaluate, finish), calls = self._steps(), 0
        while (node := self._take(task)) is not None:
            began, is_done = time.monotonic(), False
            try:
                evaluate(node)
                calls, is_done = calls + 1, True
            finally:
                with self.turn:
                    if is_done:
                        finish(node)
                    else:
                        self.failed[0] = node
                    self.busy, self.calls = self.busy - 1, self.calls + 1
                    self.seconds += time.monotonic() - began
                    self.turn.notify_all()
        return calls

    def _take(self, task: Task) -> int | None:
        with self.turn:
            self.turn.wait_for(lambda: self.ready or not (self.busy and self.work.fused))
            is_quick = _TRIAL_NODES <= self.calls > self.seconds / _QUICK_SECONDS
            is_over = task.cancelled.is_set() or self.failed[0] != NO_FAILURE
            if (
                not self.ready
                or is_over
                or (self.work.fused and (is_quick or task.should_return()))
            ):
                return None
            self.busy += 1
            return self.ready.popleft()

    def _steps(self) -> tuple[Callable[[int], None], Callable[[int], None]]:
        """They read memory views, which give Python's integers several times as fast as arrays."""
        nodes, call, wake = self.nodes, self.call, self.later.append
        starts, sources, offsets, targets = (a.data for a in (*self.inputs[:2], *nodes.arcs[:2]))
        values, first, waiting = nodes.values, nodes.own.start, nodes.cells[:, WAITING].data
        label = nodes.labels.__getitem__ if isinstance(nodes.labels, range) else nodes.labels.item
        read, is_typed = values.item, values.dtype != object

        def evaluate(node: int) -> None:
            try:
                inputs = [*map(read, sources[starts[node] : starts[node + 1]])]
                values[node] = value = call(label(node - first), inputs)
                if is_typed and read(node) != value:
                    _refuse_change(value, values.dtype)
            except Exception as error:
                self._noted(error, node)
                raise

        def finish(node: int) -> None:
            waiting[node] = FINISHED
            for successor in targets[offsets[node] : offsets[node + 1]]:
                waiting[successor] = left = waiting[successor] - 1
                if not left:
                    wake(successor)

        return evaluate, finish


def _refuse_change(value: Any, dtype: np.dtype[Any]) -> None:
    """A float type may round a number, but NumPy would also turn None into NaN and 0.5 into 0."""
    if dtype.kind not in "fc" or value is None or isinstance(value, str | bytes):
        raise InputError(f"func returned {value!r}, which dtype={dtype} cannot hold")
