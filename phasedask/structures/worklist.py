"""The objects that are ready, for threads that wake one another's without rounds or recursion.

They lie in a ring under one lock, which threads take and fill in batches. A thread that has woken
only a few keeps them, so a long chain stays on one core. An object may be listed once at a time.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.atomics import back_off, load, lock, store, unlock
from phasedask.structures.jit import Array, inline, kernel, outline

_LOCK, _HEAD, _TAIL, _LIMIT, _BUSY = range(5)  # the cells of `Worklist.cells`
_WOKEN, _HOLDS, EFFORT, TESTS = range(4)  # the cells of `Buffer.counts`
_BATCH = 128
_KEPT = 4


class Worklist(NamedTuple):
    ring: Array
    cells: Array
    fused: bool  # or else what a round wakes is left for the next


class Buffer(NamedTuple):
    """The batch that one thread has taken, those that it has woken, and the work it has done."""

    taken: Array
    woken: Array
    counts: Array


def new_worklist(objects: int, fused: bool) -> Worklist:
    return Worklist(np.empty(objects + 1, np.int32), np.zeros(5, np.int64), fused)


def new_buffer() -> Buffer:
    return Buffer(np.empty(_BATCH, np.int32), np.empty(_BATCH, np.int32), np.zeros(16, np.int64))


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
def wake(work: Worklist, buffer: Buffer, woken: int) -> None:
    wake_if(work, buffer, woken, True)


@inline
def wake_if(work: Worklist, buffer: Buffer, woken: int, is_ready: bool) -> None:
    """Without a branch, for where readiness cannot be foreseen."""
    buffer.woken[buffer.counts[_WOKEN]] = woken
    buffer.counts[_WOKEN] += is_ready
    if buffer.counts[_WOKEN] == _BATCH:
        lock(work.cells, _LOCK)
        _flush(work, buffer)
        unlock(work.cells, _LOCK)


@inline
def kept_batch(work: Worklist, buffer: Buffer, stop_at: int) -> int:
    """The few that a thread has woken and keeps, if any. A kernel that tries this before
    `next_batch` spares a chain that call.
    """
    woken = buffer.counts[_WOKEN]
    if not work.fused or woken > _KEPT or buffer.counts[EFFORT] >= stop_at:
        return 0
    for i in range(woken):
        buffer.taken[i] = buffer.woken[i]
    buffer.counts[_WOKEN] = 0
    return woken


@outline
def next_batch(work: Worklist, buffer: Buffer, stop_at: int) -> int:
    """Fill `buffer.taken`, and return with how many. 0 means that no work is left, or that the
    buffer's effort has reached `stop_at`. An idle thread waits only while another is at work.
    """
    kept = kept_batch(work, buffer, stop_at)
    if kept:
        return kept
    cells, stop = work.cells, buffer.counts[EFFORT] >= stop_at
    lock(cells, _LOCK)
    _flush(work, buffer)
    store(cells, _BUSY, cells[_BUSY] - buffer.counts[_HOLDS])
    while work.fused and not stop and cells[_HEAD] == cells[_TAIL] and cells[_BUSY]:
        unlock(cells, _LOCK)
        attempts = 0
        while load(cells, _HEAD) == load(cells, _TAIL) and load(cells, _BUSY):
            attempts = back_off(attempts)
        lock(cells, _LOCK)
    ready = 0 if stop else cells[_TAIL if work.fused else _LIMIT] - cells[_HEAD]
    count, slot = min((ready + 3) // 4, _BATCH), cells[_HEAD] % len(work.ring)
    for i in range(count):
        buffer.taken[i], slot = work.ring[slot], _after(work, slot)
    buffer.counts[_HOLDS] = count > 0
    store(cells, _HEAD, cells[_HEAD] + count)
    store(cells, _BUSY, cells[_BUSY] + buffer.counts[_HOLDS])
    unlock(cells, _LOCK)
    return count


@outline
def _flush(work: Worklist, buffer: Buffer) -> None:
    slot = work.cells[_TAIL] % len(work.ring)
    for i in range(buffer.counts[_WOKEN]):
        work.ring[slot], slot = buffer.woken[i], _after(work, slot)
    store(work.cells, _TAIL, work.cells[_TAIL] + buffer.counts[_WOKEN])
    buffer.counts[_WOKEN] = 0


@inline
def _after(work: Worklist, slot: int) -> int:
    return slot + 1 if slot + 1 < len(work.ring) else 0


@kernel
def flush(work: Worklist, buffer: Buffer) -> None:
    """List what a thread has woken without having taken a batch."""
    lock(work.cells, _LOCK)
    _flush(work, buffer)
    unlock(work.cells, _LOCK)
