"""The kernels of `run_dag`.

A node's state is one word, so an edge costs one cache miss and one atomic. A TAS tree would take
three misses, to spare a counter that only a hub's predecessors contend for.
"""

from typing import NamedTuple

import numpy as np

from phasedask.programs.dag.compiling import Caller, call_batch
from phasedask.structures import worklist
from phasedask.structures.atomics import compare_exchange, load
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, degree, row
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.worklist import EFFORT, STOP_AT, Buffer

WAITING, RANK = range(2)  # the halves of a node's word: unfinished predecessors, and rank from 0
FINISHED = -1  # in the first
_LOW = (1 << 32) - 1
_SHORT = 8  # arcs


class Flow(NamedTuple):
    arcs: Arcs
    inputs: Arcs
    words: Array
    values: Array  # as bytes, only to be fetched early
    item_size: int
    listed: Array  # one thread's room for a batch's arcs: their targets, and their sources


def room_to_list() -> Array:
    return np.empty((2, _SHORT * worklist.BATCH), np.int32)


@inline
def _rank_after(words: Array, source: int) -> int:
    return (words[unsigned(source)] >> 32) + 1


@inline
def _arrive(words: Array, successor: int, rank: int, arrivals: int) -> bool:
    """Returns whether these were the successor's last predecessors."""
    seen = words[unsigned(successor)]
    while True:
        word = max(seen >> 32, rank) << 32 | (seen - arrivals) & _LOW
        expected, seen = seen, compare_exchange(words, successor, seen, word)
        if seen == expected:
            return word & _LOW == 0


@inline
def _arrive_and_wake(
    words: Array, successor: int, rank: int, arrivals: int, buffer: Buffer
) -> None:
    """The last to arrive has the word to itself. That spares an atomic, but takes a branch."""
    seen = load(words, successor)
    if seen & _LOW == arrivals:
        words[unsigned(successor)] = max(seen >> 32, rank) << 32
        worklist.wake(buffer, successor)
    else:
        worklist.wake_if(buffer, successor, _arrive(words, successor, rank, arrivals))


@kernel
def release(arcs: Arcs, words: Array, ghosts: Array, woken: Array) -> int:
    """Finish these ghosts, and list the nodes that this makes ready."""
    count = 0
    for ghost in ghosts:
        for successor in row(arcs, ghost):
            woken[count] = successor
            count += _arrive(words, successor, _rank_after(words, ghost), 1)
    return count


@outline
def _list_arcs(arcs: Arcs, batch: Array, listed: Array) -> int:
    """The first few of each row, in one list. A loop over each row would be mispredicted."""
    count, last = 0, len(arcs.targets) - 1
    for node in batch if last >= 0 else batch[:0]:
        first = arcs.offsets[unsigned(node)]
        for i in range(_SHORT):
            listed[0, unsigned(count + i)] = arcs.targets[unsigned(min(first + i, last))]
            listed[1, unsigned(count + i)] = node
        count += min(degree(arcs, node), _SHORT)
    return count


@inline
def _expect_arcs(flow: Flow, batch: Array) -> None:
    """Each loop starts to fetch what the next one reads."""
    for node in batch:
        prefetch(flow.arcs.offsets, node)
        prefetch(flow.words, node)
    _expect_targets(flow.arcs, batch)


@inline
def expect_inputs(flow: Flow, batch: Array) -> None:
    for node in batch:
        prefetch(flow.inputs.offsets, node)
        prefetch(flow.values, node * flow.item_size)
    _expect_targets(flow.inputs, batch)
    for i in range(_list_arcs(flow.inputs, batch, flow.listed)):
        prefetch(flow.values, flow.listed[0, i] * flow.item_size)


@inline
def _expect_targets(arcs: Arcs, batch: Array) -> None:
    for node in batch:
        prefetch(arcs.targets, arcs.offsets[unsigned(node)])
        prefetch(arcs.targets, arcs.offsets[unsigned(node)] + _SHORT - 1)


@inline
def _expect_rows(arcs: Arcs, low: int, high: int, cells: Array, cell_size: int) -> None:
    """For nodes that lie close together, only what their arcs lead to can miss the cache."""
    first = arcs.offsets[unsigned(low)]
    for arc in range(first, min(arcs.offsets[unsigned(high + 1)], first + _SHORT * (high - low))):
        prefetch(cells, arcs.targets[unsigned(arc)] * cell_size)


@inline
def _finish_scattered(flow: Flow, batch: Array, buffer: Buffer) -> None:
    words, listed = flow.words, flow.listed
    short = _list_arcs(flow.arcs, batch, listed)
    for i in range(short):
        prefetch(words, listed[0, i])
    for i in range(short):
        is_last = _arrive(words, listed[0, i], _rank_after(words, listed[1, i]), 1)
        worklist.wake_if(buffer, listed[0, i], is_last)
    for node in batch:
        words[unsigned(node)] |= _LOW
        for successor in row(flow.arcs, node)[_SHORT:]:
            is_last = _arrive(words, successor, _rank_after(words, node), 1)
            worklist.wake_if(buffer, successor, is_last)
        buffer.counts[EFFORT] += degree(flow.arcs, node)


@inline
def _finish_close(flow: Flow, count: int, buffer: Buffer) -> None:
    """Successive arcs into one node arrive together, so that threads do not fight over a hub."""
    arcs, words = flow.arcs, flow.words
    awaited, rank, arrivals, effort = -1, 0, 0, 0
    for i in range(count):
        node = buffer.taken[i]
        own_rank, effort = _rank_after(words, node), effort + degree(arcs, node)
        words[unsigned(node)] |= _LOW
        for arc in range(arcs.offsets[unsigned(node)], arcs.offsets[unsigned(node + 1)]):
            successor = arcs.targets[unsigned(arc)]
            if arrivals and successor != awaited:
                _arrive_and_wake(words, awaited, rank, arrivals, buffer)
                rank, arrivals = 0, 0
            awaited, rank, arrivals = successor, max(rank, own_rank), arrivals + 1
    if arrivals:
        _arrive_and_wake(words, awaited, rank, arrivals, buffer)
    buffer.counts[EFFORT] += effort


@kernel
def wake(flow: Flow, caller: Caller, buffer: Buffer) -> None:
    """Listing a batch's arcs first hides cache misses, which nodes that lie close do not have."""
    calling = caller.callback.function != 0
    while worklist.next_batch(buffer):
        batch = worklist.batch_of(buffer)
        count, ends = len(batch), (batch[0], batch[-1])
        low, high = min(ends), max(ends)
        is_close = high - low < 2 * count
        if not is_close:
            _expect_arcs(flow, batch)
            if calling:
                expect_inputs(flow, batch)
        elif count > _SHORT:
            _expect_rows(flow.arcs, low, high, flow.words, 1)
            if calling:
                _expect_rows(flow.inputs, low, high, flow.values, flow.item_size)
        if calling and not call_batch(caller, batch):
            buffer.counts[STOP_AT] = 0
        elif is_close:
            _finish_close(flow, count, buffer)
        else:
            _finish_scattered(flow, batch, buffer)
