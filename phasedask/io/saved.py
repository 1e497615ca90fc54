"""Opens what `Graph.save` wrote. Nothing in a file is trusted before it has been checked."""

import contextlib
import copy
import json
import os
import secrets
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from phasedask.engine.program import PlainProgram, Size
from phasedask.engine.run import Run, keep_column
from phasedask.engine.runner import Runner, execute
from phasedask.engine.threads import shares, thread_map
from phasedask.errors import InputError
from phasedask.graph.building import Collections
from phasedask.graph.edges import Edges, check_weights, from_arcs, from_positions
from phasedask.graph.exporting import as_given
from phasedask.graph.grouping import Pairs, pairs_of
from phasedask.graph.labels import Labels
from phasedask.graph.rows import Loose, balanced_bounds, make_rows
from phasedask.graph.saved_labels import opened
from phasedask.graph.saving import KEY, MARK, TIMES_KEY, VERSION, Header, checksum_of, part_name
from phasedask.graph.simple import imbalance
from phasedask.graph.store import SECONDS_PER_KEPT_ARC, Kept, keep_shards
from phasedask.inputs import arrays
from phasedask.io.feather import feather_table
from phasedask.io.files import File, read_file, suffix_of
from phasedask.io.limits import most_bytes
from phasedask.io.parquet import damage_reported
from phasedask.io.table import Dialect
from phasedask.structures.csr import Arcs, make_arcs
from phasedask.structures.jit import Array

_SCHEMA_BYTES = 1 << 12
_TYPES = {
    "targets": pa.large_list(pa.int32()),
    "weights": pa.large_list(pa.float64()),
    "given": pa.int64(),
    "spelling": pa.large_string(),
}
_ONE_WAY = "it says that it is undirected, but an arc has no reverse"


class _Part(NamedTuple):
    header: Header
    labels: Labels
    arcs: Arcs
    given: Array | None


def is_saved(content: Any) -> bool:
    """One sign will do, so that a damaged graph is not read as some other table."""
    start, end = bytes(content[:_SCHEMA_BYTES]), bytes(content[-_SCHEMA_BYTES:])
    if b"ARROW1" not in (start[:6], end[-6:]) or not (KEY in start + end or MARK in start + end):
        return False
    try:
        schema = pa.ipc.open_file(content).schema
        return KEY in (schema.metadata or {}) or _TYPES["targets"] in schema.types[1:2]
    except (pa.ArrowException, OSError, ValueError):
        return True


def is_saved_folder(path: Any) -> bool:
    """Arrow gives the parts of its own datasets such names too."""
    for part in Path(path).glob("part-*.arrow") if isinstance(path, str | os.PathLike) else ():
        with contextlib.suppress(OSError), pa.memory_map(str(part)) as source:
            if is_saved(source.read_buffer()):
                return True
    return False


def open_file(file: File, directed: bool | None, weighted: bool) -> Edges:
    header, labels, arcs, given = _read_part(file, weighted)
    if header.parts != 1:
        raise file.error(f"this is one of a graph's {header.parts} parts; open their folder")
    if len(labels) != header.vertices or len(arcs.targets) != header.arcs:
        raise file.error("its vertices and arcs are not as many as it says")
    if not header.directed and imbalance(arcs, secrets.randbits(63)):
        raise file.error(_ONE_WAY)
    try:
        edges = from_arcs(labels, arcs, header.directed, header.whole or not weighted, given)
    except InputError as error:
        raise file.error(str(error)) from None
    if directed in (None, header.directed):
        return edges
    sources, targets, weights, _ = as_given(edges)
    return from_positions(labels, sources, targets, weights, bool(directed))


def _read_part(file: File, weighted: bool) -> _Part:
    digits, places = checksum_of(file.content)
    if any(file.content[place : place + 8] != digits for place in places):
        _header_of(file, pa.py_buffer(file.content))  # a later version may have another checksum
        raise file.error("this saved graph is damaged or cut off: its checksum does not match")
    header, table = _header_of(file, pa.py_buffer(file.content)), feather_table(file, Dialect())
    columns = {
        name: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for name, column in zip(table.names, table.columns, strict=True)
    }
    wrong = [
        name for name, kind in _TYPES.items() if name in columns and columns[name].type != kind
    ]
    if (
        wrong
        or not {"label", "targets"} <= set(columns)
        or any(column.null_count for column in columns.values())
    ):
        raise file.error("its columns are not those of a saved graph")
    offsets, targets = _rows_of(file, columns["targets"])
    ends = targets.view(np.uint32)  # in which a negative one is huge
    if max(thread_map(lambda cut: ends[cut].max(initial=0), shares(len(ends)))) >= max(
        header.vertices, 1
    ):
        raise file.error("an arc leads to a vertex that is not there")
    weights = given = None
    if weighted and "weights" in columns:
        starts, weights = _rows_of(file, columns["weights"])
        if not np.array_equal(starts, offsets):
            raise file.error("a vertex has not as many weights as targets")
    if "given" in columns and not header.directed:
        given = np.asarray(columns["given"])
        if ((given < 0) | (given > np.diff(offsets))).any():
            raise file.error("a vertex is said to have more edges than it has")
    return _Part(header, _labels_of(file, columns), make_arcs(offsets, targets, weights), given)


