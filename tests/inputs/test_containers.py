"""One column in every container that users hold it in."""

import datetime as dt
import uuid
import warnings
from decimal import Decimal
from zoneinfo import ZoneInfo

import dask
import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import ranks_by_bisection

import phasedask as ph

NEW_YORK, ORDER = ZoneInfo("America/New_York"), [3, 0, 4, 1, 1, 5, 2, 6]
AUTUMN = dt.datetime(2025, 11, 2, 4, 30, tzinfo=dt.UTC)  # New York's clocks go back at 06:00
COLUMNS = {
    "integers": pa.array(ORDER, pa.int16()),
    "hashes": pa.array([2**63 + i for i in ORDER], pa.uint64()),
    "floats": pa.array([i / 4 for i in ORDER]),
    "dates": pa.array([dt.date(1500 + 400 * i, 1, 1) for i in ORDER]),
    "moments": pa.array([dt.datetime(2025, 1, 1, i) for i in ORDER]),
    "zoned": pa.array(
        [(AUTUMN + i * dt.timedelta(minutes=25)).astimezone(NEW_YORK) for i in ORDER]
    ),
    "durations": pa.array([dt.timedelta(hours=9 * i) for i in ORDER]),
    "clocks": pa.array([dt.time(i, 30) for i in ORDER]),
    "decimals": pa.array([Decimal(i) / 10 for i in ORDER], pa.decimal128(38, 18)),
}


def as_pandas(column):
    return pd.Series(pd.array(column, pd.ArrowDtype(column.type)))


CONTAINERS = {
    "list": lambda column: column.to_pylist(),
    "arrow": lambda column: column,
    "chunked": lambda column: pa.chunked_array([column[:3], column[3:]]),
    "dictionary": lambda column: column.dictionary_encode(),
    "pandas": lambda column: column.to_pandas(),
    "pandas-arrow": as_pandas,
    "pandas-nullable": lambda column: column.to_pandas().convert_dtypes(),
    "index": lambda column: pd.Index(column.to_pandas()),
    "categories": lambda column: column.to_pandas().astype("category"),
    "polars": pl.Series,
}


def lazily(series):
    parts = [series[:0], series[:3], series[3:]]
    with dask.config.set({"dataframe.convert-string": False}):
        # Dask would give the same name to two slices of one Arrow array.
        return dd.from_map(lambda part: part, parts, meta=series[:0], label=uuid.uuid4().hex)


LAZY = {
    f"dask-{name}": lambda column, name=name: lazily(CONTAINERS[name](column))
    for name in ("pandas", "pandas-arrow", "categories")
}
ALL = CONTAINERS | LAZY


@pytest.mark.parametrize("container", ALL)
@pytest.mark.parametrize("kind", COLUMNS)
def test_values_keep_their_order(kind, container):
    values = ALL[container](COLUMNS[kind])
    assert np.asarray(ph.lis(values).ranks).tolist() == ranks_by_bisection(ORDER)
    ends = pa.array([COLUMNS[kind][ORDER.index(min(i + 2, 6))] for i in ORDER], COLUMNS[kind].type)
    expected = ph.select_activities(ORDER, np.minimum(np.add(ORDER, 2), 6)).indices.tolist()
    assert ph.select_activities(values, ends).indices.tolist() == expected


@pytest.mark.parametrize("container", ALL)
@pytest.mark.parametrize("kind", ["integers", "hashes", "dates", "decimals", "text"])
def test_labels_stay_what_they_are(kind, container):
    column = pa.array([f"né{i}" for i in ORDER]) if kind == "text" else COLUMNS[kind]
    u, v = column[:-1], column[1:]
    graph = ph.Graph.from_edges(ALL[container](u), ALL[container](v))
    plain = nx.DiGraph(zip(u.to_pylist(), v.to_pylist(), strict=True))
    found = ph.shortest_paths(graph, column[0].as_py()).to_pandas().distance.to_dict()
    assert found == nx.shortest_path_length(plain, column[0].as_py())
    assert ph.select_activities([0] * 8, [1] * 8, groups=ALL[container](column)).weight == 7


