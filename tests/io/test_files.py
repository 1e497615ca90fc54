import bz2
import csv
import gzip
import io
import lzma
import math
import pickle
import unicodedata

import numpy as np
import pyarrow as pa
import pytest
import reading
from hypothesis import example, given
from hypothesis import strategies as st
from reading import arcs_in, values_in

import phasedask as ph
from phasedask.graph import numbering

save = reading.save
pytestmark = pytest.mark.filterwarnings("ignore::phasedask.InputNotice")

TABLE = "from,to,weight\nZürich,NA,1.5\nNA,007,1250.25\n"
TABLE_ARCS = {("Zürich", "NA", 1.5), ("NA", "007", 1250.25)}
LIST_ARCS = {(1, 2, 4), (2, 3, 5)}


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.rstrip(),
        *(TABLE.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(module.compress(TABLE.encode()) for module in (gzip, bz2, lzma)),
        bz2.compress(TABLE.encode(), 1),
        pa.compress(TABLE.encode(), "zstd", asbytes=True),
        f"{TABLE}Total,,1251.75\n",
        *(TABLE.replace("\n", end) for end in ["\r\n", "\r", "\n\n", ",\n"]),
        *(TABLE.replace(",", separator) for separator in ["\t", ";", "|", " ", " , "]),
        TABLE.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        TABLE.replace("1250.25", '"1,250.25"'),
        "sep=;\n" + TABLE.replace(",", ";"),
        f"Roads\n\n{TABLE},,\n",
        f"Roads,,\nas of May, by the office, draft\n{TABLE}",
        f"# a comment\n{TABLE}# another, with, commas\n",
        TABLE.replace("from,to,weight", " Source ,TARGET,Weight"),
        "weight,to,from\n1.5,NA,Zürich\n1250.25,007,NA\n",
        ",a,b,weight\n0,Zürich,NA,1.5\n1,NA,007,1250.25\n",
        TABLE.split("\n", 1)[1],
    ],
    ids=lambda content: "",
)
def test_one_table_saved_many_ways(save, content):
    assert arcs_in(save(content)) == TABLE_ARCS


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.txt", "1 2 4\n2 3 5\n"),
        ("snap.txt", "# Directed graph\n# From\tTo\n1\t2\t4\n\n# more\n2\t3\t5\n"),
        ("padded.el", "% asym\n  1  2\t4 \n2 3   5"),
        ("times.konect", "1 2 4 1700000000\n2 3 5 1700000001\n"),
        ("roads.gr", "c a comment\np sp 3 2\nc another\na 1 2 4\na 2 3 5\n"),
        ("unnamed", "p sp 3 2\r\na 1 2 4\r\na 2 3 5\r\n"),
        ("coo.txt", "%%MatrixMarket matrix coordinate real general\r3 3 2\r1 2 4\r2 3 5"),
        ("whole.npy", np.array([[1, 2, 4], [2, 3, 5]], ">i2")),
        ("floats.npy", np.asfortranarray([[1.0, 2, 4], [2, 3, 5]])),
    ],
)
def test_one_graph_in_many_formats(save, name, content):
    assert arcs_in(save(content, name)) == LIST_ARCS


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("u v\nv w\n", 2),
        ("source a\na target\n", 2),
        ("s u\nu v\nv s\n", 3),
        ("a b\nb 1\nb 2\nb 3\n", 4),
        ("a,b\nb,c\n", 2),
        ("PAR1,TP53\nTP53,MYC\n", 2),
        ("from,to\n#tag,b\nb,c\n", 2),
        ("from to\na b\n", 1),
        ("1 2 {}\n2 3 {}\n", 2),
        ("7 007\n007 7\n7 7\n", 3),
        ("from,to,km\na,b,\nb,c,2\nc,d,3\n", 3),
        ("from,to,weight\na,b,1\nTotal,c,1\n", 2),
        ("# no edges\n", 0),
    ],
)
def test_no_row_is_lost_or_invented(save, content, count):
    assert len(arcs_in(save(content, "edges.txt"))) == count


label_text = st.text('ab7 0,;"#é\n', min_size=1, max_size=4).map(lambda text: f"x{text}y")


