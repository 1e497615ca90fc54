"""Users' vertex labels, and their positions."""

from functools import cached_property
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.errors import InputError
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
        index = self._index if same_type else _index_of(self.array.astype(object))
        return np.asarray(index.get_indexer(_index_of(wanted.astype(index.dtype))))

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

    def position(self, label: Any, name: str) -> int:
        if arrays.is_missing(label):
            raise InputError(f"{name} is {label!r}, which is not a vertex of the graph")
        return int(self.positions(label_vector([label], name), name, numbered=False)[0])

    @cached_property
    def _is_sorted(self) -> bool:
        return len(self) > 0 and bool((self.array[1:] > self.array[:-1]).all())

    @cached_property
    def _index(self) -> Any:
        return _index_of(self.array)


def label_column(labels: Array, positions: Array) -> Any:
    """A pandas column of the labels at these positions, with a missing value for -1."""
    import pandas as pd

    column = pd.array(labels, "Int64" if labels.dtype == np.int64 else object)
    return column.take(positions, allow_fill=True)


def label_vector(values: Any, name: str) -> Array:
    """Labels as int64 where they all fit, and otherwise as the Python objects that they are."""
    arrays.refuse_masked(values, name)
    if _is_int64_range(values):
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise InputError(f"{name} must be a sequence of labels, not {type(values).__name__}")
    array = np.asarray(values) if hasattr(values, "dtype") else np.fromiter(values, object)
    if array.ndim != 1:
        raise InputError(f"{name} must be a one-dimensional sequence, not shape {array.shape}")
    if array.dtype.kind == "i" or (array.dtype.kind == "u" and array.max(initial=0) < 2**63):
        return array.astype(np.int64, copy=False)
    if array.dtype == object and all(map(_is_int64, array)):
        return array.astype(np.int64)
    import pandas as pd

    if (missing := pd.isna(array)).any():
        raise arrays.bad_element(name, missing.argmax(), "is missing")
    return arrays.as_objects(array)


def label_codes(values: Any, name: str) -> Array:
    """An int64 for each label, equal where the labels are."""
    if hasattr(values, "factorize") and values.dtype.kind == "O" and values.dtype != object:
        codes = values.factorize()[0]  # pandas' text and categories, without Python objects
        if (codes < 0).any():
            raise arrays.bad_element(name, (codes < 0).argmax(), "is missing")
        return codes
    labels = label_vector(values, name)
    return labels if labels.dtype == np.int64 else factorize(labels, name)[0]


def listed_labels(nodes: Any) -> Labels:
    """The labels in the order given."""
    if _is_int64_range(nodes) and nodes.step == 1:
        return Labels(nodes)
    array = label_vector(nodes, "nodes").copy()
    if array.dtype == np.int64 and (array[1:] > array[:-1]).all():
        return Labels(array)
    try:
        repeated = _index_of(array).duplicated()
    except TypeError as error:
        raise InputError(f"nodes must be hashable: {error}") from None
    if repeated.any():
        first = int(repeated.argmax())
        raise InputError(f"nodes[{first}] repeats the label {Labels(array)[first]!r}")
    return Labels(array)


def sorted_labels(u: Array, v: Array) -> tuple[Labels, Array, Array]:
    """The labels that occur, sorted if they can be, and the position of each end."""
    if len(u) == 0:
        return Labels(range(0)), u, v
    if u.dtype == v.dtype == np.int64:
        low, high = int(min(u.min(), v.min())), int(max(u.max(), v.max()))
        # A table beats hashing if the labels are dense, or if it is small enough for the cache.
        if high - low <= max(4 * len(u), min(32 * len(u), 1 << 24)):
            u, v = (u - low, v - low) if low else (u, v)
            present = np.zeros(high - low + 1, bool)
            present[u] = present[v] = True
            positions = np.cumsum(present, dtype=np.int32) - 1
            return Labels(np.flatnonzero(present) + low), positions[u], positions[v]
    codes, labels = factorize(np.concatenate([u, v]), "vertex labels")
    try:
        order = np.argsort(labels, kind="stable" if labels.dtype == object else None)
    except TypeError:  # such as numbers among text: they stay in the order of first appearance
        order = np.arange(len(labels))
    positions = np.empty(len(order), np.int32)
    positions[order] = np.arange(len(order))
    return Labels(labels[order]), positions[codes[: len(u)]], positions[codes[len(u) :]]


def factorize(ends: Array, name: str) -> tuple[Array, Array]:
    """The distinct labels in the order of their first appearance, and each end's index there."""
    if ends.dtype == np.int64:
        import pandas as pd

        return pd.factorize(ends)
    try:  # pandas would cut text off at a zero byte
        numbers = {label: number for number, label in enumerate(dict.fromkeys(ends))}
    except TypeError as error:
        raise InputError(f"{name} must be hashable: {error}") from None
    return np.fromiter(map(numbers.__getitem__, ends), np.int64), np.fromiter(numbers, object)


def _is_int64(label: Any) -> bool:
    whole = type(label) is int or (isinstance(label, np.integer) and label.dtype.kind != "m")
    return whole and -(2**63) <= int(label) < 2**63


def _is_int64_range(labels: Any) -> bool:
    return isinstance(labels, range) and _is_int64(labels.start) and _is_int64(labels.stop)


def _index_of(labels: Array) -> Any:
    import pandas as pd

    return pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)
