"""Parquet files, and folders of Parquet parts as Dask and Spark write them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from phasedask.errors import InputError
from phasedask.inputs.arrays import offsets
from phasedask.io.files import PARQUET_MAGIC, PARQUET_SUFFIXES, File
from phasedask.io.table import Dialect, Table, check_width, listed

VALUE_BYTES = 8  # that a number takes in memory, however well it was packed
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(file: File) -> bool:
    # PAR1 may be a label, but no text has a zero byte.
    has_magic = file.content.startswith(PARQUET_MAGIC) and b"\0" in file.content
    return has_magic or bool(file.parts) or file.suffix in PARQUET_SUFFIXES


def parquet_table(file: File, dialect: Dialect) -> Table:
    """The columns keep their types. Folders named like year=2025 add a column of text."""
    parts, tables, size = file.parts or (file,), [], 0
    for part in parts:
        with damage_reported(part, "Parquet"):
            table, size = _read_part(file, part, size)
        tables.append(_with_partitions(table, Path(part.name).relative_to(file.name)))
        if sorted(tables[-1].column_names) != sorted(tables[0].column_names):
            expected = f"the columns {listed(tables[0].column_names)} of the first part"
            raise part.error(f"expected {expected}, but found {listed(tables[-1].column_names)}")
    try:
        whole = pa.concat_tables(tables, promote_options="permissive") if file.parts else tables[0]
    except pa.ArrowException as error:
        raise file.error(f"the types of its parts' columns do not agree ({error})") from None
    check_width(file, whole.num_columns)
    firsts = offsets([table.num_rows for table in tables])

    def place_of(row: int) -> str:
        part = int(firsts.searchsorted(row, "right")) - 1
        return f"{parts[part].name}, row {row - firsts[part]}"

    return Table(file, whole.column_names, whole.columns, place_of, dialect)


@contextlib.contextmanager
def damage_reported(part: File, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise part.error(f"this is not a whole {kind} file ({reason})") from None


def _read_part(file: File, part: File, size: int) -> tuple[Any, int]:
    """A part's table, and `size` with its bytes added. A few stored bytes can mean terabytes."""
    import pyarrow.parquet as pq

    described = pq.ParquetFile(pa.BufferReader(part.content))
    metadata, schema = described.metadata, described.schema_arrow
    # The entries of single columns would say more, but pyarrow aborts on a damaged one.
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    encoded = sum(group.total_byte_size for group in groups)
    size += max(encoded, rows * metadata.num_columns * VALUE_BYTES)
    file.check_size(size, "it unpacks to")

    # Text may be stored once for many rows, so it is read in that form first, and measured.
    shared = [field.name for field in schema if _is_bytes(field.type)]
    try:
        table = pq.ParquetFile(pa.BufferReader(part.content), read_dictionary=shared).read()
    except (OSError, pa.ArrowNotImplementedError):  # not every encoding can be read that way
        table = described.read()
    table.validate(full=True)
    if table.num_rows != rows:
        raise part.error(f"{rows:,} rows are promised, but the file holds {table.num_rows:,}")
    size += sum(spelt_out_size(chunk) for column in table.columns for chunk in column.chunks)
    file.check_size(size, "it unpacks to")
    columns = [
        column.cast(field.type) if field.name in shared else column
        for column, field in zip(table.columns, schema, strict=True)
    ]
    return pa.table(columns, names=schema.names), size


def _is_bytes(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def spelt_out_size(chunk: Any) -> int:
    """The bytes of text that is stored once for many rows."""
    if pa.types.is_string_view(chunk.type):
        return int(np.frombuffer(chunk.buffers()[1] or b"", np.uint32)[::4].sum(dtype=np.int64))
    if not pa.types.is_dictionary(chunk.type) or not _is_bytes(chunk.type.value_type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def _with_partitions(table: Any, path: Path) -> Any:
    for folder in path.parts[:-1]:
        name, value = map(unquote, folder.split("=", 1))
        if name not in table.column_names:
            values = pa.array([None if value == _NO_PARTITION else value], pa.string())
            table = table.append_column(name, values.take(np.zeros(table.num_rows, np.int8)))
    return table
