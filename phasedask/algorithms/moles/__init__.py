"""Whac-a-mole: the most moles that one hammer can hit in time.

`coordinates` makes it a dominance chain. On a line, sorting by one key leaves the LIS of the other.
On a grid, the moles are sorted by time, and each of the four keys is replaced by its place in
sorted order. That makes them small and distinct, as `chains.grid` needs. The same is done on a line
if a key takes several words.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.chains import grid, piles, pivots, tiles, walk
from phasedask.algorithms.chains.points import Points
from phasedask.algorithms.moles import coordinates, exact, inputs
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, Slice, become
from phasedask.engine.runner import Runner
from phasedask.engine.step import Rebuilt
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, Sample, picture_of
from phasedask.framework.inputs import Inputs, is_spread
from phasedask.framework.passes import map_blocks
from phasedask.framework.result import Chosen, Result
from phasedask.framework.shard import Columns, Shard
from phasedask.framework.solve import method_name, solve
from phasedask.framework.stages.sorting import SECONDS_PER_ROW, Rows, Sorted, find_places, sort
from phasedask.framework.weights import total_weight
from phasedask.inputs import arrays, checks
from phasedask.structures.jit import Array
from phasedask.structures.kd_tree import DIMENSIONS

__all__ = ["MoleHits", "whac_a_mole"]

_SECONDS_PER_KEY = 1e-8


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
    axes = inputs.axes_of(positions)
    given = Inputs(runner, times, *axes, weights)
    times = given.column(times, "times", inputs.checked_times)
    places = [given.column(axis, "positions", inputs.checked_places) for axis in axes]
    weights, pace = given.weights(weights), inputs.checked_speed(speed)
    count = arrays.common_length(times=times, positions=places[0], weights=weights)
    on_grid, by_pivots = len(places) > 1, method == "pivot"

    def drive(run: Run) -> MoleHits:
        words = _load(run, weights, [times, *places], pace)
        bounds, _ = sort(run, count, Moles.rows, Moles.keep_sorted)
        if on_grid:
            indices = _on_grid(run, bounds, by_pivots)
        else:
            if words > 1:
                find_places(run, bounds, WidePoints.next_key, WidePoints.keep_only_key)
            indices = _on_line(run, count, by_pivots, weights is not None)
        if weights is None:
            run.trace.phases = len(indices)
        # A hammer that stands still leaves time out of the keys.
        indices = indices[np.argsort(times[indices], kind="stable")]
        return MoleHits(total_weight(weights, indices), indices, count, run.trace)

    def picture(result: MoleHits) -> PictureData:
        sample = Sample(count, result.indices)
        drawn = {"times": sample.of(times), "places": [sample.of(place) for place in places]}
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


def _load(run: Run, weights: Any, columns: list[Any], speed: Fraction) -> int:
    """Make every shard `Moles`, with their keys. Returns the words of a key."""
    keys = None if is_spread(*columns) else coordinates.keys_here(columns, speed)
    if keys is not None:
        run.load(Moles.with_keys, run.split(weights, *keys))
        return 1
    run.load(Measured, run.split(weights, *columns))
    partitions = run.plan.spread(len(columns[0]) * _SECONDS_PER_KEY)
    prepare = partial(map_blocks, run, partitions=partitions, counted=False)
    extents = coordinates.joined(prepare(Measured.measure, combine=_joined_extents))
    nothing = exact.Extent(Fraction(0), Fraction(0), {0: Fraction(1)}, 0)
    scale = coordinates.Scale.of(extents or [nothing] * len(columns), speed)
    become(run, Measured.on_scale, scale)
    prepare(Moles.make_keys)
    return scale.words


def _joined_extents(_: Any, blocks: list[list[exact.Extent]]) -> list[exact.Extent]:
    return coordinates.joined(blocks)


def _on_line(run: Run, count: int, by_pivots: bool, is_weighted: bool) -> Array:
    if not is_weighted:
        find_ranks = pivots.rank_by_pivots if by_pivots else piles.rank_by_piles
        return walk.longest_chain(run, find_ranks(run, count))
    find_totals = pivots.total_by_pivots if by_pivots else tiles.total_by_tiles
    find_totals(run, count)
    return walk.heaviest_chain(run, keys=1)


def _on_grid(run: Run, bounds: Array, by_pivots: bool) -> Array:
    for key in range(DIMENSIONS):
        find_places(run, bounds, WidePoints.next_key, partial(WidePoints.keep_key, key=key))
    grid.total_on_grid(run, bounds, by_pivots)
    return walk.heaviest_chain(run, DIMENSIONS)


class Measured(Columns):
    """A shard, until its numbers have a scale. Its columns are weights, times, and each axis."""

    def __init__(self, piece: Slice) -> None:
        super().__init__(piece)
        self.multiples = [exact.room_for(column) for column in self.columns[1:]]

    def measure(self, block: slice) -> list[exact.Extent]:
        pairs = zip(self.columns[1:], self.multiples, strict=True)
        return [exact.measure(values, multiples, block) for values, multiples in pairs]

    def on_scale(self, scale: coordinates.Scale) -> "Moles":
        parts = zip(self.multiples, scale.extents, scale.factors, strict=True)
        terms = [exact.Term.of(*part, scale.words) for part in parts]
        keys = [
            np.zeros((scale.words, self.count), np.int64)
            for _ in coordinates.signs_of(len(terms) - 1)
        ]
        return Moles(self, self.columns[0], keys, terms)


class Moles(Shard):
    """A shard, until it is sorted. Each key is by word and then by mole."""

    def __init__(
        self, shard: Shard, weights: Array | None, keys: list[Array], terms: list[exact.Term]
    ) -> None:
        super().__init__(shard.plan, shard.index, shard.first, shard.count)
        self.weights, self.keys, self.terms = weights, keys, terms
        self.words, self.is_grid = len(keys[0]), len(keys) > 2

    @staticmethod
    def with_keys(piece: Slice) -> "Moles":
        weights, *keys = piece.columns
        return Moles(Columns(piece), weights, [key[None] for key in keys], [])

    def make_keys(self, block: slice) -> None:
        for key, signs in zip(self.keys, coordinates.signs_of(len(self.terms) - 1), strict=True):
            for term, sign in zip(self.terms, signs, strict=True):
                if sign:
                    exact.add_term(term, sign < 0, block.start, block.stop, key)
            key[1:, block] ^= np.int64(-(2**63))  # the lower words have no sign

    def rows(self) -> Rows:
        """A line is sorted by both its keys, and a grid by time."""
        words, self.keys, self.terms = [word for key in self.keys for word in key], [], []
        ordering = self.words * (1 if self.is_grid else 2)
        weights = [] if self.weights is None else [self.weights]
        return Rows(words[:ordering], words[ordering:] + weights, self.first)

    def keep_sorted(self, rows: Sorted) -> Rebuilt:
        self.first, words = rows.first, [*rows.keys, *rows.columns][self.words :]
        weights = None if self.weights is None else words.pop()
        if len(words) == 1:
            return Rebuilt(Points(self, words[0], weights, strict=False, origins=rows.positions))
        keys = [words[first : first + self.words] for first in range(0, len(words), self.words)]
        return Rebuilt(WidePoints(self, keys, weights, rows.positions))


class WidePoints(Points):
    """Its `values` are filled in one key at a time, with that key's places in sorted order."""

    def __init__(
        self, shard: Shard, keys: list[list[Array]], weights: Array | None, origins: Array
    ) -> None:
        self.wide_keys, values = keys, np.empty((len(keys), len(origins)), np.int32)
        super().__init__(shard, values, weights, strict=True, origins=origins)

    def next_key(self) -> Rows:
        return Rows(self.wide_keys.pop(0), [], self.first)

    def keep_key(self, places: Array, key: int) -> None:
        self.values[key] = places

    def keep_only_key(self, places: Array) -> None:
        self.values = places
