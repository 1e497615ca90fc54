"""The Fisher-Yates shuffle, by wake-ups.

Swap i, from the last down, takes what lies at position `swaps[i]` as its result, and leaves there
the item that it carries from position i. That item's heir is the next swap to touch the position:
one that lands it as its result, or in the end the position's own swap, which carries it on.

So a swap waits for one thing, the item that it is to carry. An item passes through O(log n) swaps
with high probability, and the work is O(n). In a fused run, the thread that has an item takes it
through all of those on its shard, so only an item from another shard has to wake a swap.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from phasedask.algorithms import permutation_kernels as kernels
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, Slice
from phasedask.engine.runner import Runner
from phasedask.engine.step import Step, Task
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs
from phasedask.framework.passes import map_blocks
from phasedask.framework.relay import Relay, relay_all
from phasedask.framework.result import Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import solve
from phasedask.framework.stages.routing import ask, by_owner
from phasedask.inputs import arrays, checks
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import Buffer

__all__ = ["Permutation", "random_permutation"]

_SECONDS_PER_SWAP = 2.5e-8
_MOST_STRIPES = 8  # each reads all swaps to find its own, so more would not be O(n) work
_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class Permutation(Result, columns={"permutation": "permutation", "swap": "swaps"}):
    """The result of `random_permutation`. Its table has the columns `permutation` and `swap`.

    Attributes
    ----------
    permutation
        The numbers below n, shuffled.
    swaps
        For i from n - 1 down, position i was swapped with position `swaps[i]`, which is at most i.
    trace
        The record of the run.
    """

    permutation: Array
    swaps: Array
    trace: Trace

    def __repr__(self) -> str:
        return f"Permutation({len(self.swaps)} elements)"


def random_permutation(n: int, *, seed: int = 0, runner: Runner | None = None) -> Permutation:
    """Shuffle the numbers below `n`, exactly as the sequential Fisher-Yates shuffle would.

    Parameters
    ----------
    n
        How many there are.
    seed
        Fixes the swaps. Each is uniform, but they are not fit for cryptography.
    runner
        Where and how to run.

    Examples
    --------
    >>> import phasedask as ph
    >>> sorted(ph.random_permutation(5, seed=1).permutation.tolist())
    [0, 1, 2, 3, 4]
    """
    if (count := checks.whole_number(n, "n", least=0)) > arrays.MOST_OBJECTS:
        raise InputError(f"n is {count:,}; the limit is 2**31 - 1")
    size = Size(count, count * _SECONDS_PER_SWAP, count * 32)
    return solve(
        Inputs(runner), "shuffle", size, partial(_shuffle, size, checks.seed(seed)), _picture
    )


def _shuffle(size: Size, seed: int, run: Run) -> Permutation:
    plan, count, partitions = run.plan, size.objects, run.plan.spread(size.seconds)
    run.load(partial(Swaps, count), run.split(range(count)))
    map_blocks(run, partial(Swaps.draw, seed=seed), partitions)
    run.round(FindHeirs(), 1 << (min(partitions[0], _MOST_STRIPES).bit_length() - 1))
    if plan.shards > 1:
        ask(run, Swaps.far_swaps, Swaps.far_heirs, Swaps.keep_heirs)
    rounds = relay_all(run, count, size.seconds)
    if not plan.fuse:
        run.trace.phases = rounds
    permutation = run.column(attrgetter("items.landed"))
    return Permutation(permutation, run.column(attrgetter("swaps")), run.trace)


def _picture(result: Permutation) -> PictureData:
    return sampled("Swaps", {"swaps": result.swaps, "landed": result.permutation})


class Swaps(Relay[Columns]):
    def __init__(self, total: int, piece: Slice) -> None:
        host = Columns(piece)
        super().__init__(host, np.array(host.plan.bounds(total)), host.count, width=1)
        self.swaps, heirs, carried, landed = (np.empty(self.count, np.int32) for _ in range(4))
        self.far: dict[int, Array] = {}  # the swaps whose targets lie on each earlier shard
        self.items = kernels.Items(heirs, carried, landed, self.outbox, self.worklist)

    def draw(self, block: slice, seed: int) -> None:
        kernels.draw(seed, self.first + block.start, self.swaps[block], self.items.carried[block])

    def find_heirs(
        self, swaps: Array, targets: Array, heirs: Array, stripe: int, stripes: int
    ) -> None:
        """Swaps have to come here in rising order, which is the reverse of their order in time."""
        picked, latest = np.zeros(len(swaps) + kernels.AHEAD, np.int32), self.items.carried
        kernels.link(
            frozen(swaps), frozen(targets), heirs, latest, self.first, stripe, stripes, picked
        )

    def far_swaps(self) -> Mapping[int, tuple[Array, Array]]:
        owners = by_owner(self.bounds[: self.index + 1], self.swaps)
        self.far = {
            owner: (own + self.first).astype(np.int32)
            for owner, own in owners
            if owner < self.index
        }
        return {owner: (own, self.swaps[own - self.first]) for owner, own in self.far.items()}

    def far_heirs(self, question: tuple[Array, Array]) -> Array:
        heirs = np.empty(len(question[0]), np.int32)
        self.find_heirs(*question, heirs, 0, 1)
        return heirs

    def keep_heirs(self, answers: Mapping[int, Array]) -> None:
        for owner, heirs in answers.items():
            self.items.heirs[self.far.pop(owner) - self.first] = heirs

    def start(self, block: slice, buffer: Buffer) -> None:
        kernels.set_out(self.items, kernels.room_to_hold(), block.start, block.stop, buffer)

    def addresses(self, messages: Array) -> Array:
        """A message is one word: an heir, and then the item."""
        return np.maximum(messages[:, 0], ~messages[:, 0]) >> 32

    def deliver(self, messages: Array, buffer: Buffer) -> None:
        kernels.deliver(self.items, messages, buffer)

    def worker(self, buffer: Buffer) -> Callable[[int], int]:
        return partial(kernels.carry, self.items, kernels.room_to_hold(), buffer)


class FindHeirs(Step[Swaps, None]):
    """Each thread takes stripes of the positions, since the swaps at one position go in order."""

    def process(self, shard: Swaps, task: Task) -> int:
        for start in range(0, len(shard.swaps), _BLOCK):
            if task.cancelled.is_set():
                break
            targets, heirs = (own[start:][:_BLOCK] for own in (shard.swaps, shard.items.heirs))
            swaps = np.arange(shard.first + start, shard.first + start + len(heirs), dtype=np.int32)
            shard.find_heirs(swaps, targets, heirs, task.partition, task.partitions)
        return len(task.share(len(shard.swaps)))
