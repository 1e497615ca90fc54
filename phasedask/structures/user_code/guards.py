"""Types that pass for an array in a user's function, and look at its reads.

A `Guarded` array lets its reader, from `readers.py`, admit each cell that is read. A `Bounded` one
is a real array, which only refuses an index beyond its ends.
"""

import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
)

from phasedask.structures.jit import Function
from phasedask.structures.llvm import intrinsic, types
from phasedask.structures.numba_internals import digest
from phasedask.structures.user_code.cells import cell_at

_INLINE = {"forceinline": True}
# A function with `cache=True` keeps this code on disk, under the names of its arguments' types.
_EDITION = digest(Path(__file__).parent)[:8]


def _implements(function: Any) -> Callable[[Function], Function]:
    """The decorated function picks the code for it, from the types of its arguments."""
    return numba.extending.overload(function, jit_options=_INLINE, strict=False)


class BadRead(Exception):
    """It carries nothing, since compiled code raises such an exception for next to nothing."""


class Guarded(types.Type):  # type: ignore[misc]
    """If it `has_rows`, `values[i]` reads nothing until it is indexed. Else it is a slice."""

    def __init__(self, content: Any, has_rows: bool) -> None:
        self.content, self.has_rows, values = content, has_rows, content[0]
        self.dtype, self.ndim = values.dtype, values.ndim
        name = f"{content.instance_class.__name__}-{has_rows:d}{_EDITION}"
        super().__init__(f"checked {self.ndim}d array of {self.dtype} <{name}>")


class _Row(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content  # the table, and the row's number
        super().__init__(f"row of {content[0]}")


for _kind in (Guarded, _Row):

    @register_model(_kind)
    class _Model(models.StructModel):  # type: ignore[misc]
        def __init__(self, manager: Any, kind: Any) -> None:
            super().__init__(manager, kind, [("content", kind.content)])

    make_attribute_wrapper(_kind, "content", "_content")


@intrinsic
def _as_row(_: Any, content: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        context.nrt.incref(builder, content, values[0])
        return cgutils.make_anonymous_struct(builder, values)

    return _Row(content)(content), generate


for _name, _attribute in {
    "shape": lambda values: values._content.values.shape,
    "size": lambda values: values._content.values.size,
    "ndim": lambda values: values._content.values.ndim,
    "dtype": lambda values: values._content.values.dtype,
}.items():
    overload_attribute(Guarded, _name, jit_options=_INLINE, strict=False)(
        lambda values, read=_attribute: read
    )


@_implements(len)
def _length(values: Any) -> Any:
    if isinstance(values, _Row):
        return lambda values: values._content[0].shape[1]
    return (lambda values: values.shape[0]) if isinstance(values, Guarded) else None


def _spanned(index: Any, length: int) -> Any:
    """The positions that one part of an index reads."""


@_implements(_spanned)
def _spanned_by(index: Any, length: Any) -> Any:
    if isinstance(index, types.SliceType):
        return lambda index, length: range(*index.indices(length))
    if isinstance(index, types.Array):
        return lambda index, length: index
    return lambda index, length: (index,)


@_implements(operator.getitem)
def _read(values: Any, index: Any) -> Any:
    if isinstance(values, _Row):
        return lambda values, index: values._content[0][values._content[1], index]
    if not isinstance(values, Guarded):
        return None
    admit, is_tuple = values.content.instance_class.admit, isinstance(index, types.BaseTuple)
    if not is_tuple and values.ndim == 2:
        if values.has_rows and isinstance(index, types.Integer):
            return lambda values, index: _as_row((values, index))
        return lambda values, index: values[index, :]
    parts = list(index) if is_tuple else [index]
    if len(parts) != values.ndim or not all(map(_is_index, parts)):
        return None
    if sum(isinstance(part, types.Array) for part in parts) > 1:
        return None  # NumPy would pair their elements

    def read_cell(values: Any, index: Any) -> Any:
        reader, (i, j) = values._content, _pair(index)
        return cell_at(reader.values, admit(reader, np.int64(i), np.int64(j)), 0, zero)

    def read_cells(values: Any, index: Any) -> Any:
        reader, (rows, columns) = values._content, _pair(index)
        for i in _spanned(rows, reader.values.shape[0]):
            for j in _spanned(columns, reader.values.shape[-1]):
                admit(reader, np.int64(i), np.int64(j))
        return reader.values[index]

    zero = np.dtype(str(values.dtype)).type(0)
    return read_cell if all(isinstance(part, types.Integer) for part in parts) else read_cells


def _is_index(part: Any) -> bool:
    if isinstance(part, types.Array):
        return part.ndim == 1 and isinstance(part.dtype, types.Integer)
    return isinstance(part, types.Integer | types.SliceType)


def _pair(index: Any) -> Any:
    """One dimension counts as one row."""


@_implements(_pair)
def _pair_of(index: Any) -> Any:
    if not isinstance(index, types.BaseTuple):
        return lambda index: (0, index)
    return (lambda index: index) if len(index) == 2 else lambda index: (0, index[0])


class Bounded(types.Array):  # type: ignore[misc]
    """A read-only row, as long as that of the cell that reads it."""

    def __init__(self, dtype: Any) -> None:
        name = f"readonly array({dtype}, 1d, C) <{_EDITION}>"
        super().__init__(dtype, 1, "C", readonly=True, name=name)

    @property
    def key(self) -> Any:
        return self.name


register_model(Bounded)(models.ArrayModel)
lower_cast(Bounded, types.Array)(lambda context, builder, given, wanted, value: value)


@lower_builtin(operator.getitem, Bounded, types.Integer)  # type: ignore[untyped-decorator]
def _read_within(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, array = signature.args[0], context.make_helper(builder, signature.args[0], values[0])
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    length = builder.extract_value(array.shape, 0)
    is_from_end = builder.icmp_signed("<", index, index.type(0))
    index = builder.select(is_from_end, builder.add(index, length), index)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
        context.call_conv.return_user_exc(builder, BadRead, ())
    return context.unpack_value(builder, kind.dtype, builder.gep(array.data, [index]))


def views_of(reader: Any, *, bounded: bool = False) -> list[Any]:
    """The types that a function may get for a reader or an array, the most watchful first."""
    kind = numba.typeof(reader)
    if not isinstance(kind, types.Array):
        return [Guarded(kind, True), *[Guarded(kind, False)] * (reader.values.ndim == 2)]
    # A helper that has a signature takes no array that is read-only.
    return [Bounded(kind.dtype) if bounded else kind.copy(readonly=True), kind]
