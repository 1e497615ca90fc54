"""What goes into the sort, and what comes out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from phasedask.framework.shard import Host, Stage
from phasedask.structures.jit import Array, frozen


class Rows(NamedTuple):
    """A shard's part of what is sorted. It is only read."""

    keys: Sequence[Array]  # that `order_keys` takes, the most significant first
    columns: Sequence[Array]  # which travel with them
    first: int  # the position of the first row
    is_bare: bool = False  # one key with no columns, whose positions are not wanted


class Sorted(NamedTuple):
    """A shard's run of the sorted order. It may be empty, and may share the memory of the rows."""

    keys: Sequence[Array]  # as `order_keys` gives them
    positions: Array
    columns: list[Array]
    first: int  # the place of the first row in the whole order
    has_moved: bool = True  # False if all rows of all shards were in order already
    is_bare: bool = False

    @property
    def arrays(self) -> list[Array]:
        return [*self.keys] if self.is_bare else [*self.keys, self.positions, *self.columns]

    def read_only(self) -> "Sorted":
        """So that kernels get one type of array, whether or not it is the user's."""
        keys, columns = (
            [frozen(array) for array in arrays] for arrays in (self.keys, self.columns)
        )
        return self._replace(keys=keys, positions=frozen(self.positions), columns=columns)


class Unsorted(Stage[Host]):
    """A shard whose rows have been read."""

    def __init__(self, host: Host, read: Callable[[Host], Rows]) -> None:
        super().__init__(host)
        self.rows = read(host)
        self.count = len(self.rows.keys[0])
