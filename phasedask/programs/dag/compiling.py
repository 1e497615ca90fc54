"""Compiles a user's function into a loop over a batch of nodes, which our kernels call back."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from phasedask.errors import InputError
from phasedask.programs.dag.function import DONE, FAILED, Function
from phasedask.structures.atomics import load, store
from phasedask.structures.bits import unsigned
from phasedask.structures.callback import (
    Box,
    Callback,
    borrowed,
    call_back,
    compile_callback,
    content_at,
)
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, outline, runtime_helper
from phasedask.structures.numba_internals import compilation_of
from phasedask.structures.user_code.cells import fits_in
from phasedask.structures.user_code.signatures import check_call

NO_FAILURE = -1
_compiling = threading.Lock()


class Calls(NamedTuple):
    """What one thread's compiled loop needs."""

    inputs: Arcs
    values: Array
    states: Array  # empty unless some nodes may not need a call, or may fail
    data: Array | None
    args: tuple[Any, ...]
    first: int  # the position of node 0
    failed: Array  # one cell, shared: the node that has ended the run
    begun: Array  # one cell: the place in its batch of the latest call
    input_room: Array
    weight_room: Array | None


class Caller(NamedTuple):
    """What a kernel needs to have that loop run. The arrays are those of the `Calls`."""

    callback: Callback
    keep_going: bool
    states: Array
    failed: Array
    begun: Array


NO_CALLER = Caller(Callback(0, 0), False, np.empty(0, np.int8), *np.empty((2, 0), np.int64))


@outline
def call_batch(caller: Caller, nodes: Array) -> bool:
    """Returns False once a call has ended the run."""
    start = 0
    while not call_back(caller.callback, nodes[start:]):
        start += caller.begun[0] + 1
        if not caller.keep_going:
            store(caller.failed, 0, nodes[start - 1])
            break
        caller.states[nodes[start - 1]] = FAILED
    return load(caller.failed, 0) == NO_FAILURE


def check_function(function: Function, data: Any) -> None:
    ours = {"node": 0, "inputs": np.empty(0, function.dtype)}
    if function.weights is not None:
        ours["weights"] = np.empty(0, function.weights)
    if data is not None:
        if data.dtype.hasobject:
            raise InputError(
                "data holds Python objects, which a compiled function cannot take. Those may be "
                "text, or large integers among gaps or floats, which floats would round"
            )
        ours["datum"] = np.zeros((1, *data.shape[1:]), data.dtype)[0]
    check_call(function.call, ours, function.args, function.dtype)


def compiled_callback(function: Callable[..., Any], calls: Calls) -> tuple[Callback, Any]:
    """It holds for as long as what comes with it is kept alive."""
    box, parts = Box(calls), (calls.weight_room is not None, calls.data is not None)
    with _compiling:  # or else each thread would compile its own
        compiled = _compiled(function, compilation_of(function), box.content_type, *parts)
    return Callback(compiled.address, box.address), (compiled, box)


@lru_cache(maxsize=64)
def _compiled(function: Any, _: Any, kind: Any, has_weights: bool, has_data: bool) -> Any:
    """The second argument tells the function from itself before it was compiled again."""
    weights_of = _weights_of if has_weights else _nothing
    datum_of = _datum_of if has_data else _nothing

    @runtime_helper
    def call_each(box: int, nodes: Array) -> None:
        calls = content_at(box, kind)
        inputs, values, states, data, args, shift, failed, begun, room, weight_room = calls
        for place in range(len(nodes)):
            node = unsigned(nodes[unsigned(place)])
            first, end = inputs.offsets[node], inputs.offsets[unsigned(nodes[unsigned(place)] + 1)]
            if failed[0] != NO_FAILURE:
                return
            if len(states) and not _is_due(states, node, inputs.targets, first, end):
                continue
            begun[0], gathered = place, borrowed(room, end - first)
            for i in range(end - first):
                gathered[unsigned(i)] = values[unsigned(inputs.targets[unsigned(first + i)])]
            more = weights_of(weight_room, inputs, first, end) + datum_of(data, node) + args
            value = function(nodes[unsigned(place)] + shift, gathered, *more)
            if not fits_in(values, value):
                raise OverflowError
            values[node] = value
            if len(states):
                states[node] = DONE

    return compile_callback(call_each)


@runtime_helper
def _nothing(*_: Any) -> tuple[()]:
    return ()


@runtime_helper
def _datum_of(data: Any, node: int) -> tuple[Any]:
    return (data[node],)


@runtime_helper
def _weights_of(room: Any, inputs: Arcs, first: int, end: int) -> tuple[Array]:
    """A copy, so that the function cannot change the graph."""
    weights = borrowed(room, end - first)
    for i in range(end - first):
        weights[unsigned(i)] = weight_of(inputs, first + i)
    return (weights,)


@runtime_helper
def _is_due(states: Array, node: int, sources: Array, first: int, end: int) -> bool:
    is_due = states[node] != DONE and states[node] != FAILED
    for arc in range(first, end):
        is_due &= states[unsigned(sources[unsigned(arc)])] == DONE
    return is_due
