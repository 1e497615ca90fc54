"""One thread's calls of the user's function, which a kernel makes a batch of nodes at a time.

The kernels do not know whether the function is compiled. Either way they get an address to call.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from phasedask.engine.step import Task
from phasedask.errors import PhaseDaskError
from phasedask.programs.dag.compiling import NO_FAILURE, Caller, Calls, compiled_callback
from phasedask.programs.dag.function import DONE, PENDING, Failure, noted, refuse_change, unfit
from phasedask.programs.dag.kernels import Flow, room_to_list
from phasedask.programs.dag.nodes import Nodes
from phasedask.structures.callback import python_callback
from phasedask.structures.user_code.signatures import value_of

_PADDING = 128  # keeps two threads' scratch arrays out of one cache line
_LONGEST_STINT = 0.05  # seconds after which a Python function ends the kernel's budget


def flow_of(nodes: Nodes) -> Flow:
    values = nodes.values if nodes.function.is_compiled else np.empty(0)
    graph = nodes.arcs, nodes.inputs, nodes.words
    return Flow(*graph, values.view(np.uint8), values.itemsize, room_to_list())


class Calling:
    def __init__(self, nodes: Nodes, task: Task) -> None:
        function, room = nodes.function, nodes.entering.most + _PADDING
        self.nodes, self.task, self.begun = nodes, task, np.empty(_PADDING, np.int64)
        self._flow, self._deadline = flow_of(nodes), 0.0
        self._end_budget: Callable[[], Any] = int
        self.calls, self.seconds = 0, 0.0  # of a Python function
        if function.is_compiled:
            weights = None if function.weights is None else np.empty(room, function.weights)
            shared = nodes.inputs, nodes.values, nodes.states, nodes.data, function.args
            rooms = np.empty(room, function.dtype), weights
            calls = Calls(*shared, nodes.first, nodes.failed, self.begun, *rooms)
            callback, self._alive = compiled_callback(function.call, calls)
        else:
            callback, self._alive = python_callback(self._interpreter())
        self._caller = Caller(callback, function.keep_going, nodes.states, nodes.failed, self.begun)

    def run(self, kernel: Callable[[Flow, Caller], None], end_budget: Callable[[], None]) -> None:
        """Raises as the function did."""
        self._deadline, self._end_budget = time.monotonic() + _LONGEST_STINT, end_budget
        kernel(self._flow, self._caller)
        if (node := int(self.nodes.failed[0])) != NO_FAILURE and not self.task.cancelled.is_set():
            raise error_of(self.nodes, node)

    def _interpreter(self) -> Callable[[list[int]], bool]:
        """It reads memory views, which give Python's integers several times as fast as arrays."""
        nodes, function, is_cancelled = self.nodes, self.nodes.function, self.task.cancelled.is_set
        starts, sources = nodes.inputs.offsets.data, nodes.inputs.targets.data
        values, states, failed = nodes.values, nodes.states.data, nodes.failed.data
        labels, call = nodes.given.labels, function.call
        label = labels.__getitem__ if isinstance(labels, range) else labels.item
        read, is_typed = values.item, values.dtype != object
        has_more = nodes.data is not None or function.weights is not None or bool(function.args)

        def call_each(batch: list[int]) -> bool:
            for node in batch:
                if failed[0] != NO_FAILURE or is_cancelled():
                    self._deadline = 0
                    break
                needed = sources[starts[node] : starts[node + 1]]
                if states and (states[node] != PENDING or any(states[u] != DONE for u in needed)):
                    continue
                try:
                    more = function.arguments(nodes.inputs, nodes.data, node) if has_more else ()
                    value = call(label(node), [*map(read, needed)], *more)
                    try:
                        values[node] = value
                    except OverflowError:
                        raise unfit(value, values.dtype) from None
                    if is_typed and read(node) != value:
                        refuse_change(value, values.dtype)
                except BaseException as error:
                    self.begun[0] = batch.index(node)
                    nodes.failures[nodes.first + node] = Failure(noted(error, nodes.label(node)))
                    if not isinstance(error, Exception):  # which even `keep_going` has to obey
                        failed[0] = node
                    return False
                if states:
                    states[node] = DONE
            return True

        def call_and_time(batch: list[int]) -> bool:
            began, is_whole = time.monotonic(), call_each(batch)
            self.calls += len(batch) if is_whole else int(self.begun[0]) + 1
            self.seconds += (ended := time.monotonic()) - began
            if ended > self._deadline:
                self._end_budget()
            return is_whole

        return call_and_time


def failures_of(nodes: Nodes) -> dict[int, Failure]:
    """By position."""
    if not nodes.function.is_compiled:
        return nodes.failures
    return {nodes.first + node: Failure(error_of(nodes, node)) for node in nodes.failed_nodes()}


def error_of(nodes: Nodes, node: int) -> Any:
    """Compiled code cannot keep an exception, so the call is repeated from Python."""
    function, inputs = nodes.function, nodes.inputs
    if not function.is_compiled:
        return nodes.failures[nodes.first + node].error
    sources = inputs.targets[slice(*inputs.offsets[node : node + 2])]
    try:
        more = function.arguments(inputs, nodes.data, node)
        value = function.call(node + nodes.first, nodes.values[sources], *more)
        value_of(value, "what func returned", function.dtype)
        raise PhaseDaskError("func raised an exception, but not when it was called again")
    except Exception as error:
        return noted(error, nodes.label(node))
