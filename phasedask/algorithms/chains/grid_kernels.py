"""Totals of points with four keys, from a k-d tree of those that have finished."""

from typing import NamedTuple

from phasedask.structures import kd_tree
from phasedask.structures.atomics import CELLS_APART, fetch_add, load, store, wait_for
from phasedask.structures.jit import Array, kernel
from phasedask.structures.kd_tree import KdTree, Values
from phasedask.structures.pivots import READY, Pivots, run_thin_phases
from phasedask.structures.totals import extended

CLAIMED, SWEPT = 0, CELLS_APART  # the cells of a sweep's progress
_BATCH = 64


class Space(NamedTuple):
    points: Array  # in their order, by key and then by point
    weights: Array
    real: bool
    totals: Array  # until a point finishes, the best that is known to precede it
    tree: KdTree
    slots: Array
    finished: Values  # their totals


@kernel
def look_up(tree: KdTree, values: Values, points: Array, first: int, end: int, best: Array) -> None:
    for i in range(first, end):
        best[i] = kd_tree.best_below(tree, values, points, i, best[i])


@kernel
def sweep(space: Space, progress: Array, budget: int) -> int:
    """Claim batches of points in order, until `budget` are done or none is left; count them.

    The queries, which are most of the work, need not wait for the batches that other threads have
    in hand. Those are few, so they are scanned afterwards.
    """
    points, totals, done = space.points, space.totals, 0
    while done < budget:
        first = fetch_add(progress, CLAIMED, _BATCH)
        end = min(first + _BATCH, len(totals))
        if first >= end:
            break
        seen = load(progress, SWEPT)
        look_up(space.tree, space.finished, points, first, end, totals)
        wait_for(progress, SWEPT, first)
        for i in range(first, end):
            point = points[0, i], points[1, i], points[2, i], points[3, i]
            before = max(totals[i], kd_tree.scan(points, totals, seen, i - seen, point))
            totals[i] = extended(before, space.weights[i], space.real)
            kd_tree.raise_to(space.tree, space.finished, space.slots[i], totals[i])
        store(progress, SWEPT, end)
        done += end - first
    return done


class Blockers(NamedTuple):
    space: Space
    unfinished: Values  # a point's index from 1, so that a query finds the latest blocker


@kernel
def attempt(blockers: Blockers, todo: Array, found: Array) -> int:
    space, woken = blockers.space, 0
    for k in range(len(todo)):
        i = todo[k]
        found[k] = kd_tree.best_below(space.tree, blockers.unfinished, space.points, i, 0) - 1
        if found[k] < 0:
            before = kd_tree.best_below(
                space.tree, space.finished, space.points, i, space.totals[i]
            )
            space.totals[i] = extended(before, space.weights[i], space.real)
            found[k], woken = READY, woken + 1
    return woken


@kernel
def finish(blockers: Blockers, frontier: Array) -> None:
    space = blockers.space
    for i in frontier:
        kd_tree.clear(space.tree, blockers.unfinished, space.slots[i])
        kd_tree.raise_to(space.tree, space.finished, space.slots[i], space.totals[i])


@kernel
def run_phases(blockers: Blockers, pivots: Pivots, budget: int, thick: int) -> int:
    return run_thin_phases(attempt, finish, blockers, pivots, budget, thick)
