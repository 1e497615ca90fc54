"""The kernels of the shuffle."""

from typing import NamedTuple

import numpy as np

from phasedask.structures import worklist
from phasedask.structures.bits import prefetch, scramble, unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.outbox import Outbox, post
from phasedask.structures.worklist import EFFORT, Buffer, Worklist

AHEAD = 24
_HELD = 1 << 11  # items that a thread moves together, so that their cache misses overlap


class Items(NamedTuple):
    """An heir is j if swap j lands the item, and ~j if it carries it on."""

    heirs: Array  # of what each swap carries
    carried: Array  # at first, the heir of what each position holds to begin with
    landed: Array
    outbox: Outbox
    work: Worklist


def room_to_hold() -> Array:
    """Two lists of (heir or swap, item): those that move on, and those that land."""
    return np.zeros((2, _HELD + AHEAD, 2), np.int32)


@kernel
def draw(seed: int, first: int, swaps: Array, carried: Array) -> None:
    """Scale 32 random bits, and reject the few that would favour some targets (Lemire's way)."""
    stream = scramble(seed, 0)
    for i in range(len(swaps)):
        choices, bits = first + i + 1, scramble(stream, first + i)
        scaled = (bits >> 31) * choices
        while scaled & 0xFFFFFFFF < choices and scaled & 0xFFFFFFFF < (1 << 32) % choices:
            bits = scramble(bits, 0)
            scaled = (bits >> 31) * choices
        swaps[i], carried[i] = scaled >> 32, ~(first + i)


@kernel
def link(
    swaps: Array,
    targets: Array,
    heirs: Array,
    latest: Array,
    first: int,
    stripe: int,
    stripes: int,
    picked: Array,
) -> None:
    count = 0
    for i in range(len(swaps)):
        picked[unsigned(count)] = i
        count += (targets[i] >= first) & ((targets[i] - first) >> 10 & (stripes - 1) == stripe)
    for place in range(count):
        prefetch(latest, targets[unsigned(picked[place + AHEAD])] - first)
        i = unsigned(picked[place])
        if targets[i] == swaps[i]:
            heirs[i] = swaps[i]
        else:
            position = unsigned(targets[i] - first)
            heirs[i], latest[position] = latest[position], swaps[i]


@inline
def _hand_on(items: Items, heir: int, item: int, buffer: Buffer) -> None:
    swap = max(heir, ~heir) - items.outbox.first
    if not 0 <= swap < len(items.heirs):
        post(items.outbox, heir << 32 | item)
    else:
        places = items.carried if heir < 0 else items.landed
        places[unsigned(swap)] = item
        worklist.wake_if(items.work, buffer, swap, heir < 0)


@inline
def _expect(items: Items, heir: int) -> None:
    prefetch(items.carried if heir < 0 else items.landed, max(heir, ~heir) - items.outbox.first)


@outline
def _move(items: Items, held: Array, count: int, buffer: Buffer) -> None:
    """Buffer these items to their heirs. A fused run takes them as far as they go on this shard."""
    if not items.work.fused:
        for i in range(count):
            _expect(items, held[0, i + AHEAD, 0])
            _hand_on(items, held[0, i, 0], held[0, i, 1], buffer)
        return
    while count:
        moving, landing = 0, 0
        for i in range(count):
            heir, item = held[0, i, 0], held[0, i, 1]
            swap = max(heir, ~heir) - items.outbox.first
            if not 0 <= swap < len(items.heirs):
                post(items.outbox, heir << 32 | item)
                continue
            held[0, unsigned(moving), 0], held[0, unsigned(moving), 1] = swap, item
            held[1, unsigned(landing), 0], held[1, unsigned(landing), 1] = swap, item
            moving, landing = moving + (heir < 0), landing + (heir >= 0)
        for i in range(landing):
            prefetch(items.landed, held[1, i + AHEAD, 0])
            items.landed[unsigned(held[1, i, 0])] = held[1, i, 1]
        for i in range(moving):
            prefetch(items.heirs, held[0, i + AHEAD, 0])
            held[0, i, 0] = items.heirs[unsigned(held[0, i, 0])]
        buffer.counts[EFFORT] += moving
        count = moving


@kernel
def set_out(items: Items, held: Array, start: int, end: int, buffer: Buffer) -> None:
    for first in range(start, end, _HELD):
        count = min(_HELD, end - first)
        for i in range(count):
            held[0, i, 0], held[0, i, 1] = items.carried[first + i], items.outbox.first + first + i
        _move(items, held, count, buffer)


@kernel
def deliver(items: Items, messages: Array, buffer: Buffer) -> None:
    for i in range(len(messages)):
        _hand_on(items, messages[i, 0] >> 32, messages[i, 0] & 0xFFFFFFFF, buffer)


@kernel
def carry(items: Items, held: Array, buffer: Buffer, stop_at: int) -> int:
    done, count = 0, worklist.next_batch(items.work, buffer, stop_at)
    while count:
        for swap in buffer.taken[:count]:
            prefetch(items.heirs, swap)
            prefetch(items.carried, swap)
        for i, swap in enumerate(buffer.taken[:count]):
            held[0, i, 0], held[0, i, 1] = items.heirs[swap], items.carried[swap]
        _move(items, held, count, buffer)
        buffer.counts[EFFORT] += count
        done, count = done + count, worklist.next_batch(items.work, buffer, stop_at)
    return done
