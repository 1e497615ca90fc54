"""Colouring at distance 2, without the squared graph.

A vertex and its neighbours form a clique of that graph, and all its edges lie in such cliques. The
members of a clique are coloured one after another, so each has to wait only for the one before it:
a TAS tree has at most a leaf for each of its vertex's cliques.

A small clique's colours are read from its members. A large one keeps them as bits, so that a hub
costs its neighbours neither memory nor time in the square of their number. Where hubs hold
alternate colours, a search past them goes on from where the last one with those hubs has ended.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.step import Task
from phasedask.structures import turns
from phasedask.structures.atomics import store
from phasedask.structures.bits import prefetch, scramble, trailing_zeros, unsigned
from phasedask.structures.csr import Arcs, degree, make_arcs, row
from phasedask.structures.jit import Array, frozen, inline, kernel, outline, pasted
from phasedask.structures.phase_loop import Hand, finished, held, wait_for_earlier
from phasedask.structures.turns import DECIDED, Listeners, Sweep
from phasedask.structures.worklist import Buffer

_LARGE = 48  # neighbours
_LONG_SEARCH = 4096  # neighbours of a hub, past whose colours it pays to remember the way
_HUB_RATIO = 64  # a vertex's hubs are its cliques of at least this part of its largest one's size
_FIRST_OPEN, _SPILLED, _HEADER = range(3)  # the cells before a large clique's bits


class Cliques(NamedTuple):
    arcs: Arcs
    cells: Array
    starts: Array  # of each clique's words; a small one has none
    words: Array  # its first word with a free colour, the highest colour past its bits, the bits
    hints: Array  # for each such word: a member, and the words that are full for it; see `_hint`


State = tuple[Cliques, Array]  # with one thread's stamps


class FirstFitAtTwo(Rule):
    name = "color-2"
    seconds_per_arc = 5e-8
    batch = 32
    distance = 2

    def __init__(self, arcs: Arcs, cells: Array) -> None:
        super().__init__(arcs, cells)
        degrees = np.diff(arcs.offsets)
        self.most_neighbours = int(degrees.max(initial=0))
        # Bits for 16 colours a member take half as much room as the clique's row.
        starts, large = np.zeros(len(degrees) + 1, np.int64), np.flatnonzero(degrees >= _LARGE)
        starts[large + 1] = _HEADER + degrees[large] // 4
        np.cumsum(starts, out=starts)
        self.cliques = Cliques(arcs, cells, starts, *np.zeros((2, starts[-1]), np.int64))

    def sweep_of(self, order: Array) -> Sweep:
        _record_members(self.cliques)
        return super().sweep_of(order)

    def sweeper(self, sweep: Sweep) -> Callable[[Array, Hand], None]:
        return partial(_sweep, (self.cliques, self._stamps()), sweep)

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

    def waker(self, listeners: Listeners) -> Callable[[Buffer], None]:
        return partial(_wake, (self.cliques, self._stamps()), listeners)

    def take_in(self, ghosts: Array, cells: Array, turns: Array) -> Array:
        self.cells[ghosts] = cells
        _record_all(self.cliques, ghosts)
        return ghosts

    def _stamps(self) -> Array:
        """One thread's, for each colour."""
        return np.zeros(min(self.most_neighbours**2, len(self.cells)) + 2, np.int32)


@inline
def _closed(arcs: Arcs, vertex: int, i: int) -> int:
    """A vertex's neighbours and then itself: both its clique's members and its own cliques."""
    return arcs.targets[unsigned(arcs.offsets[vertex] + i)] if i < degree(arcs, vertex) else vertex


@pasted
def _words_of(cliques: Cliques, clique: int) -> Array:
    return cliques.words[unsigned(cliques.starts[clique]) : unsigned(cliques.starts[clique + 1])]


@inline
def _record(words: Array, color: int) -> None:
    bits = words[_HEADER:]
    if color >> 6 >= len(bits):
        words[_SPILLED] = max(words[_SPILLED], color)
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
def _mark(cliques: Cliques, clique: int, turn: int, taken: Array, hand: Hand) -> int:
    """Stamp its members' colours with this turn, once the earlier ones have theirs."""
    cells, members = cliques.cells, row(cliques.arcs, clique)
    while True:
        earliest = _stamp(cells[clique], turn, taken)
        for member in members:
            earliest = min(earliest, _stamp(cells[unsigned(member)], turn, taken))
        if earliest >= turn:
            return len(members)
        for i in range(len(members) + 1):
            turns.awaited(hand, cells, _closed(cliques.arcs, clique, i), turn)


@inline
def _stamp(cell: int, turn: int, taken: Array) -> Any:
    """Returns the cell's turn, which is huge if it is decided."""
    # The last element takes undecided cells, and ghosts' colours that ours cannot reach.
    taken[unsigned(min(cell - DECIDED, len(taken) - 1))] = ~turn
    return np.uint32(cell)


@inline
def _is_hub(arcs: Arcs, clique: int, least: int) -> bool:
    return degree(arcs, clique) >= least


