"""A result's table, with a row for each object: as a pandas frame, or made on the workers."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phasedask.engine.collections import dask_frame, is_collection
from phasedask.engine.collections.fetching import computed
from phasedask.engine.collections.reading import Reading
from phasedask.engine.collections.spread import Sparse, Spread
from phasedask.engine.place import Place
from phasedask.engine.plan import Size
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run, keep_results
from phasedask.engine.runner import Runner, execute, place_of, with_client
from phasedask.errors import InputError
from phasedask.framework.shard import Columns
from phasedask.framework.stages.routing import fetch
from phasedask.graph.labels import Labels, label_column
from phasedask.inputs import arrays
from phasedask.structures.jit import Array

if TYPE_CHECKING:
    import pandas as pd


class Chosen(NamedTuple):
    """A column that is True at these positions."""

    indices: Any


class Named(NamedTuple):
    """A column of the labels at these positions, with a missing value for -1."""

    positions: Any


class Table(NamedTuple):
    index_name: str
    rows: int | Labels
    columns: dict[str, Any]

    @property
    def length(self) -> int:
        return self.rows if isinstance(self.rows, int) else len(self.rows)

    def to_pandas(self) -> "pd.DataFrame":
        labels = self.rows.array if isinstance(self.rows, Labels) else None
        labels, columns = computed(labels), {}
        for name, column in self.columns.items():
            if isinstance(column, Chosen):
                columns[name] = arrays.mask_of(column.indices, self.length)
            elif isinstance(column, Named):
                columns[name] = label_column(labels, computed(column.positions))
            else:
                columns[name] = computed(column)
        return _frame(self.index_name, range(self.length) if labels is None else labels, columns)

    def to_dask(self, beside: Any, runner: Runner | None) -> Any:
        given = [
            column[0] if isinstance(column, tuple) else column for column in self.columns.values()
        ]
        runner = with_client(runner, *given, beside)
        place, frames = place_of(runner), None
        if beside is not None:
            frames = Spread.of_rows(beside, "beside", Reading(place, beside, is_again=True))
            if len(frames) != self.length:
                raise InputError(f"beside has {len(frames):,} rows for {self.length:,} objects")
        cells = self.length * (1 + len(self.columns))
        size = Size(self.length, cells * 1e-7, cells * 24)
        drive = partial(self._build, frames, place)
        return execute(PlainProgram("table", size, drive), runner)

    def _build(self, beside: Spread | None, place: Place, run: Run) -> Any:
        labels = self.rows.column if isinstance(self.rows, Labels) else range(self.rows)
        loaded = [self._sliceable(name, column, place) for name, column in self.columns.items()]
        run.load(Columns, run.split(labels, beside, *loaded))
        for number, column in enumerate(self.columns.values(), 2):
            if isinstance(column, Named):
                wanted, keep = partial(_distinct, number), partial(_keep_labels, number)
                fetch(run, np.array(run.plan.bounds(self.length)), wanted, _own_labels, keep)
        own_frame = partial(_own_frame, self.index_name, list(self.columns))
        parts, samples = keep_results(run, own_frame, _no_rows)
        return dask_frame(parts, samples[0])

    def _sliceable(self, name: str, column: Any, place: Place) -> Any:
        if isinstance(column, Chosen):
            return Sparse(np.sort(column.indices), np.ones(len(column.indices), bool), self.length)
        values = column.positions if isinstance(column, Named) else column
        return Spread.of_result(values, name, place) if is_collection(values) else values


def _frame(name: str, index: Any, columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    rows = {
        key: list(column) if getattr(column, "ndim", 1) > 1 else column
        for key, column in columns.items()
    }
    return pd.DataFrame(rows, pd.Index(index, name=name, tupleize_cols=False))


def _distinct(number: int, shard: Columns) -> Array:
    positions = np.unique(shard.columns[number])
    return positions[positions >= 0]


def _own_labels(shard: Columns) -> Array:
    return Labels(shard.columns[0]).array


def _keep_labels(number: int, shard: Columns, labels: Array) -> None:
    positions = shard.columns[number]
    places = np.where(positions < 0, -1, _distinct(number, shard).searchsorted(positions))
    shard.columns[number] = label_column(labels, places)


def _own_frame(index: str, names: list[str], shard: Columns) -> "pd.DataFrame":
    labels, beside, *columns = shard.columns
    frame = _frame(index, labels, dict(zip(names, columns, strict=True)))
    if beside is None:
        return frame.reset_index()
    for place, (name, column) in enumerate(beside.items()):
        while name in frame:
            name = f"{name}_"
        frame.insert(place, name, column.array)
    return frame.reset_index(drop=True)


def _no_rows(frame: "pd.DataFrame") -> "pd.DataFrame":
    return frame.iloc[:0].copy()
