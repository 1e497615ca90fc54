"""What all results share: a table with a row for each object, here or on the workers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phasedask import arrays
from phasedask.algorithms.stages import Columns
from phasedask.algorithms.stages.routing import fetch
from phasedask.engine.collections import computed, dask_frame, is_collection
from phasedask.engine.place import Place
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute, place_of, with_client
from phasedask.engine.spread import Sparse, Spread
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.graph.labels import Labels, label_column
from phasedask.structures.jit import Array
from phasedask.viz import figures

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Chosen(NamedTuple):
    """A column that is True at these positions."""

    indices: Array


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


class Result(ABC):
    trace: Trace

    @abstractmethod
    def _table(self) -> Table: ...

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each object. Whatever lies on a cluster is fetched.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.lis([1, 3, 2]).to_pandas().to_dict("list")
        {'rank': [1, 2, 2], 'selected': [True, False, True]}
        """
        table = self._table()
        labels = table.rows.array if isinstance(table.rows, Labels) else None
        labels, columns = computed(labels), {}
        for name, column in table.columns.items():
            if isinstance(column, Chosen):
                columns[name] = arrays.mask_of(column.indices, table.length)
            elif isinstance(column, Named):
                columns[name] = label_column(labels, computed(column.positions))
            else:
                columns[name] = computed(column)
        return _frame(table.index_name, range(table.length) if labels is None else labels, columns)

    def to_dask(self, beside: Any = None, *, runner: Runner | None = None) -> Any:
        """The same table as a Dask DataFrame that is made and kept on the workers.

        The index of `to_pandas` is its first column. `beside` is a Dask DataFrame with a row for
        each object, such as the input, whose columns then take that place.

        Examples
        --------
        >>> import phasedask as ph
        >>> list(ph.lis([1, 3, 2]).to_dask().columns)
        ['position', 'rank', 'selected']
        """
        table = self._table()
        given = [own[0] if isinstance(own, tuple) else own for own in table.columns.values()]
        runner = with_client(runner, *given, beside)
        place, frames = place_of(runner), None
        if beside is not None:
            frames = Spread.of_rows(beside, "beside", place)
            if len(frames) != table.length:
                raise InputError(f"beside has {len(frames):,} rows for {table.length:,} objects")
        return execute(_TableProgram(table, frames, place), runner)

    def plot(self, *, ax: Any = None) -> "Figure":
        """Draw the problem and its answer with Matplotlib, on `ax` or in a new figure.

        A long sequence is drawn from a sample. A graph may have at most 500 vertices, and input in
        Dask collections is not drawn.
        """
        return figures.draw([self.trace._subject.picture()], ax)

    def _repr_html_(self) -> str:
        return self.trace._card(repr(self), "frontier")


def _frame(name: str, index: Any, columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    rows = {key: list(own) if getattr(own, "ndim", 1) > 1 else own for key, own in columns.items()}
    return pd.DataFrame(rows, pd.Index(index, name=name, tupleize_cols=False))


@dataclass(frozen=True)
class _TableProgram:
    table: Table
    beside: Spread | None
    place: Place
    name = "table"

    @property
    def size(self) -> Size:
        cells = self.table.length * (1 + len(self.table.columns))
        return Size(self.table.length, cells * 1e-7, cells * 24)

    def drive(self, run: Run) -> Any:
        index, rows, columns = self.table
        bounds = run.plan.bounds(self.table.length)
        labels = rows.column if isinstance(rows, Labels) else range(rows)
        loaded = [self._sliceable(name, own) for name, own in columns.items()]
        run.load(Columns, run.split(labels, self.beside, *loaded))
        for number, own in enumerate(columns.values(), 2):
            if isinstance(own, Named):
                wanted, keep = partial(_distinct, number), partial(_keep_labels, number)
                fetch(run, np.array(bounds), wanted, _own_labels, keep)
        parts, samples = run._keep(partial(_own_frame, index, list(columns)), _no_rows)
        return dask_frame(parts, samples[0])

    def _sliceable(self, name: str, column: Any) -> Any:
        if isinstance(column, Chosen):
            return Sparse(
                np.sort(column.indices), np.ones(len(column.indices), bool), self.table.length
            )
        values = column.positions if isinstance(column, Named) else column
        return Spread.of_result(values, name, self.place) if is_collection(values) else values


def _distinct(number: int, shard: Columns) -> Array:
    positions = np.unique(shard.columns[number])
    shard.stage = positions[positions >= 0]
    return shard.stage


def _own_labels(shard: Columns) -> Array:
    return Labels(shard.columns[0]).array


def _keep_labels(number: int, shard: Columns, labels: Array) -> None:
    positions = shard.columns[number]
    places = np.where(positions < 0, -1, shard.stage.searchsorted(positions))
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
