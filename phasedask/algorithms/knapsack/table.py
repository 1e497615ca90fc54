"""Fills the table, as a pipeline of bands of states through shards of items.

Each shard has a run of the items, by weight. It takes a band from the shard before it, improves it
with its own items, and passes it on. So all shards work at once, each on a different band:

    states ^   3  4  5      the round in which each band runs on each shard
           |   2  3  4
           |   1  2  3
           +-----------> items

A shard remembers only as many states as its heaviest item weighs. The last sends the finished band
to be kept, each shard keeping a run of the table, from which the packing is read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.knapsack import kernels
from phasedask.algorithms.knapsack.items import Problem
from phasedask.algorithms.knapsack.kernels import CLAIMED, FINISHED, Band
from phasedask.engine.plan import Plan
from phasedask.engine.program import FUSED_SECONDS, Size, Step, Task
from phasedask.engine.run import Run
from phasedask.errors import InputError
from phasedask.structures.jit import Array, frozen
from phasedask.structures.search_index import aligned

_SECONDS_PER_STEP = 2e-10  # one item tried at one state
_SECONDS_PER_STATE = 4e-9
_TILE = 1024  # states that stay in the first-level cache
_STEPS_PER_TILE = 4096  # fewer do not pay for handing a tile from one thread to the next
_LONGEST_BAND = 1 << 22
_TRIAL_SECONDS = 0.5
_IMPOSSIBLE = -(2**63)


def size_of(problem: Problem) -> Size:
    states = problem.capacity + 1
    return Size(
        states, states * _seconds_per_state(len(problem.weights)), 8 * states, can_shrink=True
    )


def _seconds_per_state(items: float) -> float:
    return _SECONDS_PER_STATE + items * _SECONDS_PER_STEP


def best_counts(run: Run, problem: Problem) -> Array:
    """How many of each of the problem's items a best packing has."""
    states = _affordable_states(run.plan, problem)
    bounds = run.plan.bounds(states)
    run.load(Items, ((shard, bounds, problem, run.plan) for shard in range(run.plan.shards)))
    room, counts = _fill(run, problem, states) - 1, np.zeros(len(problem.weights), np.int64)
    if len(counts):
        counts[problem.best] = -((room - problem.capacity) // int(problem.weights[problem.best]))
        room = problem.capacity - int(counts[problem.best] * problem.weights[problem.best])
    if not problem.reduced:
        run.trace.phases = problem.capacity // int(problem.weights[0]) if len(counts) else 0
    for shard in reversed(range(run.plan.shards)):
        if bounds[shard] <= room < bounds[shard + 1]:
            ((room, taken),) = run.collect(partial(_unpack, room), only=[shard])
            counts += taken
    return counts


def _affordable_states(plan: Plan, problem: Problem) -> int:
    """The whole table, or as much of it as is worth a short search for its period."""
    states, heaviest = problem.capacity + 1, int(problem.weights.max(initial=0))
    most = plan.total_bytes / 8 - _working_states(plan, problem)
    if states <= most:
        return states
    trial = int(min(_TRIAL_SECONDS / _seconds_per_state(len(problem.weights)), most))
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
    plan, items = run.plan, len(problem.weights)
    bands: list[range] = [range(0)] * plan.shards  # that each shard has in hand
    while True:
        first = max(band.stop for band in bands)
        bands = [
            range(first, min(first + _width(plan, problem, first, items), states)),
            *bands[:-1],
        ]
        seconds = _seconds_per_state(items / plan.shards)
        partitions = [len(band) and plan.partitions(len(band) * seconds) for band in bands]
        reports = run.round(Improve(bands, max(partitions)), partitions)
        items, filled = sum(report.items for report in reports), bands[-1].stop
        run.advance(filled, states)
        if filled > problem.capacity:
            return filled
        if problem.reduced and reports[-1].repeats >= problem.weights[-1]:
            run.trace.notes.append(f"the table was seen to repeat after {filled:,} states")
            return filled
        if filled == states:
            raise _too_large(plan, problem)


def _width(plan: Plan, problem: Problem, first: int, items: int) -> int:
    if not plan.fuse:
        return int(problem.weights[0]) if len(problem.weights) else 1
    seconds = _seconds_per_state(items / plan.shards) / plan.threads
    # Short bands let later shards start early, and dominance and periodicity be noticed.
    wanted = first // 4 if problem.reduced else problem.capacity
    if plan.shards > 1:
        wanted = min(wanted, problem.capacity // (4 * plan.shards))
    least = max(plan.band_seconds / seconds, 1)
    if plan.fixed:
        least = min(least, max(problem.capacity // plan.shards, 1))
    return int(max(min(max(wanted, least), FUSED_SECONDS / seconds, _longest_band(plan)), 1))


class Items:
    def __init__(self, piece: tuple[int, list[int], Problem, Plan]) -> None:
        self.index, self.bounds, self.problem, self.plan = piece
        weights, values = self.problem.weights, self.problem.values
        first, end = self.plan.bounds(len(weights))[self.index :][:2]
        self.weights, self.values = frozen(weights[first:end]), frozen(values[first:end])
        self.is_last = self.index == self.plan.shards - 1
        self.heaviest = int(weights.max(initial=0))
        self.history = int(weights[:end].max(initial=0))
        self.recent = np.full(self.history, _IMPOSSIBLE)  # so many states, and then room for more
        self.received: Array | None = None
        self.repeats = 0  # the last so many states each follow from one by the best item
        self.kept = self.kept_by(self.index)
        self.table = np.empty(len(self.kept), np.int64)

    def kept_by(self, shard: int) -> range:
        """A shard's run of the table, after the earlier states that lie an item away from it."""
        return range(max(self.bounds[shard] - self.heaviest, 0), self.bounds[shard + 1])

    def open_band(self, band: range, threads: int) -> None:
        history = self.history
        if len(self.recent) < history + len(band):
            # Room for as many states again keeps the copying linear.
            recent, room = self.recent[:history], min(history, self.bounds[-1] - band.start)
            self.recent = aligned(history + max(room, len(band)))
            self.recent[:history] = recent
        states = self.recent[: history + len(band)]
        states[history:] = 0 if self.index == 0 else self.received
        if self.problem.reduced:
            tile, reach = _TILE, 2 * threads * _TILE
        else:
            reach = int(self.problem.weights[0]) if len(self.problem.weights) else 1
            shared = max(-(-reach // threads), -(-_STEPS_PER_TILE // max(len(self.weights), 1)))
            tile = min(_TILE, shared, reach)
        progress = np.zeros(2 * FINISHED, np.int64)
        progress[[CLAIMED, FINISHED]] = history
        offset = band.start - history
        self.band = Band(self.weights, self.values, states, offset, tile, reach, progress)

    def close_band(self) -> Array:
        states, history = self.band.states, self.history
        self.recent, own = self.recent[len(states) - history :], states[history:]
        if self.problem.reduced and len(self.problem.weights):
            self._drop_dominated()
            if self.is_last:
                weight, value = (column[self.problem.best] for column in self.problem[:2])
                differs = states[history - weight : -weight] + value != own
                self.repeats = differs[::-1].argmax() if differs.any() else self.repeats + len(own)
        return own

    def _drop_dominated(self) -> None:
        """An item is of no use if other items are worth more within its weight."""
        places, states = self.weights - self.band.offset, self.band.states
        seen = (places >= 0) & (places < len(states))
        useful = ~seen | (states[places * seen] <= self.values)
        self.weights, self.values = frozen(self.weights[useful]), frozen(self.values[useful])


class Report(NamedTuple):
    items: int
    repeats: int


@dataclass(frozen=True)
class Improve(Step[Items, Report]):
    bands: list[range]  # by shard
    threads: int

    def prepare(self, shard: Items) -> None:
        shard.open_band(self.bands[shard.index], self.threads)

    def process(self, shard: Items, task: Task) -> int:
        band, filled = shard.band, 0
        if task.partition and band.reach < 2 * band.tile:
            return 0  # a window of one tile leaves other threads nothing but waiting
        row, budget = aligned(band.tile), 1 + (1 << 26) // (len(band.weights) + 16)
        while not task.cancelled.is_set() and (states := kernels.fill(band, row, budget)):
            filled += states
        return filled

    def send(self, shard: Items) -> Mapping[int, Array]:
        band, states = self.bands[shard.index], shard.close_band()
        if not shard.is_last:
            return {shard.index + 1: states}
        keepers = {
            keeper: _overlap(shard.kept_by(keeper), band) for keeper in range(shard.index + 1)
        }
        return {
            keeper: states[part.start - band.start : part.stop - band.start]
            for keeper, part in keepers.items()
            if part
        }

    def reconcile(self, shard: Items, inbox: Mapping[int, Array]) -> Report:
        shard.received = inbox.get(shard.index - 1)
        if (finished := inbox.get(shard.plan.shards - 1)) is not None:
            first = _overlap(shard.kept, self.bands[-1]).start - shard.kept.start
            shard.table[first : first + len(finished)] = finished
        return Report(len(shard.weights), int(shard.repeats))


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _unpack(room: int, shard: Items) -> tuple[int, Array]:
    weights, values, _, best, *_ = shard.problem
    order = np.argsort(np.arange(len(weights)) != best, kind="stable")
    first, taken = shard.kept.start, np.zeros(len(weights), np.int64)
    floor = shard.bounds[shard.index] - first
    room = first + kernels.unpack(
        shard.table, floor, room - first, weights[order], values[order], taken
    )
    return room, taken[np.argsort(order)]