@example([("a", "b\nc", 0), ("a", 'b" ,c', 1)], ",", csv.QUOTE_MINIMAL)
@example([("a", "b;\n#c", 0), ("a", "b;\n;c", 1)], ",", csv.QUOTE_MINIMAL)
@given(
    st.lists(st.tuples(label_text, label_text, st.floats(0, 1e9) | st.integers(0, 99)), max_size=8),
    st.sampled_from(",\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_comes_back(save, rows, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("u", "v", "weight"), *rows])
    assert arcs_in(save(text.getvalue()), decimal=".") == set(rows)


noise = st.lists(
    st.sampled_from([*'12-0.,;" \t\n\n#xae', "p sp 2 1\n", "from", "nan", "é", "\xa0"])
)


@given(
    noise.map("".join) | st.binary(),
    st.sampled_from(["f.csv", "f.txt", "f.gr", "f.graph", "f.npy"]),
)
def test_noise_is_read_or_refused(save, content, name):
    for read in (arcs_in, values_in):
        try:
            found = read(save(content, name))
        except ph.InputError as error:
            found = None
            message = str(error)
        assert name in message if found is None else len(found) <= len(content)


def test_what_files_say_of_direction_and_vertices(save):
    assert not ph.read_graph(save("# Undirected graph: x\n1 2\n", "snap.txt")).directed
    assert not ph.read_graph(save("% sym unweighted\n1 2\n", "out.konect")).directed
    assert ph.read_graph(save("% sym unweighted\n1 2\n", "out.konect"), directed=True).directed
    graph = ph.read_graph(save("p edge 4 2\ne 1 2\ne 2 1\n", "g.col"))
    assert (graph.nodes.tolist(), graph.n_edges, graph.directed) == ([1, 2, 3, 4], 1, False)


def test_columns_are_chosen_by_name_or_number(save):
    path = save("a,b,Length KM,toll\nx,y,2,3\n")
    assert arcs_in(path, source="b", target=1, weight="length_km") == {("y", "x", 2)}
    with pytest.warns(ph.InputNotice, match="'Length KM', 'toll'"):
        assert arcs_in(path) == {("x", "y", 1)}


def test_a_lone_v_is_not_the_target(save):
    assert arcs_in(save("v,w\n1,2\n")) == arcs_in(save("id,v,u\n0,2,1\n")) == {(1, 2, 1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "a", "weight": 1}, "--from and --weight both name the column 'a'"),
        ({"source": True}, "source must be a column's name"),
        ({"target": 3}, "no column 3"),
        ({"format": "mtx", "weight": 1}, "only a table has columns"),
        ({"format": "xlsx"}, "format must be one of"),
        ({"max_bytes": 1.5}, "max_bytes must be a whole number"),
    ],
)
def test_bad_arguments(save, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.read_graph(save("a,b\n1,2\n"), **options)


def test_weights_can_be_left_out(save):
    for content in ["1 2 x9\n", "from,to,weight\n1,2,9\n", "p sp 2 1\na 1 2 9\n"]:
        assert arcs_in(save(content), weight=False) == {(1, 2, 1)}


@pytest.mark.parametrize("distinct", [3, 400_000])
def test_many_text_labels_are_numbered_as_arrow_would(distinct):
    drawn = np.random.default_rng(0).integers(0, distinct, 500_000).tolist()
    words = pa.array(["é" * (number % 7) + str(number) for number in drawn], pa.large_string())
    found, numbers = numbering.numbered(pa.chunked_array([words[:5], words[5:5], words[5:]]))
    expected = words.dictionary_encode()
    assert found == expected.dictionary
    assert np.array_equal(numbers, expected.indices)


def test_labels_whose_hashes_collide_stay_apart(monkeypatch):
    hashes, secrets = numbering._hashes, []

    def weak_at_first(secret, block):
        secrets.append(secret)
        return hashes(secret, block) * (secret != secrets[0])

    monkeypatch.setattr(numbering, "_hashes", weak_at_first)
    found, numbers = numbering.numbered(pa.chunked_array([["a", "b"] * 70_000], pa.large_string()))
    assert (found.to_pylist(), numbers.sum(), len(set(secrets))) == (["a", "b"], 70_000, 2)


def test_labels_that_look_alike(save):
    apart = unicodedata.normalize("NFD", "Zürich")
    assert arcs_in(save(f"u,v\n{apart},Zürich\n")) == {("Zürich", "Zürich", 1)}
    assert arcs_in(save(f"u,v\n{apart},x\n")) == {(apart, "x", 1)}
    for one, other in [("BERN", "Bern"), ("2", "2.0")]:
        with pytest.warns(ph.InputNotice, match=f"'{one}' and '{other}' were kept"):
            assert arcs_in(save(f"u,v\n{one},{other}\n")) == {(one, other, 1)}


spellings = st.sampled_from(["0", "-0", "+7", "07", "-07", "0x7", "7.0", "7e0", "7-1", str(2**63)])
ends = st.integers(-(2**63), 2**63 - 1).map(str) | st.integers(-9, 99).map(str)


@given(
    st.lists(st.tuples(ends, ends, st.floats(allow_nan=False) | st.integers(-9, 99)), min_size=1),
    st.none() | st.tuples(st.integers(0, 99), st.integers(0, 1), spellings),
    st.sampled_from(" \t,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
)
def test_plain_numbers_lose_no_spelling(save, rows, odd, separator, ending, is_closed):
    rows = [list(row) for row in rows]
    if odd:
        rows[odd[0] % len(rows)][odd[1]] = odd[2]
    text = ending.join(separator.join(map(str, row)) for row in rows) + ending * is_closed
    label = str if odd and odd[2] != "0" else int
    expected = {(label(u), label(v), weight) for u, v, weight in rows}
    assert arcs_in(save(text, "edges.txt"), header=False) == expected


@pytest.mark.parametrize(
    ("last", "message"),
    [("1 2", "expected 3 columns"), ("1 2 x", "column '3'"), ("07 7 1", None)],
)
def test_the_last_line_of_a_long_file(save, last, message):
    path = save("# note\n" + "1000000 2000000 3000000\n\n" * 200_000 + last, "long.txt")
    if message is None:
        assert ph.read_graph(path).nodes.tolist() == ["07", "1000000", "2000000", "7"]
    else:
        with pytest.raises(ph.InputError, match=f"line 400002: {message}"):
            ph.read_graph(path)


def test_options_settle_what_is_ambiguous(save):
    path = save("a\tb\tweight\nx\ty\t1,250\n")
    assert arcs_in(path, decimal=",") == {("x", "y", 1.25)}
    assert arcs_in(path, decimal=".") == {("x", "y", 1250)}
    assert arcs_in(save("x,y\np,q\n"), header=False) == {("x", "y", 1), ("p", "q", 1)}
    assert arcs_in(save("from,to\nШилд,x".encode("cp1251")), encoding="cp1251") == {
        ("Шилд", "x", 1)
    }


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "from,to,weight\na,b,1\n\nb,c,x\n", "line 4: column 'weight' holds 'x'"),
        ("a.csv", "from,to,weight\na,b,nan\n", "line 2"),
        ("a.csv", "from,to,weight\na,b,1\nb,c\n", "line 3: expected 3 columns, but found 2"),
        ("a.csv", "from,to\na,b\n,c\n", "line 3: column 'from' holds nothing"),
        ("a.csv", 'from,to\na,"b\nb,c\n', "line 2: a quoted cell"),
        ("a.csv", "from\tto\tweight\na\tb\t1,250\n", "--decimal"),
        ("a.csv", "from;to;weight\na;b;1.250\n", "--decimal"),
        ("a.csv", "from,to\nШилд,x".encode("cp1251"), "--encoding"),
        ("a.csv", gzip.compress(TABLE.encode())[:-9], "cut-off"),
        ("a.txt", "1 2\n2 3 5\n3 4 6\n", "line 1: expected 3 columns"),
        ("a.txt", "# note\n1 2 4\n2 3 5\n3 4", "line 4: expected 3 columns"),
        ("a.txt", "# note\r\n\r\n1 2 4\r2 3 x\r\n", "line 4: column '3'"),
        ("a.txt", "1 2 {'weight': 3}\n", "line 1"),
        ("a.txt", "1\n2\n", "expected 2 columns"),
        ("a.gr", "p sp 3 3\na 1 2 4\n", "3 edges are promised, but the file holds 1"),
        ("a.gr", "c\np sp 3 2\na 1 2 4\na 0 2 4\n", "line 4: .* not a vertex from 1 to 3"),
        ("a.gr", "p sp 3 1\na 1 4 4\n", "line 2: .* not a vertex"),
        ("a.gr", "p sp 3 1\na 1.5 2 4\n", "line 2: .* not a vertex"),
        ("a.gr", "p sp 3 1\nv 1 2 4\n", "line 2: .* begins with 'a'"),
        ("a.gr", "p sp 1000000000000 0\n", "line 1: 1,000,000,000,000 vertices"),
        ("a.gr", "a 1 2 4\n", "line 1: expected the line 'p sp"),
        ("a.csv", 'from,to\na,"b\nc,"d\ne,f\n', "line 2: a quoted cell"),
        ("a.csv", "from,From,to\na,b,c\n", "named 'from'; give --from"),
        ("a.csv", b"PK\x03\x04\0", "zip archive"),
        ("a.csv", pickle.dumps([(1, 2)]), "never read"),
        ("a.npy", np.array([[1, None]]), "object"),
        ("a.npy", np.zeros((2, 5)), r"shape \(2, 5\)"),
        ("a.npy", np.array([[1, 2], [1.5, 2]]), "row 1"),
        ("a.npy", np.array([[1, 2, np.nan]]), "row 0"),
        ("a.npy", "1 2\n", "not a .npy file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_refusals_name_the_file_and_the_place(save, name, content, message):
    with pytest.raises(ph.InputError, match=f"{name}.*{message}"):
        ph.read_graph(save(content, name))


def test_a_cut_off_array_and_a_missing_file(save, tmp_path):
    whole = save(np.zeros((50, 2)), "a.npy").read_bytes()
    with pytest.raises(ph.InputError, match="promises 100 values, but the file holds 99"):
        ph.read_graph(save(whole[:-8], "a.npy"))
    with pytest.raises(ph.InputError, match="nowhere"):
        ph.read_graph(tmp_path / "nowhere")


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ("3\n1.5\n-inf\n", None, [3, 1.5, -math.inf]),
        ("Gauge\n\nwater level\n3\n1\n", None, [3, 1]),
        ("level\n3,5\n1\n", "level", [3.5, 1]),
        ("3\t7\n1\t8\n", "2", [7, 8]),
        ("day,level\n2025-01-01,3\n2025-01-02,1\n", None, [3, 1]),
        ("day,level\nMon,3\nTue,1\nTotal,4\n", "level", [3, 1]),
        ("firm,level\nA,3\nB,1\nTotal,9\n", "level", [3, 1, 9]),
        ("place,2020,2021\nA,3,4\nB,1,2\n", "2021", [4, 2]),
        (f"{2**64}\n{2**64 + 1}\n", None, [2**64, 2**64 + 1]),
    ],
)
def test_columns_of_values(save, content, column, expected):
    assert values_in(save(content), column) == expected


@pytest.mark.parametrize(
    ("name", "content", "column", "message"),
    [
        ("a.csv", "a,b\n1,2\n", None, "choose one of 'a', 'b' with --column"),
        ("a.csv", "a,b\n1,2\n", "c", "no column 'c'; the columns are 'a', 'b'"),
        ("a.csv", "a,a\n1,2\n", "a", "give 1 or 2"),
        ("a.csv", "NaN\n1\n2\n", None, "line 1"),
        ("a.csv", "v\n1\n0xFFFFFFFFFFFFFFFF\n", None, "line 3.* not a number"),
        ("a.csv", "level\noops\n1\n2\n", "level", "line 2.* 'oops'"),
        ("a.csv", "1\n#N/A\n2\n", None, "line 2"),
        ("a.npy", np.array([1, np.nan]), None, "row 1: .* nan"),
        ("a.npy", np.eye(2), None, "'1', '2' with --column"),
    ],
)
def test_refused_columns(save, name, content, column, message):
    with pytest.raises(ph.InputError, match=message):
        values_in(save(content, name), column)
