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
from phasedask.algorithms import inputs
from phasedask.algorithms.chains import grid, piles, pivots, tiles, walk
from phasedask.algorithms.chains.points import Piece, Points
from phasedask.algorithms.inputs import Column
from phasedask.algorithms.moles import coordinates
from phasedask.algorithms.result import Chosen, Result, Table
from phasedask.algorithms.stages import Columns, sorting
from phasedask.algorithms.stages.sorting import Rows, Sorted, find_places, sort
from phasedask.algorithms.subjects import sequences, solve_and_keep
from phasedask.algorithms.weights import optional_weights, total_weight
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, with_client
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.structures.jit import Array
from phasedask.structures.kd_tree import DIMENSIONS

__all__ = ["MoleHits", "whac_a_mole"]


@dataclass(frozen=True, eq=False, repr=False)
class MoleHits(Result):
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

    def _table(self) -> Table:
        return Table("position", self.moles, {"selected": Chosen(self.indices)})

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
    runner = with_client(runner, times, positions, weights)
    times = inputs.column(times, "times", runner, coordinates.checked_times)
    axes = coordinates.axes_of(positions)
    places = [inputs.column(axis, "positions", runner, coordinates.checked_places) for axis in axes]
    weights, pace = optional_weights(weights, runner), coordinates.checked_speed(speed)
    count = arrays.common_length(times=times, positions=places[0], weights=weights)
    program = MoleProgram(times, places, pace, weights, method == "pivot")
    subject = partial(sequences.Moles, times, places, pace, coordinates.keys_of)
    is_spread = inputs.is_spread(times, *places, weights)
    return solve_and_keep(program, runner, count, None if is_spread else subject)


@dataclass(frozen=True)
class MoleProgram:
    times: Column
    places: list[Column]  # by axis
    speed: Fraction
    weights: Column | None
    by_pivots: bool

    @property
    def name(self) -> str:
        return "moles-pivot" if self.by_pivots else "moles"

    @property
    def on_grid(self) -> bool:
        return len(self.places) > 1

    @property
    def size(self) -> Size:
        count = len(self.times)
        if self.on_grid:
            return Size(
                count, count * grid.SECONDS_PER_POINT * (1 + 4 * self.by_pivots), count * 200
            )
        if self.by_pivots:
            return pivots.size_by_pivots(count)
        return Size(count, count * (sorting.SECONDS_PER_ROW + tiles.SECONDS_PER_POINT), count * 72)

    def drive(self, run: Run) -> MoleHits:
        count = len(self.times)
        self._load(run)
        bounds, _ = sort(run, count, Moles.rows, Moles.keep_sorted)
        indices = self._on_grid(run, bounds) if self.on_grid else self._on_line(run, count)
        if self.weights is None:
            run.trace.phases = len(indices)
        # A hammer that stands still leaves time out of the keys.
        indices = indices[np.argsort(self.times[indices], kind="stable")]
        return MoleHits(total_weight(self.weights, indices), indices, count, run.trace)

    def _load(self, run: Run) -> None:
        if inputs.is_spread(self.times, *self.places):
            run.load(Moles, run.split(self.weights, self.times, *self.places))
            found = zip(*run.collect(Moles.witnesses), strict=True)
            witnesses = [coordinates.witnesses(np.concatenate(own)) for own in found]
            run.collect(partial(Moles.make_keys, witnesses=witnesses, speed=self.speed))
        else:
            given: tuple[Any, Any] = self.times, self.places
            keys = [
                arrays.comparable(key, "times") for key in coordinates.keys_of(*given, self.speed)
            ]
            run.load(Moles, run.split(self.weights, *keys))

    def _on_line(self, run: Run, count: int) -> Array:
        if self.weights is None:
            find_ranks = pivots.total_by_pivots if self.by_pivots else piles.rank_by_piles
            return walk.longest_chain(run, find_ranks(run, count))
        find_totals = pivots.total_by_pivots if self.by_pivots else tiles.total_by_tiles
        return walk.heaviest_chain(run, find_totals(run, count), keys=1)

    def _on_grid(self, run: Run, bounds: Array) -> Array:
        for key in range(DIMENSIONS):
            find_places(run, bounds, Moles.next_key, partial(Moles.keep_key, key=key))
        return walk.heaviest_chain(run, grid.total_on_grid(run, bounds, self.by_pivots), DIMENSIONS)


class Moles(Columns):
    """A shard, until its `piece` is ready for a method. Its columns are weights, and then keys."""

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

    def keep_sorted(self, rows: Sorted) -> None:
        on_grid = len(rows.keys) == 1
        self.wide_keys = rows.columns[: DIMENSIONS * on_grid]
        weights = rows.columns[-1] if len(rows.columns) > len(self.wide_keys) else None
        values = np.empty((DIMENSIONS, len(rows.positions)), np.int32) if on_grid else rows.keys[1]
        points = Points(values, weights, strict=on_grid, origins=rows.positions)
        self.piece = Piece(points, rows.first, self.index, self.plan)

    def next_key(self) -> Rows:
        return Rows([self.wide_keys.pop(0)], [], self.piece.first)

    def keep_key(self, places: Array, key: int) -> None:
        self.piece.points.values[key] = places
