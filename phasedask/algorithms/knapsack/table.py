"""Fills the table, as a pipeline of bands of states through shards of items.

Each shard has a run of the items, by weight. It takes a band from the shard before it, improves it
with its own items, and passes it on. It remembers only as many states as its heaviest item weighs.
The last sends the finished band to be kept, each shard keeping a run of the table, from which the
packing is read.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.knapsack.items import Problem, too_valuable
from phasedask.algorithms.knapsack.windows import EVERY_ITEM, TILE, VALUE, WEIGHT, Windows, fill
from phasedask.engine.plan import Plan, Size
from phasedask.engine.run import Run, watch_ranks
from phasedask.engine.step import FUSED_SECONDS, Task
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.loops import Status, run_loop
from phasedask.framework.passes import fold
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.pipeline import Pipeline
from phasedask.framework.shard import Shard
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array, kernel
from phasedask.structures.search_index import aligned

_SECONDS_PER_STATE = 4e-9
_SECONDS_PER_STEP = 2e-10  # one item tried at one state
_STEPS_PER_TILE = 4096  # fewer do not pay for handing a tile from one thread to the next
_SHORTEST_BAND, _LONGEST_BAND = 1 << 16, 1 << 22
_TRIAL_SECONDS = 0.5
_IMPOSSIBLE = -(2**63)


def seconds_per_state(items: float) -> float:
    return _SECONDS_PER_STATE + items * _SECONDS_PER_STEP


def size_of(problem: Problem) -> Size:
    states = problem.capacity + 1
    return Size(
        states, states * seconds_per_state(len(problem.weights)), 8 * states, can_shrink=True
    )


def best_counts(run: Run, problem: Problem) -> Array:
    """How many of each of the problem's items a best packing has."""
    states = _affordable_states(run.plan, problem)
    run.load(partial(Items, problem, states, run.plan), range(run.plan.shards))
    room, counts = _fill(run, problem, states) - 1, np.zeros(len(problem.weights), np.int64)
    if problem.may_overflow and any(run.collect(partial(Items.has_overflowed, last=room))):
        raise too_valuable(problem.positions[problem.best], problem.values)
    if len(counts):
        counts[problem.best] = -((room - problem.capacity) // int(problem.weights[problem.best]))
        room = problem.capacity - int(counts[problem.best] * problem.weights[problem.best])
    if not problem.reduced:
        run.trace.phases = problem.capacity // int(problem.weights[0]) if len(counts) else 0
    return fold(run, Items.unpack, (room, counts), backwards=True)[1]


def _affordable_states(plan: Plan, problem: Problem) -> int:
    """The whole table, or as much of it as is worth a short search for its period."""
    states, heaviest = problem.capacity + 1, int(problem.weights.max(initial=0))
    most = plan.total_bytes / 8 - _working_states(plan, problem)
    if states <= most:
        return states
    trial = int(min(_TRIAL_SECONDS / seconds_per_state(len(problem.weights)), most))
    if problem.reduced and trial > 2 * heaviest:
        return trial
    raise _too_large(plan, problem)


def _working_states(plan: Plan, problem: Problem) -> int:
    """What shards hold beside the table: its overlaps, and their recent states, old and new."""
    heaviest = int(problem.weights.max(initial=0))
    return (5 * heaviest + 3 * min(problem.capacity, _longest_band(plan))) * plan.shards - heaviest


def _longest_band(plan: Plan) -> int:
    """Enough states to pay for a round even with few items. More would only take memory."""
    return min(int(plan.band_seconds / _SECONDS_PER_STATE), _LONGEST_BAND)


def _too_large(plan: Plan, problem: Problem) -> InputError:
    states = problem.capacity + 1
    needed = 8 * (states + _working_states(plan, problem))
    advice = "weigh in larger units" if problem.reduced else "try method 'auto'"
    return InputError(
        f"capacity needs a table of {states:,} states, {needed / 1e9:,.1f} GB of memory, but the "
        f"run may use {plan.total_bytes / 1e9:,.1f} GB; {advice}"
    )


def _fill(run: Run, problem: Problem, states: int) -> int:
    """Returns how many states were filled. The rest repeat them."""

    def repeats(statuses: list[Status]) -> bool:
        return problem.reduced and statuses[-1].summary[1] >= problem.weights.max(initial=1)

    partitions = run.plan.spread(states * seconds_per_state(len(problem.weights)))
    watch_ranks(run, states)
    statuses = run_loop(run, "Improve", partitions, states, until=repeats)
    if (filled := statuses[-1].summary[0]) <= problem.capacity:
        if not repeats(statuses):
            raise _too_large(run.plan, problem)
        run.trace.notes.append(f"the table was seen to repeat after {filled:,} states")
    return filled


class States(NamedTuple):
    """A message."""

    first: int
    best: Array


class Items(Pipeline[Shard, States]):
    def __init__(self, problem: Problem, states: int, plan: Plan, index: int) -> None:
        first, end = plan.bounds(len(problem.weights))[index:][:2]
        super().__init__(Shard(plan, index, first, end - first))
        self.problem, self.bounds, weights = problem, plan.bounds(states), problem.weights
        order = first + np.argsort(-problem.values[first:end] / weights[first:end], kind="stable")
        self.items = np.c_[weights[order], problem.values[order], np.arange(len(order))]
        self.window = int(weights[0]) if len(weights) else 1
        self.heaviest = int(weights.max(initial=0))
        self.history = int(weights[:end].max(initial=0))
        self.recent = np.full(self.history, _IMPOSSIBLE)  # so many states, and then room for more
        # A state that an earlier shard has made best may have to grow by any of this one's items.
        is_pruned = problem.reduced and index == 0 and end > 0
        self.growth = np.full((states // TILE + 1) * is_pruned, -1, np.int32)
        self.growth[:1] = EVERY_ITEM
        self.filled = 0
        self.repeats = 0  # the last so many states each follow from one by the best item
        self.kept = self.kept_by(self.index)
        self.table = np.empty(len(self.kept), np.int64)

    def kept_by(self, shard: int) -> range:
        """A shard's run of the table, after the earlier states that lie an item away from it."""
        return range(max(self.bounds[shard] - self.heaviest, 0), self.bounds[shard + 1])

    def take(self, bands: list[States]) -> "Improving":
        size = sum(len(band.best) for band in bands) or min(
            self._width(), self.bounds[-1] - self.filled
        )
        history = self.history
        if len(self.recent) < history + size:
            # Room for as many states again keeps the copying linear.
            recent, room = self.recent[:history], min(history, self.bounds[-1] - self.filled)
            self.recent = aligned(history + max(room, size))
            self.recent[:history] = recent
        states = self.recent[: history + size]
        states[history:] = 0
        for first, best in bands:
            states[history + first - self.filled :][: len(best)] = best
        threads = self.plan.partitions(size * self._seconds_per_state())
        if self.problem.reduced:
            tile, reach = TILE, 2 * threads * TILE
        else:
            shared = max(-(-self.window // threads), -(-_STEPS_PER_TILE // max(len(self.items), 1)))
            tile, reach = min(TILE, shared, self.window), self.window
        is_heavy = self.items[:, WEIGHT] >= reach
        items, place = (self.items[is_heavy], self.items[~is_heavy]), (history, self.filled)
        return Improving(self, Windows(*items, reach, tile, states, *place, self.growth), threads)

    def close(self, states: Array) -> States:
        history = self.history
        self.recent, best = self.recent[len(states) - history :], states[history:]
        if self.problem.reduced and len(self.problem.weights):
            self._drop_dominated(states)
            if self.is_last:
                weight, value = (column[self.problem.best] for column in self.problem[:2])
                differs = states[history - weight : -weight] + value != best
                self.repeats = differs[::-1].argmax() if differs.any() else self.repeats + len(best)
        self.filled += len(best)
        return States(self.filled - len(best), best)

    def is_spent(self) -> bool:
        return self.filled == self.bounds[-1]

    def deliver(self, band: States) -> Mapping[int, States]:
        messages = {}
        for keeper, kept in enumerate(map(self.kept_by, range(self.plan.shards))):
            first = max(kept.start, band.first)
            if len(part := band.best[first - band.first : max(kept.stop - band.first, 0)]):
                messages[keeper] = States(first, part)
        return messages

    def keep(self, message: States) -> None:
        self.table[message.first - self.kept.start :][: len(message.best)] = message.best

    def progress(self) -> float:
        return self.filled / self.plan.shards

    def sampled_ranks(self, sample: Array) -> SampledRanks | None:
        """A state is finished once it has left the last shard."""
        if not self.is_last or not len(self.problem.weights):
            return None
        return SampledRanks(0, sample[sample < self.filled] // self.problem.weights[0])

    def summary(self) -> tuple[int, int]:
        return self.filled, int(self.repeats)

    def has_overflowed(self, last: int) -> bool:
        """A sum past int64 wraps and is ignored, but the state that it began from is right."""
        most = np.maximum.accumulate(self.table[: max(last + 1 - self.kept.start, 0)])
        rooms = np.minimum(last - self.problem.weights - self.kept.start, len(most) - 1)
        return bool((most[rooms[rooms >= 0]] > INT64_MAX - self.problem.values[rooms >= 0]).any())

    def unpack(self, left: tuple[int, Array]) -> tuple[int, Array]:
        """From the room that is left and the counts so far, go on for as long as that lies here."""
        (room, counts), (weights, values, _, best, *_) = left, self.problem
        if not self.bounds[self.index] <= room < self.bounds[self.index + 1]:
            return left
        order = np.argsort(np.arange(len(weights)) != best, kind="stable")
        first, taken = self.kept.start, np.zeros(len(weights), np.int64)
        floor = self.bounds[self.index] - first
        room = first + _unpack(
            self.table, floor, room - first, weights[order], values[order], taken
        )
        return room, counts + taken[np.argsort(order)]

    def _seconds_per_state(self) -> float:
        recent = self.growth[max(self.filled - self.history, 0) // TILE : self.filled // TILE + 1]
        return seconds_per_state(min(len(self.items), recent.max() if len(recent) else np.inf))

    def _width(self) -> int:
        plan, problem = self.plan, self.problem
        if not plan.fuse:
            return self.window
        seconds = self._seconds_per_state() / plan.threads
        # Short bands let later shards start early, and dominance and periodicity be noticed.
        wanted = self.filled // 4 if problem.reduced else problem.capacity
        if plan.shards > 1:
            wanted = min(wanted, problem.capacity // (4 * plan.shards))
        least = max(plan.band_seconds / seconds, 1)
        if problem.reduced:  # no table is seen to repeat sooner, and any may soon afterwards
            least = min(4 * least, max(2 * self.heaviest, self.filled, _SHORTEST_BAND))
        if plan.fixed:
            least = min(least, max(problem.capacity // plan.shards, 1))
        return int(max(min(max(wanted, least), FUSED_SECONDS / seconds, _longest_band(plan)), 1))

    def _drop_dominated(self, states: Array) -> None:
        """An item is of no use if other items are worth more within its weight."""
        places = self.items[:, WEIGHT] - (self.filled - self.history)
        seen = (places >= 0) & (places < len(states))
        self.items = self.items[~seen | (states[places * seen] <= self.items[:, VALUE])]


class Improving(OrderedLoop[Items]):
    """A band takes one round, which keeps the shards of the pipeline in step."""

    def __init__(self, host: Items, windows: Windows, threads: int) -> None:
        super().__init__(host, len(windows.states) - windows.history)
        # A window of one tile would leave other threads nothing but waiting.
        self.windows, self.threads = windows, 1 if windows.reach < 2 * windows.tile else threads

    def work(self, task: Task) -> int:
        room = aligned(self.windows.tile), np.empty(len(self.windows.heavy) + 1, np.int64)
        is_wanted = task.partition < self.threads
        return self.in_order(task, partial(fill, self.windows, *room)) if is_wanted else 0

    def is_due(self, task: Task) -> bool:
        return False

    def summary(self) -> States:
        return self.host.close(self.windows.states)


@kernel
def _unpack(
    states: Array, floor: int, room: int, weights: Array, values: Array, counts: Array
) -> int:
    """From `states[room]`, take out each item in turn as often as the rest stays a best packing.

    Stops on getting below `floor`, and returns the room that is left.
    """
    for item in range(len(weights)):
        weight, value = weights[item], values[item]
        while room >= max(floor, weight) and states[room - weight] + value == states[room]:
            room -= weight
            counts[item] += 1
    return room
