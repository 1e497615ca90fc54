"""Users' columns of labels, checked, and numbered by their distinct values."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.errors import InputError, bad_element, notice, type_name
from phasedask.graph.labels import Labels, index_of
from phasedask.graph.numbering import in_order, numbered, ranked_integers
from phasedask.inputs import arrays, containers
from phasedask.structures.jit import Array

_MANY_STRINGS = 10_000


class Coded(NamedTuple):
    """A column is `labels[codes]`, or without codes just `labels`."""

    labels: Array  # int64, uint64 if some need that, or objects
    codes: Array | None = None

    @property
    def length(self) -> int:
        return len(self.labels if self.codes is None else self.codes)

    def expand(self, values: Array) -> Array:
        """From a value for each label to one for each row."""
        return values if self.codes is None else values[self.codes]


def coded(values: Any, name: str) -> Coded:
    """A typed column makes Python objects only of its distinct values."""
    containers.refuse_masked(values, name)
    if _is_int64_range(values):
        return Coded(np.arange(values.start, values.stop, values.step))
    if isinstance(values, str | bytes) or not bool(np.iterable(values)):
        raise InputError(f"{name} must be a sequence of labels, not {type_name(values)}")
    if (arrow := containers.as_arrow(values, name)) is not None:
        return _from_arrow(containers.decoded(arrow, name), name, type_name(values))
    if containers.is_pandas(values) and not isinstance(values.dtype, np.dtype):
        codes, distinct = values.factorize()
        _refuse_missing(codes < 0, name)
        found = coded(np.asarray(distinct), name)
        return Coded(found.expand(found.labels), codes)
    array = np.asarray(values) if hasattr(values, "dtype") else np.fromiter(values, object)
    if array.ndim != 1:
        raise InputError(f"{name} must be a one-dimensional sequence, not shape {array.shape}")
    if (whole := arrays.common_integers(array)) is not None:
        return Coded(array.astype(whole, copy=False))
    if array.dtype == object and all(map(_is_int64, array)):
        return Coded(array.astype(np.int64))
    import pandas as pd

    _refuse_missing(pd.isna(array), name)
    if array.dtype.kind in "Mm" or array.dtype == np.float64:
        codes, distinct = pd.factorize(array)
        return Coded(arrays.as_objects(distinct), codes)
    return Coded(arrays.as_objects(array))


def _from_arrow(arrow: Any, name: str, kind: str) -> Coded:
    import pyarrow as pa

    if pa.types.is_integer(arrow.type):
        return coded(np.asarray(arrow), name)
    if pa.types.is_nested(arrow.type):
        raise InputError(f"{name} must be a sequence of labels, not a {kind} of {arrow.type}")
    if pa.types.is_floating(arrow.type):
        return coded(np.asarray(arrow), name)
    if pa.types.is_string(arrow.type) or pa.types.is_large_string(arrow.type):
        distinct, codes = numbered(arrow.cast(pa.large_string()))
        return Coded(np.asarray(distinct), codes)
    if isinstance(arrow.type, pa.BaseExtensionType):  # such as UUIDs, which Arrow cannot number
        return Coded(arrow_objects(arrow))
    encoded = arrow.combine_chunks().dictionary_encode()
    return Coded(arrow_objects(encoded.dictionary), np.asarray(encoded.indices))


def arrow_objects(arrow: Any) -> Array:
    """Python takes the two times of the hour that repeats in autumn for equal. pandas does not."""
    if getattr(arrow.type, "tz", None):
        return np.asarray(arrow.to_pandas(), object)
    return np.fromiter(arrow.to_pylist(), object)


def _refuse_missing(is_missing: Array, name: str) -> None:
    if is_missing.any():
        raise bad_element(name, is_missing.argmax(), "is missing")


def label_vector(values: Any, name: str) -> Array:
    """Labels as int64 where they all fit, and otherwise as the Python objects that they are."""
    column = coded(values, name)
    return column.expand(_plain(column.labels))


def _plain(labels: Array) -> Array:
    return labels.astype(object) if labels.dtype == np.uint64 else labels


def label_codes(values: Any, name: str) -> Array:
    """An int64 for each label, equal where the labels are."""
    column = coded(values, name)
    if column.labels.dtype != object:
        return column.expand(column.labels.view(np.int64))
    codes, labels = factorize(column.labels, name)
    notice_two_spellings(labels)
    return column.expand(codes)


def positions_in(labels: Labels, column: Coded, name: str) -> Array:
    """Each distinct label is looked up once."""
    if column.labels.dtype == np.uint64:
        column = Coded(*factorize(column.labels, name)[::-1])
    if column.codes is None:
        return labels.positions(column.labels, name)
    try:
        return column.expand(labels.positions(_plain(column.labels), name))
    except InputError:  # for the place of the label among all rows
        return labels.positions(column.expand(_plain(column.labels)), name)


def positions_of(labels: Labels, wanted: Any, name: str) -> Array:
    """Of a user's list of labels."""
    return labels.positions(label_vector(computed(wanted), name), name)


