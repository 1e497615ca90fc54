"""Frequencies, from a table of them or by counting a file's bytes."""

import re

import numpy as np

from phasedask.io.files import File, raw_bytes, suffix_of, unpacked
from phasedask.io.records import Field, Records, read_records
from phasedask.io.table import Dialect

_USUAL = ("count", "counts", "frequency", "frequencies", "freq", "probability")
_ONLY_NUMBERS = re.compile(rb"\s*+[-+.]?\d[-+.,;eE\d\s]*+")
_CHUNK = 1 << 20  # NumPy widens bytes eightfold to count them


def read_counts(
    path: str, column: str | None, as_bytes: bool | None, dialect: Dialect
) -> tuple[Records, bool]:
    """The counts, and whether they are of bytes. Those are counted without decompressing."""
    name, content = raw_bytes(path)
    if as_bytes is None:
        is_table = column is not None or suffix_of(path) in (".csv", ".tsv", ".npy")
        as_bytes = not is_table and _ONLY_NUMBERS.fullmatch(content) is None
        if not as_bytes and not is_table:
            File(name, "", b"").notice("read as counts; --bytes would count its bytes")
    if not as_bytes:
        file = unpacked(name, suffix_of(path), content)
        return read_records(file, [Field("--column", column, _USUAL)], dialect), False
    stored, counts = np.frombuffer(content, np.uint8), np.zeros(256, np.int64)
    for first in range(0, len(stored), _CHUNK):
        counts += np.bincount(stored[first : first + _CHUNK], minlength=256)
    columns = [("byte", np.arange(256)), ("count", counts)]
    return Records([counts], columns, lambda byte: f"{name}, byte {byte}"), True
