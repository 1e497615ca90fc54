"""The kernels of `run_dag`.

A node's two cells lie side by side, so an edge costs one cache miss. A TAS tree would take three,
to spare a counter that only a hub's predecessors contend for.
"""

from typing import NamedTuple

from phasedask.structures import worklist
from phasedask.structures.atomics import fetch_add, fetch_max, load, store
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.callback import Callback, evaluate
from phasedask.structures.csr import Arcs, degree, row
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.worklist import EFFORT, Hand, Worklist

WAITING, RANK = range(2)  # a node's cells: its unfinished predecessors, and its rank from 0
FINISHED = -1  # in the first
NO_FAILURE = -1
_AHEAD = 16


class Flow(NamedTuple):
    arcs: Arcs
    inputs: Arcs
    cells: Array  # two for each node
    values: Array  # as bytes, only to be fetched early
    item_size: int
    shift: int
    failed: Array  # a node for which the function raised


@kernel
def count_waiting(arcs: Arcs, cells: Array) -> None:
    """Count for each unfinished node its arcs from others."""
    for node in range(len(cells) // 2):
        cells[2 * node] = min(cells[2 * node], 0)
    for node in range(len(cells) // 2):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1] * (cells[2 * node] >= 0)):
            prefetch(cells, 2 * arcs.targets[unsigned(min(arc + _AHEAD, len(arcs.targets) - 1))])
            cells[unsigned(2 * arcs.targets[unsigned(arc)])] += 1


@kernel
def turn_round(arcs: Arcs, starts: Array, sources: Array) -> bool:
    """A counting sort by target. Returns whether an arc is repeated."""
    targets, last, has_repeats = arcs.targets, len(arcs.targets) - 1, False
    for arc in range(len(targets)):
        prefetch(starts, targets[unsigned(min(arc + _AHEAD, last))] + 2)
        starts[unsigned(targets[arc] + 2)] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for node in range(len(starts) - 2):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            prefetch(starts, targets[unsigned(min(arc + 2 * _AHEAD, last))] + 1)
            prefetch(sources, starts[unsigned(targets[unsigned(min(arc + _AHEAD, last))] + 1)])
            cursor = unsigned(targets[unsigned(arc)] + 1)
            sources[unsigned(starts[cursor])] = node
            starts[cursor] += 1
    for node in range(len(starts) - 2):
        for arc in range(starts[node] + 1, starts[node + 1]):
            has_repeats |= sources[unsigned(arc)] == sources[unsigned(arc - 1)]
    return has_repeats


@inline
def _arrive(cells: Array, rank: int, successor: int) -> bool:
    """Returns whether this was the successor's last predecessor."""
    if cells[unsigned(2 * successor + RANK)] <= rank:
        fetch_max(cells, 2 * successor + RANK, rank + 1)
    # The last one has nobody to race with.
    return load(cells, 2 * successor) == 1 or fetch_add(cells, 2 * successor, -1) == 1


@kernel
def release(arcs: Arcs, cells: Array, ghosts: Array, woken: Array) -> int:
    """Finish these ghosts, and list the nodes that this makes ready."""
    count = 0
    for ghost in ghosts:
        cells[2 * ghost] = FINISHED
        for successor in row(arcs, ghost):
            if _arrive(cells, cells[2 * ghost + RANK], successor):
                woken[count], count = successor, count + 1
    return count


@inline
def _expect(flow: Flow, batch: Array, calling: bool) -> None:
    """Each pass starts to fetch what the next one reads."""
    arcs, inputs = flow.arcs, flow.inputs
    for node in batch:
        prefetch(arcs.offsets, node)
        prefetch(flow.cells, 2 * node)
        if calling:
            prefetch(inputs.offsets, node)
            prefetch(flow.values, node * flow.item_size)
    for node in batch:
        prefetch(arcs.targets, arcs.offsets[unsigned(node)])
        if calling:
            prefetch(inputs.targets, inputs.offsets[unsigned(node)])
    for node in batch:
        for successor in row(arcs, node)[:_AHEAD]:
            prefetch(flow.cells, 2 * successor)
        if calling:
            for source in row(inputs, node)[:_AHEAD]:
                prefetch(flow.values, source * flow.item_size)


@kernel
def wake(flow: Flow, callback: Callback, work: Worklist, hand: Hand, stop_at: int) -> int:
    cells, calling = flow.cells, callback.wrapper != 0
    done, count = 0, worklist.next_batch(work, hand, stop_at)
    while count:
        if count > 1:
            _expect(flow, hand.taken[:count], calling)
        for node in hand.taken[:count]:
            if calling and load(flow.failed, 0) != NO_FAILURE:
                stop_at = -1
                break
            if calling and not evaluate(callback, node + flow.shift, node, row(flow.inputs, node)):
                store(flow.failed, 0, node)
                continue
            cells[unsigned(2 * node)] = FINISHED
            for successor in row(flow.arcs, node):
                if _arrive(cells, cells[unsigned(2 * node + RANK)], successor):
                    worklist.wake(work, hand, successor)
            hand.counts[EFFORT] += 1 + degree(flow.arcs, node)
        done, count = done + count, worklist.next_batch(work, hand, stop_at)
    return done
