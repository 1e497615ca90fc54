"""Whac-a-mole: the most moles that one hammer can hit in time.

`coordinates` makes it a dominance chain. On a line, sorting by one key leaves the LIS of the other.
On a grid, the moles are sorted by time, and each of the four keys is replaced by its place in
sorted order. That makes them small and distinct, as `chains.grid` needs.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np

from phasedask import arrays, checks
from phasedask.algorithms.chains import grid, piles, pivots, tiles, walk
from phasedask.algorithms.chains.points import Points
from phasedask.algorithms.moles import coordinates
from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.step import Rebuilt
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs, is_spread
from phasedask.framework.result import Chosen, Result
from phasedask.framework.shard import Columns
from phasedask.framework.solve import method_name, solve
from phasedask.framework.sorting import SECONDS_PER_ROW, Rows, Sorted, find_places, sort
from phasedask.framework.weights import total_weight
from phasedask.picture_data import PictureData, Sample, picture_of
from phasedask.structures.jit import Array
from phasedask.structures.kd_tree import DIMENSIONS

__all__ = ["MoleHits", "whac_a_mole"]


@dataclass(frozen=True, eq=False, repr=False)
class MoleHits(Result, rows="moles", columns={"selected": Chosen("indices")}):
    """The result of `whac_a_mole`. Its table has the column `selected`.

    Attributes
    ----------
    weight
        The total weight of the moles that are hit, or their number if there are no weights.
    indices
        Their positions in the input, in time order.
    moles
        How many moles there were.
    trace
        The record of the run.
    """

    weight: int | float
    indices: Array
    moles: int
    trace: Trace

    @property
    def hits(self) -> int:
        """The number of moles that are hit."""
        return len(self.indices)

    def __repr__(self) -> str:
        return f"MoleHits(hits={self.hits} of {self.moles} moles, weight={self.weight})"


def whac_a_mole(
    times: Any,
    positions: Any,
    *,
    weights: Any = None,
    speed: float = 1,
    method: Literal["auto", "pivot"] = "auto",
    runner: Runner | None = None,
) -> MoleHits:
    """Find the most moles, or the heaviest, that a hammer can hit. It starts anywhere.

    Parameters
    ----------
    times
        When each mole appears, in any order: real numbers, or times.
    positions
        Where: shape (n,) on a line, or (n, 2) on a grid with Manhattan distance.
    weights
        By default 1 each. A mole of negative or zero weight is never hit.
    speed
        How far the hammer moves in a unit of time, which for dates and durations is a second.
        Arriving just in time is a hit.
    method
        "pivot" is the paper's, which is much slower. Both give the same result.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If a value is missing or infinite, or the total does not fit in int64.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.whac_a_mole([4, 1, 2, 3], [[2, 1], [0, 0], [5, 5], [1, 1]])
    >>> result.hits, result.indices.tolist()
    (3, [1, 3, 0])
    """
    checks.choice(method, "method", ("auto", "pivot"))
    given = Inputs(runner, times, positions, weights)
    times = given.column(times, "times", coordinates.checked_times)
    axes = coordinates.axes_of(positions)
    places = [given.column(axis, "positions", coordinates.checked_places) for axis in axes]
    weights, pace = given.weights(weights), coordinates.checked_speed(speed)
    count = arrays.common_length(times=times, positions=places[0], weights=weights)
    on_grid, by_pivots = len(places) > 1, method == "pivot"

    def drive(run: Run) -> MoleHits:
        _load(run, weights, times, places, pace)
        bounds, _ = sort(run, count, Moles.rows, Moles.keep_sorted)
        if on_grid:
            indices = _on_grid(run, bounds, by_pivots)
        else:
            indices = _on_line(run, count, by_pivots, weights is not None)
        if weights is None:
            run.trace.phases = len(indices)
        # A hammer that stands still leaves time out of the keys.
        indices = indices[np.argsort(times[indices], kind="stable")]
        return MoleHits(total_weight(weights, indices), indices, count, run.trace)

    def picture(result: MoleHits) -> PictureData:
        sample = Sample(count, result.indices)
        drawn = {"times": sample.of(times), "places": [sample.of(own) for own in places]}
        return picture_of(
            "Moles", sample=sample, speed=pace, find_keys=coordinates.keys_of, **drawn
        )

    if on_grid:
        size = Size(count, count * grid.SECONDS_PER_POINT * (1 + 4 * by_pivots), count * 200)
    elif by_pivots:
        size = pivots.size_by_pivots(count)
    else:
        size = Size(count, count * (SECONDS_PER_ROW + tiles.SECONDS_PER_POINT), count * 72)
    return solve(given, method_name("moles", method), size, drive, picture)


def _load(run: Run, weights: Any, times: Any, places: list[Any], speed: Fraction) -> None:
    if is_spread(times, *places):
        run.load(Moles, run.split(weights, times, *places))
        found = zip(*run.collect(Moles.witnesses), strict=True)
        witnesses = [coordinates.witnesses(np.concatenate(own)) for own in found]
        run.collect(partial(Moles.make_keys, witnesses=witnesses, speed=speed))
    else:
        keys = [
            arrays.comparable(key, "times") for key in coordinates.keys_of(times, places, speed)
        ]
        run.load(Moles, run.split(weights, *keys))


def _on_line(run: Run, count: int, by_pivots: bool, is_weighted: bool) -> Array:
    if not is_weighted:
        find_ranks = pivots.rank_by_pivots if by_pivots else piles.rank_by_piles
        return walk.longest_chain(run, find_ranks(run, count))
    find_totals = pivots.total_by_pivots if by_pivots else tiles.total_by_tiles
    find_totals(run, count)
    return walk.heaviest_chain(run, keys=1)


def _on_grid(run: Run, bounds: Array, by_pivots: bool) -> Array:
    for key in range(DIMENSIONS):
        find_places(run, bounds, GridPoints.next_key, partial(GridPoints.keep_key, key=key))
    grid.total_on_grid(run, bounds, by_pivots)
    return walk.heaviest_chain(run, DIMENSIONS)


class Moles(Columns):
    """A shard, until it is sorted. Its columns are weights, and then keys."""

    def witnesses(self) -> list[Array]:
        return [coordinates.witnesses(own) for own in self.columns[1:]]

    def make_keys(self, witnesses: list[Array], speed: Fraction) -> None:
        """With the whole input's witnesses among its own, every shard finds the same scale."""
        count, own = len(self.columns[1]), self.columns[1:]
        rows = max(map(len, witnesses))
        times, *places = (np.r_[a, np.resize(b, rows)] for a, b in zip(own, witnesses, strict=True))
        self.columns[1:] = keys = [key[:count] for key in coordinates.keys_of(times, places, speed)]
        if keys[0].dtype == object:
            raise InputError("times and positions in Dask collections may span at most 2**61 steps")

    def rows(self) -> Rows:
        (weights, *keys), self.columns = self.columns, []
        ordering = 1 if len(keys) > 2 else 2
        columns = keys[ordering:] + ([] if weights is None else [weights])
        return Rows(keys[:ordering], columns, self.first)

    def keep_sorted(self, rows: Sorted) -> Rebuilt:
        self.first = rows.first
        if len(rows.keys) == 1:
            return Rebuilt(GridPoints(self, rows))
        weights = rows.columns[0] if rows.columns else None
        return Rebuilt(Points(self, rows.keys[1], weights, strict=False, origins=rows.positions))


class GridPoints(Points):
    """Its `values` are filled in one key at a time, from the wide keys."""

    def __init__(self, shard: Moles, rows: Sorted) -> None:
        self.wide_keys = rows.columns[:DIMENSIONS]
        weights = rows.columns[-1] if len(rows.columns) > DIMENSIONS else None
        values = np.empty((DIMENSIONS, len(rows.positions)), np.int32)
        super().__init__(shard, values, weights, strict=True, origins=rows.positions)

    def next_key(self) -> Rows:
        return Rows([self.wide_keys.pop(0)], [], self.first)

    def keep_key(self, places: Array, key: int) -> None:
        self.values[key] = places
