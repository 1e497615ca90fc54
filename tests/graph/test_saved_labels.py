"""What is saved opens with the same labels, or else nothing is saved."""

import datetime as dt
import enum
import uuid
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import phasedask as ph
from phasedask.graph import saving

NEW_YORK = ZoneInfo("America/New_York")
REPEATED = [pd.Timestamp(f"2025-11-02 {hour}:30Z").tz_convert(NEW_YORK) for hour in (5, 6)]
Colour = enum.IntEnum("Colour", "red green")

moments = st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2030, 1, 1))
ticks = st.integers(-(2**62), 2**62)
KEPT = [
    st.text(st.characters(codec="utf-8")),
    st.binary(),
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.integers(2**63 - 3, 2**63 - 1),
    st.integers(-(2**63), -(2**63) + 2),
    st.integers(2**63 - 2, 2**64 - 1),
    st.floats(allow_nan=False),
    st.decimals(-(10**9), 10**9, places=3).map(Decimal.normalize),
    st.uuids(),
    st.dates(),
    st.times(),
    st.datetimes(),
    st.timedeltas(dt.timedelta(-(10**6)), dt.timedelta(10**6)),
    st.builds(
        lambda moment, hours: moment.replace(tzinfo=dt.timezone(dt.timedelta(hours=hours))),
        moments,
        st.integers(-2, 2),
    ),
    st.sampled_from(REPEATED),
    ticks.map(pd.Timestamp),
    ticks.map(lambda tick: pd.Timestamp(tick, tz="UTC")),
    ticks.map(pd.Timedelta),
    ticks.map(lambda tick: np.timedelta64(tick, "ns")),
    st.dates().map(np.datetime64),
]
DOUBTFUL = [
    st.text(st.characters()),
    st.integers(),
    st.decimals(allow_nan=False),
    st.fractions(),
    st.complex_numbers(allow_nan=False),
    st.timedeltas(),
    st.times(timezones=st.just(dt.UTC)),
    st.datetimes(timezones=st.sampled_from([NEW_YORK, dt.UTC, None])),
    st.sampled_from([dt.datetime(2025, 3, 9, 2, 30, tzinfo=NEW_YORK), *REPEATED]),
    st.sampled_from(REPEATED).map(pd.Timestamp.to_pydatetime),
    moments.map(lambda moment: pd.Period(moment, "M")),
    moments.map(lambda moment: np.datetime64(moment, "h")),
    st.tuples(st.integers(), st.text()),
    st.frozensets(st.integers()),
    st.sampled_from([*Colour, Path("a"), range(2), pd.Interval(0, 1)]),
    st.one_of(KEPT[:3] + KEPT[7:14]),
]


def graphs(kinds):
    lists = st.sampled_from(kinds).flatmap(lambda kind: st.lists(kind, max_size=4, unique=True))
    return lists.map(lambda nodes: ph.Graph.from_edges(nodes[:-1], nodes[1:], nodes=nodes))


def assert_opens(graph, path):
    opened = ph.read_graph(path)
    for ours, theirs in zip(graph.nodes, opened.nodes, strict=True):
        assert (type(theirs), theirs, str(theirs)) == (type(ours), ours, str(ours))
    assert (opened.to_scipy() != graph.to_scipy()).nnz == 0


@settings(max_examples=max(300, settings().max_examples))
@given(graphs(KEPT))
def test_the_usual_labels_are_kept(tmp_path, graph):
    graph.save(tmp_path / "g.arrow")
    assert_opens(graph, tmp_path / "g.arrow")


@settings(max_examples=max(300, settings().max_examples))
@given(graphs(DOUBTFUL))
def test_any_others_are_kept_or_refused(tmp_path_factory, graph):
    folder = tmp_path_factory.mktemp("labels")
    try:
        graph.save(folder / "g.arrow")
    except ph.InputError:
        assert not list(folder.iterdir())
    else:
        assert_opens(graph, folder / "g.arrow")


@pytest.mark.parametrize("labels", [REPEATED, [2**63 - 2, 2**63 - 1]])
def test_in_a_folder(tmp_path, labels):
    edges = dd.from_pandas(pd.DataFrame({"u": labels[:1], "v": labels[1:]}), 1)
    ph.Graph.from_frame(edges, "u", "v").persist(ph.Runner(shards=2)).save(tmp_path / "g.arrow")
    assert ph.read_graph(tmp_path / "g.arrow").nodes.compute().tolist() == labels


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("uuids", [uuid.UUID(int=1), uuid.UUID(int=2)]),
        ("repeated-hour", REPEATED),
        ("largest", [2**63 - 2, 2**63 - 1]),
    ],
)
def test_files_that_their_own_release_could_not_open(name, labels):
    path = Path(__file__).parents[1] / "saved" / f"version-1-{name}.arrow"
    assert ph.read_graph(path).nodes.tolist() == labels


def test_the_repeated_hour_in_an_arrow_column():
    column = pa.array(REPEATED)
    assert ph.Graph.from_edges(column[:1], column[1:]).nodes.tolist() == REPEATED


def test_a_zero_that_has_a_sign_in_one_direction(tmp_path):
    matrix = scipy.sparse.csr_array(([0.0, -0.0], [1, 0], [0, 1, 2]))
    ph.Graph.from_scipy(matrix, directed=False).save(tmp_path / "g.arrow")
    assert ph.read_graph(tmp_path / "g.arrow").n_edges == 1


@pytest.mark.parametrize("text", ["phasedask.graph", "phasedask-crc32:00000000"])
def test_a_table_that_mentions_the_format(tmp_path, text):
    table = pd.DataFrame({"source": [text], "target": ["b"], text: ["c"]})
    table.to_feather(tmp_path / "t.arrow", compression="uncompressed")
    assert ph.read_graph(tmp_path / "t.arrow").nodes.tolist() == ["b", text]
    pyarrow.dataset.write_dataset(pa.table(table), tmp_path / "parts", format="ipc")
    with pytest.raises(ph.InputError, match="holds no Parquet files"):
        ph.read_graph(tmp_path / "parts")


def test_more_arcs_than_32_bits_can_count():
    """The zeros are never touched, and so take no memory."""
    targets = pa.LargeListArray.from_arrays([0, 2**31], np.zeros(2**31, np.int8))
    saving.write_batch(sink := pa.MockOutputStream(), pa.record_batch({"targets": targets}))
    assert sink.size() > 2**31
