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

from phasedask import arrays, checks
from phasedask.algorithms import permutation_kernels as kernels
from phasedask.algorithms.result import Result, Table
from phasedask.algorithms.stages import Columns
from phasedask.algorithms.stages.routing import ask, by_owner
from phasedask.algorithms.stages.wakeups import Relay, relay_all
from phasedask.algorithms.subjects import sequences, solve_and_keep
from phasedask.engine.program import Size, Slice, Step, Task
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.structures.jit import Array, frozen
from phasedask.structures.worklist import Hand

__all__ = ["Permutation", "random_permutation"]

_SECONDS_PER_SWAP = 2.5e-8
_MOST_LANES = 8  # each reads all swaps to find its own, so more would not be O(n) work
_BLOCK = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class Permutation(Result):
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

    def _table(self) -> Table:
        columns = {"permutation": self.permutation, "swap": self.swaps}
        return Table("position", len(self.swaps), columns)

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
    return solve_and_keep(ShuffleProgram(count, checks.seed(seed)), runner, count, sequences.Swaps)


@dataclass(frozen=True)
class ShuffleProgram:
    count: int
    seed: int
    name = "shuffle"

    @property
    def size(self) -> Size:
        return Size(self.count, self.count * _SECONDS_PER_SWAP, self.count * 32)

    def drive(self, run: Run) -> Permutation:
        plan, seconds = run.plan, self.size.seconds
        run.load(partial(Swaps, self.count), run.split(range(self.count)))
        run.round(Draw(self.seed), plan.spread(seconds))
        threads = min(plan.partitions(seconds / plan.shards), _MOST_LANES)
        run.round(FindHeirs(), 1 << (threads.bit_length() - 1))
        if plan.shards > 1:
            ask(run, Swaps.far_swaps, Swaps.far_heirs, Swaps.keep_heirs)
        rounds = relay_all(run, self.count, seconds)
        if not plan.fuse:
            run.trace.phases = rounds
        permutation = run.column(attrgetter("stage.items.landed"))
        return Permutation(permutation, run.column(attrgetter("swaps")), run.trace)


class _Carrying(Relay):
    def __init__(self, shard: int, bounds: Array, fuse: bool) -> None:
        count = int(bounds[shard + 1] - bounds[shard])
        super().__init__(shard, bounds, count, 1, fuse)
        heirs, carried, landed = (np.empty(count, np.int32) for _ in range(3))
        self.far: dict[int, Array] = {}  # the swaps whose targets lie on each earlier shard
        self.items = kernels.Items(heirs, carried, landed, self.outbox, self.work)

    def addressees(self, letters: Array) -> Array:
        """A letter is one word: an heir, and then the item."""
        return np.maximum(letters[:, 0], ~letters[:, 0]) >> 32

    def write_first(self, block: slice, hand: Hand) -> None:
        kernels.set_out(self.items, kernels.room_to_hold(), block.start, block.stop, hand)

    def open(self, letters: Array, hand: Hand) -> None:
        kernels.open_letters(self.items, letters, hand)

    def worker(self, hand: Hand) -> Callable[[int], int]:
        return partial(kernels.carry, self.items, kernels.room_to_hold(), hand)


class Swaps(Columns):
    def __init__(self, count: int, piece: Slice) -> None:
        super().__init__(piece)
        self.swaps = np.empty(len(self.columns[0]), np.int32)
        self.stage = _Carrying(self.index, np.array(self.plan.bounds(count)), self.plan.fuse)

    def find_heirs(self, swaps: Array, targets: Array, heirs: Array, lane: int, lanes: int) -> None:
        """Swaps have to come here in rising order, which is the reverse of their order in time."""
        picked, latest = np.zeros(len(swaps) + kernels.AHEAD, np.int32), self.stage.items.carried
        kernels.link(frozen(swaps), frozen(targets), heirs, latest, self.first, lane, lanes, picked)

    def far_swaps(self) -> Mapping[int, tuple[Array, Array]]:
        owners = by_owner(self.stage.bounds[: self.index + 1], self.swaps)
        self.stage.far = {
            owner: (own + self.first).astype(np.int32)
            for owner, own in owners
            if owner < self.index
        }
        return {owner: (own, self.swaps[own - self.first]) for owner, own in self.stage.far.items()}

    def far_heirs(self, question: tuple[Array, Array]) -> Array:
        heirs = np.empty(len(question[0]), np.int32)
        self.find_heirs(*question, heirs, 0, 1)
        return heirs

    def keep_heirs(self, answers: Mapping[int, Array]) -> None:
        for owner, heirs in answers.items():
            self.stage.items.heirs[self.stage.far.pop(owner) - self.first] = heirs


@dataclass(frozen=True)
class Draw(Step[Swaps, None]):
    seed: int

    def process(self, shard: Swaps, task: Task) -> int:
        for block in task.blocks(len(shard.swaps)):
            first = shard.first + block.start
            kernels.draw(self.seed, first, shard.swaps[block], shard.stage.items.carried[block])
        return len(task.share(len(shard.swaps)))


class FindHeirs(Step[Swaps, None]):
    """Threads divide the positions among them, since the swaps at one position go in order."""

    def process(self, shard: Swaps, task: Task) -> int:
        for start in range(0, len(shard.swaps), _BLOCK):
            if task.cancelled.is_set():
                break
            targets, heirs = (
                own[start:][:_BLOCK] for own in (shard.swaps, shard.stage.items.heirs)
            )
            swaps = np.arange(shard.first + start, shard.first + start + len(heirs), dtype=np.int32)
            shard.find_heirs(swaps, targets, heirs, task.partition, task.partitions)
        return len(task.share(len(shard.swaps)))
