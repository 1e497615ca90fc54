"""Loops for increasing subsequences and Whac-a-mole."""

from typing import Any

import numpy as np

from baselines import compiled, unsigned
from baselines.sorting import packed_order


def _places(values: Any) -> Any:
    """In sorted order. Of equal values the later comes first, so that no chain takes two."""
    return _places_from_last(packed_order(values[::-1]))


@compiled
def _places_from_last(order: Any) -> Any:
    places = np.empty(len(order), np.int32)
    for place in range(len(order)):
        places[unsigned(len(order) - 1 - order[place])] = place
    return places


@compiled
def ranks_by_binary_search(values: Any) -> Any:
    """Patience sorting with a branch-free search."""
    tops, ranks = np.empty(len(values) + 1, values.dtype), np.empty(len(values), np.int32)
    piles = 0
    for position, value in enumerate(values):
        pile, span = 0, piles
        while span > 1:
            half = span >> 1
            pile += half * (tops[pile + half - 1] < value)
            span -= half
        pile += span == 1 and tops[pile] < value
        tops[pile], ranks[position] = value, pile + 1
        piles = max(piles, pile + 1)
    return ranks


def ranks_by_fenwick(values: Any) -> Any:
    """The dynamic programme with a tree of maxima, like the paper's sequential baseline."""
    return _ranks_by_fenwick(_places(values))


@compiled
def _ranks_by_fenwick(places: Any) -> Any:
    cells, ranks = np.zeros(len(places) + 1, np.int32), np.empty(len(places), np.int32)
    for position, place in enumerate(places):
        rank, cell = 0, place
        while cell:
            rank, cell = max(rank, cells[cell]), cell & (cell - 1)
        ranks[position], cell = rank + 1, place + 1
        while cell < len(cells) and cells[cell] <= rank:
            cells[cell] = rank + 1
            cell += cell & -cell
    return ranks


def heaviest_subsequence(values: Any, weights: Any) -> Any:
    return _heaviest_by_fenwick(_places(values), weights)


@compiled
def _heaviest_by_fenwick(places: Any, weights: Any) -> Any:
    cells = np.zeros(len(places) + 1, weights.dtype)
    for position, place in enumerate(places):
        total, cell = 0, place
        while cell:
            total, cell = max(total, cells[cell]), cell & (cell - 1)
        total, cell = total + weights[position], place + 1
        while cell < len(cells) and cells[cell] < total:
            cells[cell] = total
            cell += cell & -cell
    return cells.max()


def moles_on_a_line(times: Any, places: Any) -> Any:
    """For keys that never tie in t + x, which spares it a sort by two keys."""
    return ranks_by_binary_search((times - places)[packed_order(times + places)]).max()
