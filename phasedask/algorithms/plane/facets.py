"""The kernels of the randomised incremental algorithm.

A facet is a triangle of the triangulation, or an edge of the hull. Two meet at a ridge: an edge, or
a corner. Each facet lists its conflicts, which are the later points that would do away with it.

If one of a ridge's two facets has the earlier first conflict, that point makes a new facet on the
ridge, in its place. The new one's conflicts are among those of the two. It then arrives at its
other ridges, and the second facet to arrive at a ridge wakes it.
"""

from typing import NamedTuple

from phasedask.algorithms.plane.predicates import Plane, is_between, is_in_circle, point, turn
from phasedask.structures import worklist
from phasedask.structures.atomics import fetch_add, lock, unlock
from phasedask.structures.bits import scramble, unsigned
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.worklist import EFFORT, TESTS, Buffer

# A facet's row begins with its corners, of which an edge's third is 0. ABROAD has a bit for each
# corner whose opposite ridge is another shard's.
DEPTH, START, LENGTH, ABROAD, IS_COPY = range(3, 8)
_KEY, _NEXT, _ONE, _OTHER = range(4)  # a ridge's row. A facet is there as 4 * its number + corner
FACETS, CONFLICTS, RIDGES, DEFERRED = 0, 16, 32, 48  # the cells of `Store.used`
_LOCK, _HEAD = range(2)  # a bucket's row. Ridges count from 1
_NONE = 1 << 40


class Store(NamedTuple):
    """One shard's facets, which only grow. A ridge that finds no room is `deferred`."""

    facets: Array
    conflicts: Array
    ridges: Array
    buckets: Array
    deferred: Array
    used: Array
    corners: int
    shard: int
    shards: int


@inline
def _is_in_conflict(plane: Plane, corners: int, a: int, b: int, c: int, new: int) -> bool:
    if corners == 3:
        return is_in_circle(plane, a, b, c, new)
    u, v, p = point(plane.xy, a), point(plane.xy, b), point(plane.xy, new)
    side = turn(u, v, p, plane.scratch)
    return side < 0 or (side == 0 and not is_between(u, v, p))


@kernel
def first_conflicts(plane: Plane, corners: int, facet: Array, found: Array) -> int:
    """For a facet of the first three points."""
    count = 0
    for new in range(3, len(plane.xy)):
        found[count] = new
        count += _is_in_conflict(plane, corners, facet[0], facet[1], facet[2], new)
    return count


@kernel
def replace_facets(plane: Plane, store: Store, found: Array, buffer: Buffer) -> None:
    """`found` has room for all points."""
    while worklist.next_batch(buffer):
        for ridge in worklist.batch_of(buffer):
            _look_at(plane, store, found, buffer, ridge)


@inline
def _conflict(store: Store, facet: int, number: int) -> int:
    if number >= store.facets[facet, LENGTH]:
        return _NONE
    return store.conflicts[unsigned(store.facets[facet, START] + number)]


@inline
def _look_at(plane: Plane, store: Store, found: Array, buffer: Buffer, ridge: int) -> None:
    facets, ridges = store.facets, store.ridges
    one = _conflict(store, ridges[ridge, _ONE] >> 2, 0)
    other = _conflict(store, ridges[ridge, _OTHER] >> 2, 0)
    if one == other:  # both stay for good, or one point does away with both, and with the ridge
        return
    side, new = (_ONE, one) if one < other else (_OTHER, other)
    old, corner = ridges[ridge, side] >> 2, ridges[ridge, side] & 3
    kept = ridges[ridge, _ONE + _OTHER - side] >> 2
    a = new if corner == 0 else facets[old, 0]
    b = new if corner == 1 else facets[old, 1]
    c = new if corner == 2 else facets[old, 2]
    i, j, count = 1, 0, 0
    while True:
        one, other = _conflict(store, old, i), _conflict(store, kept, j)
        later = min(one, other)
        if later == _NONE:
            break
        i, j = i + (one == later), j + (other == later)
        found[unsigned(count)] = later
        count += _is_in_conflict(plane, store.corners, a, b, c, later)
    buffer.counts[EFFORT] += i + j
    start = fetch_add(store.used, CONFLICTS, count)
    has_room = start + count <= len(store.conflicts)
    facet = fetch_add(store.used, FACETS, 1) if has_room else len(facets)
    if facet >= len(facets):
        store.deferred[fetch_add(store.used, DEFERRED, 1)] = ridge
        return
    for number in range(count):
        store.conflicts[unsigned(start + number)] = found[number]
    facets[facet, 0], facets[facet, 1], facets[facet, 2] = a, b, c
    facets[facet, DEPTH] = 1 + max(facets[old, DEPTH], facets[kept, DEPTH])
    facets[facet, START], facets[facet, LENGTH] = start, count
    facets[facet, ABROAD] = facets[facet, IS_COPY] = 0
    ridges[ridge, side] = 4 * facet + corner
    worklist.wake(buffer, ridge)
    for opposite in range(store.corners):
        if opposite != corner:
            buffer.counts[TESTS] += 1
            met = _arrive(store, facet, opposite)
            worklist.wake_if(buffer, met, met > 0)


@outline
def _arrive(store: Store, facet: int, corner: int) -> int:
    """At the ridge opposite this corner. Returns that ridge if its other facet was there first."""
    facets, ridges = store.facets, store.ridges
    total = facets[facet, 0] + facets[facet, 1] + facets[facet, 2] - facets[facet, corner]
    if total % store.shards != store.shard:
        facets[facet, ABROAD] |= 1 << corner
        return 0
    key = total << 32 | max(facets[facet, (corner + 1) % 3], facets[facet, (corner + 2) % 3])
    bucket = store.buckets[scramble(0, key) % len(store.buckets)]
    lock(bucket, _LOCK)
    ridge = bucket[_HEAD]
    while ridge and ridges[ridge, _KEY] != key:
        ridge = ridges[ridge, _NEXT]
    if ridge:
        ridges[ridge, _OTHER] = 4 * facet + corner
    else:
        new = 1 + fetch_add(store.used, RIDGES, 1)
        ridges[new, _KEY] = key
        ridges[new, _NEXT] = bucket[_HEAD]
        ridges[new, _ONE] = 4 * facet + corner
        bucket[_HEAD] = new
    unlock(bucket, _LOCK)
    return ridge


@kernel
def arrive_all(store: Store, first: int, end: int, woken: Array) -> int:
    """For facets that were added between rounds, at the ridges that their ABROAD names."""
    count = 0
    for facet in range(first, end):
        bits, store.facets[facet, ABROAD] = store.facets[facet, ABROAD], 0
        for corner in range(store.corners):
            if bits >> corner & 1:
                woken[count] = _arrive(store, facet, corner)
                count += woken[count] > 0
    return count
