"""Writes the saved format: an Arrow file with a row for each vertex. docs/files.md describes it."""

import json
import mmap
import os
import uuid
import zlib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run, Slice
from phasedask.engine.runner import Runner, execute
from phasedask.engine.threads import thread_map
from phasedask.errors import ClusterError, InputError, type_name
from phasedask.graph.edges import Edges
from phasedask.graph.labels import Labels
from phasedask.graph.saved_labels import stored
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.sources import ArcSource
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array
from phasedask.system.writing import check_writable, new_folder, replacing

VERSION = 1
KEY = b"phasedask.graph"  # in the schema's metadata
TIMES_KEY = b"phasedask.times"  # there too, if the labels are times of pandas or NumPy
MARK = b"phasedask-crc32:"  # the checksum's eight digits follow it
_BLOCK = 1 << 22


class Header(NamedTuple):
    """Of a whole graph, or of one part, whose rows are the vertices from `first`."""

    directed: bool
    whole: bool
    vertices: int
    arcs: int
    first: int = 0
    part: int = 0
    parts: int = 1
    id: str = ""  # which the parts of one graph share


def part_name(number: int) -> str:
    return f"part-{number:05}.arrow"


def checksum_of(content: Any) -> tuple[bytes, list[int]]:
    """The digits that a file should have, and their two places: Arrow repeats the schema."""
    places = [find(MARK) + len(MARK) for find in (content.find, content.rfind)]
    with memoryview(content) as view:
        stretches = zip([0, places[0] + 8, places[1] + 8], [*places, len(view)], strict=True)
        blocks = [
            (at, min(at + _BLOCK, end)) for at0, end in stretches for at in range(at0, end, _BLOCK)
        ]
        sums = thread_map(lambda block: zlib.crc32(view[block[0] : block[1]]), blocks)
    return b"%08x" % zlib.crc32(np.array(sums, "<u4").tobytes()), places


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type_name(path)}")
    if Path(path).suffix.lower() != ".arrow":  # a slip must not write over a table
        raise InputError(f"{path}: a saved graph's name must end in .arrow")
    check_writable(Path(path))
    return Path(path)


def save_edges(edges: Edges, path: Path) -> None:
    header = Header(edges.directed, edges.whole, len(edges.labels), len(edges.arcs.targets))
    _write(path, header, edges.labels.array, edges.arcs, edges.given)


def save_parts(
    arcs: ArcSource, labels: Labels, directed: bool, whole: bool, path: Path, runner: Runner
) -> None:
    """Each shard writes its own part of a folder."""

    def drive(run: Run) -> None:
        bounds, pieces = arcs.cut(run)
        header = Header(
            directed, whole, arcs.vertices, arcs.count, 0, 0, len(pieces), uuid.uuid4().hex
        )
        with new_folder(path) as draft:
            slices = run.split(labels.column, bounds=bounds.tolist())
            run.load(partial(_write_part, draft, header), zip(slices, pieces, strict=True))
            if len(list(draft.glob("*.arrow"))) != len(pieces):
                raise _not_shared(path)

    size = arcs.size(2e-8, bytes_per_arc=16, bytes_per_vertex=40)
    execute(PlainProgram("save-graph", size, drive), runner)


def _write_part(folder: Path, header: Header, given: tuple[Slice, GraphPiece]) -> None:
    part, piece = given
    if not folder.is_dir():
        raise _not_shared(folder.parent)
    header = header._replace(first=part.first, part=part.shard)
    labels = Labels(part.columns[0]).array
    _write(folder / part_name(part.shard), header, labels, whole_targets(piece), None)


def _not_shared(path: Path) -> ClusterError:
    return ClusterError(f"{path}: not every worker writes to the folder that is seen here")


def write_batch(stream: Any, batch: Any) -> None:
    """By default Arrow refuses an array of over 2**31 - 1 values, which all the arcs are here."""
    options = pa.ipc.IpcWriteOptions(allow_64bit=True)
    with pa.ipc.new_file(stream, batch.schema, options=options) as writer:
        writer.write_batch(batch)


def _write(path: Path, header: Header, labels: Array, arcs: Arcs, given: Array | None) -> None:
    rows = partial(pa.LargeListArray.from_arrays, arcs.offsets)
    names, library = stored(labels)
    columns = {"label": names["label"], "targets": rows(arcs.targets), **names}
    if arcs.weight_step:
        columns["weights"] = rows(arcs.weights)
    if given is not None:
        columns["given"] = pa.array(given)
    facts = {"checksum": f"{MARK.decode()}00000000", "version": VERSION, **header._asdict()}
    metadata = {KEY: json.dumps(facts)} | ({TIMES_KEY: library} if library else {})
    batch = pa.record_batch(columns, metadata=metadata)
    with replacing(path) as stream:
        write_batch(stream, batch)
        stream.flush()
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as written:
            digits, places = checksum_of(written)
        for place in places:
            stream.seek(place)
            stream.write(digits)
