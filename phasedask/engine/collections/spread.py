"""A Dask collection as a column of input. Its chunks stay put until a shard needs them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from phasedask.engine.collections import call, chunks_of, dask_array, is_collection, joined_chunks
from phasedask.engine.collections.reading import Reading, opened
from phasedask.engine.collections.remote import Parcel, Remote, as_it_is, pack, unpack
from phasedask.engine.place import Place
from phasedask.engine.shards import despite_losses
from phasedask.engine.threads import using_threads
from phasedask.errors import InputError, moved, type_name
from phasedask.inputs.arrays import offsets
from phasedask.inputs.containers import as_array, with_typed_decimals

Check = Callable[[Any], NDArray[Any]]

_ROWS = np.dtype("V")  # stands for the type of a frame


@dataclass(frozen=True)
class Spread:
    """A vector in chunks, with what a program needs of an array: `len`, `dtype` and indexing.

    A chunk passes `check` each time that it is read.
    """

    origin: Reading | Sequence[Delayed]  # of a user's input, or else the chunks of a result
    bounds: NDArray[np.int64]
    dtype: np.dtype[Any]
    name: str
    place: Place
    check: Check = np.asarray
    source: Any = None  # the collection, which keeps what it has on a cluster alive
    join: Callable[[list[Any]], Any] | None = None  # what makes a slice of several chunks
    row: tuple[int, ...] = ()  # the shape of one element
    order: NDArray[Any] | None = None  # the positions that slices take, if not all in turn

    @classmethod
    def of(cls, values: Any, name: str, check: Check, reading: Reading) -> "Spread":
        """From a user's Dask array or Series."""
        if values.ndim != 1:
            raise InputError(f"{name} must be a one-dimensional sequence, not {values.ndim}-D")
        return cls._unchecked(values, name, reading)._typed(values._meta, name, check, as_it_is)

    @classmethod
    def of_any(cls, values: Any, name: str, check: Check, reading: Reading) -> "Spread":
        """From any collection with a row for each object, whose values we only pass on."""
        row = values.shape[1:] if hasattr(values, "chunks") else ()
        if values.ndim == 0 or np.isnan(row).any():
            raise InputError(f"{name} must have rows of a known shape, but has {values.shape}")
        dtype = check(np.empty((0, *row), values.dtype) if row else values._meta).dtype
        return replace(cls._unchecked(values, name, reading), dtype=dtype, check=check, row=row)

    @classmethod
    def of_result(cls, values: Any, name: str, place: Place) -> "Spread":
        """From one of our own Dask arrays, which reads the same each time."""
        bounds, row = offsets(values.chunks[0]), values.shape[1:]
        return cls(chunks_of(values), bounds, values.dtype, name, place, source=values, row=row)

    @classmethod
    def of_rows(cls, frame: Any, name: str, reading: Reading) -> "Spread":
        """From a Dask DataFrame, for its `column`s."""
        if not is_collection(frame) or not hasattr(frame, "columns"):
            raise InputError(f"{name} must be a Dask DataFrame, not {type_name(frame)}")
        return cls._unchecked(frame, name, reading)

    @classmethod
    def _unchecked(cls, values: Any, name: str, reading: Reading) -> "Spread":
        reading = reading.including(values)
        bounds = offsets(reading.lengths(values))
        return cls(reading, bounds, _ROWS, name, reading.place, as_it_is, values)

    @property
    def chunks(self) -> Sequence[Delayed]:
        origin = self.origin
        return origin.kept(self.source).chunks if isinstance(origin, Reading) else origin

    @property
    def releases(self) -> tuple[Callable[..., None], ...]:
        """See `Remote`."""
        return (self.origin.release,) if isinstance(self.origin, Reading) else ()

    def column(self, key: Any, name: str, check: Check) -> "Spread":
        return self._typed(self.source._meta[key], name, check, itemgetter(key))

    def _typed(self, sample: Any, name: str, check: Check, read: Callable[[Any], Any]) -> "Spread":
        """The vector `check(read(chunk))`. `sample` is like what is read, but empty."""
        dtype = _type_after(check, sample, name) if len(self) else check(sample[:0]).dtype
        if dtype is None:
            check = partial(_then, with_typed_decimals, check)
        found = replace(self, name=name, check=partial(_then, read, check))
        if dtype is None:  # it shows only in the chunks
            kinds = {head.dtype for head in found.each(_first) if len(head)}
            if (
                len({kind.kind for kind in kinds}) > 1
                or (dtype := np.result_type(*kinds)).hasobject
                or dtype.itemsize > 8
            ):
                problem = f"{sample.dtype} whose values have no one type of 64 bits"
                raise InputError(f"{name} cannot be a Dask collection of {problem}")
        return replace(found, dtype=dtype)

    def then(self, check: Check, dtype: Any) -> "Spread":
        """With one more check of each chunk."""
        return replace(self, dtype=np.dtype(dtype), check=partial(_then, self.check, check))

    def unchecked(self) -> "Spread":
        """The chunks as the user gave them."""
        return replace(self, dtype=_ROWS, check=as_it_is)

    def is_held(self) -> bool:
        return self.place.holds(self.chunks)

    def as_dask_array(self) -> Any:
        shapes = [(length, *self.row) for length in np.diff(self.bounds).tolist()]
        return dask_array(self.chunks, shapes, self.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.row

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return int(self.bounds[-1]) if self.order is None else len(self.order)

    def __getitem__(self, where: slice | NDArray[Any]) -> Any:
        """A slice stays on the cluster, for a piece. The values at some positions are fetched."""
        if isinstance(where, slice) and self.order is None:
            return self._cut(where.start, where.stop)
        rows = self._picked(np.asarray(where) if self.order is None else self.order[where])
        return rows if isinstance(where, slice) else rows.build(*self.place.compute(rows.needs))

    def each(self, read: Callable[[NDArray[Any]], Any]) -> list[Any]:
        """`read` of every chunk, before any shard has them. A loss has the input computed anew."""
        if not isinstance(self.origin, Reading):
            return self._each(read)
        return despite_losses(partial(self._each, read), self.origin.release)

    def _each(self, read: Callable[[NDArray[Any]], Any]) -> list[Any]:
        tasks = [
            call("read", partial(_read_chunk, self._reader(number), read), chunk)
            for number, chunk in enumerate(self.chunks)
        ]
        return self.place.compute(tasks)

    def _reader(self, chunk: int) -> "_Reader":
        first, end = self.bounds[chunk : chunk + 2].tolist()
        origin = self.origin
        stamp = origin.kept(self.source).stamps[chunk] if isinstance(origin, Reading) else None
        return _Reader(self.name, self.check, self.dtype, first, end - first, stamp)

    def _cut(self, first: int, end: int) -> Remote:
        needs, readers = [], []
        for number, (start, stop) in enumerate(pairwise(self.bounds.tolist())):
            if max(start, first) >= min(stop, end):
                continue
            chunk, reader = self.chunks[number], self._reader(number)
            if start < first or stop > end:  # cut it where it lies, so that only our part travels
                part = slice(max(first - start, 0), min(end, stop) - start)
                chunk = call("cut", partial(reader.part, part), chunk)
                length = part.stop - part.start
                reader = replace(reader, first=start + part.start, length=length, stamp=None)
            needs.append(chunk)
            readers.append(reader)
        empty = self.source._meta if self.dtype == _ROWS else np.empty((0, *self.row), self.dtype)
        return Remote(partial(_join, readers, empty, self.join), needs, releases=self.releases)

    def _picked(self, positions: NDArray[Any]) -> Remote:
        """Each row is picked out where its chunk lies."""
        order = np.argsort(positions, kind="stable")
        cuts, tasks = positions[order].searchsorted(self.bounds), []
        for number, here in enumerate(np.split(positions[order], cuts[1:-1])):
            if len(here):
                wanted = self.place.ship(Parcel(here - self.bounds[number]))
                tasks.append(call("take", self._reader(number).at, self.chunks[number], wanted))
        build = partial(_placed_at, order, np.dtype((self.dtype, self.row)))
        return Remote(build, tasks, releases=self.releases)


Column: TypeAlias = NDArray[Any] | Spread  # a checked sequence, here or on the workers


@dataclass(frozen=True)
class _Reader:
    """Checks a chunk against what was promised of it. Dask itself never does."""

    name: str
    check: Check
    dtype: np.dtype[Any]
    first: int
    length: int
    stamp: str | None

    def __call__(self, chunk: Any) -> NDArray[Any]:
        chunk = self._opened(chunk)
        try:
            values = self.check(chunk)
        except InputError as error:
            raise moved(error, self.first) from None
        if self.dtype == _ROWS:
            return values
        is_wider = values.dtype.kind == self.dtype.kind and np.can_cast(values.dtype, self.dtype)
        if len(values) and not (is_wider or self.dtype == object):
            raise self._broken_promise(f"{self.dtype}, but is {values.dtype}")
        return values.astype(self.dtype, copy=False)

    def part(self, part: slice, chunk: Any) -> Any:
        chunk = self._opened(chunk)
        return getattr(chunk, "iloc", chunk)[part]

    def at(self, chunk: Any, positions: Parcel) -> NDArray[Any]:
        return self(chunk)[positions.open()]

    def _opened(self, chunk: Any) -> Any:
        if len(chunk := opened(chunk, self.stamp)) != self.length:
            raise self._broken_promise(f"{self.length:,} long, but is {len(chunk):,}")
        return chunk

    def _broken_promise(self, problem: str) -> InputError:
        return InputError(
            f"the chunk of {self.name} from position {self.first} should be {problem}"
        )


def _read_chunk(reader: _Reader, read: Callable[[NDArray[Any]], Any], chunk: Any) -> Any:
    return read(reader(chunk))


def _join(readers: Sequence[_Reader], empty: Any, join: Any, *chunks: Any) -> Any:
    parts = [reader(chunk) for reader, chunk in zip(readers, chunks, strict=True)] or [empty]
    return parts[0] if len(parts) == 1 else (join or joined_chunks)(parts)


def _placed_at(places: NDArray[Any], row: np.dtype[Any], *parts: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(len(places), row)
    values[places] = np.concatenate(parts) if parts else values
    return values


def _then(first: Callable[[Any], Any], second: Check, chunk: Any) -> NDArray[Any]:
    return second(first(chunk))


def _first(values: NDArray[Any]) -> NDArray[Any]:
    return values[:1].copy()


def _type_after(check: Check, sample: Any, name: str) -> np.dtype[Any] | None:
    """What a check makes of chunks like this empty one. None if that depends on their objects."""
    plain = as_array(sample, name).dtype
    try:
        found = check(np.full(1, "text", object) if plain.kind in "OUST" else np.ones(1, plain))
    except InputError:
        found = None
    if found is not None and found.dtype.itemsize <= 8:
        return found.dtype
    if plain.kind != "O":
        raise InputError(f"{name} cannot be a Dask collection of {sample.dtype}")
    return None


def by_chunks(columns: Sequence[Any], first: int, end: int, make: Callable[..., Any]) -> Remote:
    """For a piece: the list of `make(position, *parts)` for each stretch that no chunk ends in.

    Each is made where its chunks lie, so only what is made travels.
    """
    spreads = [column for column in columns if isinstance(column, Spread)]
    cuts = np.unique(
        np.clip(np.concatenate([spread.bounds for spread in spreads]), first, end)
    ).tolist()
    tasks = []
    for start, stop in pairwise(cuts):
        parcel, parts = pack(tuple(column[start:stop] for column in columns))
        needs = [need for part in parts for need in part.needs]
        tasks.append(call("encode", partial(_make_from, make, start, parcel), *needs))
    return Remote(
        _listed, tasks, releases=[release for spread in spreads for release in spread.releases]
    )


def _make_from(make: Callable[..., Any], first: int, parcel: Parcel, *needs: Any) -> Any:
    with using_threads(1):  # each chunk has a task
        return make(first, *unpack(parcel, needs))


def _listed(*items: Any) -> list[Any]:
    return list(items)


@dataclass(frozen=True)
class Sparse:
    """A vector that is 0 except at some rising positions. A slice is filled in on its worker."""

    positions: NDArray[Any]
    values: NDArray[Any]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, part: slice) -> Remote:
        inside = slice(*self.positions.searchsorted([part.start, part.stop]))
        places = self.positions[inside] - part.start
        return Remote(partial(_fill_in, part.stop - part.start, places, self.values[inside]), [])


def _fill_in(length: int, places: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    vector = np.zeros(length, values.dtype)
    vector[places] = values
    return vector
