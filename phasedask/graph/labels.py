"""Users' vertex labels, and their positions."""

from functools import cached_property
from typing import Any

import numpy as np

from phasedask.errors import InputError
from phasedask.inputs import arrays
from phasedask.structures.jit import Array, frozen


class Labels:
    """Distinct labels in a fixed order. A `range` is kept as it is, and costs nothing."""

    def __init__(self, labels: range | Array) -> None:
        if len(labels) > arrays.MOST_OBJECTS:
            raise InputError(f"the graph has {len(labels):,} vertices; the limit is 2**31 - 1")
        self._labels = labels

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, position: int) -> Any:
        label = self._labels[position]
        return label.item() if isinstance(label, np.generic) else label

    @cached_property
    def array(self) -> Array:
        labels = self._labels
        if isinstance(labels, range):
            labels = np.arange(labels.start, labels.stop)
        return frozen(labels)

    @property
    def column(self) -> Any:
        """As `Run.split` takes them."""
        return self._labels

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int64) if isinstance(self._labels, range) else self._labels.dtype

    def at(self, positions: Array) -> Array:
        labels = self._labels
        return (
            positions + np.int64(labels.start) if isinstance(labels, range) else labels[positions]
        )

    def find(self, wanted: Array) -> Array:
        """The position of each wanted label, or -1."""
        labels = self._labels
        if isinstance(labels, range) and wanted.dtype == np.int64:
            if len(wanted) and labels.start <= wanted.min() and wanted.max() < labels.stop:
                return wanted - labels.start if labels.start else wanted
            inside = (wanted >= labels.start) & (wanted < labels.stop)
            return np.where(inside, wanted - labels.start, -1)
        if wanted.dtype == self.array.dtype == np.int64 and self._is_sorted:
            positions = np.minimum(self.array.searchsorted(wanted), len(self) - 1)
            return np.where(self.array[positions] == wanted, positions, -1)
        # Across types, pandas would compare large integers as floats.
        same_type = wanted.dtype == self.array.dtype
        index = self._index if same_type else index_of(self.array.astype(object))
        return np.asarray(index.get_indexer(index_of(wanted.astype(index.dtype))))

    def positions(self, wanted: Array, name: str, *, numbered: bool = True) -> Array:
        """Like `find`, but an unknown label is an error."""
        # True equals 1, so a mask would pass for the labels 0 and 1.
        if wanted.dtype == object and self.dtype != object and bool in map(type, wanted):
            raise InputError(f"{name} must hold labels, not True or False")
        try:
            positions = self.find(wanted)
        except TypeError as error:
            raise InputError(f"{name} cannot name a vertex: {error}") from None
        if len(positions) and positions.min() < 0:
            first = int(positions.argmin())
            place = f"{name}[{first}]" if numbered else name
            label = wanted[first : first + 1].tolist()[0]
            message = f"{place} is {label!r}, which is not a vertex of the graph"
            raise InputError(message, first if numbered else None)
        return positions

    @cached_property
    def _is_sorted(self) -> bool:
        return len(self) > 0 and bool((self.array[1:] > self.array[:-1]).all())

    @cached_property
    def _index(self) -> Any:
        return index_of(self.array)


def label_column(labels: Array, positions: Array) -> Any:
    """A pandas column of the labels at these positions, with a missing value for -1."""
    import pandas as pd

    column = pd.array(labels, "Int64" if labels.dtype == np.int64 else object)
    return column.take(positions, allow_fill=True)


def index_of(labels: Array) -> Any:
    import pandas as pd

    return pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)
