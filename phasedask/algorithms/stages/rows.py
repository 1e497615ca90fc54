"""What goes into the sort, and what comes out."""

from collections.abc import Sequence
from typing import NamedTuple

from phasedask.structures.jit import Array


class Rows(NamedTuple):
    """A shard's part of what is sorted. It is only read."""

    keys: Sequence[Array]  # that `order_keys` takes, the most significant first
    columns: Sequence[Array]  # which travel with them
    first: int  # the position of the first row


class Sorted(NamedTuple):
    """A shard's run of the sorted order. It may be empty, and may share the memory of the rows."""

    keys: Sequence[Array]  # as `order_keys` gives them
    positions: Array
    columns: list[Array]
    first: int  # the place of the first row in the whole order
    way: int = 0  # 1 if all rows of all shards were in order already, and -1 if in its reverse

    @property
    def arrays(self) -> list[Array]:
        return [*self.keys, self.positions, *self.columns]
