"""The default triangulation.

    sort      by x, so that each shard has a strip of the plane, and equal points meet
    Cells     threads take narrower strips, cut them by y, and triangulate each cell by itself
    border    shard 0 triangulates the points that are not finished with (`borders.py`)

Of uniform points a few in a hundred go on. Of points on one circle all do.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from phasedask.algorithms.plane.borders import Border, Triangles, outside_walls, split_off_border
from phasedask.algorithms.plane.flips import triangulate
from phasedask.algorithms.plane.predicates import Point
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt, Task
from phasedask.framework.loops import run_loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns, Shard
from phasedask.framework.stages.sorted_rows import Rows, Sorted
from phasedask.framework.stages.sorting import neighbouring, sort
from phasedask.inputs import arrays
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.jit import Array
from phasedask.structures.phase_loop import Hand

SECONDS_PER_POINT = 6e-7
_CELL = 1 << 16  # points


class Found(Shard):
    """A shard's triangles, in no order."""

    def __init__(self, shard: Shard, parts: list[Triangles]) -> None:
        empty = Triangles(np.empty(0, np.int64), np.empty(0, np.int32))
        self.triangles = Triangles(*map(np.concatenate, zip(empty, *parts, strict=True)))
        super().__init__(shard.plan, shard.index, 0, len(self.triangles.edges))
        parts.clear()


def by_cells(run: Run, count: int) -> list[Any]:
    """Shards of points become `Found`. Returns how many triangles each has."""
    _, ends = sort(run, count, _by_x, _keep_strip)
    become(run, Cells, ends, count)
    run_loop(run, "TriangulateCells", run.plan.spread(count * SECONDS_PER_POINT), count)
    return run.exchange(Cells.send_border, Cells.triangulate_border)


def _by_x(shard: Columns) -> Rows:
    return Rows(list(shard.columns.pop().T), [], shard.first)


class Strip(Shard):
    def __init__(self, shard: Shard, rows: Sorted) -> None:
        super().__init__(shard.plan, shard.index, rows.first, len(rows.positions))
        self.keys, self.in_input = np.asarray(rows.keys), rows.positions

    def xy(self, part: slice) -> Array:
        """Turning floats into keys a second time gives the floats."""
        keys = self.keys[:, part]
        floats = keys ^ ((keys >> 63) & np.iinfo(np.int64).max)
        return np.stack(list(floats.view(np.float64)), axis=1)


def _keep_strip(shard: Shard, rows: Sorted) -> Rebuilt:
    """The summary is its first point and its last, if it has any."""
    strip = Strip(shard, rows)
    return Rebuilt(strip, [*strip.xy(slice(1)).tolist(), *strip.xy(slice(-1, None)).tolist()])


class Cells(OrderedLoop[Strip]):
    def __init__(self, host: Strip, ends: list[list[Point]], total: int) -> None:
        self.before, self.after = neighbouring(ends, host.index, (-math.inf, 0), (math.inf, 0))
        # Cells are about square if the points are spread evenly, and each thread has as many.
        threads = host.plan.partitions(host.count * SECONDS_PER_POINT)
        strips = threads * math.ceil(math.sqrt(total / _CELL) / host.plan.shards / threads)
        self.cuts = np.unique(np.linspace(0, host.count, strips + 1).astype(int)).tolist()
        self.finals, self.borders = list[Triangles](), list[Border]()
        super().__init__(host, len(self.cuts) - 1)

    def progress(self) -> float:
        return self.cuts[self.claimed]

    def work(self, task: Task) -> int:
        return self.one_by_one(task, self._triangulate_strip)

    def _triangulate_strip(self, strip: int, _: Hand) -> int:
        host, (first, end) = self.host, self.cuts[strip : strip + 2]
        before = host.xy(slice(first - 1, first))[0] if first else self.before
        right = float(host.xy(slice(end, end + 1))[0, 0] if end < self.count else self.after[0])
        xy, positions = without_repeats(
            host.xy(slice(first, end)), host.in_input[first:end], before
        )
        by_y = xy[:, 1].argsort()
        for low, high in pairwise(np.linspace(0, len(xy), -(-len(xy) // _CELL) + 1).astype(int)):
            bottom = xy[by_y[low - 1], 1] if low else -math.inf
            top = xy[by_y[high], 1] if high < len(xy) else math.inf
            is_own = arrays.mask_of(by_y[low:high], len(xy))
            members, numbers = np.flatnonzero(is_own), np.empty(len(xy), np.int32)
            numbers[members] = np.arange(len(members))
            mesh = triangulate(
                xy.take(members, axis=0), positions[members], numbers[by_y[low:high]]
            )
            final, border = split_off_border(
                mesh, (float(before[0]), right, float(bottom), float(top))
            )
            self.finals.append(final)
            self.borders.append(border)
        return end - first

    def send_border(self) -> Mapping[int, list[Border]]:
        borders, self.borders = self.borders, []
        self.host.keys, self.host.in_input = np.empty(0), np.empty(0)  # to lower the peak of memory
        return {0: borders}

    def triangulate_border(self, inbox: Mapping[int, list[Border]]) -> Rebuilt:
        if borders := [border for sent in inbox.values() for border in sent]:
            xy, positions, walls = map(np.concatenate, zip(*borders, strict=True))
            del borders
            for sent in inbox.values():  # these lists are ours alone
                sent.clear()
            by_x = xy[:, 0].argsort()
            xy, positions = xy[by_x], positions[by_x]
            self.finals.append(outside_walls(triangulate(xy, positions, xy[:, 1].argsort()), walls))
        found = Found(self, self.finals)
        return Rebuilt(found, found.count)


def without_repeats(xy: Array, positions: Array, before: Point | Array) -> tuple[Array, Array]:
    """Of sorted points, which come after the point `before`."""
    x, y = xy.T
    is_new = np.r_[(xy[:1] != before).any(axis=1), (x[1:] != x[:-1]) | (y[1:] != y[:-1])]
    return (xy, positions) if is_new.all() else (xy[is_new], positions[is_new])


def sorted_points(xy: Array, positions: Array) -> tuple[Array, Array]:
    """By x and then y. Of equal ones, only the first is kept."""
    order = stable_order(arrays.key_rows(list(xy.T), slice(None)), 0, len(xy))
    return without_repeats(xy.take(order, axis=0), positions[order], (math.inf, 0.0))
