"""Rows go by position, and a user is told if an index has them in another order."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasedask as ph

POINTS = pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 4]})
CALLS = {
    "lis": lambda one, other: ph.lis(one, weights=other),
    "activities": lambda one, other: ph.select_activities(one, other + 9),
    "knapsack": lambda one, other: ph.knapsack(one, other, 9),
    "edges": lambda one, other: ph.Graph.from_edges(one, one, other),
    "interpolate": lambda one, other: ph.delaunay(POINTS.set_axis(one.index)).interpolate(
        other, [[1, 1]]
    ),
}


def notes_of(call, *given):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        call(*given)
    return [str(note.message) for note in notes if note.category is ph.InputNotice]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("index", [None, [*"abc"], [7, 3, 5], [(0, 1), "a", 2]])
def test_columns_with_the_same_labels(call, index):
    one = pd.Series([1, 2, 3], index)
    (note,) = notes_of(CALLS[call], one, one.iloc[[2, 0, 1]])
    assert "in another order" in note
    assert not notes_of(CALLS[call], one.iloc[[2, 0, 1]], one.iloc[[2, 0, 1]] * 2)
    assert not notes_of(CALLS[call], one, one.set_axis([*"xyz"]))


@given(st.permutations("abcde"), st.permutations("abcde"), st.integers(0, 3), st.integers(1, 3))
def test_dask_series_in_any_partitions(first, second, partitions, others):
    one, other = (pd.Series(range(5), index) for index in (first, second))
    one = dd.from_pandas(one, partitions, sort=False) if partitions else one
    notes = notes_of(CALLS["lis"], one, dd.from_pandas(other, others, sort=False))
    assert len(notes) == (first != second)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_objects_that_are_numbered(is_lazy):
    def series(values):
        return dd.from_pandas(pd.Series(values), 2, sort=False) if is_lazy else pd.Series(values)

    shuffled, in_order = {2: 0, 0: -1, 1: 0}, {0: -1, 1: 0, 2: 0}
    assert "parent.sort_index()" in notes_of(ph.contract_tree, series({1: -1, 0: 0}))[0]
    assert "values.sort_index()" in notes_of(ph.contract_tree, [-1, 0, 0], series(shuffled))[0]
    assert not notes_of(ph.contract_tree, series(in_order), series(in_order))
    mesh = ph.delaunay(np.array(POINTS))
    assert "values.sort_index()" in notes_of(mesh.interpolate, series(shuffled), [[1, 1]])[0]


def test_points_in_a_dask_frame():
    mesh = ph.delaunay(dd.from_pandas(POINTS.set_axis([*"abc"]), 2))
    assert notes_of(mesh.interpolate, pd.Series([1, 2, 3], [*"cab"]), [[1, 1]])
    assert not notes_of(mesh.interpolate, pd.Series([1, 2, 3], [*"abc"]), [[1, 1]])
