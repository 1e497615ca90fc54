"""The independent set's rule: a vertex is selected unless an earlier neighbour is.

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
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, degree, row
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import EFFORT, Buffer, Worklist

_BATCH = 256


class Selection(Rule):
    name = "mis"
    seconds_per_arc = 2e-9

    def scratch(self) -> Array:
        return np.empty(_BATCH, np.int32)

    def sweeper(self, sweep: Sweep) -> Callable[[Array, int], int]:
        has_arcs = np.empty(len(self.cells), np.bool_)
        _select_isolated(self.arcs, self.cells, has_arcs)
        return partial(
            _sweep, sweep, np.packbits(has_arcs, bitorder="little")
        )  # bits stay in cache

    @classmethod
    def residue(cls, shard: Vertices, band: Band, task: Task) -> Residue:
        vertices, arcs = shard.rows_to_reduce(band, task)
        pairs, cells = np.empty((arcs, 2), np.int32), np.empty(len(vertices), np.int32)
        count = _reduce(
            shard.graph.arcs, shard.cells, frozen(shard.turns), band, vertices, pairs, cells
        )
        return Residue.of(pairs[:count], shard.turns[vertices] - band.first, cells)

    def wake(
        self, listeners: Listeners, work: Worklist, buffer: Buffer, scratch: Array, stop_at: int
    ) -> int:
        return _wake(listeners, self.cells, work, buffer, stop_at)

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        """A selected ghost is left undecided, to be selected here as if it had been woken."""
        is_new = self.cells[ghosts] >= 0
        is_removed = is_new & (cells - DECIDED != turns)
        self.cells[ghosts[is_removed]] = cells[is_removed]
        return ghosts[is_new]

    @classmethod
    def finish(cls, shard: Vertices, own: slice) -> None:
        if shard.is_whole:
            _name_pivots(shard.cells, frozen(shard.turns), own.start, own.stop, shard.by_turn)
            return
        cells, graph = shard.cells[own], shard.graph
        removed = np.flatnonzero(cells - DECIDED != shard.turns[own])
        places = shard.turns[shard.by_turn].searchsorted(cells[removed] - DECIDED)
        cells[:] = np.arange(graph.first + own.start, graph.first + own.stop)
        cells[removed] = graph.positions()[shard.by_turn[places]]


@kernel
def _select_isolated(arcs: Arcs, cells: Array, has_arcs: Array) -> None:
    for vertex in range(len(arcs.offsets) - 1):
        has_arcs[vertex] = degree(arcs, vertex) > 0
        cells[vertex] |= 0 if has_arcs[vertex] else DECIDED


@kernel
def _sweep(sweep: Sweep, has_arcs: Array, batch: Array, budget: int) -> int:
    arcs, cells, done = sweep.arcs, sweep.cells, 0
    while budget > 0:
        first, end = turns.claim(sweep, _BATCH)
        if first == end:
            break
        # Cache misses are all the cost. So each pass thins the batch out, without a branch, and
        # starts to fetch what the next will read.
        count = 0
        for vertex in sweep.order[first:end]:
            batch[unsigned(count)] = vertex
            count += has_arcs[unsigned(vertex >> 3)] >> (vertex & 7) & 1
        for vertex in batch[:count]:
            prefetch(cells, vertex)
            prefetch(arcs.offsets, vertex)
        undecided = 0
        for vertex in batch[:count]:
            batch[unsigned(undecided)] = vertex
            undecided += cells[unsigned(vertex)] >= 0
        for vertex in batch[:undecided]:
            prefetch(arcs.targets, arcs.offsets[unsigned(vertex)])
        for vertex in batch[:undecided]:
            prefetch(cells, arcs.targets[unsigned(arcs.offsets[unsigned(vertex)])])
            prefetch(cells, arcs.targets[unsigned(arcs.offsets[unsigned(vertex + 1)] - 1)])
        for vertex in batch[:undecided]:
            _try_to_select(cells, vertex, row(arcs, vertex))
            budget -= degree(arcs, vertex)
        done, budget = done + end - first, budget - (end - first)
    return done


@inline
def _try_to_select(cells: Array, vertex: int, neighbours: Array) -> None:
    turn, highest = load(cells, vertex), DECIDED
    if turn < 0:
        return
    for neighbour in neighbours:
        highest = max(highest, turns.awaited(cells, neighbour, turn))
    # A selected vertex marks its neighbours before itself, so one that was awaited has marked us.
    if load(cells, vertex) < 0:
        return
    if highest > DECIDED + turn:
        for neighbour in neighbours:
            if cells[unsigned(neighbour)] > DECIDED + turn:
                fetch_min(cells, neighbour, DECIDED + turn)
    store(cells, vertex, DECIDED + turn)


@kernel
def _name_pivots(cells: Array, turns: Array, first: int, end: int, by_turn: Array) -> None:
    """Most vertices are their own, and that needs no look-up."""
    for vertex in range(first, end):
        turn = cells[unsigned(vertex)] - DECIDED
        is_own = turn == turns[unsigned(vertex)]
        pivot = by_turn[unsigned(0 if is_own else turn)]
        cells[unsigned(vertex)] = vertex if is_own else pivot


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


@kernel
def _wake(listeners: Listeners, cells: Array, work: Worklist, buffer: Buffer, stop_at: int) -> int:
    """A listed vertex is selected, unless it is listed because it was removed."""
    done, count = 0, worklist.next_batch(work, buffer, stop_at)
    while count:
        for vertex in buffer.taken[:count]:
            turn = cells[vertex]
            if turn < 0:
                turns.announce(listeners, cells, vertex, work, buffer)
                continue
            neighbours, value = row(listeners.arcs, vertex), DECIDED + turn
            store(cells, vertex, value)
            for neighbour in neighbours:
                # Of several that remove a vertex, only the first has the trees told.
                if cells[neighbour] < value or fetch_min(cells, neighbour, value) < 0:
                    continue
                if work.fused:  # by then most of those trees' vertices are removed too
                    worklist.wake(work, buffer, neighbour)
                else:
                    turns.announce(listeners, cells, neighbour, work, buffer)
            buffer.counts[EFFORT] += len(neighbours) + 1
        done, count = done + count, worklist.next_batch(work, buffer, stop_at)
    return done
