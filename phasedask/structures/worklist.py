"""The objects that are ready, for threads that wake one another's without rounds or recursion.

They lie in a ring under one lock, which threads take and fill in batches. A thread that has woken
only a few keeps them, so a long chain stays on one core. An object may be listed once at a time.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.atomics import back_off, load, lock, store, unlock
from phasedask.structures.jit import Array, inline, kernel, outline, pasted

_LOCK, _HEAD, _TAIL, _LIMIT, _BUSY = range(5)  # the cells of `Worklist.cells`
# The cells of `Buffer.counts`. The kernel returns once its effort has reached STOP_AT.
_SIZE, _WOKEN, _HOLDS, EFFORT, STOP_AT, TAKEN, TESTS = range(7)
BATCH = 128
_KEPT = 4


class Worklist(NamedTuple):
    ring: Array
    cells: Array
    fused: bool  # or else what a round wakes is left for the next


class Buffer(NamedTuple):
    """The batch that one thread has taken, those that it has woken, and the work it has done."""

    work: Worklist
    taken: Array
    woken: Array
    counts: Array


def new_worklist(objects: int, fused: bool) -> Worklist:
    return Worklist(np.empty(objects + 1, np.int32), np.zeros(5, np.int64), fused)


def new_buffer(work: Worklist) -> Buffer:
    taken, woken = np.empty((2, BATCH), np.int32)
    return Buffer(work, taken, woken, np.zeros(16, np.int64))


def size_of(work: Worklist) -> int:
    return int(work.cells[_TAIL] - work.cells[_HEAD])


def listed(work: Worklist) -> Array:
    """Between rounds."""
    return work.ring[np.arange(work.cells[_HEAD], work.cells[_TAIL]) % len(work.ring)]


def add_between_rounds(work: Worklist, objects: Array) -> None:
    """Add those that are not listed already. This also begins the next round's phase."""
    if len(objects) and size_of(work):
        objects = objects[~np.isin(objects, listed(work))]
    room = work.ring[work.cells[_TAIL] % len(work.ring) :][: len(objects)]
    room[:], work.ring[: len(objects) - len(room)] = objects[: len(room)], objects[len(room) :]
    work.cells[_TAIL] += len(objects)
    work.cells[_LIMIT] = work.cells[_TAIL]


@inline
def wake(buffer: Buffer, woken: int) -> None:
    wake_if(buffer, woken, True)


@inline
def wake_if(buffer: Buffer, woken: int, is_ready: bool) -> None:
    """Without a branch, for where readiness cannot be foreseen."""
    buffer.woken[buffer.counts[_WOKEN]] = woken
    buffer.counts[_WOKEN] += is_ready
    if buffer.counts[_WOKEN] == BATCH:
        flush(buffer)


@inline
def next_batch(buffer: Buffer) -> bool:
    """Take some objects. False if the kernel has to return.

    A batch is no larger than the effort that is left, so slow objects are taken one at a time.
    """
    counts = buffer.counts
    count, most = counts[_WOKEN], counts[STOP_AT] - counts[EFFORT]
    if buffer.work.fused and 0 < count <= min(_KEPT, most):
        for i in range(count):
            buffer.taken[i] = buffer.woken[i]
        counts[_WOKEN] = 0
    else:
        count = _take(buffer, min(most, BATCH))
    counts[_SIZE] = count
    counts[TAKEN] += count
    counts[EFFORT] += count
    return count > 0


@pasted
def batch_of(buffer: Buffer) -> Array:
    return buffer.taken[: buffer.counts[_SIZE]]


@outline
def _take(buffer: Buffer, most: int) -> int:
    """An idle thread waits only while another is at work."""
    work, cells = buffer.work, buffer.work.cells
    lock(cells, _LOCK)
    _list_woken(buffer)
    store(cells, _BUSY, cells[_BUSY] - buffer.counts[_HOLDS])
    while work.fused and most > 0 and cells[_HEAD] == cells[_TAIL] and cells[_BUSY]:
        unlock(cells, _LOCK)
        attempts = 0
        while load(cells, _HEAD) == load(cells, _TAIL) and load(cells, _BUSY):
            attempts = back_off(attempts)
        lock(cells, _LOCK)
    ready = cells[_TAIL if work.fused else _LIMIT] - cells[_HEAD]
    count, slot = max(min((ready + 3) // 4, most), 0), cells[_HEAD] % len(work.ring)
    for i in range(count):
        buffer.taken[i], slot = work.ring[slot], _after(work, slot)
    buffer.counts[_HOLDS] = count > 0
    store(cells, _HEAD, cells[_HEAD] + count)
    store(cells, _BUSY, cells[_BUSY] + buffer.counts[_HOLDS])
    unlock(cells, _LOCK)
    return count


@kernel
def flush(buffer: Buffer) -> None:
    """List what a thread has woken."""
    lock(buffer.work.cells, _LOCK)
    _list_woken(buffer)
    unlock(buffer.work.cells, _LOCK)


@outline
def _list_woken(buffer: Buffer) -> None:
    work = buffer.work
    slot = work.cells[_TAIL] % len(work.ring)
    for i in range(buffer.counts[_WOKEN]):
        work.ring[slot], slot = buffer.woken[i], _after(work, slot)
    store(work.cells, _TAIL, work.cells[_TAIL] + buffer.counts[_WOKEN])
    buffer.counts[_WOKEN] = 0


@inline
def _after(work: Worklist, slot: int) -> int:
    return slot + 1 if slot + 1 < len(work.ring) else 0
