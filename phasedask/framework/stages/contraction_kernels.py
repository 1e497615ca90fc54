"""The kernels of `contraction`: walks along runs, and the wake-ups that join them."""

from typing import Any, NamedTuple

import numpy as np

from phasedask.structures import worklist
from phasedask.structures.atomics import exchange
from phasedask.structures.bits import prefetch, scramble, unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.outbox import Outbox, post
from phasedask.structures.ranked_bits import RankedBits, place_of
from phasedask.structures.worklist import TESTS, Buffer

WALKS = 16  # runs that a thread walks at once, so that their cache misses overlap
LOCAL, REMOTE = 1, 2  # the marks of an element whose predecessor lies on its own shard, or another
LEFT, RIGHT, SUM = range(3)  # a run's slots
WALKER = 3  # in a slot's place: a walk goes on at this element
SLOT_BITS = 2  # an address is an element's number, and then one of those
_NONE = (1 << 32) - 1  # beyond either end of a list, with the highest priority of all


class Lists(NamedTuple):
    cells: Array
    first: int  # the number of the first
    even_weight: int
    odd_weight: int
    stride: int  # one element in 2**stride begins a run
    far_stride: int = 0  # and of those whose predecessor is remote, one in so many


class Runs(NamedTuple):
    """A stretch in a slot is (its far end << 32 | the run that made it, its weight).

    The SUM slot is (not 0, the sum at the right end of the joined stretch), and later at the run.
    """

    heads: Array
    places: RankedBits  # of the heads
    slots: Array
    flags: Array
    outbox: Outbox


@inline
def _is_drawn(lists: Lists, element: int) -> Any:
    spun = np.uint64(element + 1) * np.uint64(0x9E3779B97F4A7C15)
    return spun >> np.uint64(1) >> np.uint64(63 - lists.stride) == 0


@inline
def _is_far_head(lists: Lists, element: int) -> Any:
    """By a better hash, since a pattern in the list would cost rounds here."""
    return _is_drawn(lists, element) | (
        scramble(1, element) >> 32 & (1 << lists.far_stride) - 1 == 0
    )


@kernel
def mark(lists: Lists, first: int, end: int, marks: Array) -> int:
    """Returns how many of these elements have a successor."""
    links = 0
    for cell in lists.cells[first:end]:
        successor, links = -2 - cell - lists.first, links + (cell != -1)
        if 0 <= successor < len(marks):
            marks[unsigned(successor)] = LOCAL
    return links


@kernel
def find_heads(lists: Lists, marks: Array, is_head: Array) -> None:
    for element in range(len(marks)):
        is_head[element] = (marks[element] == 0) | _is_drawn(lists, lists.first + element)
        if marks[element] == REMOTE:
            is_head[element] = _is_far_head(lists, lists.first + element)


@kernel
def walk(lists: Lists, runs: Runs, rows: Array, writing: bool, walks: Array) -> None:
    """Put (successor, weight) in each run's SUM slot. Or if `writing`, spread its sum over it.

    A row is a walker: its address, its run's head, and what is left of the sum. One that comes to
    another shard's element goes on there, and what it has measured comes back as a row too.
    """
    cells, begun, busy = lists.cells, 0, 0
    while busy or begun < len(rows):
        while busy < WALKS and begun < len(rows):
            element = rows[begun, 0] >> SLOT_BITS
            if rows[begun, 0] == _address(element, WALKER):
                walks[busy, 0], walks[busy, 1] = element - lists.first, rows[begun, 1]
                walks[busy, 2], busy = rows[begun, 2], busy + 1
            else:
                _note_measure(runs, element, rows[begun, 1], rows[begun, 2])
            begun += 1
        for lane in range(busy - 1, -1, -1):
            element, rest = walks[lane, 0], walks[lane, 2]
            successor = -2 - cells[unsigned(element)]
            if writing:
                cells[unsigned(element)] = rest
            rest -= lists.odd_weight if (lists.first + element) & 1 else lists.even_weight
            is_local = 0 <= successor - lists.first < len(cells)
            if is_local and not _is_drawn(lists, successor):
                prefetch(cells, successor - lists.first)
                walks[lane, 0], walks[lane, 2] = successor - lists.first, rest
                continue
            if not is_local and successor >= 0 and not _is_far_head(lists, successor):
                _post(runs, _address(successor, WALKER), walks[lane, 1], rest)
            elif not writing:
                _note_measure(runs, walks[lane, 1], successor & _NONE, -rest)
            busy -= 1
            for column in range(3):
                walks[lane, column] = walks[busy, column]


