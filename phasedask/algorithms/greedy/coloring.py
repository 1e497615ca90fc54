"""Greedy colouring: each vertex takes the least colour that no earlier neighbour has.

Work is O(n + m). Unlike the independent set's, the depth has no logarithmic bound: a clique of k
vertices takes k phases.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from phasedask.algorithms.greedy.distance_two import FirstFitAtTwo
from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.algorithms.greedy.vertices import decide_vertices
from phasedask.engine.collections.fetching import per_chunk
from phasedask.engine.runner import Runner
from phasedask.engine.step import Task
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.errors import InputError
from phasedask.framework.result import GraphResult
from phasedask.graph.graph import open_graph
from phasedask.graph.labels import Labels
from phasedask.inputs import checks
from phasedask.structures import turns
from phasedask.structures.atomics import store
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, row
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import Buffer

_AHEAD = 6  # vertices


@dataclass(frozen=True, eq=False, repr=False)
class Coloring(GraphResult, columns={"color": "colors"}):
    """The result of `greedy_coloring`. Its table has the column `color`.

    Attributes
    ----------
    colors
        Each vertex's colour, from 0, in the order of `nodes`.
    trace
        The record of the run.
    """

    colors: Array
    trace: Trace
    _labels: Labels

    @cached_property
    def count(self) -> int:
        """The number of colours."""
        return int(max(per_chunk(self.colors, partial(np.max, initial=-1)))) + 1

    def __repr__(self) -> str:
        return f"Coloring(count={self.count} for {len(self.colors)} nodes)"


def greedy_coloring(
    graph: Any,
    *,
    order: Any = "largest_first",
    seed: int = 0,
    distance: int = 1,
    method: Literal["auto", "tas"] = "auto",
    runner: Runner | None = None,
) -> Coloring:
    """Give each vertex in turn the least colour that none of its neighbours has.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph. Arcs count as undirected edges, and
        loops and weights are ignored.
    order
        "largest_first", "random", "natural", or all the labels, earliest first. The first goes by
        the number of distinct neighbours, and breaks ties naturally.
    seed
        Fixes the random order.
    distance
        With 2, vertices that share a neighbour differ too, as for compressing a sparse Jacobian.
    method
        "tas" is the paper's, which is slower. Both give the same result.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If `order` misses or repeats a vertex, or names an unknown one.

    Examples
    --------
    >>> import phasedask as ph
    >>> path = ph.Graph.from_edges([0, 1, 2], [1, 2, 3])
    >>> ph.greedy_coloring(path).colors.tolist(), ph.greedy_coloring(path, distance=2).count
    ([1, 0, 1, 0], 3)
    """
    if checks.whole_number(distance, "distance", least=1) > 2:
        raise InputError(f"distance must be 1 or 2, not {distance!r}")
    rule = FirstFit if distance == 1 else FirstFitAtTwo
    graph = open_graph(graph, runner, weighted=False)
    return decide_vertices(rule, Coloring, _picture, graph, order, seed, method)


def _picture(result: Coloring, order: dict[str, Any]) -> PictureData:
    return picture_of("Colored", colors=result.colors, **order)


class FirstFit(Rule):
    name = "color"
    seconds_per_arc = 6e-9
    batch = 96

    def sweeper(self, sweep: Sweep) -> Callable[[Array, Hand], None]:
        return partial(_sweep, self._palette(), sweep)

    @classmethod
    def residue(cls, shard: Vertices, band: Band, task: Task) -> Residue:
        vertices, arcs = shard.rows_to_reduce(band, task)
        pairs, cells = np.empty((arcs + 1, 2), np.int32), np.empty(len(vertices), np.int32)
        taken = cls(shard.graph.arcs, shard.cells)._palette().taken
        count = _reduce(shard.graph.arcs, shard.cells, taken, band, vertices, pairs, cells)
        return Residue.of(pairs[:count], shard.turns[vertices] - band.first, cells)

    def waker(self, listeners: Listeners) -> Callable[[Buffer], None]:
        return partial(_wake, self._palette(), listeners)

    def _palette(self) -> "Palette":
        return Palette(self.arcs, self.cells, np.empty(len(self.cells) + 1, np.bool_))


class Palette(NamedTuple):
    arcs: Arcs
    cells: Array
    taken: Array  # one thread's marks, by colour


@inline
def _color(palette: Palette, vertex: int, hand: Hand) -> int:
    arcs, cells, taken = palette
    neighbours, turn = row(arcs, vertex), cells[vertex]
    while _mark_taken(cells, neighbours, taken, turn):
        for neighbour in neighbours:
            turns.awaited(hand, cells, neighbour, turn)
    store(cells, vertex, DECIDED + _next_free(taken, 0))
    return len(neighbours)


@kernel
def _sweep(palette: Palette, sweep: Sweep, batch: Array, hand: Hand) -> None:
    turns.decide_in_turn(_color, palette, sweep, batch, hand)


@kernel
def _wake(palette: Palette, listeners: Listeners, buffer: Buffer) -> None:
    turns.decide_woken(_color, palette, listeners, palette.cells, buffer)


@inline
def _mark_taken(cells: Array, neighbours: Array, taken: Array, turn: int) -> bool:
    """Mark the neighbours' colours. Returns whether an earlier neighbour is still undecided."""
    most, earliest = len(neighbours), np.uint32(turn)
    taken[: most + 1] = False
    for neighbour in neighbours:
        # No colour from `most` up can matter, and an undecided cell lands there too.
        cell = cells[unsigned(neighbour)]
        taken[unsigned(min(cell - DECIDED, most))] = True
        earliest = min(earliest, np.uint32(cell))
    taken[most] = False
    return bool(earliest < turn)


@inline
def _next_free(taken: Array, color: int) -> int:
    while taken[unsigned(color)]:
        color += 1
    return color


@kernel
def _reduce(
    arcs: Arcs, cells: Array, taken: Array, band: Band, vertices: Array, pairs: Array, found: Array
) -> int:
    """Keep the arcs to earlier vertices of the band, and to stand-ins for the taken colours.

    A vertex with k such neighbours gets one of its first k + 1 free colours, so no more are needed.
    """
    count = 0
    for i, vertex in enumerate(vertices):
        prefetch(arcs.targets, arcs.offsets[vertices[min(i + 2 * _AHEAD, len(vertices) - 1)]])
        for neighbour in row(arcs, vertices[min(i + _AHEAD, len(vertices) - 1)])[:8]:
            prefetch(cells, neighbour)
        neighbours, turn, before = row(arcs, vertex), cells[vertex], count
        most = len(neighbours)
        taken[: most + 1] = False
        for j in range(most):  # by itself, so that the cache misses overlap
            pairs[unsigned(before + j), 0] = cells[unsigned(neighbours[j])]
        for j in range(most):
            cell = pairs[unsigned(before + j), 0]
            taken[unsigned(min(cell - DECIDED, most))] = True
            pairs[unsigned(count), 1] = cell - band.first
            count += 1 if np.uint32(cell) < np.uint32(turn) else 0
        taken[most] = False
        if count == before:
            found[i] = DECIDED + _next_free(taken, 0)
            continue
        spare, color = count - before, 0
        while spare >= 0:
            if taken[color]:
                pairs[count, 1], count = ~color, count + 1
            spare, color = spare - (not taken[color]), color + 1
        pairs[before:count, 0], found[i] = turn - band.first, turn
    return count
