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

from phasedask.algorithms.knapsack import kernels
from phasedask.algorithms.knapsack.items import Problem, too_valuable
from phasedask.algorithms.knapsack.kernels import FINISHED, TILE, Band
from phasedask.algorithms.knapsack.windows import SECONDS_PER_STATE, Windows, seconds_per_state
from phasedask.engine.plan import Plan, Size
from phasedask.engine.run import Run, watch_ranks
from phasedask.engine.step import FUSED_SECONDS
from phasedask.engine.trace.snapshots import SampledRanks
from phasedask.errors import InputError
from phasedask.framework.loops import Status, run_loop
from phasedask.framework.passes import fold
from phasedask.framework.pipeline import Pipeline
from phasedask.framework.shard import Shard
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array, frozen
from phasedask.structures.search_index import aligned

_STEPS_PER_TILE = 4096  # fewer do not pay for handing a tile from one thread to the next
_LONGEST_BAND = 1 << 22
_TRIAL_SECONDS = 0.5
_IMPOSSIBLE = -(2**63)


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
    return min(int(plan.band_seconds / SECONDS_PER_STATE), _LONGEST_BAND)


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
        self.weights, self.values = frozen(weights[first:end]), frozen(problem.values[first:end])
        self.window = int(weights[0]) if len(weights) else 1
        self.heaviest = int(weights.max(initial=0))
        self.history = int(weights[:end].max(initial=0))
        self.recent = np.full(self.history, _IMPOSSIBLE)  # so many states, and then room for more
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
        threads = self.plan.partitions(size * seconds_per_state(len(self.weights)))
        if self.problem.reduced:
            tile, reach = TILE, 2 * threads * TILE
        else:
            shared = max(
                -(-self.window // threads), -(-_STEPS_PER_TILE // max(len(self.weights), 1))
            )
            tile, reach = min(TILE, shared, self.window), self.window
        progress, offset = np.full(2 * FINISHED, history), self.filled - history
        band = Band(self.weights, self.values, states, offset, tile, reach, progress)
        return Improving(self, band, self.window, threads)

    def close(self, band: Band) -> States:
        states, history = band.states, self.history
        self.recent, own = self.recent[len(states) - history :], states[history:]
        if self.problem.reduced and len(self.problem.weights):
            self._drop_dominated(band)
            if self.is_last:
                weight, value = (column[self.problem.best] for column in self.problem[:2])
                differs = states[history - weight : -weight] + value != own
                self.repeats = differs[::-1].argmax() if differs.any() else self.repeats + len(own)
        self.filled += len(own)
        return States(self.filled - len(own), own)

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
        room = first + kernels.unpack(
            self.table, floor, room - first, weights[order], values[order], taken
        )
        return room, counts + taken[np.argsort(order)]

    def _width(self) -> int:
        plan, problem = self.plan, self.problem
        if not plan.fuse:
            return self.window
        seconds = seconds_per_state(len(self.weights)) / plan.threads
        # Short bands let later shards start early, and dominance and periodicity be noticed.
        wanted = self.filled // 4 if problem.reduced else problem.capacity
        if plan.shards > 1:
            wanted = min(wanted, problem.capacity // (4 * plan.shards))
        least = max(plan.band_seconds / seconds, 1)
        if plan.fixed:
            least = min(least, max(problem.capacity // plan.shards, 1))
        return int(max(min(max(wanted, least), FUSED_SECONDS / seconds, _longest_band(plan)), 1))

    def _drop_dominated(self, band: Band) -> None:
        """An item is of no use if other items are worth more within its weight."""
        places, states = self.weights - band.offset, band.states
        seen = (places >= 0) & (places < len(states))
        useful = ~seen | (states[places * seen] <= self.values)
        self.weights, self.values = frozen(self.weights[useful]), frozen(self.values[useful])


class Improving(Windows[Items]):
    def summary(self) -> States:
        return self.host.close(self.band)
