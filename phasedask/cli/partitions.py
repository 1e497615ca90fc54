"""`--on-workers`: tables that the workers read and write in partitions, through Dask.

Such a table has to be clean, since no process sees enough of it to guess at its quirks: Parquet, or
UTF-8 CSV or TSV with a header, decimal points and a row on each line.
"""

import contextlib
import lzma
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.bytes
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from phasedask.engine.collections import call, dask_frame
from phasedask.errors import ClusterError, InputError
from phasedask.io.clean_text import SEPARATORS, Block, CleanText, whole_columns
from phasedask.io.columns import Field
from phasedask.io.files import File, natural_key, notice_left_out, parquet_parts, suffix_of
from phasedask.io.output import lists_as_json
from phasedask.io.records import Records
from phasedask.io.table import Dialect, Table
from phasedask.system.writing import check_new_folder, new_folder

_BLOCK = 1 << 25  # bytes of text
_SAMPLE_BYTES, _SAMPLE_ROWS = 1 << 16, 1000
_UNNAMED_INDICES = ("__null_dask_index__", "__index_level_0__")
_DAMAGE = (OSError, ValueError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowException)


def read_partitions(name: str, fields: Sequence[Field], *, is_written: bool) -> Records:
    """Its `fields` are Dask Series, and its `columns` the whole Dask DataFrame.

    `is_written` says that the other columns are needed too, beside a result.
    """
    file = File(name, suffix_of(Path(name)), 0)
    path = name if "://" in name else os.path.abspath(name)  # noqa: PTH100

    def place_of(row: int) -> str:
        return f"{name}, row {row}"

    with _unreadable(file):
        if paths := _text_parts(file, path):
            frame, chosen = _read_text(file, paths, fields)
        else:
            frame = _read_parquet(path)
            head = call("head", _head, frame.to_delayed()[0]).compute()
            sample = Table(file, head.column_names, head.columns, place_of, Dialect(decimal="."))
            chosen = whole_columns(sample, fields)
            if is_written and _has_whole_gaps(frame, chosen):
                frame = _read_parquet(path, arrow_to_pandas={"types_mapper": _nullable})
    series = [None if column is None else frame[frame.columns[column]] for column in chosen]
    return Records(series, frame, place_of)


@contextlib.contextmanager
def _unreadable(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ImportError) as error:  # a URL needs its storage's package
        raise file.error(f"this cannot be read in partitions ({error})") from None


def _read_parquet(path: str, **options: Any) -> Any:
    """A named index is a column like any other, as it is without --on-workers."""
    frame = dd.read_parquet(path, index=False, **options)
    return frame.drop(columns=[index for index in _UNNAMED_INDICES if index in frame.columns])


def _has_whole_gaps(frame: Any, chosen: list[int | None]) -> bool:
    """Whether another column of integers has a gap, for which pandas would make it floats."""
    kinds = enumerate(frame.dtypes.items())
    others = [name for i, (name, dtype) in kinds if dtype.kind in "iu" and i not in chosen]
    return bool(others) and bool(frame[others].isna().any().compute().any())


def _nullable(kind: Any) -> Any:
    return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None


def _head(partition: Any) -> Any:
    """Dask's own `head` warns if the first partition is short."""
    return pa.Table.from_pandas(partition.head(_SAMPLE_ROWS), preserve_index=False)


def _text_parts(file: File, path: str) -> list[str]:
    """Files or a pattern, or nothing for Parquet."""
    if not Path(path).is_dir():
        return [path] if file.suffix in SEPARATORS else []
    parquet, others = parquet_parts(Path(path))
    text = [
        other for other in others if suffix_of(other) in SEPARATORS and other.parent == Path(path)
    ]
    if parquet or not text:
        return []
    notice_left_out(file, sorted({*others} - {*text}), "its own CSV or TSV")
    return [str(cell) for cell in text]


def _read_text(
    file: File, paths: list[str], fields: Sequence[Field]
) -> tuple[Any, list[int | None]]:
    """A first pass finds each chosen column's type, which no sample could."""
    is_plain = all(path.lower().endswith(tuple(SEPARATORS)) for path in paths)
    sample, contents, found = dask.bytes.read_bytes(
        paths if len(paths) > 1 else paths[0],
        delimiter=b"\n",
        blocksize=_BLOCK if is_plain else None,
        sample=_SAMPLE_BYTES,
        compression="infer",
        include_path=True,
    )
    file = replace(file, suffix=suffix_of(Path(paths[0])))
    parts = [replace(file, name=path) for path in found] if len(found) > 1 else [file]
    text = CleanText.of(parts[0], sample, fields)
    # Dask expands a pattern with part.10 before part.2.
    in_order = sorted(zip(parts, contents, strict=True), key=lambda pair: natural_key(pair[0].name))
    blocks = [
        (Block(part, number, number + 1 == len(pieces)), content)
        for part, pieces in in_order
        for number, content in enumerate(pieces)
    ]
    needed = dask.compute(
        *(call("types", partial(text.types, at), content) for at, content in blocks)
    )
    types = {i: np.result_type(*(kinds[i] for kinds in needed)) for i in text.kinds}
    frames = [
        call("parse", partial(text.frame, at, types=types), content) for at, content in blocks
    ]
    return dask_frame(frames, text.frame(Block(file), b"", types)), text.chosen


def check_folder(path: Path) -> None:
    if path.suffix.lower() != ".parquet":
        raise InputError(
            f"{path}: the workers write a folder of parts, whose name ends in .parquet"
        )
    check_new_folder(path)


def write_partitions(frame: Any, path: Path) -> None:
    """The folder gets its name once every part is seen to be in it."""
    text = {name: "string[pyarrow]" for name, dtype in frame.dtypes.items() if dtype.kind == "O"}
    for name in [name for name in text if frame.dtypes[name] == np.dtype(object)]:
        frame = frame.assign(
            **{name: frame[name].map_partitions(lists_as_json, meta=(name, object))}
        )
    with new_folder(path) as draft:
        frame.astype(text).to_parquet(draft, write_index=False)
        if len(list(draft.glob("*.parquet"))) != frame.npartitions:
            raise ClusterError(f"{path}: not every worker writes to the folder that is seen here")
