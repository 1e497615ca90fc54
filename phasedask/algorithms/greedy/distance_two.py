"""Colouring at distance 2, without the squared graph.

A vertex and its neighbours form a clique of that graph, and all its edges lie in such cliques. The
members of a clique are coloured one after another, so each has to wait only for the one before it:
a TAS tree has at most a leaf for each of its vertex's cliques.

A small clique's colours are read from its members. A large one keeps them as bits, so that a hub
costs its neighbours neither memory nor time in the square of their number.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.step import Task
from phasedask.structures import turns, worklist
from phasedask.structures.atomics import load, store, wait_for
from phasedask.structures.bits import prefetch, trailing_zeros, unsigned
from phasedask.structures.csr import Arcs, degree, make_arcs, row
from phasedask.structures.jit import Array, frozen, inline, kernel, outline, slicer
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import Buffer, Worklist

_LARGE = 48  # neighbours
_BATCH = 32
_FIRST_OPEN, _SPILLED, _HEADER = range(3)  # the cells before a large clique's bits


class Cliques(NamedTuple):
    arcs: Arcs
    cells: Array
    starts: Array  # of each clique's words; a small one has none
    words: Array  # its first word with a free colour, whether any lie past its bits, and the bits


class FirstFitAtTwo(Rule):
    name = "color-2"
    seconds_per_arc = 5e-8
    distance = 2

    def __init__(self, arcs: Arcs, cells: Array) -> None:
        super().__init__(arcs, cells)
        degrees = np.diff(arcs.offsets)
        self.most_neighbours = int(degrees.max(initial=0))
        # Bits for 16 colours a member take half as much room as the clique's row.
        starts, large = np.zeros(len(degrees) + 1, np.int64), np.flatnonzero(degrees >= _LARGE)
        starts[large + 1] = _HEADER + degrees[large] // 4
        np.cumsum(starts, out=starts)
        self.cliques = Cliques(arcs, cells, starts, np.zeros(starts[-1], np.int64))

    def scratch(self) -> Array:
        """How far the order is known to be finished, and then a stamp for each colour."""
        return np.zeros(min(self.most_neighbours**2, len(self.cells)) + 3, np.int32)

    def sweeper(self, sweep: Sweep) -> Callable[[Array, int], int]:
        _record_members(self.cliques)
        batch_ends = np.zeros(len(self.cells), np.int32)  # by where each finished one begins
        return partial(_sweep, sweep, self.cliques, batch_ends)

    @classmethod
    def residue(cls, shard: Vertices, band: Band, task: Task) -> Residue:
        """Each clique with a member in the band becomes a hub."""
        arcs, nothing = shard.graph.arcs, np.empty(0, np.int32)
        share = task.share(shard.graph.owned)
        first, end = share.start, share.stop
        pairs = np.empty((arcs.offsets[end] - arcs.offsets[first] + end - first, 2), np.int32)
        count, hubs = _reduce(arcs, shard.cells, band, first, end, pairs)
        sources, targets = pairs[:count].T.copy()
        return Residue(sources, targets, nothing, nothing, hubs)

    def blocking(self, by_turn: Array) -> Arcs:
        """In each of a vertex's cliques, the next member."""
        starts = self.arcs.offsets + np.arange(len(self.arcs.offsets))
        followers = np.empty(starts[-1], np.int32)
        _link_members(self.arcs, frozen(by_turn), np.full(len(by_turn), -1), followers)
        return make_arcs(starts, followers, None)

    def wake(
        self, listeners: Listeners, work: Worklist, buffer: Buffer, scratch: Array, stop_at: int
    ) -> int:
        return _wake(listeners, self.cliques, scratch[1:], work, buffer, stop_at)

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        self.cells[ghosts] = cells
        _record_all(self.cliques, ghosts)
        return ghosts


@inline
def _closed(arcs: Arcs, vertex: int, i: int) -> int:
    """A vertex's neighbours and then itself: both its clique's members and its own cliques."""
    return arcs.targets[unsigned(arcs.offsets[vertex] + i)] if i < degree(arcs, vertex) else vertex


@slicer
def _words_of(cliques: Cliques, clique: int) -> Array:
    return cliques.words[unsigned(cliques.starts[clique]) : unsigned(cliques.starts[clique + 1])]


@inline
def _record(words: Array, color: int) -> None:
    bits = words[_HEADER:]
    if color >> 6 >= len(bits):
        words[_SPILLED] = True
        return
    bits[color >> 6] |= 1 << (color & 63)
    while words[_FIRST_OPEN] < len(bits) and bits[words[_FIRST_OPEN]] == -1:
        words[_FIRST_OPEN] += 1


@inline
def _record_in_cliques(cliques: Cliques, vertex: int, color: int) -> None:
    for i in range(degree(cliques.arcs, vertex) + 1 if len(cliques.words) else 0):
        words = _words_of(cliques, _closed(cliques.arcs, vertex, i))
        if len(words):
            _record(words, color)


@kernel
def _record_all(cliques: Cliques, vertices: Array) -> None:
    for vertex in vertices:
        _record_in_cliques(cliques, vertex, cliques.cells[vertex] - DECIDED)


@kernel
def _record_members(cliques: Cliques) -> None:
    """For the colours that a graph starts with."""
    for clique in range(len(cliques.starts) - 1):
        words = _words_of(cliques, clique)
        if len(words) == 0:
            continue
        for member in row(cliques.arcs, clique):
            if cliques.cells[member] < 0:
                _record(words, cliques.cells[member] - DECIDED)