@outline
def _note_measure(runs: Runs, head: int, successor: int, weight: int) -> None:
    if runs.outbox.first <= head < runs.outbox.end:
        run = place_of(runs.places, head - runs.outbox.first)
        runs.slots[run, SUM, 0], runs.slots[run, SUM, 1] = successor, weight
    else:
        _post(runs, _address(head, SUM), successor, weight)


@inline
def _post(runs: Runs, address: int, word: int, weight: int) -> None:
    row = post(runs.outbox, address)
    runs.outbox.rows[row, 1], runs.outbox.rows[row, 2] = word, weight


@inline
def _address(element: int, slot: int) -> int:
    return element << SLOT_BITS | slot


@outline
def _put(runs: Runs, address: int, word: int, weight: int, buffer: Buffer) -> None:
    element, slot = (address >> SLOT_BITS) - runs.outbox.first, address & ((1 << SLOT_BITS) - 1)
    if not 0 <= element < runs.outbox.end - runs.outbox.first:
        _post(runs, address, word, weight)
        return
    run = place_of(runs.places, element)
    runs.slots[run, slot, 0], runs.slots[run, slot, 1] = word, weight
    buffer.counts[TESTS] += slot != SUM
    if slot == SUM or exchange(runs.flags, run, 1):
        worklist.wake(buffer, run)


@inline
def _priority(element: int) -> int:
    return (1 << 62 if element == _NONE else scramble(0, element) >> 33 << 32) | element


@inline
def _pass_stretch(
    runs: Runs, left: int, right: int, maker: int, weight: int, buffer: Buffer
) -> None:
    if left == right == _NONE:
        _put(runs, _address(maker, SUM), 1, 0, buffer)
    elif _priority(left) <= _priority(right):  # a cycle ends up here, in one slot of two
        _put(runs, _address(left, RIGHT), right << 32 | maker, weight, buffer)
    else:
        _put(runs, _address(right, LEFT), left << 32 | maker, weight, buffer)


@kernel
def start(runs: Runs, first: int, end: int, is_first: Array, buffer: Buffer) -> None:
    for run in range(first, end):
        head, measure = runs.outbox.first + runs.heads[run], runs.slots[run, SUM]
        if is_first[run] and measure[0] == _NONE:  # a whole list, whose weight is its sum
            continue
        successor, measure[0] = measure[0], 0
        _pass_stretch(runs, head, successor, _NONE, measure[1], buffer)
        if is_first[run]:
            _pass_stretch(runs, _NONE, head, _NONE, 0, buffer)


@kernel
def deliver(runs: Runs, messages: Array, buffer: Buffer) -> None:
    for i in range(len(messages)):
        _put(runs, messages[i, 0], messages[i, 1], messages[i, 2], buffer)


@kernel
def wake(runs: Runs, buffer: Buffer) -> None:
    """A run is woken twice: to join its stretches, and to pass sums to the runs that made them."""
    slots = runs.slots
    while worklist.next_batch(buffer):
        for run in worklist.batch_of(buffer):
            prefetch(slots, 6 * run)
            prefetch(slots, 6 * run + 5)
        for run in worklist.batch_of(buffer):
            if slots[run, SUM, 0]:
                for side in (RIGHT, LEFT):
                    maker = slots[run, side, 0] & _NONE
                    if maker != _NONE:
                        _put(runs, _address(maker, SUM), 1, slots[run, SUM, 1], buffer)
                    slots[run, SUM, 1] += slots[run, RIGHT, 1] if side == RIGHT else 0
            else:
                left, right = slots[run, LEFT, 0] >> 32 & _NONE, slots[run, RIGHT, 0] >> 32 & _NONE
                weight = slots[run, LEFT, 1] + slots[run, RIGHT, 1]
                head = runs.outbox.first + runs.heads[run]
                _pass_stretch(runs, left, right, head, weight, buffer)