@pytest.mark.parametrize("container", sorted(set(ALL) - {"index"}))
@pytest.mark.parametrize("kind", ["integers", "dates", "zoned", "decimals"])
def test_a_null_is_refused_with_its_place(kind, container):
    column = COLUMNS[kind].take([0, 1, 2, 3, None, 5])
    for call in (ph.lis, lambda u: ph.Graph.from_edges(u, u).n_edges):
        with pytest.raises(ph.InputError, match=r"\[4\] is (missing|Na)"):
            call(ALL[container](column))


@pytest.mark.parametrize("kind", [*COLUMNS, "categories"])
def test_parquet_through_dask(kind, tmp_path, client):
    column = COLUMNS.get(kind, COLUMNS["integers"].dictionary_encode())
    pq.write_table(pa.table({"x": column}), tmp_path / "t.parquet", row_group_size=3)
    values = dd.read_parquet(tmp_path / "t.parquet", split_row_groups=True).x
    values = values.astype("category") if kind == "categories" else values
    ranks = ph.lis(values, runner=ph.Runner(client, shards=2)).ranks
    assert np.asarray(ranks).tolist() == ranks_by_bisection(ORDER)


def test_decimals_that_no_float_tells_apart():
    close = pa.array([Decimal(f"1.0000000000000000{i}") for i in ORDER])
    assert ph.lis(close).ranks.tolist() == ranks_by_bisection(ORDER)
    with pytest.raises(ph.InputError, match="values"):
        ph.lis(lazily(as_pandas(close)))


@pytest.mark.parametrize("container", ALL)
def test_a_zone_on_one_side_only_is_refused(container):
    for start, end in (("zoned", "moments"), ("moments", "zoned")):
        with pytest.raises(ph.InputError, match="only one has a time zone"):
            ph.select_activities(ALL[container](COLUMNS[start]), COLUMNS[end].to_pylist())


UNITS = {"Y": 5000, "D": 10**6, "s": 10**11, "ms": 10**14, "ns": 2**62}
numpy_times = st.one_of(
    st.builds(np.datetime64, st.integers(-most, most), st.just(unit))
    for unit, most in UNITS.items()
)


@given(st.lists(numpy_times, min_size=1, max_size=8))
def test_mixed_units_do_not_wrap(times):
    def nanoseconds(time):
        is_fine = time.dtype == "M8[ns]"
        return int(time.astype(int)) if is_fine else int(time.astype("M8[ms]").astype(int)) * 10**6

    assert ph.lis(times).ranks.tolist() == ranks_by_bisection([*map(nanoseconds, times)])


def test_periods():
    months = pd.period_range("2025-01", periods=7, freq="M")[ORDER]
    for values in (months, list(months), pd.Series(months), pa.array(pd.Series(months))):
        assert ph.lis(values).ranks.tolist() == ranks_by_bisection(ORDER)
    assert ph.select_activities(months, months + 2).weight == 4
    assert ph.whac_a_mole(months[[1, 3]], [0, 31 * 86400]).hits == 2


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([AUTUMN, dt.datetime(2025, 1, 1)], r"values\[1\] is a date without a zone, but the first"),
        ([dt.date(2025, 1, 1), dt.time(9)], r"values\[1\] is a duration, but the first is a date"),
        ([1, AUTUMN], r"values\[1\] is a date with a zone, but the first is a number"),
        (pl.DataFrame({"a": [1]}), "not a real number"),
        (pl.LazyFrame({"a": [1]}), "not polars.LazyFrame"),
    ],
)
def test_refusals(values, message):
    with pytest.raises(ph.InputError, match=message):
        ph.lis(values)


def test_a_message_shows_times_as_they_were_given():
    with pytest.raises(ph.InputError, match=r"is 02:15:00, before its start, 22:30:00$"):
        ph.select_activities([dt.time(22, 30)], pa.array([dt.time(2, 15)]))
    with pytest.raises(ph.InputError, match=r"is 2025-11-02 00:30:00-04:00, before"):
        ph.select_activities(COLUMNS["zoned"][:1].to_pandas(), COLUMNS["zoned"][1:2])


EDGES = pd.DataFrame({"u": list("abc"), "v": list("bcd"), "km": [1.5, 2, 4]})


