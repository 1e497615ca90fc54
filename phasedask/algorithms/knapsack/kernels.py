"""The recurrence on a band of states, a tile at a time.

Threads claim tiles in order. An item at least as heavy as `Band.reach` reads only states that lie
well behind the tile, so such items need not wait for the tiles just before it, and their loops are
vector operations. Lighter items wait for those tiles, and then go one after another.

    states   ... finished ... | in other threads' hands | this tile |
                              <---------------- reach -------------->
"""

from typing import NamedTuple

from phasedask.structures.atomics import CELLS_APART, fetch_add, store, wait_for
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.search_index import lower_bound

CLAIMED, FINISHED = 0, CELLS_APART  # the cells of `Band.progress`
TILE = 1024  # states that stay in the first-level cache
_TOGETHER = 4  # items in one pass over a tile, which then is loaded and stored less often


class Band(NamedTuple):
    weights: Array  # rising
    values: Array
    states: Array  # as many earlier ones as the heaviest item weighs, and then the band's own
    offset: int  # the capacity that `states[0]` stands for; below 0 a state is very negative
    tile: int
    reach: int
    progress: Array  # indices into `states`


@kernel
def improve(band: Band, first: int, row: Array, item: int) -> int:
    """Try the items from this one up on `len(row)` states. Returns how many of all items fit."""
    end = first + len(row)
    fitting, tile = _lighter_than(band.weights, band.offset + end), band.states[first:end]
    _add_heavy(band, first, row, item, fitting)
    for j in range(len(tile)):
        tile[j] = max(tile[j], row[j])
    return fitting


@kernel
def fill(band: Band, row: Array, budget: int) -> int:
    """Claim tiles until `budget` states are done or none is left. Returns how many were done."""
    light, done = _lighter_than(band.weights, band.reach), 0
    while done < budget:
        first = fetch_add(band.progress, CLAIMED, band.tile)
        end = min(first + band.tile, len(band.states))
        if first >= end:
            break
        wait_for(band.progress, FINISHED, end - band.reach)
        fitting = improve(band, first, row[: end - first], light)
        wait_for(band.progress, FINISHED, first)
        for item in range(min(light, fitting)):
            _add_light(band.states, first, end, band.weights[item], band.values[item])
        store(band.progress, FINISHED, end)
        done += end - first
    return done


@inline
def _lighter_than(weights: Array, limit: int) -> int:
    return lower_bound(weights, 0, len(weights), limit)


@inline
def _add_heavy(band: Band, first: int, row: Array, item: int, end: int) -> None:
    row[:] = 0
    while item < end:
        # Past the last item, it is tried again, which changes nothing.
        a, value_a = _source(band, first, item)
        b, value_b = _source(band, first, min(item + 1, end - 1))
        c, value_c = _source(band, first, min(item + 2, end - 1))
        d, value_d = _source(band, first, min(item + 3, end - 1))
        for j in range(len(row)):
            row[j] = max(row[j], a[j] + value_a, b[j] + value_b, c[j] + value_c, d[j] + value_d)
        item += _TOGETHER


@inline
def _source(band: Band, first: int, item: int) -> tuple[Array, int]:
    return band.states[first - band.weights[item] :], band.values[item]


@inline
def _add_light(states: Array, first: int, end: int, weight: int, value: int) -> None:
    tile, before = states[first:end], states[first - weight :]
    for j in range(len(tile)):
        tile[j] = max(tile[j], before[j] + value)


@kernel
def unpack(
    states: Array, floor: int, room: int, weights: Array, values: Array, counts: Array
) -> int:
    """From `states[room]`, take out each item in turn as often as the rest stays a best packing.

    Stops on getting below `floor`, and returns the room that is left.
    """
    for item in range(len(weights)):
        weight, value = weights[item], values[item]
        while room >= max(floor, weight) and states[room - weight] + value == states[room]:
            room -= weight
            counts[item] += 1
    return room
