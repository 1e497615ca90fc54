"""GraphML, GEXF, GML, Pajek, JSON, SIF, TNTP and Feather, and the formats that are only named."""

import gzip
import io
import json
import random
import warnings

import networkx as nx
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pytest
import reading
from hypothesis import given
from hypothesis import strategies as st
from reading import arcs_in, values_in

import phasedask as ph

save = reading.save


def written(write, *given, **options):
    write(*given, stream := io.BytesIO(), **options)
    return stream.getvalue()


WRITERS = {
    "graphml": lambda G: written(nx.write_graphml, G),
    "gexf": lambda G: written(nx.write_gexf, G),
    "gml": lambda G: written(nx.write_gml, G),
    "net": lambda G: written(nx.write_pajek, G),
    "json": lambda G: json.dumps(nx.node_link_data(G, edges="links")).encode(),
}
LABELS = ["Zürich", "New York", "007", "a"]


@given(
    st.sampled_from([*WRITERS]),
    st.sampled_from([nx.MultiGraph, nx.MultiDiGraph]),
    st.sampled_from([LABELS, [7, 3, 5, 100]]),
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 2), st.sampled_from([0.0, 0.1, 2.5])),
        min_size=1,
    ),
    st.booleans(),
)
def test_what_networkx_writes(tmp_path_factory, suffix, kind, labels, edges, is_named):
    G = nx.empty_graph(labels, kind)
    G.add_weighted_edges_from((labels[u], labels[v], weight) for u, v, weight in edges)
    path = tmp_path_factory.mktemp("formats") / (f"g.{suffix}.gz" if is_named else "g")
    path.write_bytes(gzip.compress(WRITERS[suffix](G)))
    with warnings.catch_warnings(action="ignore"):
        graph, arcs = ph.read_graph(path), arcs_in(path)
    assert (graph.nodes.tolist(), graph.directed) == (labels, G.is_directed())
    assert arcs == set(G.to_directed().edges(data="weight"))


GRAPHML = """<?xml version="1.0" encoding="{}"?>{}
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d" for="edge" attr.name="length" attr.type="string"/><graph edgedefault="directed">
<node id="é"/><node id="{}"/><edge id="0" source="é" target="b"><data key="d">8.5</data></edge>
<edge id="0" source="é" target="b"><data key="d">9</data></edge><edge source="b" target="é"/>
</graph></graphml>"""


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1", "UTF-16"])
def test_an_attribute_is_chosen_as_a_column_is(save, encoding):
    path = save(GRAPHML.format(encoding, "", "b").encode(encoding), "g.graphml")
    with pytest.warns(ph.InputNotice, match="edges without 'length' weigh 1, as edge 3 does"):
        assert arcs_in(path, weight="length") == {("é", "b", 8.5), ("é", "b", 9), ("b", "é", 1)}
    with pytest.warns(ph.InputNotice, match="left out the numbers in 'length'"):
        ph.read_graph(path)
    with pytest.raises(ph.InputError, match="no edge has the attribute 'time'; they have 'length'"):
        ph.read_graph(path, weight="time")


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16"])
@pytest.mark.parametrize("is_external", [False, True])
def test_entities_are_never_expanded(save, encoding, is_external):
    value = f'SYSTEM "{save("b", "label.txt").as_uri()}"' if is_external else '"b"'
    content = GRAPHML.format(encoding, f"<!DOCTYPE graphml [<!ENTITY e {value}>]>", "&e;")
    for format in ("graphml", "gexf"):
        with pytest.raises(ph.InputError, match="never expanded"):
            ph.read_graph(save(content.encode(encoding), "g.xml"), format=format)