def _header_of(file: File, source: Any) -> Header:
    with damage_reported(file, "Arrow"):
        metadata = pa.ipc.open_file(source).schema.metadata or {}
    try:
        facts = json.loads(metadata[KEY])
        if (version := facts["version"]) == VERSION:
            header = Header(*(facts[name] for name in Header._fields))
            if [*map(type, header)] == [*Header.__annotations__.values()] and _is_possible(header):
                return header
    except (KeyError, TypeError, ValueError):
        version = VERSION
    if version != VERSION:
        raise file.error(f"this graph has version {version!r:.20} of the format; upgrade phasedask")
    raise file.error("this saved graph's description is damaged")


def _is_possible(header: Header) -> bool:
    is_counted = 0 <= header.first <= header.vertices <= arrays.MOST_OBJECTS and header.arcs >= 0
    return is_counted and 0 <= header.part < header.parts


def _rows_of(file: File, column: Any) -> tuple[Array, Array]:
    offsets = np.asarray(column.offsets) if len(column) else np.zeros(1, np.int64)
    if column.values.null_count or offsets[0] != 0 or offsets[-1] != len(column.values):
        raise file.error("its columns are not those of a saved graph")
    return offsets, np.asarray(column.values)


def _labels_of(file: File, columns: Mapping[str, Any]) -> Labels:
    library = pa.ipc.open_file(file.content).schema.metadata.get(TIMES_KEY, b"")
    try:
        return opened(columns, library.decode(errors="replace"))
    except InputError as error:
        raise file.error(str(error)) from None


class Parts(Collections):
    """A saved folder. Its parts are read by the workers, and the caller sees only their headers."""

    def __init__(
        self, path: Any, directed: bool | None, weighted: bool, max_bytes: int | None
    ) -> None:
        self.folder, self.weighted, self.max_bytes = Path(path).resolve(), weighted, max_bytes
        self.is_reversed, self.header = False, (header := self._header(0))
        for number in range(header.parts):
            if self._header(number)._replace(first=0) != header._replace(part=number):
                raise InputError(f"{path}: {part_name(number)} is not that part of this graph")
        if directed not in (None, header.directed):
            raise InputError(f"{path}: a saved folder keeps the direction that it was saved with")
        super().__init__(None, (), header.directed)
        schemas = [self._schema(number) for number in range(header.parts)]
        self.has_weights = "weights" in schemas[0].names
        self.has_integers = all(schema.types[0] == pa.int64() for schema in schemas)

    def reversed(self) -> "Parts":
        other = copy.copy(self)
        other.is_reversed = not self.is_reversed
        return other

    def _header(self, number: int) -> Header:
        path = self.folder / part_name(number)
        file = File(str(path), suffix_of(path), most_bytes(self.max_bytes))
        if not path.is_file():
            raise file.error("this part of the graph is missing")
        with pa.OSFile(str(path)) as source:
            return _header_of(file, source)

    def _schema(self, number: int) -> Any:
        with pa.OSFile(str(self.folder / part_name(number))) as source:
            return pa.ipc.open_file(source).schema

    def _build(self, runner: Runner) -> tuple[Kept, Any, bool, str | None]:
        header = self.header
        nbytes = 44 * header.arcs + 80 * header.vertices
        size = Size(header.vertices, header.arcs * SECONDS_PER_KEPT_ARC, nbytes)
        return execute(PlainProgram("open-graph", size, self._read), runner)

    def _read(self, run: Run) -> tuple[Kept, Any, bool, str | None]:
        header, numbers = self.header, pairwise(run.plan.bounds(self.header.parts))
        pieces = [(shard, range(*ends)) for shard, ends in enumerate(numbers)]
        run.load(partial(_Opened, self, secrets.randbits(63)), pieces)
        spans, rests, negatives = zip(
            *run.collect(attrgetter("spans", "rest", "negative")), strict=True
        )
        firsts, counts, arcs = np.array([span for listed in spans for span in listed]).T
        if [*firsts, header.vertices] != arrays.offsets(
            counts
        ).tolist() or arcs.sum() != header.arcs:
            raise InputError(f"{self.folder}: its vertices and arcs are not as many as it says")
        if sum(rests) % 2**64:
            raise InputError(f"{self.folder}: {_ONE_WAY}")
        holders = [shard for shard, piece in pieces if piece]
        labels = keep_column(run, attrgetter("labels"), holders)
        make_rows(run, bounds := balanced_bounds(run, header.vertices, header.arcs))
        whole = header.whole or not self.weighted
        return keep_shards(run, bounds), labels, whole, next(filter(None, negatives), None)


class _Opened(Loose):
    def __init__(self, source: Parts, secret: int, piece: tuple[int, range]) -> None:
        super().__init__(piece[0], [], source.weighted and source.has_weights)
        self.spans: list[tuple[int, int, int]] = []
        self.negative: str | None = None
        self.rest, labels = 0, []
        for number in piece[1]:
            file = read_file(source.folder / part_name(number), source.max_bytes)
            header, names, arcs, _ = _read_part(file, source.weighted)
            is_same = header._replace(first=0) == source.header._replace(part=number)
            if not is_same or bool(arcs.weight_step) != self.weighted:
                raise file.error("this is not a part of the graph that was opened")
            self.spans.append((header.first, len(names), len(arcs.targets)))
            self.rest += 0 if header.directed else imbalance(arcs, secret, header.first)
            sources, targets, weights, _ = pairs_of(arcs)
            found = check_weights(weights, partial("arc {1} of {0}".format, file.name))
            self.negative = self.negative or found.negative
            pairs = Pairs(sources + np.int32(header.first), targets, weights)
            self.blocks.append(pairs.reversed() if source.is_reversed else pairs)
            labels.append(names.array.astype(np.int64 if source.has_integers else object))
        self.labels = np.concatenate(labels) if labels else None
