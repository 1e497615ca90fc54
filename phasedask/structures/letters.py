"""Letters by which an object hands another what it waits for: rows of int64, led by an address.

One for an object of the same shard is opened at once. The others wait here for the round's end.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.atomics import fetch_add
from phasedask.structures.jit import Array, inline

SLOT_BITS = 2  # an address is an object's number, and then which of its inputs this is


class Outbox(NamedTuple):
    first: int  # the shard's own objects
    end: int
    rows: Array
    used: Array


def new_outbox(first: int, end: int, most: int, width: int) -> Outbox:
    """Only the rows that are used take memory."""
    return Outbox(first, end, np.empty((most, width), np.int64), np.zeros(1, np.int64))


@inline
def address_of(number: int, slot: int) -> int:
    return number << SLOT_BITS | slot


@inline
def slot_of(address: int) -> int:
    return address & ((1 << SLOT_BITS) - 1)


@inline
def addressee(outbox: Outbox, address: int) -> int:
    """The object's number on this shard, or -1 if it lies on another."""
    number = address >> SLOT_BITS
    return number - outbox.first if outbox.first <= number < outbox.end else -1


@inline
def post(outbox: Outbox, address: int) -> int:
    """Begin a letter to another shard, and return its row."""
    row = fetch_add(outbox.used, 0, 1)
    outbox.rows[row, 0] = address
    return row
