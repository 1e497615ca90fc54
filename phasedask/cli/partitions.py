"""`--on-workers`: tables that the workers read and write in partitions, through Dask.

Such a table has to be clean, since no process sees enough of it to guess at its quirks: Parquet, or
UTF-8 CSV or TSV with a header, decimal points and a row on each line.
"""

import contextlib
import csv
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dask
import dask.bytes
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from phasedask.engine.collections import dask_frame
from phasedask.errors import ClusterError, InputError
from phasedask.io import cells
from phasedask.io.columns import Field, choose_columns
from phasedask.io.files import File
from phasedask.io.labels import as_text, plain_integers
from phasedask.io.records import Records
from phasedask.io.table import Dialect, Table

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_BLOCK = 1 << 25  # bytes of text
_SAMPLE = 1 << 16


def read_partitions(path: str, fields: Sequence[Field]) -> Records:
    """Its `fields` are Dask Series, and its `columns` the whole Dask DataFrame."""
    file = File(path, "", 0)
    path = path if "://" in path else os.path.abspath(path)  # noqa: PTH100
    if Path(path).is_dir() and (
        text := [own for own in _SEPARATORS if any(Path(path).glob(f"*{own}*"))]
    ):
        path = f"{path}/*{text[0]}*"
    separator = next(
        (_SEPARATORS[own] for own in _SEPARATORS if own in Path(path).name.lower()), None
    )
    with _unreadable(file):
        if separator is None:
            frame = dd.read_parquet(path)
            sample = pa.Table.from_pandas(frame.head(1000), preserve_index=False)
            chosen = choose_columns(_table(file, sample), fields)
        else:
            frame, chosen = _read_text(file, path, separator, fields)
    series = [None if column is None else frame[frame.columns[column]] for column in chosen]
    return Records(series, frame, lambda row: f"{file.name}, row {row}")


@contextlib.contextmanager
def _unreadable(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, ImportError, pa.ArrowException) as error:
        raise file.error(f"this cannot be read in partitions ({error})") from None


def _table(file: File, rows: Any) -> Table:
    def place_of(row: int) -> str:
        return f"{file.name}, row {row} of a partition"

    return Table(file, rows.column_names, rows.columns, place_of, Dialect(decimal="."), ",")


def _read_text(
    file: File, path: str, separator: str, fields: Sequence[Field]
) -> tuple[Any, list[int | None]]:
    """A first pass finds each chosen column's type, which no sample could."""
    is_plain = path.lower().endswith(tuple(_SEPARATORS))
    options = {"blocksize": _BLOCK if is_plain else None, "compression": "infer"}
    sample, files = dask.bytes.read_bytes(path, delimiter=b"\n", sample=_SAMPLE, **options)
    header = sample.partition(b"\n")[0].decode("utf-8-sig").rstrip("\r")
    names = [name.strip() for name in next(csv.reader([header], delimiter=separator))]
    if not names or len(set(names)) < len(names):
        raise file.error("expected a header with a different name for each column", 1)
    parse = dask.delayed(_parse)
    tables = [
        parse(file, block, separator, names, header if number == 0 else None)
        for blocks in files
        for number, block in enumerate(blocks)
    ]
    first = _parse(file, sample, separator, names, header)
    chosen = choose_columns(first, fields)
    kinds = {i: field.kind for field, i in zip(fields, chosen, strict=True) if i is not None}
    found = dask.compute(*(dask.delayed(_types)(table, kinds) for table in tables))
    types = {i: np.result_type(np.int64, *(own[i] for own in found)) for i in kinds}
    parts = [dask.delayed(_as_frame)(table, types) for table in tables]
    empty = _parse(file, b"", separator, names, None)
    return dask_frame(parts, _as_frame(empty, types)), chosen


def _parse(file: File, block: bytes, separator: str, names: list[str], header: str | None) -> Table:
    """All cells stay text. A file's first block has to begin with the header."""
    if header is not None:
        first, _, block = block.partition(b"\n")
        if first.decode("utf-8-sig", "replace").rstrip("\r") != header:
            raise file.error(f"expected each part to begin with the header {header!r}")
    if block.count(b'"') % 2:
        raise file.error("a quoted cell does not end on its line")
    text = pa.schema([(name, pa.string()) for name in names])
    if not block.strip():
        return _table(file, text.empty_table())
    with _unreadable(file):
        rows = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in block),
            pyarrow.csv.ConvertOptions(column_types=text),
        )
    return _table(file, pa.table([pc.utf8_trim_whitespace(own) for own in rows.columns], names))


def _types(table: Table, kinds: dict[int, str]) -> dict[int, Any]:
    types: dict[int, Any] = {}
    ends = [column for column, kind in kinds.items() if kind == "label"]
    are_whole = all(plain_integers(as_text(table, end, "label")) is not None for end in ends)
    for column in kinds:
        if column in ends:
            types[column] = np.int64 if are_whole else object
            continue
        values = cells.numbers(table, column)
        if values.dtype == object:
            table.refuse(column, (values < -(2**63)) | (values >= 2**63), "which is past int64")
        types[column] = np.float64 if values.dtype.kind == "f" else np.int64
    return types


def _as_frame(table: Table, types: dict[int, Any]) -> pd.DataFrame:
    columns = {
        name: cells.numbers(table, column).astype(types[column])
        if column in types and types[column].kind != "O"
        else pd.array(table.columns[column], "string[pyarrow]")
        for column, name in enumerate(table.names)
    }
    return pd.DataFrame(columns)


def check_folder(path: Path) -> None:
    if path.suffix.lower() != ".parquet":
        raise InputError(
            f"{path}: the workers write a folder of parts, whose name ends in .parquet"
        )
    if path.exists():
        raise InputError(f"{path}: this exists already, and a folder cannot replace it safely")


def write_partitions(frame: Any, path: Path) -> None:
    """The folder gets its name once every part is seen to be in it."""
    draft = path.resolve().with_name(f".{uuid.uuid4().hex}.part")
    text = {name: "string[pyarrow]" for name, dtype in frame.dtypes.items() if dtype.kind == "O"}
    try:
        frame.astype(text).to_parquet(draft, write_index=False)
        if len(list(draft.glob("*.parquet"))) != frame.npartitions:
            raise ClusterError(f"{path}: not every worker writes to the folder that is seen here")
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
