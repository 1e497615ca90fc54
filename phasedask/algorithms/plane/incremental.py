"""The randomised incremental algorithm of Blelloch, Gu, Shun and Sun, on wake-ups.

Points come in a random order, and exactly the facets are made that adding them one at a time would
make. Each depends on only the two that met at its base, and such chains are O(log n) long.

Every shard has all points, and a share of the ridges. A new facet is sent, with its conflicts, to
the owners of its ridges.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.plane import facets as kernels
from phasedask.algorithms.plane.cells import sorted_points
from phasedask.algorithms.plane.facets import (
    ABROAD,
    CONFLICTS,
    DEFERRED,
    DEPTH,
    FACETS,
    IS_COPY,
    LENGTH,
    START,
    Store,
)
from phasedask.algorithms.plane.flips import first_off_the_line
from phasedask.algorithms.plane.predicates import Plane, exact_turn, new_scratch
from phasedask.engine.collections.spread import Column
from phasedask.engine.plan import Plan, Size
from phasedask.engine.run import Run, become
from phasedask.engine.step import Task
from phasedask.framework.loops import run_loop
from phasedask.framework.shard import Shard
from phasedask.framework.wakeups import Waker
from phasedask.inputs import arrays
from phasedask.structures import worklist
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.worklist import Buffer


def size_of(count: int, corners: int) -> Size:
    """A point is tested, and listed as a conflict, a few times for each doubling of the points."""
    tests = _tests(count, corners)
    nbytes = 4 * tests + count * (2500 if corners == 3 else 100)
    return Size(count, tests * 2e-8, nbytes, crossing_bytes=2 * nbytes, replicated_bytes=60 * count)


def _tests(count: int, corners: int) -> int:
    return int(count * (25 * math.log2(count + 1) if corners == 3 else 10))


def add_points(run: Run, points: Column, corners: int, seed: int) -> None:
    """Each shard becomes `Facets`: triangles with three `corners`, the hull's edges with two."""
    count, whole = len(points), points[0 : len(points)]
    run.load(
        partial(Shuffled, seed, run.plan), [(shard, whole) for shard in range(run.plan.shards)]
    )
    become(run, Facets, corners)
    partitions = run.plan.spread(size_of(count, corners).seconds)
    statuses = run_loop(run, "ReplaceFacets", partitions, _tests(count, corners))
    run.trace.phases = max(status.summary for status in statuses)


class Shuffled(Shard):
    """All distinct points in a random order, of which the first three turn left if any do."""

    def __init__(self, seed: int, plan: Plan, piece: tuple[int, Array]) -> None:
        xy, positions = sorted_points(piece[1], np.arange(len(piece[1]), dtype=np.int32))
        super().__init__(plan, piece[0], 0, len(xy))
        order = np.random.default_rng(seed).permutation(self.count)
        third = first_off_the_line(Plane(frozen(xy[order]), frozen(positions), new_scratch()))
        self.is_flat = third == self.count
        if not self.is_flat:
            order[[2, third]] = order[[third, 2]]
            if _turn_of(frozen(xy[order[:3]]), new_scratch()) < 0:
                order[[0, 1]] = order[[1, 0]]
        self.xy, self.in_input = frozen(xy[order]), frozen(positions[order])

    def plane(self) -> Plane:
        return Plane(self.xy, self.in_input, new_scratch())


@kernel
def _turn_of(xy: Array, scratch: Array) -> float:
    return exact_turn((xy[0, 0], xy[0, 1]), (xy[1, 0], xy[1, 1]), (xy[2, 0], xy[2, 1]), scratch)


class _Parcel(NamedTuple):
    facets: Array
    conflicts: Array  # theirs, one after another


