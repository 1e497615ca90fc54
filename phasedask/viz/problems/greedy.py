"""The greedy problems on graphs: the independent set, colouring and matching."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from phasedask.structures.jit import Array
from phasedask.viz.colors import BLUE, DISTINCT, GREY, RED, Scale
from phasedask.viz.problems.graphs import Answer, Vertices
from phasedask.viz.problems.problem import pairs_where
from phasedask.viz.wording import brief, counted


@dataclass(kw_only=True)
class InTurn(Vertices):
    """A vertex needs its earlier neighbours."""

    turns: Array | Callable[[], Array] | None
    distance: int

    @cached_property
    def order(self) -> Any:
        return self.turns() if callable(self.turns) else self.turns

    def turn_of(self, vertex: int) -> str:
        return "" if self.order is None else f", turn {self.order[vertex]:,}"

    def needs(self) -> Iterable[tuple[int, int]]:
        near = np.zeros((len(self.labels),) * 2, bool)
        near[tuple(self.arc_ends.T)] = True
        near |= near.T
        near = near | near @ near if self.distance == 2 else near
        return pairs_where(near & np.less.outer(self.order, self.order))

    def find_ranks(self) -> Array | None:
        if self.arcs is None:
            return None
        around = [[vertex] for vertex in range(len(self.labels))]
        for u, v in self.pairs(False).tolist():
            around[u].append(v)
            around[v].append(u)
        # At distance 2, each vertex holds the highest rank so far among itself and its neighbours.
        ranks, held = [0] * len(around), [0] * len(around)
        for vertex in np.argsort(self.order).tolist():
            ranks[vertex] = 1 + max(map(held.__getitem__, around[vertex]))
            for holder in around[vertex] if self.distance == 2 else [vertex]:
                held[holder] = ranks[vertex]
        return np.array(ranks)


@dataclass(kw_only=True)
class Selected(InTurn):
    selected: Array  # a mask

    def answer(self) -> Answer:
        meanings, shades = ("in the set", "has a neighbour in it"), (~self.selected).astype(np.int8)
        return Answer(
            f"An independent set of {self.selected.sum():,} among {len(shades):,} vertices",
            "",
            [BLUE, GREY],
            shades,
            list(zip([BLUE, GREY], meanings, strict=True)),
            lambda vertex: meanings[shades[vertex]] + self.turn_of(vertex),
        )


@dataclass(kw_only=True)
class Colored(InTurn):
    colors: Array

    def answer(self) -> Answer:
        count = int(self.colors.max(initial=-1)) + 1
        if count <= len(DISTINCT):
            colors, shades = list(DISTINCT), self.colors
            legend = [(DISTINCT[color], f"colour {color}") for color in range(count)]
        else:
            scale = Scale(self.colors)
            colors, shades, legend = scale.colors, scale.shades, scale.legend("colour", "")
        return Answer(
            f"{counted(count, 'colour')} for {len(self.labels):,} vertices",
            "",
            colors,
            shades,
            legend,
            lambda vertex: f"colour {self.colors[vertex]}{self.turn_of(vertex)}",
            lambda vertex: str(self.colors[vertex]) * (count > len(DISTINCT)),
        )


@dataclass(kw_only=True)
class Matched(Vertices):
    """The objects are the edges. One needs the earlier ones that share an end with it."""

    mate: Array
    ends: list[list[int]]  # of each edge, in their order

    def answer(self) -> Answer:
        mate, lower = self.mate, np.flatnonzero(self.mate > np.arange(len(self.mate)))
        return Answer(
            f"A matching of {counted(len(lower), 'pair')} among {len(mate):,} vertices",
            "",
            [RED, BLUE],
            (mate < 0).astype(np.int8),
            [(RED, "matched"), (BLUE, "left over")],
            lambda v: "unmatched" if mate[v] < 0 else f"mate {brief(self.labels[mate[v]])}",
            strong=np.c_[lower, mate[lower]],
        )

    def names(self) -> Sequence[Any]:
        return [(self.labels[u], self.labels[v]) for u, v in self.ends]

    def needs(self) -> Iterable[tuple[int, int]]:
        pairs = combinations(enumerate(map(set, self.ends)), 2)
        return [(earlier, later) for (earlier, one), (later, other) in pairs if one & other]

    def finished_in(self, node: int) -> int | None:
        """An edge is decided once an end of it is matched."""
        return min(
            (self.rounds[end] for end in self.ends[node] if end in self.rounds), default=None
        )
