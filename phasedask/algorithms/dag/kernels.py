"""The kernels of `run_dag`.

A node's state is one word, so an edge costs one cache miss and one atomic. A TAS tree would take
three misses, to spare a counter that only a hub's predecessors contend for.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures import worklist
from phasedask.structures.atomics import compare_exchange, load, store
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.callback import Callback, evaluate
from phasedask.structures.csr import Arcs, degree, row
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.worklist import EFFORT, Hand, Worklist

WAITING, RANK = range(2)  # the halves of a node's word: unfinished predecessors, and rank from 0
FINISHED = -1  # in the first
NO_FAILURE = -1
_LOW = (1 << 32) - 1
_SHORT = 8  # arcs


class Flow(NamedTuple):
    arcs: Arcs
    inputs: Arcs
    words: Array
    values: Array  # as bytes, only to be fetched early
    item_size: int
    shift: int
    failed: Array  # a node for which the function raised
    listed: Array  # one thread's room for a batch's arcs: their targets, and their sources


def room_to_list(hand: Hand) -> Array:
    return np.empty((2, _SHORT * len(hand.taken)), np.int32)


@inline
def _arrive(words: Array, source: int, successor: int) -> bool:
    """Returns whether this was the successor's last predecessor."""
    rank, seen = (words[unsigned(source)] >> 32) + 1, words[unsigned(successor)]
    while True:
        word = max(seen >> 32, rank) << 32 | (seen - 1) & _LOW
        expected, seen = seen, compare_exchange(words, successor, seen, word)
        if seen == expected:
            return word & _LOW == 0


@kernel
def release(arcs: Arcs, words: Array, ghosts: Array, woken: Array) -> int:
    """Finish these ghosts, and list the nodes that this makes ready."""
    count = 0
    for ghost in ghosts:
        for successor in row(arcs, ghost):
            woken[count] = successor
            count += _arrive(words, ghost, successor)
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
def _expect(flow: Flow, batch: Array, calling: bool) -> None:
    """Each pass starts to fetch what the next one reads."""
    arcs, inputs = flow.arcs, flow.inputs
    for node in batch:
        prefetch(arcs.offsets, node)
        prefetch(flow.words, node)
        if calling:
            prefetch(inputs.offsets, node)
            prefetch(flow.values, node * flow.item_size)
    for node in batch:
        prefetch(arcs.targets, arcs.offsets[unsigned(node)])
        prefetch(arcs.targets, arcs.offsets[unsigned(node)] + _SHORT - 1)
        if calling:
            prefetch(inputs.targets, inputs.offsets[unsigned(node)])
            prefetch(inputs.targets, inputs.offsets[unsigned(node)] + _SHORT - 1)
    for i in range(_list_arcs(inputs, batch, flow.listed) if calling else 0):
        prefetch(flow.values, flow.listed[0, i] * flow.item_size)


@inline
def _evaluate_all(flow: Flow, callback: Callback, batch: Array) -> bool:
    for node in batch:
        if load(flow.failed, 0) != NO_FAILURE:
            return False
        if not evaluate(callback, node + flow.shift, node, row(flow.inputs, node)):
            store(flow.failed, 0, node)
            return False
    return True


@kernel
def wake(flow: Flow, callback: Callback, work: Worklist, hand: Hand, stop_at: int) -> int:
    words, listed, calling = flow.words, flow.listed, callback.wrapper != 0
    done, count = 0, worklist.next_batch(work, hand, stop_at)
    while count:
        batch = hand.taken[:count]
        if count > 1:
            _expect(flow, batch, calling)
        if calling and not _evaluate_all(flow, callback, batch):
            return worklist.next_batch(work, hand, -1)
        short = _list_arcs(flow.arcs, batch, listed)
        for i in range(short):
            prefetch(words, listed[0, i])
        for i in range(short):
            worklist.wake_if(work, hand, listed[0, i], _arrive(words, listed[1, i], listed[0, i]))
        for node in batch:
            words[unsigned(node)] |= _LOW
            for successor in row(flow.arcs, node)[_SHORT:]:
                worklist.wake_if(work, hand, successor, _arrive(words, node, successor))
            hand.counts[EFFORT] += 1 + degree(flow.arcs, node)
        done, count = done + count, worklist.next_batch(work, hand, stop_at)
    return done
