"""The triangle beyond each side, found by sorting the sides so that the two of an edge meet."""

from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.plan import Size
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run
from phasedask.engine.runner import execute
from phasedask.engine.step import Rebuilt
from phasedask.framework.inputs import Inputs
from phasedask.framework.shard import Columns, Shard
from phasedask.framework.stages.routing import Addressed, deliver
from phasedask.framework.stages.sorted_rows import Rows, Sorted
from phasedask.framework.stages.sorting import SECONDS_PER_ROW, neighbouring, sort
from phasedask.structures.jit import Array

_NO_SIDE = -1, -3


def neighbours_of(simplices: Any) -> Any:
    """They lie where the triangles do."""
    given = Inputs(None, simplices)
    rows, sides = given.matrix(simplices, "simplices", _as_array, width=3), 3 * len(simplices)

    def drive(run: Run) -> Any:
        run.load(Columns, run.split(rows))
        _, ends = sort(run, sides, _sides, _keep_sides)
        bounds = 3 * np.array(run.plan.bounds(len(rows)))
        deliver(run, bounds, partial(_Sides.twins, ends=ends), _keep_neighbours)
        return run.column(np.asarray)

    size = Size(len(rows), sides * 2 * SECONDS_PER_ROW, 40 * sides)
    return execute(PlainProgram("neighbours", size, drive), given.runner)


def _as_array(values: Any, name: str) -> Array:
    return np.asarray(values)


def _sides(shard: Columns) -> Rows:
    corners = shard.columns.pop()
    starts, ends = corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]
    edges = np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)
    return Rows([edges.ravel()], [], 3 * shard.first)


class _Sides(Shard):
    def __init__(self, shard: Shard, rows: Sorted) -> None:
        super().__init__(shard.plan, shard.index, rows.first, len(rows.positions))
        self.edges, self.sides = rows.keys[0], rows.positions

    def twins(self, ends: list[list[tuple[int, int]]]) -> Addressed:
        """An edge's other side may be the last of an earlier shard, or the first of a later one."""
        before, after = neighbouring(ends, self.index, _NO_SIDE, _NO_SIDE)
        edges = np.r_[before[0], self.edges, after[0]]
        triangles = np.r_[before[1], self.sides, after[1]].astype(np.int32) // 3
        later = np.where(edges[2:] == self.edges, triangles[2:], np.int32(-1))
        return Addressed(self.sides, np.where(edges[:-2] == self.edges, triangles[:-2], later))


def _keep_sides(shard: Shard, rows: Sorted) -> Rebuilt:
    sides = _Sides(shard, rows)
    return Rebuilt(
        sides, [(int(sides.edges[i]), int(sides.sides[i])) for i in (0, -1) if sides.count]
    )


def _keep_neighbours(_: _Sides, triangles: Array) -> Rebuilt:
    return Rebuilt(triangles.reshape(-1, 3))
