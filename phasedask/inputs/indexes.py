"""The index of a Series or a frame, which may say that its rows are meant in another order.

Rows go by position. To pandas they go by label, so a user is told where the two would differ.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from phasedask.errors import notice


class Survey(NamedTuple):
    """As much of an index as it takes to compare its order. Those of its chunks add up."""

    rows: int
    is_default: bool  # pandas has only numbered the rows
    span: tuple[int, int] | None  # the least and the most, of integers
    rises: bool
    total: int  # of the labels' hashes
    moment: int  # of each hash times its position

    @property
    def is_shuffled_range(self) -> bool:
        return not self.is_default and not self.rises and self.span == (0, self.rows - 1)


def index_of_rows(values: Any) -> Any:
    """Of a Series, a frame or xarray's array in this process, and otherwise None."""
    if hasattr(values, "get_index") and hasattr(values, "dims") and values.dims:
        return values.indexes.get(values.dims[0])
    return index if hasattr(index := getattr(values, "index", None), "get_indexer") else None


def may_be_row_numbers(index: Any) -> bool:
    """Integers without a name are what sorting or filtering leaves of pandas' own numbers."""
    return index.name is None and index.dtype.kind in "iu"


def is_default(index: Any) -> bool:
    """A chunk of a Dask frame may count from anywhere."""
    return index.name is None and getattr(index, "step", None) == 1


def survey(index: Any) -> Survey:
    import pandas as pd

    if is_default(index) or not len(index):
        return Survey(len(index), True, None, True, 0, 0)
    is_whole = index.dtype.kind in "iu" and not index.hasnans
    span = (int(index.min()), int(index.max())) if is_whole else None
    labels = index.map(str) if index.dtype == object else index  # pandas cannot hash all objects
    hashes = np.asarray(pd.util.hash_pandas_object(labels, categorize=False))
    sums = hashes.sum(), hashes @ np.arange(len(index), dtype=np.uint64)
    return Survey(len(index), False, span, index.is_monotonic_increasing, *map(int, sums))


def joined(parts: Sequence[Survey]) -> Survey:
    parts, rows, total, moment = [part for part in parts if part.rows], 0, 0, 0
    for part in parts:
        moment += part.moment + rows * part.total
        rows, total = rows + part.rows, total + part.total
    spans = [part.span for part in parts if part.span]
    span = (min(spans)[0], max(most for _, most in spans)) if spans else None
    rises = all(part.rises for part in parts) and all(a[1] < b[0] for a, b in pairwise(spans))
    are_default = all(part.is_default for part in parts)
    return Survey(rows, are_default, span, rises, total % 2**64, moment % 2**64)


def compare_orders(found: Survey, name: str, first: Survey | None, first_name: str) -> None:
    """Without a `first`, the objects are numbered from 0."""
    if first is None or first.is_default or found.is_default:
        differs = found.is_shuffled_range or (first is not None and first.is_shuffled_range)
    else:
        differs = found.total == first.total and found.moment != first.moment
    if differs:
        way = "sort_index()" if first is None else f"loc[{first_name}.index]"
        notice(
            f"the index of {name} is in another order than {first_name}, but rows go by position; "
            f"pass {name}.{way} to go by label, or {name}.to_numpy() to keep this order"
        )


def compare_columns(**columns: Any) -> None:
    """Each of those in this process with the first that has an index."""
    found = {name: index_of_rows(column) for name, column in columns.items()}
    indexed = [(name, index) for name, index in found.items() if index is not None]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            compare_orders(survey(index), name, survey(indexed[0][1]), indexed[0][0])