TNTP = """<NUMBER OF ZONES> 1\n<NUMBER OF NODES> 3\n<FIRST THRU NODE> {}\n<NUMBER OF LINKS> 2
<END OF METADATA>\n\n~ \tTail\tHead\tCapacity (veh/h)\tLength (ft)\tFree Flow Time (min)\t;
\t1\t2\t900\t6\t1.5\t;\n2 1 900 7 2.5;\n"""
PAJEK = "% c\n*Vertices 4\n*Arcs\n1 2 0.5 c Blue\n*Edges\n2 3 c Red\n*Arcslist\n4 1 2\n"
DEFAULT = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" {} attr.name="weight" attr.type="double"><default>5</default></key>
<graph edgedefault="directed"><edge source="1" target="2"><data key="w">2</data></edge>
<edge source="2" target="1"/></graph></graphml>"""
GML = """graph [ node [ id 1 ] node [ id 2 ]
edge [ source 1 target 2 value 3 ] edge [ source 2 target 1 value 4 ] ]"""


@pytest.mark.parametrize(
    ("name", "content", "options", "arcs"),
    [
        ("g", TNTP.format(1), {"weight": "free_flow_time"}, {(1, 2, 1.5), (2, 1, 2.5)}),
        ("g", PAJEK, {}, {(1, 2, 0.5), (2, 3, 1), (3, 2, 1), (4, 1, 1), (4, 2, 1)}),
        ("g", "*Vertices 2\n*Matrix :1\n0.0 2.5\n-1\n0\n", {}, {(1, 2, 2.5), (2, 1, -1)}),
        ("g", "*Vertices 3 1\n*Matrix\n0 4\n*Arcs\n1 2\n", {}, {(1, 3, 4), (3, 1, 4), (1, 2, 1)}),
        *(
            ("g", DEFAULT.format(scope), {}, {(1, 2, 2), (2, 1, weight)})
            for scope, weight in (('for="all"', 5), ("", 5), ('for="edge"', 5), ('for="node"', 1))
        ),
        ("g", GML, {"weight": "value"}, {(1, 2, 3), (2, 1, 3), (1, 2, 4), (2, 1, 4)}),
        ("g.sif", "a b\tpp\tc\td\nalone\n", {}, {("a b", "c", 1), ("a b", "d", 1)}),
        ("g.sif", "a pp \u00e9\ne\u0301 pp b\n", {}, {("a", "\u00e9", 1), ("\u00e9", "b", 1)}),
        ("g.sif", "1 pp 2\n", {"directed": False}, {(1, 2, 1), (2, 1, 1)}),
        ("g.col", "p edge 2 1\nn 1 4\ne 1 2\nn 2 1\n", {}, {(1, 2, 1), (2, 1, 1)}),
    ],
)
@pytest.mark.filterwarnings("ignore::phasedask.InputNotice")
def test_files_as_people_write_them(save, name, content, options, arcs):
    assert arcs_in(save(content, name), **options) == arcs


def test_zones_that_may_not_be_passed_through(save):
    with pytest.warns(ph.InputNotice, match="may not pass through the zones below node 2"):
        assert ph.read_graph(save(TNTP.format(2)), weight="length").n_nodes == 3


TABLE = pa.table({"from": pa.array(["a", "b"] * 9).dictionary_encode(), "to": ["b", "c"] * 9})
FEATHERS = [
    *(
        written(pyarrow.feather.write_feather, TABLE, compression=codec)
        for codec in ("uncompressed", "lz4", "zstd")
    ),
    written(pl.from_arrow(TABLE).write_ipc, compression="zstd"),
]


@pytest.mark.parametrize("content", FEATHERS, ids=["plain", "lz4", "zstd", "polars"])
def test_feather(save, content):
    assert arcs_in(save(content, "g")) == {("a", "b", 1), ("b", "c", 1)}


@pytest.mark.parametrize(
    "column",
    [
        pa.array(np.zeros(10**6)),
        pa.nulls(10**6),
        pa.DictionaryArray.from_arrays([0] * 1000, ["x" * 1000]),
    ],
    ids=["compressed", "nulls", "dictionary"],
)
def test_a_small_feather_file_that_unpacks_past_the_limit(save, column):
    content = written(
        pyarrow.feather.write_feather, pa.table({"u": column, "v": column}), compression="zstd"
    )
    with pytest.raises(ph.InputError, match="unpacks to more than the limit"):
        ph.read_graph(save(content), max_bytes=100_000)


@pytest.mark.parametrize("kind", [*WRITERS, "feather", "tntp"])
@pytest.mark.filterwarnings("ignore::phasedask.InputNotice")
def test_a_damaged_file_is_read_or_refused(save, kind):
    G, draw, refused = nx.DiGraph([("a", "b", {"weight": 2})]), random.Random(0), 0
    whole = {"feather": FEATHERS[1], "tntp": TNTP.format(1).encode()}.get(kind) or WRITERS[kind](G)
    for _ in range(150):
        at = draw.randrange(len(whole))
        content = (
            whole[:at]
            + draw.choice([b"", b"9", b"\xff", b'"'])
            + whole[at + draw.choice([1, 999]) :]
        )
        try:
            ph.read_graph(save(content, f"g.{kind}"), max_bytes=10**6)
        except ph.InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g", "", "empty"),
        ("g.gr", " \r\n\n", "empty"),
        ("g", "*Vertices 1000000000000\n", "more than the"),
        ("g", "*Vertices 2\n*Edges\n1 3\n", "line 3: '3' is not a vertex from 1 to 2"),
        ("g", "*Vertices 2\n*Vector\n0 1\n", r"not '\*Vector'"),
        ("g", "*Vertices 2\n*Matrix\n0 1\n1\n", "line 2: 4 entries of the matrix are promised"),
        ("g", "*Vertices 2\n*Matrix\n0 1\n1 0 1\n", "but the file holds 5"),
        ("g", "*Vertices 2\n*Matrix\n0 1\n1 x\n", "line 4: expected a number in the matrix"),
        ("g", TNTP.format(1).replace("LINKS> 2", "LINKS> 3"), "3 links are promised"),
        ("g.json", '{"nodes": [{"id": "a"}], "links": [{"source": 0, "target": 0}]}', "only those"),
        ("g.json", '{"type": "FeatureCollection", "features": []}', "not GeoJSON"),
        ("g.json", "[" * 100_000, "cannot be read as node-link JSON"),
        ("g.sif", "a pp\n", "line 1: expected a vertex, a kind"),
        ("g", "%%MatrixMarket matrix coordinate pattern general\n%3 3 1\n2 1\n", "--format table"),
        ("g", "digraph G {\n a -> b\n}\n", "Graphviz"),
        ("g", '<?xml version="1.0"?>\n<osm version="0.6">', "OpenStreetMap"),
        ("g", "<!DOCTYPE html>\n<html>", "HTML"),
        ("g", b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        ("g.adjlist", "1 2 3\n2 3 4\n", "by its name this is a list of neighbours"),
    ],
)
def test_refusals(save, name, content, message):
    with pytest.raises(ph.InputError, match=message):
        ph.read_graph(save(content, name))


def test_records_come_from_feather_too(save):
    content = written(pyarrow.feather.write_feather, pa.table({"x": [3, 1]}))
    assert values_in(save(content)) == [3, 1]
    with pytest.raises(ph.InputError, match="iCalendar"):
        values_in(save("BEGIN:VCALENDAR\nVERSION:2.0\n"))