@pytest.mark.parametrize(
    "frame",
    [
        pl.from_pandas(EDGES),
        pl.from_pandas(EDGES).cast({"u": pl.Categorical, "v": pl.Enum(list("dcba"))}),
        pa.Table.from_pandas(EDGES),
        pa.RecordBatch.from_pandas(EDGES),
        EDGES.set_index(["u", "v"]),
        dd.from_pandas(EDGES.set_index("u"), 2),
    ],
    ids=["polars", "polars-categories", "table", "batch", "index", "dask-index"],
)
def test_any_frame(frame):
    distances = ph.shortest_paths(ph.Graph.from_frame(frame, "u", "v", "km"), "a").distances
    assert np.asarray(distances).tolist() == [0, 1.5, 3.5, 7.5]
    with pytest.raises(ph.InputError, match="no columns named 'w'"):
        ph.Graph.from_frame(frame, "u", "w")


def test_arrow_frames_as_positions_and_as_data():
    frame = pl.DataFrame({"x": [0, 1, 9], "y": [0.0, 1.0, 0.0]})
    for positions in (frame, frame.to_arrow(), pl.Series(frame.to_numpy())):
        assert ph.whac_a_mole([0, 2, 4], positions).indices.tolist() == [0, 1]
    found = ph.run_dag(
        nx.path_graph(3, nx.DiGraph), lambda _, x, row: sum(x) + row["x"], data=frame
    )
    assert found.values.tolist() == [0, 1, 10]


def test_a_wrong_type_is_named_with_its_library():
    with pytest.raises(ph.InputError, match=r"not polars\.DataFrame"):
        ph.shortest_paths(pl.DataFrame({"a": [1]}), 0)
    with pytest.raises(ph.InputError, match=r"not networkx\.Graph"):
        ph.Graph.from_frame(nx.Graph(), "u", "v")


@given(
    st.lists(st.tuples(*[st.sampled_from([-1, 0, 2**63 - 1, 2**63, 2**64 - 1])] * 2), min_size=1)
)
def test_ends_of_mixed_integer_types(edges):
    def typed(values):
        fits = min(values) >= 0 or max(values) < 2**63
        return np.array(values, ("u8" if min(values) >= 0 else "i8") if fits else object)

    u, v = map(typed, zip(*edges, strict=True))
    nodes = sorted({end for edge in edges for end in edge})
    for graph in (ph.Graph.from_edges(u, v), ph.Graph.from_edges(u, v, nodes=typed(nodes))):
        assert (graph.nodes.tolist(), graph.n_edges) == (nodes, len(set(edges)))
    early, late = typed([*map(min, edges)]), typed([*map(max, edges)])
    expected = ph.select_activities(early.tolist(), late.tolist())
    assert ph.select_activities(early, late).ranks.tolist() == expected.ranks.tolist()


def test_slips_get_a_note():
    with pytest.warns(ph.InputNotice, match="2 and '2' were kept as different labels"):
        assert ph.Graph.from_edges([1, 2], pd.Series(["2", "D1"])).n_nodes == 4
    with pytest.warns(ph.InputNotice, match="7.0 and '7'"):
        ph.select_activities([0, 0], [1, 1], groups=[7.0, "7"])
    roads = nx.MultiDiGraph([(1, 2, {"length": 80.0})])
    with pytest.warns(ph.InputNotice, match="no edge has the attribute 'time'.*'length'"):
        ph.Graph.from_networkx(roads, weight="time")
    with warnings.catch_warnings(action="error"):
        ph.Graph.from_networkx(roads)
        ph.Graph.from_edges([1, 2], ["a", "b"])


def test_the_padding_of_blocks_is_no_edge(tmp_path):
    matrix = sp.bsr_array(np.diag([2.0, 3, 4], 1), blocksize=(2, 2))
    sp.save_npz(tmp_path / "g.npz", matrix)
    for graph in (matrix, ph.read_graph(tmp_path / "g.npz")):
        assert ph.shortest_paths(graph, 1).distances.tolist() == [np.inf, 0, 3, 7]
    assert matrix.nnz == 12


@pytest.mark.parametrize("sign", [1, -1])
def test_a_weight_just_past_what_a_float_holds_is_not_taken_for_exact(sign):
    graph = ph.Graph.from_edges([0, 1], [1, 2], [sign * (2**53 + 1), sign * 2**53])
    with pytest.raises(ph.InputError, match="passes 2"):
        ph.maximal_matching(graph, order="heaviest")
