"""Graphs that are built, saved, opened again, turned round and handed to other libraries."""

import datetime as dt
import json
import pickle
from collections import Counter
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jobs import edge_frame

import phasedask as ph
from phasedask.engine.threads import using_threads
from phasedask.graph import saving
from phasedask.graph.graph import edges_of
from phasedask.graph.simple import simple_arcs

LABELS = [
    ["z", "007", "", "é\0"],
    [2**62, -5, 0, 9],
    [0, 1, 2, 3],
    [2**64 - 1, 5, 2**63, 0],
    [0.5, -1.0, 3.0, 1e300],
    [dt.date(2025, 1, day) for day in (4, 1, 2, 3)],
    [pd.Timestamp("2025-01-01") + pd.Timedelta(hours=hours) for hours in range(4)],
    [Decimal(text) for text in ("1.5", "2", "0", "-7")],
]


@st.composite
def tables(draw):
    nodes, weight = (
        draw(st.sampled_from(LABELS)),
        draw(st.sampled_from([[1], [0, 3, -2], [0.1, 2.0]])),
    )
    end = st.sampled_from(nodes)
    rows = draw(st.lists(st.tuples(end, end, st.sampled_from(weight)), max_size=9))
    u, v, weights = ([row[i] for row in rows] for i in range(3))
    options = {"nodes": nodes, "directed": draw(st.booleans())}
    return ph.Graph.from_edges(u, v, None if weight == [1] else weights, **options), rows


def rows_of(graph):
    return Counter(graph.to_pandas().itertuples(index=False, name=None))


@given(tables())
def test_a_saved_graph_is_the_same_graph(tmp_path, table):
    graph, rows = table
    graph.save(tmp_path / "g.arrow")
    opened = ph.read_graph(tmp_path / "g.arrow")
    assert (opened.nodes.tolist(), opened.directed) == (graph.nodes.tolist(), graph.directed)
    assert rows_of(opened) == Counter(rows)
    pd.testing.assert_frame_equal(opened.to_pandas(), graph.to_pandas())
    assert (edges_of(opened).negative is None) == all(row[2] >= 0 for row in rows)
    other = ph.read_graph(tmp_path / "g.arrow", directed=not graph.directed, weight=False)
    assert rows_of(other) == Counter((u, v, 1) for u, v, _ in rows)


@given(tables())
def test_the_ways_out(table):
    graph, rows = table
    back = [(v, u, weight) for u, v, weight in rows]
    assert rows_of(graph.reverse()) == Counter(back if graph.directed else rows)
    nodes, lightest = graph.nodes.tolist(), {}
    for u, v, weight in sorted(rows + back * (not graph.directed), key=lambda row: -row[2]):
        lightest[nodes.index(u), nodes.index(v)] = weight
    entries = graph.to_scipy().tocoo()
    assert dict(zip(zip(*entries.coords, strict=True), entries.data, strict=True)) == lightest
    expected = (nx.MultiDiGraph if graph.directed else nx.MultiGraph)()
    expected.add_nodes_from(nodes)
    expected.add_weighted_edges_from(rows)
    found = graph.to_networkx()
    assert (list(found), found.is_directed()) == (nodes, graph.directed)
    assert Counter(found.edges(data="weight")) == Counter(expected.edges(data="weight"))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("labels", ["dense", "sparse", "text"])
@pytest.mark.slow
def test_many_edges_are_built_on_threads(labels, directed):
    edges = edge_frame(600_000, labels)
    with using_threads(3):
        graph = ph.Graph.from_frame(edges, "u", "v", "w", directed=directed)
        simple = simple_arcs(edges_of(graph), weighted=True)
    assert graph.nodes.tolist() == sorted({*edges.u, *edges.v})
    expected = edges.sort_values("u", kind="stable")
    assert np.array_equal(graph.to_pandas().to_numpy(), expected.to_numpy())
    u, v = (pd.Index(graph.nodes).get_indexer(edges[end]) for end in "uv")
    both = pd.DataFrame({"u": np.r_[u, v], "v": np.r_[v, u], "w": np.tile(edges.w, 2)})
    heaviest = both[both.u != both.v].groupby(["u", "v"]).w.max()
    assert np.array_equal(simple.targets, heaviest.index.get_level_values("v"))
    assert np.array_equal(simple.weights, heaviest)


def test_version_1_opens():
    graph = ph.read_graph(Path(__file__).parents[1] / "saved" / "version-1.arrow")
    assert (graph.nodes.tolist(), graph.directed) == (["Thun", "Bern", "Genève", "Spiez"], False)
    assert rows_of(graph) == {
        ("Bern", "Thun", 28): 1,
        ("Bern", "Thun", 31): 1,
        ("Thun", "Spiez", 0): 1,
    }
    parts = ph.read_graph(Path(__file__).parents[1] / "saved" / "version-1-parts.arrow")
    assert rows_of(parts) == {(10, 30, 0.5): 1, (30, 20, 2.0): 1, (20, 20, 1.0): 1}


