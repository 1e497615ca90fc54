"""The independent set's rule, which `_try_to_select` has in its plainest form:

    for each vertex in turn:
        if no earlier neighbour is selected: select it, and remove its neighbours

A vertex's value is the turn of the earliest selected vertex among itself and its neighbours. Work
is O(n + m), and a sweep reads only the rows of the vertices that it selects.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.step import Task
from phasedask.engine.threads import shares, thread_map
from phasedask.structures import turns, worklist
from phasedask.structures.atomics import fetch_min, load, store
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, degree, row
from phasedask.structures.jit import Array, frozen, inline, kernel
from phasedask.structures.phase_loop import Hand, held, spend
from phasedask.structures.turns import DECIDED, Listeners
from phasedask.structures.worklist import EFFORT, Buffer

_BATCH = 256


class Selection(Rule):
    name = "mis"
    seconds_per_arc = 2e-9

    def before_sweep(self) -> None:
        has_arcs = np.empty(len(self.cells), np.bool_)
        offsets, cells = self.arcs.offsets, self.cells
        thread_map(
            lambda cut: _select_isolated(offsets[cut.start :], cells[cut], has_arcs[cut]),
            shares(len(cells)),
        )
        self.has_arcs = np.packbits(has_arcs, bitorder="little")  # bits stay in the cache

    def sweeper(self, order: Array) -> Callable[[Hand], None]:
        batch = np.empty(_BATCH, np.int32)
        return partial(_sweep, self.arcs, self.cells, order, self.has_arcs, batch)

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
def _select_isolated(offsets: Array, cells: Array, has_arcs: Array) -> None:
    for vertex in range(len(cells)):
        has_arcs[vertex] = offsets[vertex + 1] > offsets[vertex]
        cells[vertex] |= 0 if has_arcs[vertex] else DECIDED


@kernel
def _sweep(
    arcs: Arcs, cells: Array, order: Array, has_arcs: Array, batch: Array, hand: Hand
) -> None:
    while turns.claim_vertices(hand, arcs, order, _BATCH):
        first, end = held(hand)
        # Cache misses are all the cost. So each pass thins the batch out, without a branch, and
        # starts to fetch what the next will read.
        count = 0
        for vertex in order[first:end]:
            batch[unsigned(count)] = vertex
            count += has_arcs[unsigned(vertex >> 3)] >> (vertex & 7) & 1
        for vertex in batch[:count]:
            prefetch(cells, vertex)
        undecided = 0
        for vertex in batch[:count]:
            batch[unsigned(undecided)] = vertex
            undecided += cells[unsigned(vertex)] >= 0
        for vertex in batch[:undecided]:
            prefetch(arcs.offsets, vertex)
        for vertex in batch[:undecided]:
            prefetch(arcs.targets, arcs.offsets[unsigned(vertex)])
        for vertex in batch[:undecided]:
            prefetch(cells, arcs.targets[unsigned(arcs.offsets[unsigned(vertex)])])
            prefetch(cells, arcs.targets[unsigned(arcs.offsets[unsigned(vertex + 1)] - 1)])
        for vertex in batch[:undecided]:
            _try_to_select(hand, cells, vertex, row(arcs, vertex))
            spend(hand, degree(arcs, vertex))


@inline
def _try_to_select(hand: Hand, cells: Array, vertex: int, neighbours: Array) -> None:
    turn, highest = load(cells, vertex), DECIDED
    if turn < 0:
        return
    for neighbour in neighbours:
        highest = max(highest, turns.awaited(hand, cells, neighbour, turn))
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
