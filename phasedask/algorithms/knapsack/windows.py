"""The unbounded knapsack on one band of states, as a Type 1 algorithm on the phase loop.

    for each window of states that is as wide as the lightest item:
        each state gets the best of (the state one item lighter, plus that item), in parallel

Threads claim tiles of states. A heavy item reads only states that lie well behind a tile, so it
need not wait for the tiles just before, and its loop is a vector operation. Light items wait.

    states   ... finished ... | in other threads' hands | this tile |
                              <---------------- reach -------------->

Items are numbered from the one that is worth most for its weight. Some best packing can be built
by falling numbers, so a state has to grow only by the items up to the last that improved it
(Gilmore and Gomory). Each tile keeps the highest such number, which soon rules most items out.
"""

from typing import NamedTuple

from phasedask.structures.atomics import fetch_max
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand, claim, held, spend, wait_for_earlier

TILE = 1024  # states that stay in the first-level cache
WEIGHT, VALUE, NUMBER = range(3)  # an item's row
EVERY_ITEM = 2**31 - 1
_TOGETHER = 4  # items in one pass over a tile, which then is loaded and stored less often


class Windows(NamedTuple):
    heavy: Array  # by number, the items that weigh at least the reach
    light: Array
    reach: int
    tile: int
    states: Array  # as many earlier ones as the heaviest item weighs, and then the band's own
    history: int  # how many those earlier ones are. Below a capacity of 0, they are very negative
    filled: int  # the capacity that the band's first state stands for
    growth: Array  # for each TILE capacities, the last item to grow them by. If empty, all do


@kernel
def fill(windows: Windows, row: Array, due: Array, hand: Hand) -> None:
    """`row` and `due` are one thread's room for a tile's states and items."""
    heavy, light, states = windows.heavy, windows.light, windows.states
    is_pruned = len(windows.growth) > 0
    while claim(hand, windows.tile):
        first, end = held(hand)
        start, count, last = windows.history + first, 0, -1
        tile = states[start : start + end - first]
        wait_for_earlier(hand, min(end - windows.reach, first))
        floor = states[start - windows.reach] if is_pruned and len(heavy) else 0
        allowed = _growth_of(windows, first - windows.history, end - windows.reach)
        for item in range(len(heavy)):
            if heavy[item, NUMBER] > allowed:
                break
            weight, due[count] = heavy[item, WEIGHT], item
            count += heavy[item, NUMBER] <= _growth_of(windows, first - weight, end - weight)
        for j in range(len(tile)):
            row[j] = max(tile[j], floor)
        for some in range(0, count, _TOGETHER):
            items = due[some : min(some + _TOGETHER, count)]
            if _add_heavy(windows, start, row[: len(tile)], items):
                last = heavy[items[-1], NUMBER]
        for j in range(len(tile)):
            tile[j] = row[j]
        wait_for_earlier(hand, first)
        allowed = max(last, _growth_of(windows, first - windows.reach, first + 1))
        for item in range(len(light)):
            weight, number = light[item, WEIGHT], light[item, NUMBER]
            if number <= allowed and weight < windows.filled + end:
                is_better = _add_light(tile, states[start - weight :], light[item, VALUE])
                count, last = count + 1, max(last, number * is_better)
        if is_pruned:  # then a state that no packing fills exactly has only the one before it
            _carry_forward(tile, states[start - 1])
            fetch_max(windows.growth, (windows.filled + first) // TILE, last)
            fetch_max(windows.growth, (windows.filled + end - 1) // TILE, last)
        spend(hand, (len(tile) * count + 16 * len(heavy)) // 32)


@inline
def _growth_of(windows: Windows, first: int, end: int) -> int:
    """The last item by which any of these states of the band has to grow, or -1."""
    first, end, last = windows.filled + first, windows.filled + end, -1
    if len(windows.growth) == 0:
        return EVERY_ITEM if end > 0 else last
    for tile in range(max(first, 0) // TILE, (end + TILE - 1) // TILE):
        last = max(last, windows.growth[tile])
    return last


@inline
def _add_heavy(windows: Windows, start: int, row: Array, items: Array) -> bool:
    """Returns whether a state got better. Past the last item, it is tried again."""
    a, value_a = _source(windows, start, items[0])
    b, value_b = _source(windows, start, items[min(1, len(items) - 1)])
    c, value_c = _source(windows, start, items[min(2, len(items) - 1)])
    d, value_d = _source(windows, start, items[-1])
    changes = 0
    for j in range(len(row)):
        best = max(row[j], a[j] + value_a, b[j] + value_b, c[j] + value_c, d[j] + value_d)
        row[j], changes = best, changes | best ^ row[j]
    return changes != 0


@inline
def _source(windows: Windows, start: int, item: int) -> tuple[Array, int]:
    return windows.states[start - windows.heavy[item, WEIGHT] :], windows.heavy[item, VALUE]


@inline
def _carry_forward(tile: Array, best: int) -> None:
    for j in range(len(tile)):
        tile[j] = best = max(best, tile[j])


@inline
def _add_light(tile: Array, before: Array, value: int) -> bool:
    changes = 0
    for j in range(len(tile)):
        best = max(tile[j], before[j] + value)
        tile[j], changes = best, changes | best ^ tile[j]
    return changes != 0
