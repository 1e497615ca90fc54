"""Matching without a list of edges, when their order is that of the rows, or its exact reverse.

    CheckTrend   all threads see whether the weights never rise along the rows, or always do
    WalkRows     the shards go through their rows in turn, and each hands on who is matched

An edge lies in the row of its lower end, which takes its first free neighbour and skips the rest.
That is too little work to share among threads, so a walk has one. Work is O(n + m).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.greedy.edge_orders import names_of
from phasedask.algorithms.greedy.matching_bands import FreeEdges
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, owner_of
from phasedask.structures.jit import Array, inline, kernel

_SECONDS_PER_ARC = 2e-9
_SLICE = 1 << 22  # arcs and rows between two looks at the clock


class Trend(NamedTuple):
    """Of the weights of one edge or more, in natural order."""

    first: float
    last: float
    rises: bool  # somewhere
    holds_or_falls: bool

    @property
    def is_mixed(self) -> bool:
        return self.rises and self.holds_or_falls


def _joined(parts: list[Trend | None]) -> Trend | None:
    """None stands for no edges."""
    whole = None
    for part in filter(None, parts):
        if whole is None:
            whole = part
            continue
        is_up = part.first > whole.last
        rises = whole.rises or part.rises or is_up
        holds_or_falls = whole.holds_or_falls or part.holds_or_falls or not is_up
        whole = Trend(whole.first, part.last, rises, holds_or_falls)
    return whole


def way_of_weights(run: Run, arcs: int) -> int | None:
    """1 if the heaviest edges come first in the rows, and -1 if last. Ties have to go forwards."""
    trend = _joined(run.round(CheckTrend(), run.plan.spread(arcs * _SECONDS_PER_ARC)))
    if trend is None or not trend.rises:
        return 1
    return None if trend.is_mixed else -1


def match_by_rows(run: Run, vertices: int, way: int) -> None:
    """Give every shard its vertices' `mate`."""
    shards, done = range(run.plan.shards), 0
    for walker in shards[::way]:
        partitions, is_over = dict.fromkeys(shards, 0) | {walker: 1}, False
        while not is_over:
            walked, is_over = run.round(WalkRows(way), partitions)[walker]
            run.advance(done + walked, vertices)
        done += walked


class CheckTrend(Step[FreeEdges, Trend | None]):
    def prepare(self, shard: FreeEdges) -> None:
        shard.stage = {}

    def process(self, shard: FreeEdges, task: Task) -> int:
        trend = None
        for block in task.blocks(len(shard.arcs.targets), _SLICE):
            edges, rises, first, last = _count_rises(
                shard.arcs, shard.first, block.start, block.stop
            )
            if edges:
                trend = _joined([trend, Trend(first, last, rises > 0, rises < edges - 1)])
            if trend and trend.is_mixed:
                break
        shard.stage[task.partition] = trend
        return 0

    def reconcile(self, shard: FreeEdges, inbox: Mapping[int, Any]) -> Trend | None:
        trends, shard.stage = shard.stage, None
        return _joined([trends[partition] for partition in sorted(trends)])


class Handover(NamedTuple):
    crossing: Array  # the names of the taken edges whose higher end is the receiver's
    matched: Array | None  # for the shard that walks next


@dataclass(frozen=True)
class WalkRows(Step[FreeEdges, tuple[int, bool]]):
    """Its summary is how many of its rows a shard has walked, and whether that is all."""

    way: int

    def process(self, shard: FreeEdges, task: Task) -> int:
        before = shard.walked
        while shard.walked < len(shard.mate):
            walk = _walk_forwards if self.way > 0 else _walk_backwards
            shard.walked = walk(
                shard.arcs, shard.first, shard.matched, shard.mate, shard.walked, _SLICE
            )
            if task.should_return():
                break
        return shard.walked - before

    def send(self, shard: FreeEdges) -> Mapping[int, Handover]:
        if shard.shards == 1 or shard.walked < len(shard.mate):
            return {}
        lower = np.flatnonzero(shard.mate >= shard.bounds[shard.index + 1])
        higher = shard.mate[lower]
        names = names_of(shard.first + lower, higher)
        owners = shard.bounds.searchsorted(higher, "right") - 1
        return {
            other: Handover(
                names[owners == other],
                shard.matched.copy() if other == shard.index + self.way else None,
            )
            for other in range(shard.shards)
            if other != shard.index
        }

    def reconcile(self, shard: FreeEdges, inbox: Mapping[int, Handover]) -> tuple[int, bool]:
        for crossing, matched in inbox.values():
            shard.note(crossing)
            if matched is not None:
                shard.matched |= matched
        return shard.walked, shard.walked == len(shard.mate)


@kernel
def _count_rises(
    arcs: Arcs, first_vertex: int, arc: int, end: int
) -> tuple[int, int, float, float]:
    """The edges among these arcs, how many outweigh the one before, and the first and last weight.

    It gives up as soon as some do and some do not.
    """
    vertex, edges, rises, first, last = owner_of(arcs, arc), 0, 0, 0.0, np.inf
    while arc < end and not 0 < rises < edges - 1:
        stop = min(arcs.offsets[unsigned(vertex + 1)], end)
        while arc < stop:
            if arcs.targets[unsigned(arc)] > first_vertex + vertex:
                weight = arcs.weights[unsigned(arc)]
                first = first if edges else weight
                edges, rises, last = edges + 1, rises + (weight > last), weight
            arc += 1
        vertex += 1
    return edges, rises, first, last


@inline
def _try_to_take(first: int, matched: Array, mate: Array, lower: int, higher: int) -> bool:
    """For a free lower end."""
    if matched[unsigned(higher >> 3)] >> (higher & 7) & 1:
        return False
    matched[unsigned(lower >> 3)] |= 1 << (lower & 7)
    matched[unsigned(higher >> 3)] |= 1 << (higher & 7)
    mate[unsigned(lower - first)] = higher
    if higher - first < len(mate):
        mate[unsigned(higher - first)] = lower
    return True


@kernel
def _walk_forwards(
    arcs: Arcs, first: int, matched: Array, mate: Array, walked: int, budget: int
) -> int:
    """Go on after so many rows, and return how many are walked then."""
    while walked < len(mate) and budget > 0:
        if mate[unsigned(walked)] < 0:
            lower, start = first + walked, arcs.offsets[unsigned(walked)]
            arc, end = start, arcs.offsets[unsigned(walked + 1)]
            while arc < end:
                higher = arcs.targets[unsigned(arc)]
                if higher > lower and _try_to_take(first, matched, mate, lower, higher):
                    break
                arc += 1
            budget -= arc - start
        walked, budget = walked + 1, budget - 1
    return walked


@kernel
def _walk_backwards(
    arcs: Arcs, first: int, matched: Array, mate: Array, walked: int, budget: int
) -> int:
    """A vertex is free when its row comes, since the edges so far have two higher ends."""
    while walked < len(mate) and budget > 0:
        vertex = len(mate) - 1 - walked
        lower, start = first + vertex, arcs.offsets[unsigned(vertex + 1)] - 1
        arc, end = start, arcs.offsets[unsigned(vertex)]
        while arc >= end:
            higher = arcs.targets[unsigned(arc)]
            if higher < lower or _try_to_take(first, matched, mate, lower, higher):
                break
            arc -= 1
        walked, budget = walked + 1, budget - 1 - (start - arc)
    return walked
