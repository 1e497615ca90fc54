"""A row of the user's data for each node: by label if the rows have labels, or else by position."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.engine.collections.fetching import computed, per_chunk
from phasedask.engine.collections.spread import Column, Spread
from phasedask.errors import InputError, notice
from phasedask.framework.inputs import Inputs, has_index
from phasedask.graph.labels import Labels, index_of
from phasedask.inputs import arrays, indexes
from phasedask.inputs.containers import frame_columns
from phasedask.structures.jit import Array

_BY_POSITION = "pass data.values to go by position"


def data_by_node(inputs: Inputs, data: Any, labels: Labels, *, compiled: bool) -> Column:
    if isinstance(data, Mapping):
        try:
            data = [data[label] for label in computed(labels.array).tolist()]
        except KeyError as missing:
            raise _lacking(missing.args[0]) from None
    if isinstance(data, list | tuple) and not compiled:  # which then gets these very objects
        data = np.fromiter(data, object)
    rows = inputs.rows(data, "data", None, "nodes")
    index = _labelled_index(rows if isinstance(rows, Spread) else data)
    if index is not None and (order := _order_by(index, labels)) is not None:
        return replace(rows, order=order) if isinstance(rows, Spread) else rows[order]
    if len(rows) != len(labels):
        raise InputError(f"data has {len(rows):,} rows for {len(labels):,} nodes")
    if index is None:
        _notice_other_orders(data, rows, labels)
    return rows


def notice_labelled_args(args: Any, labels: Labels) -> None:
    """A compiled function gets a Series as an array, and a node as its position."""
    for place, argument in enumerate(args):
        index = indexes.index_of_rows(argument)
        if index is not None and _has_nodes_in_other_order(index, labels):
            notice(
                f"args[{place}] is indexed by the nodes in another order, but a compiled function "
                "reads it by position; give it as data, or its rows in the order of the nodes"
            )


def _labelled_index(data: Any) -> Any:
    """None unless it has one that does more than count the rows."""
    if not has_index(data):
        return None
    if isinstance(data, Spread):
        parts, firsts = data.unchecked().each(attrgetter("index")), data.bounds
    else:
        parts, firsts = [indexes.index_of_rows(data)], np.zeros(1, np.int64)
    counts = (
        not len(part) or (indexes.is_default(part) and part.start in (0, first))
        for part, first in zip(parts, firsts, strict=False)
    )
    return None if all(counts) else parts[0].append(parts[1:])


def _order_by(index: Any, labels: Labels) -> Array | None:
    """The row of each node, or None if rows go by position."""
    nodes, rows = _nodes_of(index, labels), np.full(len(labels), -1)
    known = np.flatnonzero(nodes >= 0)
    rows[nodes[known]] = known
    if len(index) == len(labels) and (rows == np.arange(len(rows))).all():
        return None
    is_doubtful = indexes.may_be_row_numbers(index)
    if len(known) == len(labels) and (rows >= 0).all():
        if is_doubtful:
            notice(f"data was matched to the nodes by its index, which has no name; {_BY_POSITION}")
        return rows
    if not is_doubtful and 2 * len(known) > len(labels):
        if len(twice := known[rows[nodes[known]] != known]):
            raise InputError(f"data has several rows for the node {labels[nodes[twice[0]]]!r}")
        raise _lacking(labels[int(rows.argmin())])
    if len(index) == len(labels):
        notice(
            f"the index of data, which begins with {index[:1].tolist()[0]!r}, does not hold the "
            f"nodes, so rows go by position; index it by node, or {_BY_POSITION}"
        )
    return None


def _nodes_of(names: Any, labels: Labels) -> Array:
    """The position of the node that each names, or -1."""
    found = names.to_numpy() if hasattr(names, "iloc") else np.asarray(names)
    is_whole = found.dtype.kind in "iu" and np.can_cast(found.dtype, np.int64)
    here = labels if isinstance(labels.column, range) else Labels(computed(labels.array))
    try:
        return here.find(found.astype(np.int64) if is_whole else arrays.as_objects(found))
    except TypeError:  # lists, which name no node
        return np.full(len(names), -1)


def _has_nodes_in_other_order(names: Any, labels: Labels) -> bool:
    if len(names) != len(labels):
        return False
    nodes = _nodes_of(names, labels)
    is_each = (nodes >= 0).all() and arrays.mask_of(nodes, len(nodes)).all()
    return bool(is_each and (nodes != np.arange(len(nodes))).any())


def _notice_other_orders(data: Any, rows: Column, labels: Labels) -> None:
    """For rows without labels, whose numbers or one of whose columns may be meant as such."""
    names, columns = frame_columns(data) or ((), ())
    for name, column in zip(names, columns, strict=True):
        if str(name).lower() in ("node", "vertex", "id", "label", "name") and (
            _has_nodes_in_other_order(column, labels)
        ):
            notice(
                f"data[{name!r}] has the nodes in another order, but rows go by position; "
                "make that column the index of a pandas frame to go by label"
            )
    is_numbered = labels.dtype == np.int64 and not isinstance(labels.column, range)
    is_counted = is_numbered and has_index(rows if isinstance(rows, Spread) else data)
    if is_counted and indexes.joined(per_chunk(labels.array, _survey)).is_shuffled_range:
        notice(
            "the nodes are the numbers from 0 in another order than the rows of data, which go by "
            "position; pass data.rename_axis('node') to go by label, or else data.values"
        )


def _survey(labels: Array) -> indexes.Survey:
    return indexes.survey(index_of(labels))


def _lacking(node: Any) -> InputError:
    return InputError(f"data has no row for the node {node!r}")
