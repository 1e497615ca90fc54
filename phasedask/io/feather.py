"""Feather files, which are Arrow's own.

Arrow allocates whatever a compressed buffer claims to unpack to, and does not tell beforehand. So
the claims are read here from the file's metadata, which are FlatBuffers.
"""

import struct
from collections.abc import Iterator

import pyarrow as pa

from phasedask.inputs.containers import without_views
from phasedask.io.files import File
from phasedask.io.parquet import VALUE_BYTES, damage_reported, spelt_out_size
from phasedask.io.table import Dialect, Table, check_width

_MAGIC = b"ARROW1"
# The numbers of fields in Arrow's tables Footer, Message, DictionaryBatch and RecordBatch.
_DICTIONARIES, _BATCHES, _HEADER, _DATA, _BUFFERS, _COMPRESSION = 2, 3, 2, 1, 2, 3


def is_feather(file: File) -> bool:
    return file.content.startswith(_MAGIC + b"\0") or file.suffix in (".feather", ".arrow", ".ipc")


def feather_table(file: File, dialect: Dialect) -> Table:
    if not file.content.startswith(_MAGIC):
        raise file.error("expected a Feather file of version 2, which begins with ARROW1")
    with damage_reported(file, "Feather"):
        reader = pa.ipc.open_file(pa.py_buffer(file.content))
        try:
            size = sum(_buffer_sizes(file.content))
        except struct.error as error:
            raise ValueError(error) from None
        file.check_size(size, "it unpacks to")
        table = reader.read_all()
        check_width(file, table.num_columns)
        file.check_size(table.num_rows * table.num_columns * VALUE_BYTES, "it unpacks to")
        table.validate(full=True)
        columns = [
            without_views(column) if pa.types.is_dictionary(column.type) else column
            for column in table.columns
        ]
        size += sum(spelt_out_size(chunk) for column in columns for chunk in column.chunks)
        file.check_size(size, "it unpacks to")
        columns = [*map(without_views, columns)]
        return Table(
            file, table.column_names, columns, lambda row: f"{file.name}, row {row}", dialect
        )


def _buffer_sizes(content: bytes) -> Iterator[int]:
    end = len(content) - len(_MAGIC) - 4
    footer = _target(content, end - _number(content, "<i", end))
    for kind in (_DICTIONARIES, _BATCHES):
        for start, metadata, _ in _structs(content, _field(content, footer, kind), "<qi4xq"):
            prefix = 8 if _number(content, "<i", start) == -1 else 4
            batch = _field(content, _target(content, start + prefix), _HEADER)
            batch = _field(content, batch, _DATA) if kind == _DICTIONARIES else batch
            is_packed = _field(content, batch, _COMPRESSION)
            for place, length in _structs(content, _field(content, batch, _BUFFERS), "<qq"):
                claimed = (
                    _number(content, "<q", start + metadata + place) if is_packed and length else 0
                )
                yield max(claimed, length, 0)


def _number(content: bytes, layout: str, place: int) -> int:
    return int(struct.unpack_from(layout, content, place)[0])


def _target(content: bytes, place: int) -> int:
    return place + _number(content, "<I", place)


def _field(content: bytes, table: int, number: int) -> int:
    """Where the table or the vector lies that this field refers to, or 0 if it is absent."""
    index = table - _number(content, "<i", table)
    is_listed = 4 + 2 * number < _number(content, "<H", index)
    offset = _number(content, "<H", index + 4 + 2 * number) if is_listed else 0
    return offset and _target(content, table + offset)


def _structs(content: bytes, vector: int, layout: str) -> Iterator[tuple[int, ...]]:
    size = struct.calcsize(layout) * _number(content, "<I", vector) if vector else 0
    return struct.iter_unpack(layout, content[vector + 4 : vector + 4 + size])
