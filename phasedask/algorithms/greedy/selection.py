"""The independent set's rule:

    for each vertex in turn:
        unless it has been removed, select it and remove its neighbours

A vertex's value is the turn of the earliest selected vertex among itself and its neighbours. Work
is O(n + m), and a sweep reads only the rows of the vertices that it selects.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.step import Task
from phasedask.structures import turns, worklist
from phasedask.structures.atomics import fetch_min, load, store
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, row
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.phase_loop import Hand
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import EFFORT, Buffer


@inline
def _try_to_select(state: Sweep, vertex: int, hand: Hand) -> int:
    cells, neighbours = state.cells, row(state.arcs, vertex)
    turn, highest = load(cells, vertex), DECIDED
    if turn < 0:
        return 0
    for neighbour in neighbours:
        highest = max(highest, turns.awaited(hand, cells, neighbour, turn))
    # A selected vertex marks its neighbours before itself, so one that was awaited has marked us.
    if load(cells, vertex) < 0:
        return 0
    if highest > DECIDED + turn:
        for neighbour in neighbours:
            if cells[unsigned(neighbour)] > DECIDED + turn:
                fetch_min(cells, neighbour, DECIDED + turn)
    store(cells, vertex, DECIDED + turn)
    return len(neighbours)


@kernel
def _sweep(sweep: Sweep, batch: Array, hand: Hand) -> None:
    turns.decide_in_turn(_try_to_select, sweep, sweep, batch, hand)


@kernel
def _wake(listeners: Listeners, cells: Array, buffer: Buffer) -> None:
    """A listed vertex is selected, unless it is listed because it was removed."""
    while worklist.next_batch(buffer):
        for vertex in worklist.batch_of(buffer):
            turn = cells[vertex]
            if turn < 0:
                turns.announce(listeners, cells, vertex, buffer)
                continue
            neighbours, value = row(listeners.arcs, vertex), DECIDED + turn
            store(cells, vertex, value)
            for neighbour in neighbours:
                # Of several that remove a vertex, only the first has the trees told.
                if cells[neighbour] < value or fetch_min(cells, neighbour, value) < 0:
                    continue
                if buffer.work.fused:  # by then most of those trees' vertices are removed too
                    worklist.wake(buffer, neighbour)
                else:
                    turns.announce(listeners, cells, neighbour, buffer)
            buffer.counts[EFFORT] += len(neighbours)


@kernel
def _reduce(
    arcs: Arcs, cells: Array, turns: Array, band: Band, vertices: Array, pairs: Array, found: Array
) -> int:
    """Remove the vertices that have a selected neighbour, and keep the others' arcs in the band."""
    count = 0
    for i, vertex in enumerate(vertices):
        found[i], before = cells[vertex], count
        for neighbour in row(arcs, vertex):
            cell = cells[unsigned(neighbour)]
            if band.first <= cell < band.end:
                pairs[count, 0], pairs[count, 1] = cells[vertex] - band.first, cell - band.first
                count += 1
            elif cell < found[i] and cell == DECIDED + turns[unsigned(neighbour)]:
                found[i] = cell
        count = before if found[i] < 0 else count
    return count


class Selection(Rule):
    name = "mis"
    seconds_per_arc = 2e-9
    batch = 256
    keeps_turn = True

    def sweeper(self, sweep: Sweep) -> Callable[[Array, Hand], None]:
        return partial(_sweep, sweep)

    @classmethod
    def residue(cls, shard: Vertices, band: Band, task: Task) -> Residue:
        vertices, arcs = shard.rows_to_reduce(band, task)
        pairs, cells = np.empty((arcs, 2), np.int32), np.empty(len(vertices), np.int32)
        count = _reduce(
            shard.graph.arcs, shard.cells, frozen(shard.turns), band, vertices, pairs, cells
        )
        return Residue.of(pairs[:count], shard.turns[vertices] - band.first, cells)

    def waker(self, listeners: Listeners) -> Callable[[Buffer], None]:
        return partial(_wake, listeners, self.cells)

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        """A selected ghost is left undecided, to be selected here as if it had been woken."""
        is_new = self.cells[ghosts] >= 0
        is_removed = is_new & (cells - DECIDED != turns)
        self.cells[ghosts[is_removed]] = cells[is_removed]
        return ghosts[is_new]

    @classmethod
    def finish(cls, shard: Vertices, block: slice) -> None:
        if shard.is_whole:
            _name_pivots(shard.cells, frozen(shard.turns), block.start, block.stop, shard.by_turn)
            return
        cells, graph = shard.cells[block], shard.graph
        removed = np.flatnonzero(cells - DECIDED != shard.turns[block])
        places = shard.turns[shard.by_turn].searchsorted(cells[removed] - DECIDED)
        cells[:] = np.arange(graph.first + block.start, graph.first + block.stop)
        cells[removed] = graph.positions()[shard.by_turn[places]]


@kernel
def _name_pivots(cells: Array, turns: Array, first: int, end: int, by_turn: Array) -> None:
    """Most vertices are their own, and that needs no look-up."""
    for vertex in range(first, end):
        turn = cells[unsigned(vertex)] - DECIDED
        is_own = turn == turns[unsigned(vertex)]
        pivot = by_turn[unsigned(0 if is_own else turn)]
        cells[unsigned(vertex)] = vertex if is_own else pivot
