"""The shuffle by wake-ups, for several shards or unfused rounds.

Swap i, from the last down, takes what lies at position `swaps[i]` as its result, and leaves there
the item that it carries from position i. That item's heir is the next swap to touch the position:
one that lands it as its result, or in the end the position's own swap, which carries it on.

So a swap waits for one thing, the item that it is to carry. An item passes through O(log n) swaps
with high probability, and the work is O(n). In a fused run, the thread that has an item takes it
through all of those on its shard, so only an item from another shard has to wake a swap.
"""

from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.permutation.swaps import draw
from phasedask.engine.run import Run, become
from phasedask.engine.step import Step, Task
from phasedask.framework.passes import map_blocks
from phasedask.framework.relay import Relay, relay_all
from phasedask.framework.shard import Columns
from phasedask.framework.stages.routing import ask, by_owner
from phasedask.structures import worklist
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.jit import Array, frozen, inline, kernel, outline
from phasedask.structures.outbox import Outbox, post
from phasedask.structures.worklist import EFFORT, Buffer

_MOST_STRIPES = 8  # each reads all swaps to find its own, so more would not be O(n) work
_BLOCK = 1 << 14
_AHEAD = 24
_HELD = 1 << 11  # items that a thread moves together, so that their cache misses overlap


def by_heirs(run: Run, count: int, seed: int, seconds: float) -> tuple[Array, Array]:
    """Returns the permutation and the swaps."""
    partitions = run.plan.spread(seconds)
    become(run, Swaps, count)
    map_blocks(run, partial(Swaps.draw, seed=seed), partitions)
    run.round(FindHeirs(), 1 << (min(partitions[0], _MOST_STRIPES).bit_length() - 1))
    if run.plan.shards > 1:
        ask(run, Swaps.far_swaps, Swaps.far_heirs, Swaps.keep_heirs)
    rounds = relay_all(run, count, seconds)
    run.trace.phases = None if run.plan.fuse else rounds
    return run.column(attrgetter("items.landed")), run.column(attrgetter("swaps"))


class Items(NamedTuple):
    """An heir is j if swap j lands the item, and ~j if it carries it on."""

    heirs: Array  # of what each swap carries
    carried: Array  # at first, the heir of what each position holds to begin with
    landed: Array
    outbox: Outbox


class Swaps(Relay[Columns]):
    def __init__(self, host: Columns, total: int) -> None:
        super().__init__(host, np.array(host.plan.bounds(total)), host.count, width=1)
        self.swaps, heirs, carried, landed = (np.empty(self.count, np.int32) for _ in range(4))
        self.far: dict[int, Array] = {}  # the swaps whose targets lie on each earlier shard
        self.items = Items(heirs, carried, landed, self.outbox)

    def draw(self, block: slice, seed: int) -> None:
        first, end = self.first + block.start, self.first + block.stop
        draw(seed, first, self.swaps[block])
        self.items.carried[block] = ~np.arange(first, end, dtype=np.int32)

    def find_heirs(
        self, swaps: Array, targets: Array, heirs: Array, stripe: int, stripes: int
    ) -> None:
        """Swaps have to come here in rising order, which is the reverse of their order in time."""
        picked, latest = np.zeros(len(swaps) + _AHEAD, np.int32), self.items.carried
        _link(frozen(swaps), frozen(targets), heirs, latest, self.first, stripe, stripes, picked)

    def far_swaps(self) -> Mapping[int, tuple[Array, Array]]:
        owners = by_owner(self.bounds[: self.index + 1], self.swaps)
        self.far = {
            owner: (chosen + self.first).astype(np.int32)
            for owner, chosen in owners
            if owner < self.index
        }
        return {owner: (swaps, self.swaps[swaps - self.first]) for owner, swaps in self.far.items()}

    def far_heirs(self, question: tuple[Array, Array]) -> Array:
        heirs = np.empty(len(question[0]), np.int32)
        self.find_heirs(*question, heirs, 0, 1)
        return heirs

    def keep_heirs(self, answers: Mapping[int, Array]) -> None:
        for owner, heirs in answers.items():
            self.items.heirs[self.far.pop(owner) - self.first] = heirs

    def start(self, block: slice, buffer: Buffer) -> None:
        _set_out(self.items, _room_to_hold(), block.start, block.stop, buffer)

    def addresses(self, messages: Array) -> Array:
        """A message is one word: an heir, and then the item."""
        return np.maximum(messages[:, 0], ~messages[:, 0]) >> 32

    def deliver(self, messages: Array, buffer: Buffer) -> None:
        _deliver(self.items, messages, buffer)

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        return partial(_carry, self.items, _room_to_hold())


class FindHeirs(Step[Swaps, None]):
    """Each thread takes stripes of the positions, since the swaps at one position go in order."""

    def process(self, shard: Swaps, task: Task) -> int:
        for start in range(0, len(shard.swaps), _BLOCK):
            if task.cancelled.is_set():
                break
            targets, heirs = (
                column[start:][:_BLOCK] for column in (shard.swaps, shard.items.heirs)
            )
            swaps = np.arange(shard.first + start, shard.first + start + len(heirs), dtype=np.int32)
            shard.find_heirs(swaps, targets, heirs, task.partition, task.partitions)
        return len(task.share(len(shard.swaps)))


def _room_to_hold() -> Array:
    """Two lists of (heir or swap, item): those that move on, and those that land."""
    return np.zeros((2, _HELD + _AHEAD, 2), np.int32)


@kernel
def _link(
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
        prefetch(latest, targets[unsigned(picked[place + _AHEAD])] - first)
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
        worklist.wake_if(buffer, swap, heir < 0)


@inline
def _expect(items: Items, heir: int) -> None:
    prefetch(items.carried if heir < 0 else items.landed, max(heir, ~heir) - items.outbox.first)


@outline
def _move(items: Items, held: Array, count: int, buffer: Buffer) -> None:
    """Take these items to their heirs. A fused run takes them as far as they go on this shard."""
    if not buffer.work.fused:
        for i in range(count):
            _expect(items, held[0, i + _AHEAD, 0])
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
            prefetch(items.landed, held[1, i + _AHEAD, 0])
            items.landed[unsigned(held[1, i, 0])] = held[1, i, 1]
        for i in range(moving):
            prefetch(items.heirs, held[0, i + _AHEAD, 0])
            held[0, i, 0] = items.heirs[unsigned(held[0, i, 0])]
        buffer.counts[EFFORT] += moving
        count = moving


@kernel
def _set_out(items: Items, held: Array, start: int, end: int, buffer: Buffer) -> None:
    for first in range(start, end, _HELD):
        count = min(_HELD, end - first)
        for i in range(count):
            held[0, i, 0], held[0, i, 1] = items.carried[first + i], items.outbox.first + first + i
        _move(items, held, count, buffer)


@kernel
def _deliver(items: Items, messages: Array, buffer: Buffer) -> None:
    for i in range(len(messages)):
        _hand_on(items, messages[i, 0] >> 32, messages[i, 0] & 0xFFFFFFFF, buffer)


@kernel
def _carry(items: Items, held: Array, buffer: Buffer) -> None:
    while worklist.next_batch(buffer):
        for swap in worklist.batch_of(buffer):
            prefetch(items.heirs, swap)
            prefetch(items.carried, swap)
        for i, swap in enumerate(worklist.batch_of(buffer)):
            held[0, i, 0], held[0, i, 1] = items.heirs[swap], items.carried[swap]
        _move(items, held, len(worklist.batch_of(buffer)), buffer)