@inline
def _mark(cliques: Cliques, clique: int, turn: int, taken: Array) -> int:
    """Stamp its members' colours with this turn, once the earlier ones have theirs."""
    cells, members = cliques.cells, row(cliques.arcs, clique)
    while True:
        earliest = _stamp(cells[clique], turn, taken)
        for member in members:
            earliest = min(earliest, _stamp(cells[unsigned(member)], turn, taken))
        if earliest >= turn:
            return len(members)
        for i in range(len(members) + 1):
            turns.awaited(cells, _closed(cliques.arcs, clique, i), turn)


@inline
def _stamp(cell: int, turn: int, taken: Array) -> Any:
    """Returns the cell's turn, which is huge if it is decided."""
    # The last element takes undecided cells, and ghosts' colours that ours cannot reach.
    taken[unsigned(min(cell - DECIDED, len(taken) - 1))] = ~turn
    return np.uint32(cell)


@outline
def _color(cliques: Cliques, vertex: int, taken: Array) -> int:
    """Colour a vertex whose large cliques are its alone for now. Returns the effort."""
    arcs, turn, count = cliques.arcs, cliques.cells[vertex], degree(cliques.arcs, vertex) + 1
    first, effort, has_large = 0, count, False
    for clique in row(arcs, vertex):
        prefetch(arcs.targets, arcs.offsets[unsigned(clique)])
    for i in range(count):
        clique = _closed(arcs, vertex, i)
        if degree(arcs, clique) >= _LARGE:
            first, has_large = max(first, _words_of(cliques, clique)[_FIRST_OPEN]), True
        else:
            effort += _mark(cliques, clique, turn, taken)
    word, free = first - 1, 0
    while not free:
        word, free = word + 1, -1
        for i in range(count * has_large):
            clique = _closed(arcs, vertex, i)
            words = _words_of(cliques, clique)
            if _HEADER + word < len(words):
                free &= ~words[_HEADER + word]
            elif len(words) and words[_SPILLED] and word == max(first, len(words) - _HEADER):
                effort += _mark(cliques, clique, turn, taken)
        while free and taken[64 * word + trailing_zeros(free)] == ~turn:
            free &= free - 1
        effort += count * has_large
    color = 64 * word + trailing_zeros(free)
    if has_large:
        _record_in_cliques(cliques, vertex, color)
    store(cliques.cells, vertex, DECIDED + color)
    return effort


@inline
def _is_in_large_clique(cliques: Cliques, vertex: int) -> bool:
    found = False
    for i in range(degree(cliques.arcs, vertex) + 1 if len(cliques.words) else 0):
        found |= degree(cliques.arcs, _closed(cliques.arcs, vertex, i)) >= _LARGE
    return found


@kernel
def _sweep(sweep: Sweep, cliques: Cliques, batch_ends: Array, scratch: Array, budget: int) -> int:
    done = 0
    while budget > 0:
        first, end = turns.claim(sweep, _BATCH)
        if first == end:
            break
        for vertex in sweep.order[first:end]:
            prefetch(sweep.arcs.targets, sweep.arcs.offsets[unsigned(vertex)])
        for vertex in sweep.order[first:end]:
            for clique in row(sweep.arcs, vertex)[:_LARGE]:
                prefetch(sweep.arcs.offsets, clique)
        for vertex in sweep.order[first:end]:
            # Looking for a large clique's earlier members would cost what its bits save.
            if scratch[0] < first and _is_in_large_clique(cliques, vertex):
                while scratch[0] < first:
                    wait_for(batch_ends, scratch[0], 1)
                    scratch[0] = load(batch_ends, scratch[0])
            budget -= _color(cliques, vertex, scratch[1:])
        store(batch_ends, first, end)
        done += end - first
    return done


@kernel
def _reduce(
    arcs: Arcs, cells: Array, band: Band, first: int, end: int, pairs: Array
) -> tuple[int, int]:
    count, hubs = 0, 0
    for clique in range(first, end):
        before, is_needed = count, False
        for i in range(degree(arcs, clique) + 1):
            cell = cells[unsigned(_closed(arcs, clique, i))]
            if cell < band.end:
                pairs[count, 0] = hubs
                pairs[count, 1] = ~(cell - DECIDED) if cell < 0 else cell - band.first
                count, is_needed = count + 1, is_needed or cell >= 0
        count, hubs = count if is_needed else before, hubs + is_needed
    return count, hubs


@kernel
def _link_members(arcs: Arcs, by_turn: Array, latest: Array, followers: Array) -> None:
    """`latest` is where each clique's last member so far keeps its follower, at first itself."""
    for vertex in by_turn:
        for i in range(degree(arcs, vertex) + 1):
            clique, slot = _closed(arcs, vertex, i), arcs.offsets[vertex] + vertex + i
            if latest[clique] >= 0:
                followers[latest[clique]] = vertex
            followers[slot], latest[clique] = vertex, slot


@kernel
def _wake(
    listeners: Listeners,
    cliques: Cliques,
    taken: Array,
    work: Worklist,
    buffer: Buffer,
    stop_at: int,
) -> int:
    done, count = 0, worklist.next_batch(work, buffer, stop_at)
    while count:
        for vertex in buffer.taken[:count]:
            if cliques.cells[vertex] >= 0:  # or else it is a ghost, which its owner has coloured
                stop_at -= _color(cliques, vertex, taken)
            turns.announce(listeners, cliques.cells, vertex, work, buffer)
        done, count = done + count, worklist.next_batch(work, buffer, stop_at)
    return done
