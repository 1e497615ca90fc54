"""A pass that calls a Python function.

Calling a kernel takes longer than a quick function does, so here Python keeps the worklist too.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.programs.dag.compiling import NO_FAILURE
from phasedask.programs.dag.function import DONE, FAILED, PENDING, Failure, noted, refuse_change
from phasedask.programs.dag.kernels import FINISHED
from phasedask.programs.dag.nodes import Nodes
from phasedask.programs.dag.waking import Pass
from phasedask.structures.jit import Array

_QUICK_SECONDS = 5e-5  # threads would only fight for the interpreter over a function this quick
_TRIAL_NODES = 64


class Interpreting(Pass):
    def __init__(self, nodes: Nodes, calling: bool) -> None:
        self.ready: deque[int] = deque()
        self.later = self.ready if nodes.plan.fuse else deque()  # where woken nodes go
        super().__init__(nodes, calling)
        self.changed, self.busy = threading.Condition(), 0
        self.is_quick, self.calls, self.seconds = False, 0, 0.0  # the last two in this round
        self.last_round = 0, 0.0

    def enlist(self, objects: Array) -> None:
        if self.later is not self.ready:
            self.ready.extend(self.later)
            self.later.clear()
        self.ready.extend(objects.tolist())

    def partitions(self) -> int:
        return len(self.ready) and self.plan.threads

    def receive(self, inbox: Mapping[int, Any]) -> None:
        self.last_round = self.calls, self.seconds
        if self.calls:
            self.is_quick = self.seconds < self.calls * _QUICK_SECONDS
            self.efforts.append(self.calls * (1 + len(self.host.inputs.targets) // self.count))
            self.calls, self.seconds = 0, 0.0
        super().receive(inbox)

    def summary(self) -> tuple[int, float]:
        """The last round's calls, and their seconds."""
        return self.last_round

    def work(self, task: Task) -> int:
        if task.partitions > 1 and not self.is_quick:
            return self._wake_together(task)
        return 0 if task.partition else self._wake_alone(task)

    def _wake_alone(self, task: Task) -> int:
        (evaluate, finish), ready, now = self._steps(), self.ready, time.monotonic
        calls, began, is_cancelled = 0, now(), task.cancelled.is_set
        deadline = began + FUSED_SECONDS if self.plan.fuse else float("inf")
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
                with self.changed:
                    if is_done:
                        finish(node)
                    else:
                        self.host.failed[0] = node
                    self.busy, self.calls = self.busy - 1, self.calls + 1
                    self.seconds += time.monotonic() - began
                    self.changed.notify_all()
        return calls

    def _take(self, task: Task) -> int | None:
        with self.changed:
            self.changed.wait_for(lambda: self.ready or not (self.busy and self.plan.fuse))
            is_quick = _TRIAL_NODES <= self.calls > self.seconds / _QUICK_SECONDS
            is_over = task.cancelled.is_set() or self.host.failed[0] != NO_FAILURE
            if not self.ready or is_over or (self.plan.fuse and (is_quick or task.should_return())):
                return None
            self.busy += 1
            return self.ready.popleft()

    def _steps(self) -> tuple[Callable[[int], None], Callable[[int], None]]:
        """They read memory views, which give Python's integers several times as fast as arrays."""
        nodes, function, wake = self.host, self.host.function, self.later.append
        starts, sources, offsets, targets = (a.data for a in (*nodes.inputs[:2], *nodes.arcs[:2]))
        values, waiting, states = nodes.values, nodes.waiting().data, nodes.states.data
        labels, call = nodes.given.labels, function.call
        label = labels.__getitem__ if isinstance(labels, range) else labels.item
        read, is_typed = values.item, values.dtype != object
        has_more = nodes.data is not None or function.weights is not None or bool(function.args)

        def more(node: int) -> tuple[Any, ...]:
            return *function.own_arguments(nodes.inputs, nodes.data, node), *function.args

        def evaluate(node: int) -> None:
            try:
                inputs = [*map(read, sources[starts[node] : starts[node + 1]])]
                values[node] = value = call(label(node), inputs, *more(node) if has_more else ())
                if is_typed and read(node) != value:
                    refuse_change(value, values.dtype)
            except Exception as error:
                noted(error, nodes.label(node))
                raise

        def evaluate_if_due(node: int) -> None:
            needed = sources[starts[node] : starts[node + 1]]
            if states[node] == PENDING and all(states[source] == DONE for source in needed):
                try:
                    evaluate(node)
                    states[node] = DONE
                except Exception as error:
                    if not function.keep_going:
                        raise
                    states[node], nodes.failures[nodes.first + node] = FAILED, Failure(error)

        def finish(node: int) -> None:
            waiting[node] = FINISHED
            for successor in targets[offsets[node] : offsets[node + 1]]:
                waiting[successor] = left = waiting[successor] - 1
                if not left:
                    wake(successor)

        return evaluate_if_due if len(states) else evaluate, finish