class Facets(Waker[Shuffled]):
    def __init__(self, host: Shuffled, corners: int) -> None:
        super().__init__(host, 0)
        rows, words = partial(np.empty, dtype=np.int64), partial(np.empty, dtype=np.int32)
        buckets = np.zeros((1 + (corners - 1) ** 2 * self.count // self.plan.shards, 2), np.int32)
        place = corners, self.index, self.plan.shards
        used = np.zeros(64, np.int64)
        self.store = Store(rows((0, 8)), words(0), rows((0, 4)), buckets, words(0), used, *place)
        self.sent = self.depth = 0  # the facets before this have been, and their greatest depth
        if self.index == 0 and not host.is_flat:
            self.enlist(self._add(self._first_facets()))

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        found = np.empty(self.count + 1, np.int32)
        return partial(kernels.replace_facets, self.host.plane(), self.store, found)

    def send(self) -> Mapping[int, list[_Parcel]]:
        store, messages = self.store, dict[int, list[_Parcel]]()
        store.used[FACETS] = min(store.used[FACETS], len(store.facets))
        store.used[CONFLICTS] = min(store.used[CONFLICTS], len(store.conflicts))
        new, self.sent = store.facets[self.sent : store.used[FACETS]], int(store.used[FACETS])
        self.depth = max(self.depth, int(new[:, DEPTH].max(initial=0)))
        for corner in range(store.corners):
            leaving = new[new[:, ABROAD] >> corner & 1 == 1]
            owners = (leaving[:, :3].sum(axis=1) - leaving[:, corner]) % store.shards
            leaving[:, ABROAD], leaving[:, IS_COPY] = 1 << corner, 1
            for owner in np.unique(owners).tolist():
                rows = leaving[owners == owner]
                starts = arrays.offsets(rows[:, LENGTH])
                places = np.repeat(rows[:, START] - starts[:-1], rows[:, LENGTH]) + np.arange(
                    starts[-1]
                )
                messages.setdefault(owner, []).append(_Parcel(rows, store.conflicts[places]))
        return messages

    def woken_by(self, inbox: Mapping[int, list[_Parcel]]) -> Array:
        used = self.store.used
        deferred, used[DEFERRED] = self.store.deferred[: used[DEFERRED]].copy(), 0
        if len(deferred):
            self._make_room(len(deferred), 2 * self.count)
        arrived = [self._add(parcel) for parcels in inbox.values() for parcel in parcels]
        return np.concatenate([deferred, *arrived])

    def summary(self) -> int:
        return self.depth

    def final(self) -> Array:
        """The corners of this shard's facets that no point does away with."""
        facets = self.store.facets[: self.store.used[FACETS]]
        corners = facets[(facets[:, LENGTH] == 0) & (facets[:, IS_COPY] == 0), : self.store.corners]
        return corners[corners.max(axis=1) < self.count]

    def _first_facets(self) -> _Parcel:
        far, corners = self.count, self.store.corners
        triangles = [(0, 1, 2), (1, 0, far), (2, 1, far), (0, 2, far)]
        listed = triangles if corners == 3 else [(0, 1, 0), (1, 2, 0), (2, 0, 0)]
        rows, conflicts = np.zeros((len(listed), 8), np.int64), []
        rows[:, :3], rows[:, DEPTH], rows[:, ABROAD] = listed, 1, (1 << corners) - 1
        for row in rows:
            found = np.empty(self.count, np.int32)
            row[LENGTH] = kernels.first_conflicts(self.host.plane(), corners, row, found)
            conflicts.append(found[: row[LENGTH]])
        return _Parcel(rows, np.concatenate(conflicts))

    def _add(self, parcel: _Parcel) -> Array:
        """Returns the ridges that these facets have woken."""
        self._make_room(*map(len, parcel))
        store, (facets, conflicts) = self.store, parcel
        first, start = store.used[[FACETS, CONFLICTS]].tolist()
        rows = store.facets[first : first + len(facets)]
        rows[:], store.conflicts[start : start + len(conflicts)] = facets, conflicts
        rows[:, START] = start + arrays.offsets(facets[:, LENGTH])[:-1]
        store.used[[FACETS, CONFLICTS]] += len(facets), len(conflicts)
        woken = np.empty(3 * len(facets), np.int32)
        return woken[: kernels.arrive_all(store, first, first + len(facets), woken)]

    def _make_room(self, facets: int, conflicts: int) -> None:
        """For so many more. What has to grow is doubled, so that it seldom has to again."""
        store, shards = self.store, self.plan.shards
        if (needed := int(store.used[CONFLICTS]) + conflicts) > len(store.conflicts):
            guess = _tests(self.count, store.corners) // 2 // shards
            store = store._replace(conflicts=_grown(store.conflicts, max(2 * needed, guess)))
        if (needed := int(store.used[FACETS]) + facets) > len(store.facets):
            room = max(2 * needed, 10 * self.count // shards if store.corners == 3 else 1000)
            ridges = 2 * room + 9
            store = store._replace(
                facets=_grown(store.facets, room),
                ridges=_grown(store.ridges, ridges),
                deferred=np.empty(ridges, np.int32),
            )
            listed = worklist.listed(self.worklist)
            self.worklist = worklist.new_worklist(ridges, self.plan.fuse)
            self.enlist(listed)
        self.store = store


def _grown(array: Array, length: int) -> Array:
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