@outline
def _hint(cliques: Cliques, vertex: int, largest: int) -> int:
    """The cell for vertices with these hubs. It is the largest's, so no other thread uses it."""
    arcs, least, mixed = cliques.arcs, _least_hub(cliques.arcs, largest), 0
    for clique in row(arcs, vertex):
        mixed ^= scramble(0, clique) if _is_hub(arcs, clique, least) else 0
    return cliques.starts[largest] + mixed % len(_words_of(cliques, largest))


@inline
def _least_hub(arcs: Arcs, largest: int) -> int:
    return max(degree(arcs, largest) // _HUB_RATIO, _LARGE)


@outline
def _has_hubs_of(arcs: Arcs, vertex: int, other: int, least: int) -> bool:
    """It may miss that, where two rows list them in different orders."""
    cliques, place = row(arcs, vertex), 0
    for clique in row(arcs, other):
        if _is_hub(arcs, clique, least):
            while place < len(cliques) and cliques[place] != clique:
                place += 1
    return place < len(cliques)


@outline
def _past_hubs(cliques: Cliques, vertex: int, largest: int, word: int) -> int:
    """The first word from this one in which the vertex's hubs leave a colour free."""
    arcs = cliques.arcs
    least = _least_hub(cliques.arcs, largest)
    cell = _hint(cliques, vertex, largest)
    other, known = cliques.hints[cell] >> 32, cliques.hints[cell] & 0xFFFFFFFF
    is_known = known > 0 and _has_hubs_of(arcs, vertex, other, least)
    full = known if is_known else _words_of(cliques, largest)[_FIRST_OPEN]
    while True:
        free = -1
        for clique in row(arcs, vertex):
            words = _words_of(cliques, clique)
            if _is_hub(arcs, clique, least) and _HEADER + full < len(words):
                free &= ~words[_HEADER + full]
        if free:
            cliques.hints[cell] = np.int64(vertex) << 32 | full
            return max(word, full)
        full += 1


@inline
def _first_free(cliques: Cliques, vertex: int, word: int, count: int, taken: Array) -> int:
    """From this word on, by the bits of its first `count` cliques and the stamps."""
    turn = cliques.cells[vertex]
    while True:
        free = -1
        for i in range(count):
            words = _words_of(cliques, _closed(cliques.arcs, vertex, i))
            if _HEADER + word < len(words):
                free &= ~words[_HEADER + word]
        while free and taken[64 * word + trailing_zeros(free)] == ~turn:
            free &= free - 1
        if free:
            return 64 * word + trailing_zeros(free)
        word += 1


@outline
def _color(state: State, vertex: int, hand: Hand) -> int:
    """Colour a vertex whose large cliques are its alone for now. Returns the effort."""
    cliques, taken = state
    arcs, turn, count = cliques.arcs, cliques.cells[vertex], degree(cliques.arcs, vertex) + 1
    first, effort, largest, most = 0, count, -1, 0
    for clique in row(arcs, vertex):
        prefetch(arcs.targets, arcs.offsets[unsigned(clique)])
    for i in range(count):
        clique = _closed(arcs, vertex, i)
        if degree(arcs, clique) < _LARGE:
            effort += _mark(cliques, clique, turn, taken, hand)
        else:
            first = max(first, _words_of(cliques, clique)[_FIRST_OPEN])
            if degree(arcs, clique) > most:
                largest, most = clique, degree(arcs, clique)
    has_large = largest >= 0
    if most >= _LONG_SEARCH and largest != vertex:
        first = _past_hubs(cliques, vertex, largest, first)
    color = _first_free(cliques, vertex, first, count * has_large, taken)
    # A clique has to be read only if the colour lies among those that it has no bits for.
    read = 0  # those whose bits end at this word or before have been
    while has_large and read <= color >> 6:
        for i in range(count):
            clique = _closed(arcs, vertex, i)
            words = _words_of(cliques, clique)
            if (
                len(words)
                and read <= len(words) - _HEADER <= color >> 6
                and words[_SPILLED] >= color
            ):
                effort += _mark(cliques, clique, turn, taken, hand)
        read, color = (color >> 6) + 1, _first_free(cliques, vertex, color >> 6, count, taken)
    effort += count * ((color >> 6) + 1 - first) * has_large
    if has_large:
        _record_in_cliques(cliques, vertex, color)
    store(cliques.cells, vertex, DECIDED + color)
    return effort


@inline
def _is_in_large_clique(cliques: Cliques, vertex: int) -> bool:
    found = False
    for i in range(degree(cliques.arcs, vertex) + 1):
        found |= degree(cliques.arcs, _closed(cliques.arcs, vertex, i)) >= _LARGE
    return found


@inline
def _color_in_turn(state: State, vertex: int, hand: Hand) -> int:
    """Looking for a large clique's earlier members would cost what its bits save."""
    (first, _), cliques = held(hand), state[0]
    if len(cliques.words) and finished(hand) < first and _is_in_large_clique(cliques, vertex):
        wait_for_earlier(hand, first)
    return _color(state, vertex, hand)


@kernel
def _sweep(state: State, sweep: Sweep, batch: Array, hand: Hand) -> None:
    turns.decide_in_turn(_color_in_turn, state, sweep, batch, hand)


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
def _wake(state: State, listeners: Listeners, buffer: Buffer) -> None:
    turns.decide_woken(_color, state, listeners, state[0].cells, buffer)
