"""`run_dag` gives each node its own row and its own earlier value, or says why it cannot."""

import graphlib
import pickle
from pathlib import Path

import dask.dataframe as dd
import networkx as nx
import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph

pytestmark = pytest.mark.filterwarnings("error::phasedask.InputNotice")

LABELS = [[*"abcdef"], [*range(6)], [70, -1, 2**62, 5, 3, 9], [(i // 2, i % 2) for i in range(6)]]
BACKWARDS = nx.DiGraph([(2, 1), (1, 0)])


def datum(node, inputs, own):
    return own


compiled_datum = numba.njit(datum)


def rows_given(dag, data, **options):
    return ph.run_dag(dag, datum, data=data, **options).to_pandas().value.tolist()


@given(st.sampled_from(LABELS), st.data(), st.integers(0, 3), st.booleans(), runners)
def test_rows_go_to_the_nodes_that_index_them(labels, data, partitions, is_frame, runner):
    nodes = data.draw(st.permutations(labels))[: data.draw(st.integers(1, 6))]
    listed = data.draw(st.permutations(labels))
    rain = pd.Series(map(labels.index, listed), pd.Index(listed, tupleize_cols=False), name="rain")
    rain = (rain.to_frame() if is_frame else rain).rename_axis("node")
    if partitions and labels is not LABELS[-1]:
        rain = dd.from_pandas(rain, partitions, sort=False)
    found = rows_given(nx.path_graph(nodes, nx.DiGraph), rain, runner=runner)
    assert [row["rain"] if is_frame else row for row in found] == [*map(labels.index, nodes)]


def test_a_graph_and_its_data_on_the_workers(client):
    names = [f"n{number}" for number in range(300)]
    edges = dd.from_pandas(pd.DataFrame({"u": names[:-1], "v": names[1:]}), 3)
    rain = pd.Series(np.arange(300.0), names).sample(frac=1, random_state=0)
    result = ph.run_dag(
        ph.Graph.from_frame(edges, "u", "v"),
        compiled_datum,
        data=dd.from_pandas(rain, 4, sort=False),
        runner=ph.Runner(client, shards=3),
    )
    assert result.to_pandas().value.to_dict() == rain.to_dict()


def test_other_things_with_labels():
    assert rows_given(BACKWARDS, {0: "a", 1: "b", 2: "c", 9: "z"}) == [*"cba"]
    assert rows_given(BACKWARDS, xr.DataArray([5, 6, 7], {"node": [0, 1, 2]})) == [7, 6, 5]
    assert ph.lis(xr.DataArray([5, 7, 6], {"day": [0, 1, 2]})).ranks.tolist() == [1, 2, 2]
    cells = pd.Series([1, 2], pd.MultiIndex.from_tuples([(0, 0), (0, 1)]))
    assert rows_given(nx.DiGraph([((0, 1), (0, 0))]), cells) == [2, 1]
    days = pd.date_range("2025-01-01", periods=2, tz="Europe/Paris")
    assert rows_given(nx.DiGraph([days[::-1]]), pd.Series([1, 2], days)) == [2, 1]


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("index", "rows", "message"),
    [
        (None, [10, 20, 30], "go by position; pass data.rename_axis"),
        ([1, 0, 2], [30, 10, 20], "by its index, which has no name"),
        ([0, 2, 5], [10, 20, 30], "does not hold the nodes"),
        (["0", "1", "2"], [10, 20, 30], "begins with '0', does not hold the nodes"),
    ],
)
def test_an_index_that_may_mean_either(index, rows, message, is_lazy):
    rain = pd.Series([10, 20, 30], index)
    with pytest.warns(ph.InputNotice, match=message):
        assert rows_given(BACKWARDS, dd.from_pandas(rain, 2, False) if is_lazy else rain) == rows


def test_plain_rows_go_by_position_with_no_note():
    for nodes in ([*"cba"], [0, 1, 2], [7, 0, 1]):
        assert rows_given(nx.path_graph(nodes, nx.DiGraph), pd.Series([1, 2, 3])) == [1, 2, 3]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series([1, 2, 3], [*"abx"]), "no row for the node 'c'"),
        (pd.Series([1, 2], [*"ab"]), "no row for the node 'c'"),
        ({"a": 1, "b": 2}, "no row for the node 'c'"),
        (pd.Series([1, 2, 3, 4], [*"abca"]), "several rows for the node 'a'"),
    ],
)
def test_labels_that_do_not_fit(data, message):
    with pytest.raises(ph.InputError, match=message):
        rows_given(nx.path_graph("abc", nx.DiGraph), data)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_that_holds_the_nodes(library):
    with pytest.warns(ph.InputNotice, match=r"data\['node'\] has the nodes in another order"):
        rows_given(nx.path_graph("cab", nx.DiGraph), library.DataFrame({"node": [*"abc"]}))


def test_a_series_among_the_args_of_a_compiled_function():
    read = numba.njit(lambda node, inputs, rain: rain[node])
    with pytest.warns(ph.InputNotice, match=r"args\[0\] is indexed by the nodes"):
        ph.run_dag(BACKWARDS, read, args=(pd.Series([1.0, 2.0, 3.0]),))