def position_of(labels: Labels, label: Any, name: str) -> int:
    if type(label) is int and isinstance(labels.column, range) and label in labels.column:
        return label - labels.column.start
    if arrays.is_missing(label):
        raise InputError(f"{name} is {label!r}, which is not a vertex of the graph")
    return int(labels.positions(label_vector([label], name), name, numbered=False)[0])


def listed_labels(nodes: Any) -> Labels:
    """The labels in the order given."""
    if _is_int64_range(nodes) and nodes.step == 1:
        return Labels(nodes)
    array = label_vector(nodes, "nodes").copy()
    if array.dtype == np.int64 and (array[1:] > array[:-1]).all():
        return Labels(array)
    try:
        repeated = index_of(array).duplicated()
    except TypeError as error:
        raise InputError(f"nodes must be hashable: {error}") from None
    if repeated.any():
        first = int(repeated.argmax())
        raise InputError(f"nodes[{first}] repeats the label {Labels(array)[first]!r}")
    return Labels(array)


def sorted_labels(u: Coded, v: Coded) -> tuple[Labels, Array, Array]:
    """The labels that occur, sorted if they can be, and the position of each end."""
    if u.length == 0:
        return Labels(range(0)), np.empty(0, np.int32), np.empty(0, np.int32)
    whole = arrays.common_integers(u.labels, v.labels)
    first, second = (end.labels.astype(whole or object, copy=False) for end in (u, v))
    labels, *ends = (_by_hashing if whole is None else _by_value)(first, second)
    return Labels(_plain(labels)), u.expand(ends[0]), v.expand(ends[1])


def _by_value(u: Array, v: Array) -> tuple[Array, Array, Array]:
    if u.dtype == np.int64:
        return ranked_integers(u, v)
    sign = np.uint64(2**63)  # without which uint64 keeps its order as int64
    labels, sources, targets = ranked_integers(*((end ^ sign).view(np.int64) for end in (u, v)))
    return labels.view(np.uint64) ^ sign, sources, targets


def _by_hashing(u: Array, v: Array) -> tuple[Array, Array, Array]:
    ends = np.concatenate([u, v])
    if (text := _as_text(ends)) is not None:
        distinct, codes = in_order(*numbered(text))
        return np.asarray(distinct), codes[: len(u)], codes[len(u) :]
    codes, labels = factorize(ends, "vertex labels")
    try:
        order = np.argsort(labels, kind="stable")
    except TypeError:  # such as numbers among text: they stay in the order of first appearance
        order = np.arange(len(labels))
        notice_two_spellings(labels)
    positions = np.empty(len(order), np.int32)
    positions[order] = np.arange(len(order))
    return labels[order], positions[codes[: len(u)]], positions[codes[len(u) :]]


def _as_text(labels: Array) -> Any:
    """Many plain strings as Arrow's, which sort several times as fast as objects. Else None."""
    if len(labels) < _MANY_STRINGS or set(map(type, labels)) != {str}:
        return None
    import pyarrow as pa

    try:
        return pa.chunked_array([pa.array(labels, pa.large_string())])
    except UnicodeEncodeError:  # half of a surrogate pair
        return None


def notice_two_spellings(labels: Array) -> None:
    """pandas reads a column of digits as numbers, and one with a single word among them as text."""
    if len(kinds := set(map(type, labels))) > 1 and str in kinds:
        numbers = [label for label in labels if isinstance(label, Real)]
        spelt = {
            text: number
            for number in numbers
            for text in (str(number), str(number).removesuffix(".0"))
        }
        if twin := next((label for label in labels if type(label) is str and label in spelt), None):
            advice = "give the columns one type if they are the same"
            notice(f"{spelt[twin]!r} and {twin!r} were kept as different labels; {advice}")


def factorize(ends: Array, name: str) -> tuple[Array, Array]:
    """The distinct labels in the order of their first appearance, and each end's index there."""
    if ends.dtype != object:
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
