"""NumPy's .npy files."""

import io
import math
from tokenize import TokenError

import numpy as np
import pyarrow as pa

from phasedask.io.files import File
from phasedask.io.table import Dialect, Table, check_width
from phasedask.structures.jit import Array


def is_npy(file: File) -> bool:
    return file.suffix == ".npy" or file.content.startswith(np.lib.format.MAGIC_PREFIX)


def read_npy(file: File, kinds: str = "biufMm") -> Array:
    """Unlike `numpy.load`, this checks the size that the header claims before it allocates."""
    stream = io.BytesIO(file.content)
    try:
        first_version = np.lib.format.read_magic(stream) == (1, 0)
        shape, column_major, dtype = (
            np.lib.format.read_array_header_1_0(stream)
            if first_version
            else np.lib.format.read_array_header_2_0(stream)
        )
    except (ValueError, SyntaxError, TypeError, TokenError, MemoryError, RecursionError) as error:
        raise file.error(f"this is not a .npy file ({error})") from None
    if dtype.kind not in kinds or not dtype.itemsize or not all(0 <= n < 2**59 for n in shape):
        raise file.error(f"expected an array of numbers, but found {dtype} of shape {shape}")
    count, stored = math.prod(shape), (len(file.content) - stream.tell()) // dtype.itemsize
    if stored != count:
        raise file.error(f"the header promises {count:,} values, but the file holds {stored:,}")
    values = np.frombuffer(file.content, dtype, count, stream.tell())
    try:
        values = values.reshape(shape, order="F" if column_major else "C")
    except (ValueError, TypeError):
        raise file.error(f"no array can have the shape {shape}") from None
    return values.astype(dtype.newbyteorder("="), copy=False)


def npy_table(file: File, dialect: Dialect) -> Table:
    values = read_npy(file)
    if values.ndim not in (1, 2):
        raise file.error(f"expected one or two dimensions, but found shape {values.shape}")
    rows = values[:, None] if values.ndim == 1 else values
    check_width(file, rows.shape[1])
    try:
        columns = [pa.chunked_array([pa.array(column)]) for column in _for_arrow(rows).T]
    except pa.ArrowException:
        raise file.error(
            f"{values.dtype} is too fine; expected at most float64 or nanoseconds"
        ) from None
    header = ["value"] if len(columns) == 1 else None
    return Table(file, header, columns, lambda row: f"{file.name}, row {row}", dialect)


def _for_arrow(values: Array) -> Array:
    """In a type that Arrow can compute with, and that holds the same values."""
    if values.dtype == np.float16:
        return values.astype(np.float32)
    if values.dtype.kind in "Mm":
        unit = np.datetime_data(values.dtype)[0]
        unit = unit if unit in ("ms", "us", "ns", "ps", "fs", "as") else "s"
        return values.astype(f"{values.dtype.kind}8[{unit}]", copy=False)
    return values
