"""METIS, Matrix Market, .npz, Parquet, and the comments of SNAP and KONECT."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import reading
import scipy.io
import scipy.sparse
from hypothesis import example, given
from hypothesis import strategies as st
from reading import arcs_in

import phasedask as ph

save = reading.save
pytestmark = pytest.mark.filterwarnings("ignore::phasedask.InputNotice")

BANNER = "%%MatrixMarket matrix coordinate "
REAL = BANNER + "real general\n"
VERTICES = 6
weighted_pairs = st.dictionaries(
    st.tuples(st.integers(0, VERTICES - 1), st.integers(0, VERTICES - 1)), st.integers(0, 99)
)


def matrix_of(pairs):
    rows, columns = np.array(list(pairs), int).reshape(-1, 2).T
    return scipy.sparse.coo_array((list(pairs.values()), (rows, columns)), (VERTICES, VERTICES))


def both_ways(pairs):
    lower = {(u, v): weight for (u, v), weight in pairs.items() if u >= v}
    return lower | {(v, u): weight for (u, v), weight in lower.items()}


def npz(matrix=None, **changes):
    matrix = scipy.sparse.csr_array([[0, 2], [3, 0]]) if matrix is None else matrix
    scipy.sparse.save_npz(stream := io.BytesIO(), matrix)
    if changes:
        arrays = {**np.load(io.BytesIO(stream.getvalue())), **changes}
        np.savez(stream := io.BytesIO(), **{k: v for k, v in arrays.items() if v is not None})
    return stream.getvalue()


def parquet(**columns):
    return pd.DataFrame(columns).to_parquet()


@given(
    weighted_pairs,
    st.sampled_from(["", "0", "1", "10", "11", "001", "010", "011", "100", "101", "110", "111"]),
    st.integers(0, 3),
    st.sampled_from(["\n", " \r\n", "\n% a comment\n"]),
)
def test_metis_with_every_fmt(save, pairs, fmt, ncon, ending):
    pairs = both_ways(pairs)
    has_size, has_vertex_weights, has_weights = map(int, fmt.zfill(3))
    ncon *= has_vertex_weights
    lines = ["% title", f"{VERTICES} {sum(u >= v for u, v in pairs)} {fmt} {ncon or ''}"]
    for vertex in range(VERTICES):
        words = [5] * (has_size + (ncon or has_vertex_weights))
        for (u, v), weight in pairs.items():
            words += [v + 1, weight][: 1 + has_weights] * (u == vertex)
        lines.append(" \t".join(map(str, words)))
    path = save(ending.join(lines) + ending, "g.graph")
    expected = {(u + 1, v + 1, weight if has_weights else 1) for (u, v), weight in pairs.items()}
    assert arcs_in(path) == arcs_in(path, directed=True) == expected
    graph = ph.read_graph(path)
    assert (graph.nodes.tolist(), graph.directed) == ([*range(1, VERTICES + 1)], False)


@given(weighted_pairs, st.sampled_from(["integer", "real", "pattern"]), st.booleans())
def test_whatever_scipy_writes_as_matrix_market(save, pairs, field, symmetric):
    pairs = both_ways(pairs) if symmetric else pairs
    symmetry = "symmetric" if symmetric else "general"
    scipy.io.mmwrite(stream := io.BytesIO(), matrix_of(pairs), field=field, symmetry=symmetry)
    path = save(stream.getvalue(), "unnamed")
    expected = {(u + 1, v + 1, 1 if field == "pattern" else w) for (u, v), w in pairs.items()}
    assert arcs_in(path) == arcs_in(path, directed=True) == expected
    assert (ph.read_graph(path).n_nodes, ph.read_graph(path).directed) == (VERTICES, not symmetric)


def test_metis_is_known_without_its_name(save):
    assert arcs_in(save("3 1\n3\n\n1\n", "unnamed")) == {(1, 3, 1), (3, 1, 1)}


def test_a_skew_symmetric_matrix_has_both_signs(save):
    path = save(BANNER + "real skew-symmetric\n2 2 1\n2 1 1.5\n", "a.mtx")
    assert arcs_in(path) == {(2, 1, 1.5), (1, 2, -1.5)}


@given(weighted_pairs, st.sampled_from(["csr", "csc", "coo", "bsr", "dia"]))
@example(pairs={(0, 2): 5, (0, 3): 0, (1, 2): 7}, kind="bsr")
def test_whatever_scipy_saves_as_npz(save, pairs, kind):
    matrix = matrix_of(pairs).asformat(kind)
    # These forms are padded with zeros, which cannot be told from edges of weight 0.
    is_padded = kind == "dia" or (kind == "bsr" and matrix.blocksize != (1, 1))
    path = save(npz(matrix), "unnamed")
    assert arcs_in(path) == {
        (*ends, weight) for ends, weight in pairs.items() if weight or not is_padded
    }
    assert ph.read_graph(path).nodes.tolist() == [*range(VERTICES)]


def test_konect_keeps_the_sides_of_a_bipartite_graph_apart(save):
    with pytest.warns(ph.InputNotice, match="two sides"):
        arcs = arcs_in(save("% bip weighted\n% 2 1 2\n1 1  3 1700\n1 2  .5 1701\n", "out.shop"))
    assert arcs == {("L1", "R1", 3), ("R1", "L1", 3), ("L1", "R2", 0.5), ("R2", "L1", 0.5)}


def test_a_table_heeds_no_comments(save):
    path = save("# Undirected graph\n# Nodes: 3 Edges: 2\n1 2\n", "head.txt")
    assert arcs_in(path, format="table") == {(1, 2, 1)}


@pytest.mark.parametrize(
    ("u", "v", "labels"),
    [
        (np.array([1, 2], "i1"), np.array([2, 3], "u8"), [1, 2, 3]),
        (np.array([1, 2**63], "u8"), [2.0, -1.0], [-1, 1, 2, 2**63]),
        (["1", "2"], ["2", "3"], ["1", "2", "3"]),
        (pd.Categorical(["NA", "007"]), [7, 7], ["007", "7", "NA"]),
    ],
)
def test_parquet_labels_keep_their_kind(save, u, v, labels):
    path = save(gzip.compress(parquet(weight=[1.5, 2], a=u, b=v)), "unnamed")
    assert ph.read_graph(path).nodes.tolist() == labels


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_in_any_encoding(save, encoding):
    frame = pd.DataFrame({"u": ["a"], "v": ["b"]})
    content = frame.to_parquet(use_dictionary=False, column_encoding=encoding)
    assert arcs_in(save(content)) == {("a", "b", 1)}


def test_a_folder_of_parts(save, tmp_path):
    (tmp_path / "to=a%20b").mkdir()
    save("", "_SUCCESS")
    save(parquet(source=["x"], weight=[1.5]), "to=a%20b/part.10.parquet")
    save(pd.DataFrame({"weight": [2], "source": ["y"]}, [7]).to_parquet(index=False), "to=a%20b/2")
    assert arcs_in(tmp_path) == {("x", "a b", 1.5), ("y", "a b", 2)}
    save(parquet(source=["x", None], weight=[1, 2]), "to=a%20b/part.9.parquet")
    with pytest.raises(ph.InputError, match=r"part\.9\.parquet, row 1: column 'source'"):
        ph.read_graph(tmp_path)
    save(parquet(source=["x"], km=[1]), "to=a%20b/part.9.parquet")
    with pytest.raises(ph.InputError, match=r"part\.9\.parquet: expected the columns"):
        ph.read_graph(tmp_path)


def test_parts_are_read_in_the_order_of_their_numbers(save, tmp_path):
    for number in (10, 2, 1):
        save(parquet(level=[number]), f"part.{number}.parquet")
    assert reading.values_in(tmp_path) == [1, 2, 10]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.graph", "", "the file is empty"),
        ("a.graph", "% x\n2 1 2\n2\n1\n", "line 2: expected the METIS line"),
        ("a.graph", "2 1 1 2\n2 1\n1 1\n", "line 1: NCON is 2"),
        ("a.graph", "4 1\n2\n1\n", "cut off: 4 lines of vertices are promised.* 2"),
        ("a.graph", "2 1\n2\n\n1\n", "line 4: expected only 2 lines"),
        ("a.graph", "2 2\n2\n1\n", "line 1: 2 edges are promised, but the file holds 1"),
        ("a.graph", "2 1\n2\n% x\n0\n", "line 4: .* not a vertex from 1 to 2"),
        ("a.graph", "2 1 1\n2 5\n1\n", "line 3: expected pairs"),
        ("a.graph", "2 1 10\n5 2\n\n", "line 3: expected 1 numbers for the vertex"),
        ("a.graph", "2 1 10\n5 2\nx 1\n", "line 3: .* 'x'"),
        ("a.graph", "2 1 1\n2 5\n1 6\n", "line 2: vertex 1 lists 2, .* same weight"),
        ("a.graph", "3 1\n2\n3\n\n", "line 2: vertex 1 lists 2, which does not"),
        ("a.mtx", "2 2 1\n1 2 3\n", "line 1: expected the line '%%MatrixMarket"),
        ("a.mtx", BANNER + "real lower\n2 2 0\n", "line 1: expected the line"),
        ("a.mtx", BANNER + "complex general\n2 2 0\n", "line 1: .* complex"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n1 1\n1\n", "line 1: a dense array"),
        ("a.mtx", REAL + "% x\n2 2\n", "line 3: expected the line 'ROWS"),
        ("a.mtx", REAL + "2 3 0\n", "line 2: .* 2 by 3"),
        ("a.mtx", REAL + "2 2 2\n1 2 3\n", "line 2: 2 entries are promised"),
        ("a.mtx", REAL + "2 2 2\n1 2 3\n\n0 2 3\n", "line 5: .* not a vertex"),
        ("a.mtx", REAL + "2 2 1\n1 2 1,5\n", "line 3: .* not a number"),
        ("a.mtx", REAL + "2 2 1\n1 2 1 5\n", "line 3: expected 3 columns"),
        ("a.txt", "# Nodes: 3 Edges: 2\n1 2\n", "line 1: the file is cut off"),
        ("out.a", "% asym unweighted\n% 2 3 3\n1 2\n", "line 2: the file is cut off"),
        ("out.a", "% sym dynamic\n1 2 +1\n1 2 -1\n", "line 1: a dynamic network"),
        ("a.npz", npz()[:-9], "not a whole .npz"),
        ("a.npz", npz(format=None), "expected the array 'format'"),
        ("a.npz", npz(format="lil"), "expected the format"),
        ("a.npz", npz(shape=[2, 3]), "square"),
        ("a.npz", npz(data=[1j, 2j]), "data.npy: .* complex"),
        ("a.npz", npz(data=[1, None]), "data.npy: .* object"),
        ("a.npz", npz(data=[1, np.nan]), "entry 1.* NaN"),
        ("a.npz", npz(indices=[2**32, 0]), "do not make a sparse matrix"),
        ("a.npz", npz(indptr=[0, 2, 0]), "never falls"),
        ("a.parquet", parquet(u=[1], v=[2])[:-9], "not a whole Parquet"),
        ("a.parquet", parquet(u=[1], v=[2.5]), "row 0: .* whole number"),
        ("a.parquet", parquet(u=pd.array([1, None]), v=[2, 3]), "row 1: .* nothing"),
        ("a.parquet", parquet(u=[1], v=[[2]]), "list.* not labels"),
        ("a.parquet", parquet(u=[1], v=[2], weight=[np.nan]), "row 0: .* not a number"),
        ("a.parquet", parquet(u=[1], v=[2], weight=[pd.Timestamp(0)]), "not numbers"),
        ("a.zst", pa.compress(b"1 2\n" * 99, "zstd", asbytes=True)[:-3], "cut-off"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(save, name, content, message):
    with pytest.raises(ph.InputError, match=f"{name}.*{message}"):
        ph.read_graph(save(content, name))


WHOLE_FILES = {
    "a.graph": b"3 2 111 2\n1 1 1 2 7\n1 1 1 1 7 3 8\n1 1 1 2 8\n",
    "a.mtx": f"{BANNER}real symmetric\n3 3 2\n2 1 7\n3 2 8\n".encode(),
    "a.gr": b"p sp 3 2\na 1 2 7\na 2 3 8\n",
    "a.npz": npz(shape=[2, 2]),
    "a.parquet": parquet(u=["a", "b"], v=["b", "c"], weight=[7, 8]),
}


@pytest.mark.parametrize("name", WHOLE_FILES)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_and_a_cut_off_one_refused(save, name, data):
    whole = WHOLE_FILES[name]
    at = data.draw(st.integers(0, len(whole) - 2))
    with pytest.raises(ph.InputError, match=name):
        ph.read_graph(save(whole[:at], name))
    byte = data.draw(st.sampled_from(b"019 \n-.e%") | st.integers(0, 255))
    try:
        outcome = ph.read_graph(save(whole[:at] + bytes([byte]) + whole[at + 1 :], name)).n_edges
    except ph.InputError as error:
        outcome = str(error)
    assert name in outcome if isinstance(outcome, str) else outcome <= 2
