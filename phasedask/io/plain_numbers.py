"""The quick way through a table that holds nothing but numbers in their plain spelling.

Arrow's integers forget how they were typed, and 007 must stay apart from 7. So one pass over the
bytes first shows that no cell has a spelling to lose.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from phasedask.io.layout import Layout
from phasedask.io.sample import SPACES
from phasedask.structures.jit import Array, kernel

# As bytes, since comparing with a wider integer would widen the vectors' elements too.
_NEWLINE, _RETURN, _PLUS, _MINUS, _POINT = map(np.uint8, b"\n\r+-.")
_ZERO, _NINE, _SMALL_E, _CAPITAL_E = map(np.uint8, b"09eE")
_BLOCK = 1 << 22
_AHEAD = 3  # bytes that the check of one byte looks at


def parse_plain_numbers(layout: Layout, body: bytes | memoryview) -> list[Any] | None:
    """Columns of int64 or float64, or None if the body holds anything else."""
    has_tabs = layout.separator == SPACES and b"\t" in bytes(body[:100])
    separator = "\t" if has_tabs else layout.separator
    if len(body) < _AHEAD:
        return None
    start, *rest = _blocks(memoryview(body))
    is_odd = functools.partial(_has_odd_cell, separator=np.uint8(ord(separator)))
    if is_odd(start):  # most files of other cells show it at once
        return None
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        if any(threads.map(is_odd, rest)) or not (columns := _parse(body, separator, layout.width)):
            return None
        # In one piece, a column is a NumPy array without a further copy.
        return list(
            threads.map(lambda column: pa.chunked_array([column.combine_chunks()]), columns)
        )


def _parse(body: bytes | memoryview, separator: str, width: int) -> list[Any] | None:
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), block_size=_BLOCK),
            pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False),
            pyarrow.csv.ConvertOptions(null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    return parsed.columns if set(parsed.schema.types) <= {pa.int64(), pa.float64()} else None


def _blocks(body: memoryview) -> list[Array]:
    """Overlapping blocks, and then the two ends with the line ends that they lack."""
    blocks: list[bytes | memoryview]
    blocks = [body[first : first + _BLOCK + _AHEAD] for first in range(0, len(body), _BLOCK)]
    blocks += [b"\n" + body[:_AHEAD], bytes(body[-_AHEAD:]) + b"\n" * _AHEAD]
    return [np.frombuffer(block, np.uint8) for block in blocks]


@kernel
def _has_odd_cell(text: Array, separator: np.uint8) -> bool:
    """Whether a byte has no place in a number, or a cell begins like 07, -0 or +7.

    It has no branches or calls, so that it compiles to vector instructions.
    """
    found = False
    firsts, seconds, thirds = text[1:], text[2:], text[_AHEAD:]
    for at in range(len(thirds)):
        byte, first, second, third = text[at], firsts[at], seconds[at], thirds[at]
        ends_cell = (byte == separator) | (byte == _NEWLINE) | (byte == _RETURN)
        is_digit = (byte >= _ZERO) & (byte <= _NINE)
        is_sign = (byte == _MINUS) | (byte == _PLUS)
        is_mark = (byte == _POINT) | (byte == _SMALL_E) | (byte == _CAPITAL_E)
        padded = (first == _ZERO) & (second >= _ZERO) & (second <= _NINE)
        signed = (first == _PLUS) | ((first == _MINUS) & (second == _ZERO) & (third != _POINT))
        found |= ~(ends_cell | is_digit | is_sign | is_mark) | (ends_cell & (padded | signed))
    return found
