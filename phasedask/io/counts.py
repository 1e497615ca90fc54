"""Frequencies, from a table of them or by counting a file's bytes."""

import re

import numpy as np

from phasedask.io.columns import Field
from phasedask.io.feather import is_feather
from phasedask.io.files import File, unpacked
from phasedask.io.npy import is_npy
from phasedask.io.parquet import is_parquet
from phasedask.io.records import Records, read_records
from phasedask.io.table import Dialect

_USUAL = ("count", "counts", "frequency", "frequencies", "freq", "probability")
_ONLY_NUMBERS = re.compile(rb"\s*+[-+.]?\d[-+.,;eE\d\s]*+")
_CHUNK = 1 << 20  # NumPy widens bytes eightfold to count them


def count_field(column: str | None) -> Field:
    return Field("--column", column, _USUAL)


def read_counts(
    file: File, column: str | None, as_bytes: bool | None, dialect: Dialect
) -> tuple[Records, bool]:
    """The counts, and whether they are of bytes. `file` is as stored, and so are those bytes."""
    if as_bytes is None:
        is_table = column is not None or file.suffix in (".csv", ".tsv")
        is_table = is_table or is_npy(file) or is_parquet(file) or is_feather(file)
        as_bytes = not is_table and _ONLY_NUMBERS.fullmatch(file.content) is None
        if not as_bytes and not is_table:
            file.notice("read as counts; --bytes would count its bytes")
    if not as_bytes:
        return read_records(unpacked(file), [count_field(column)], dialect), False
    if file.parts:
        raise file.error("a directory has no bytes to count")
    stored, counts = np.frombuffer(file.content, np.uint8), np.zeros(256, np.int64)
    for first in range(0, len(stored), _CHUNK):
        counts += np.bincount(stored[first : first + _CHUNK], minlength=256)
    columns = [("byte", np.arange(256)), ("count", counts)]
    return Records([counts], columns, lambda byte: f"{file.name}, byte {byte}"), True