@pytest.mark.parametrize("dtype", ["Int64", "UInt64"])
def test_large_integers_with_a_gap(dtype):
    ids, path = pd.Series([2**60 + 1, None, 3], dtype=dtype), nx.path_graph(3, nx.DiGraph)
    frame = pd.DataFrame({"id": ids, "arrow": ids.astype("int64[pyarrow]"), "share": 0.5})
    first, gap, _ = ph.run_dag(path, datum, data=ids).values
    assert (first, type(first), np.isnan(gap)) == (2**60 + 1, int, True)
    assert rows_given(path, frame)[0].tolist() == (2**60 + 1, 2**60 + 1, 0.5)
    for data in (ids, frame):
        with pytest.raises(ph.InputError, match="floats would round"):
            ph.run_dag(path, compiled_datum, data=data)
        with pytest.raises(ph.InputError, match=r"data\[1\] is missing"):
            ph.run_dag(path, datum, data=dd.from_pandas(data, 2))
    for shared in (ids, ids.to_frame(), pd.DataFrame({"id": [2**60 + 1], "share": 0.5})):
        with pytest.raises(ph.InputError, match=r"args\[0\] is an array of object"):
            ph.run_dag(path, compiled_datum, args=(shared,))
    small = ph.run_dag(path, compiled_datum, data=ids % 2).values
    assert np.array_equal(small, [1, np.nan, 1], equal_nan=True)


def length(node, inputs, weights):
    return sum(inputs) + sum(weights)


EDGES = st.lists(st.tuples(st.integers(0, 1), st.integers(2, 3), st.integers(1, 2)), max_size=3)


@given(EDGES, EDGES, st.booleans(), st.booleans(), runners)
def test_a_result_is_resumed_only_on_its_own_graph(old, other, keep_going, is_same, runner):
    def run(edges, **options):
        columns = ([edge[part] for edge in edges] for part in range(3))
        dag = ph.Graph.from_edges(*columns, nodes=range(4))
        return ph.run_dag(dag, length, weights=True, **options)

    first, new = pickle.dumps(run(old, keep_going=keep_going)), old[::-1] if is_same else other
    if sorted(new) == sorted(old):
        resumed = run(new, resume=pickle.loads(first), runner=runner)
        assert resumed.values.tolist() == run(new).values.tolist()
    else:
        with pytest.raises(ph.InputError, match="a graph with other"):
            run(new, resume=pickle.loads(first), runner=runner)


@pytest.mark.slow
def test_resuming_on_the_workers(client):
    def run(runner=None, resume=None, **changes):
        edges = pd.DataFrame({"u": [*"abc"], "v": [*"bcd"], "w": [1, 2, 3]} | changes)
        dag = ph.Graph.from_frame(dd.from_pandas(edges, 2) if runner else edges, "u", "v", "w")
        return ph.run_dag(dag, length, weights=True, resume=resume, runner=runner)

    spread = ph.Runner(client, shards=2)
    for first in (run(), run(spread)):
        assert run(spread, first).to_pandas().value.tolist() == [0, 1, 3, 6]
        for changes in ({"w": [1, 2, 4]}, {"u": [*"aac"]}, {"v": [*"bcz"]}):
            with pytest.raises(ph.InputError, match="a graph with other"):
                run(spread, first, **changes)


def test_results_of_an_earlier_release_are_resumed():
    folder, dag = Path(__file__).parents[1] / "saved", nx.path_graph("cab", nx.DiGraph)
    plain, failed = pickle.loads((folder / "evaluations-0.2.0.pickle").read_bytes())
    assert ph.run_dag(dag, lambda *_: "new", resume=failed).values.tolist() == ["c", "new", "new"]
    with pytest.warns(ph.InputNotice, match="no record of its graph's edges"):
        assert ph.run_dag(dag, print, resume=plain).values.tolist() == [*"cab"]


NEEDS = st.dictionaries(st.integers(0, 7), st.sets(st.integers(0, 7), max_size=3))


@given(NEEDS, st.sampled_from([set, list, iter, dict.fromkeys]), runners)
def test_a_mapping_means_what_it_does_to_graphlib(needs, kind, runner):
    def run():
        dag = {node: kind(needed) for node, needed in needs.items()}
        return ph.run_dag(dag, lambda node, inputs: node + 2 * sum(inputs), runner=runner)

    try:
        order, expected = [*graphlib.TopologicalSorter(needs).static_order()], {}
    except graphlib.CycleError:
        with pytest.raises(ph.InputError, match="cycle"):
            run()
        return
    for node in order:
        expected[node] = node + 2 * sum(expected[other] for other in needs.get(node, ()))
    assert (result := run()).to_pandas().value.to_dict() == expected
    assert result.nodes.tolist()[: len(needs)] == [*needs]


def test_what_else_a_mapping_may_hold():
    weighted = ph.run_dag({"c": {"a": 2, "b": 5}, "b": {"a": 1}}, length, weights=True)
    assert weighted.to_pandas().value.to_dict() == {"c": 8, "b": 1, "a": 0}
    matrix = scipy.sparse.dok_array(np.array([[0, 4], [0, 0]]))
    assert ph.run_dag(matrix, length, weights=True).values.tolist() == [0, 4]
    for needed in ("dough", None, 3):
        with pytest.raises(ph.InputError, match=r"dag\['cake'\] must list the nodes"):
            ph.run_dag({"cake": needed}, print)
    with pytest.raises(ph.InputError, match="hashable"):
        ph.run_dag({"cake": [["dough"]]}, print)
