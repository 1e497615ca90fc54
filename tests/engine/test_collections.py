"""Dask collections go in and come out, with the answers of the same input in this process."""

import gc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import GRAPH_JOBS, SEQUENCE_JOBS, assert_same, edge_frame, table
from ring import eventually, tasks_on
from strategies import hubs, runners

import phasedask as ph

chunkings = st.lists(st.integers(0, 60), max_size=4).map(sorted)


def chunked(values, cuts, unknown=False):
    """With chunks that are uneven, perhaps empty, and perhaps of unknown lengths."""
    sizes = tuple(np.diff([0, *np.minimum(cuts, len(values)), len(values)]).astype(int).tolist())
    array = da.from_array(values, (sizes, *values.shape[1:]))
    return array[da.ones(len(values), dtype=bool, chunks=(sizes,))] if unknown else array


@pytest.mark.parametrize("name", SEQUENCE_JOBS)
@settings(max_examples=settings().max_examples // 12)
@given(st.integers(0, 60), chunkings, chunkings, st.booleans(), runners)
def test_any_chunks_of_sequences(name, count, cuts, other_cuts, unknown, runner):
    local = table(count)
    spread = {
        key: chunked(local[key].to_numpy(), (cuts, other_cuts)[number % 2], unknown)
        for number, key in enumerate(local)
    }
    assert_same(SEQUENCE_JOBS[name](spread, runner), SEQUENCE_JOBS[name](local, None))


@pytest.mark.parametrize("name", SEQUENCE_JOBS)
def test_series_on_a_cluster(client, name):
    local = table(300)
    result = SEQUENCE_JOBS[name](dd.from_pandas(local, 4), ph.Runner(client, shards=2))
    assert_same(result, SEQUENCE_JOBS[name](local, None), client)


@pytest.mark.parametrize("name", GRAPH_JOBS)
@settings(max_examples=settings().max_examples // 12)
@given(st.integers(1, 40), st.booleans(), st.sampled_from(["dense", "sparse", "text"]), runners)
def test_any_frame_of_edges(name, edges, directed, labels, runner):
    frame, directed = edge_frame(edges, labels), directed or name == "dag"
    graphs = [
        ph.Graph.from_frame(edges, "u", "v", "w", directed=directed)
        for edges in (dd.from_pandas(frame, 3), frame)
    ]
    source = frame.u[0]
    assert_same(
        GRAPH_JOBS[name](graphs[0], source, runner), GRAPH_JOBS[name](graphs[1], source, None)
    )


@pytest.fixture(scope="module", autouse=True)
def nothing_stays_on_the_cluster(shared_client):
    yield
    assert eventually(lambda: gc.collect() >= 0 and tasks_on(shared_client) == 0)


@pytest.fixture(scope="module", params=["parquet", "csv"])
def stored(request, shared_client, tmp_path_factory):
    frame = edge_frame(2000, "sparse" if request.param == "parquet" else "text")
    folder, parts = tmp_path_factory.mktemp("edges"), dd.from_pandas(frame, 5)
    if request.param == "parquet":
        parts.to_parquet(folder)
        parts = dd.read_parquet(folder)
    else:
        parts = dd.read_csv(parts.to_csv(folder / "*.csv", index=False))
    graph = ph.Graph.from_frame(parts, "u", "v", "w").persist(ph.Runner(shared_client, shards=2))
    return graph, ph.Graph.from_frame(frame, "u", "v", "w"), frame.u[0]


@pytest.mark.parametrize("name", GRAPH_JOBS)
def test_a_graph_kept_on_the_workers(client, stored, name):
    graph, local, source = stored
    result = GRAPH_JOBS[name](graph, source, None)
    assert_same(result, GRAPH_JOBS[name](local, source, None), client)
    assert len(result.trace.workers) == 2


def test_what_a_kept_graph_tells(client, stored):
    graph, local, source = stored
    assert repr(graph) == repr(local)
    assert np.array_equal(graph.nodes.compute(scheduler=client), local.nodes)
    ours, theirs = (ph.shortest_paths(given, source, predecessors=True) for given in (graph, local))
    farthest = local.nodes[np.where(theirs.distances < np.inf, theirs.distances, -1).argmax()]
    assert ours.path(farthest) == theirs.path(farthest) != []
    assert ph.maximal_matching(graph).edges == ph.maximal_matching(local).edges
    order = local.nodes[::-1]
    ours, theirs = (ph.maximal_independent_set(given, order=order) for given in (graph, local))
    assert np.array_equal(ours.nodes.compute(scheduler=client), theirs.nodes)
    with pytest.raises(ph.InputError, match="not a vertex"):
        ph.shortest_paths(graph, "nowhere")


@pytest.mark.parametrize("shards", [None, 1, 3])
def test_a_kept_graph_on_other_runners(client, stored, shards):
    graph, local, source = stored
    for runner in (ph.Runner(shards=shards), ph.Runner(client, shards=shards)):
        result = GRAPH_JOBS["color"](graph, source, runner)
        assert_same(result, GRAPH_JOBS["color"](local, source, None), runner.client)
        assert shards in (None, result.trace.plan.shards)


@pytest.mark.parametrize("name", [name for name in GRAPH_JOBS if name != "dag"])
def test_a_local_graph_is_sent_once(client, name):
    matrix = hubs(3000, 30_000)
    graph = ph.Graph.from_scipy(matrix).persist(ph.Runner(client, shards=2))
    expected = GRAPH_JOBS[name](matrix, 0, None).to_pandas()
    assert GRAPH_JOBS[name](graph, 0, None).to_pandas().equals(expected)
    with ph.traces() as traces:
        assert GRAPH_JOBS[name](graph, 0, None).to_pandas().equals(expected)
    assert [trace.algorithm == "persist" for trace in traces] == [False]


@pytest.mark.parametrize("options", [{"shards": 1, "threads": 3}, {"shards": 3}])
def test_blocks_of_lis_span_chunks(options):
    values = np.random.default_rng(0).random(300_000)
    spread = chunked(values, [1, 1, 65_536, 70_001, 70_002, 299_999])
    assert_same(
        *(ph.lis(given, decreasing=True, runner=ph.Runner(**options)) for given in (spread, values))
    )


def test_each_partition_is_read_once_and_shards_balance_edges():
    reads, matrix = [], hubs(5000, 100_000).tocoo()
    frame = pd.DataFrame({"u": matrix.row, "v": matrix.col})
    parts = dd.from_pandas(frame, 4).map_partitions(
        lambda part: reads.append(0) or part, meta=frame[:0]
    )
    graph = ph.Graph.from_frame(parts, "u", "v").persist(ph.Runner(shards=4))
    owned = ph.shortest_paths(graph, 0).distances.chunks[0]
    assert len(reads) == 4
    sizes = np.add.reduceat(np.bincount(frame.u, minlength=5000) + 1, np.cumsum([0, *owned[:-1]]))
    assert sizes.max() < 1.1 * sizes.mean()


def test_edges_as_dask_arrays_and_listed_nodes():
    u, v, nodes = np.array([5, 7, 5]), np.array([7, 9, 9]), [9, 8, 7, 5]
    graph = ph.Graph.from_edges(chunked(u, [1]), chunked(v, [2], True), [1, 2, 5], nodes=nodes)
    assert ph.shortest_paths(graph, 5).distances.compute().tolist() == [3, np.inf, 1, 0]
    empty = ph.Graph.from_edges(chunked(u[:0], []), v[:0]).persist(ph.Runner(shards=3))
    assert (empty.n_nodes, empty.n_edges, ph.greedy_coloring(empty).count) == (0, 0, 0)


def test_times_in_zones_and_text_groups_and_missing_values():
    start = pd.date_range("2025-03-29", periods=6, freq="12h", tz="CET")
    frame = pd.DataFrame({"a": start, "b": start + pd.Timedelta("20h"), "g": list("xyxyyx")})
    parts = dd.from_pandas(frame.assign(n=pd.array([1, 2, 3, 4, None, 6], "Int64")), 3)
    results = [
        ph.select_activities(table.a, table.b, groups=table.g, runner=ph.Runner(shards=2))
        for table in (parts, frame)
    ]
    assert_same(*results)
    with pytest.raises(ph.InputError, match=r"values\[4\] is"):
        ph.lis(parts.n)


def test_a_result_stands_beside_its_input(client, tmp_path):
    parts = dd.from_pandas(pd.DataFrame({"rank": [3, 1, 2], "name": list("abc")}), 2)
    result = ph.lis(parts["rank"], runner=ph.Runner(client, shards=2))
    result.to_dask(parts).to_parquet(
        tmp_path, write_index=False, compute_kwargs={"scheduler": client}
    )
    written = pd.read_parquet(tmp_path).to_dict("list")
    assert written == {
        "rank_": [3, 1, 2],
        "name": list("abc"),
        "rank": [1, 1, 2],
        "selected": [False, True, True],
    }


def test_results_and_graphs_leave_with_their_handles(client):
    before, runner = tasks_on(client), ph.Runner(client, shards=2)
    graph = ph.Graph.from_frame(dd.from_pandas(edge_frame(50, "dense"), 2), "u", "v")
    result = ph.greedy_coloring(graph.persist(runner))
    assert tasks_on(client) > before
    del result
    gc.collect()
    assert eventually(lambda: tasks_on(client) <= before)


BAD = np.array([1.0, 2, 3, np.nan, 5, np.nan])
LYING = da.from_delayed(dask.delayed(np.arange)(5), (4,), int)


def frame_of(**columns):
    return ph.Graph.from_frame(dd.from_pandas(pd.DataFrame(columns), 2), *columns)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: ph.lis(chunked(BAD, [2]), runner=r), r"values\[3\] is NaN"),
        (lambda r: ph.lis(da.ones((2, 2)), runner=r), "one-dimensional"),
        (lambda r: ph.lis(da.from_array(np.array(["a"])), runner=r), "Dask collection of"),
        (lambda r: ph.lis(LYING, runner=r), "should be 4 long, but is 5"),
        (
            lambda r: ph.lis(da.from_delayed(dask.delayed(np.ones)(4), (4,), int), runner=r),
            "int64, but is float64",
        ),
        (lambda r: ph.lis(da.ones(3), weights=da.ones(4), runner=r), "weights has 4"),
        (lambda r: ph.huffman(2 - da.arange(6), runner=r), r"frequencies\[3\] is -1"),
        (lambda r: ph.huffman(da.full(6, 2**61), runner=r), r"frequencies\[3\] takes the total"),
        (lambda r: ph.select_activities(da.arange(6), da.full(6, 3), runner=r), r"end\[4\] is 3"),
        (lambda r: ph.select_activities(da.ones(2), da.full(2, 2**60), runner=r), "no one unit"),
        (lambda r: ph.knapsack(da.arange(6)[::-1], da.ones(6), 9, runner=r), r"weights\[5\] is 0"),
        (
            lambda r: ph.knapsack(da.arange(6, 0, -1), da.arange(6) << 60, 4, runner=r),
            r"values\[5\]",
        ),
        (lambda r: ph.list_rank(da.arange(6) + 1, runner=r), r"successor\[5\] is 6"),
        (
            lambda r: ph.shortest_paths(
                frame_of(u=[1, 2, 3], v=[2, 3, 4], w=[1, 1, -1]), 1, runner=r
            ),
            r"3 to 4 \(position 2\) has the negative",
        ),
        (
            lambda r: ph.shortest_paths(frame_of(u=["a", "b", None], v=list("bca")), "a", runner=r),
            r"frame\['u'\]\[2\] is missing",
        ),
        (lambda r: ph.greedy_coloring(frame_of(u=[1, 2], v=["a", "b"]), runner=r), "sortable"),
        (
            lambda r: ph.maximal_matching(frame_of(u=[1], v=[2]), order=[(1, 2)], runner=r),
            "heaviest",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ph.InputError, match=message):
        call(ph.Runner(shards=3))


def test_the_first_bad_position_is_named_on_a_cluster_too(client):
    with pytest.raises(ph.InputError, match=r"values\[3\]") as caught:
        ph.lis(chunked(BAD, [2]), runner=ph.Runner(client, shards=3))
    assert caught.value.position == 3


def test_a_call_runs_where_its_input_lies(client):
    ranks = ph.lis(ph.lis(client.persist(da.arange(5))).ranks).ranks
    gc.collect()
    assert ranks.compute(scheduler=client).tolist() == [1, 2, 3, 4, 5]