@pytest.mark.parametrize(
    "nodes", [[(0, 1), (1, 1)], [1, "a"], [1, 2.5], [2**70, 1], ["\ud800", "a"]]
)
def test_labels_that_arrow_cannot_hold_leave_the_old_file(tmp_path, nodes):
    (tmp_path / "g.arrow").write_text("old")
    with pytest.raises(ph.InputError, match="cannot be saved"):
        ph.Graph.from_edges(nodes[:1], nodes[1:]).save(tmp_path / "g.arrow")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_damage_anywhere_is_refused(tmp_path):
    ph.Graph.from_edges([1, 2], [2, 7], [1, 2]).save(tmp_path / "g.arrow")
    whole = (tmp_path / "g.arrow").read_bytes()
    for at in range(len(whole)):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            (tmp_path / "g.arrow").write_bytes(content)
            with pytest.raises(ph.InputError):
                ph.read_graph(tmp_path / "g.arrow")


def rows(*lists, kind="int32"):
    return pa.array(lists, pa.large_list(pa.type_for_alias(kind)))


@pytest.mark.parametrize(
    ("columns", "facts", "message"),
    [
        ({"targets": rows([2], [])}, {}, "vertex that is not there"),
        ({"targets": rows([-1], [])}, {}, "vertex that is not there"),
        ({"targets": rows([None], [])}, {}, "columns are not"),
        ({"targets": rows([1], [], kind="int64")}, {}, "columns are not"),
        ({"label": ["a", "a"]}, {}, "repeats the label"),
        ({"weights": rows([], [1], kind="float64")}, {}, "as many weights"),
        ({"weights": rows([np.nan], [], kind="float64")}, {}, "weight NaN"),
        ({}, {"directed": False}, "no reverse"),
        ({"given": [2, 0]}, {"directed": False}, "more edges"),
        ({}, {"vertices": 3}, "as many as it says"),
        ({}, {"vertices": "2"}, "description is damaged"),
        ({}, {"version": 2}, "version 2.*upgrade"),
    ],
)
def test_a_right_checksum_does_not_excuse_wrong_content(tmp_path, columns, facts, message):
    header = saving.Header(True, True, 2, 1)._asdict() | {"version": 1} | facts
    metadata = {saving.KEY: json.dumps({"checksum": "phasedask-crc32:00000000", **header})}
    table = pa.table({"label": ["a", "b"], "targets": rows([1], [])} | columns, metadata=metadata)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    content = sink.getvalue().to_pybytes()
    sealed = content.replace(b":00000000", b":" + saving.checksum_of(content)[0])
    (tmp_path / "g.arrow").write_bytes(sealed)
    with pytest.raises(ph.InputError, match=f"g.arrow.*{message}"):
        ph.read_graph(tmp_path / "g.arrow")


@pytest.mark.parametrize(("labels", "directed"), [("sparse", True), ("text", False)])
def test_a_graph_on_the_workers_is_a_folder(tmp_path, client, labels, directed):
    edges, path = edge_frame(900, labels), tmp_path / "g.arrow"
    local = ph.Graph.from_frame(edges, "u", "v", "w", directed=directed)
    lazy = ph.Graph.from_frame(dd.from_pandas(edges, 4), "u", "v", "w", directed=directed)
    lazy.persist(ph.Runner(client, shards=3)).save(path)
    assert len(list(path.iterdir())) == 3
    for runner in (ph.Runner(client, shards=2), ph.Runner(shards=5), None):
        opened = pickle.loads(pickle.dumps(ph.read_graph(path))).persist(runner)
        for ours, theirs in ((opened, local), (opened.reverse(), local.reverse())):
            assert (ours.to_scipy() != theirs.to_scipy()).nnz == 0
        found, expected = (
            ph.shortest_paths(given, edges.u[0]).to_pandas() for given in (opened, local)
        )
        pd.testing.assert_frame_equal(found, expected)
    assert (lazy.reverse().to_scipy() != local.reverse().to_scipy()).nnz == 0
    with pytest.raises(ph.InputError, match="this is a folder"):
        lazy.save(path)
    with pytest.raises(ph.InputError, match="open their folder"):
        ph.read_graph(path / "part-00001.arrow")
    (path / "part-00002.arrow").rename(path / "part-00001.arrow")
    with pytest.raises(ph.InputError, match="not that part"):
        ph.read_graph(path)
