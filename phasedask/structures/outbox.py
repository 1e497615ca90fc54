"""Messages by which an object hands another what it waits for: rows of a few int64 words.

One for an object of the same shard is delivered at once. The others wait here for the round's end.
"""

import mmap
from typing import Any, NamedTuple

import numpy as np

from phasedask.structures.atomics import fetch_add
from phasedask.structures.jit import Array, inline


class Outbox(NamedTuple):
    first: int  # the shard's own objects
    end: int
    rows: Array
    used: Array


def new_outbox(first: int, end: int, most: int, width: int) -> Outbox:
    """Only the rows that are used take memory."""
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
    rows = np.ndarray((most, width), np.int64, mmap.mmap(-1, 8 * most * width + 1, **private))
    return Outbox(first, end, rows, np.zeros(1, np.int64))


def give_back(outbox: Outbox) -> None:
    """Free the pages past the rows that are used, where the system allows that."""
    pages: Any = outbox.rows.base
    kept = -(-int(outbox.used[0]) * outbox.rows.strides[0] // mmap.PAGESIZE) * mmap.PAGESIZE
    if hasattr(mmap, "MADV_DONTNEED") and kept < len(pages):
        pages.madvise(mmap.MADV_DONTNEED, kept)


@inline
def post(outbox: Outbox, word: int) -> int:
    """Begin a message to another shard with its first word, and return its row."""
    row = fetch_add(outbox.used, 0, 1)
    outbox.rows[row, 0] = word
    return row
