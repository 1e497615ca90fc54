"""The commands that read records, and their formats."""

import datetime
import gzip
import io
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from oracles import huffman_cost, schedule_by_bisection

from phasedask.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
UKP = "## c: 1; n: 9\n\nn: 2\nc: 11  \n\nbegin data \n3\t4\n5 7\nend data\nsol: 1 2 3\n"
BED = "track name=x\n# note\nchr1\t0\t5\ta b\t3\nchr1\t4\t9\tc\t7\nchr2\t0\t5\td\t1\n"


def npy(rows):
    np.save(stream := io.BytesIO(), np.array(rows))
    return stream.getvalue()


def parquet(**columns):
    return pd.DataFrame(columns).to_parquet()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(words, content):
        words, content = words.split(), content.encode() if isinstance(content, str) else content
        if words[1] != "-":
            Path(words[1]).write_bytes(content)
        return CliRunner().invoke(main, [*words, "--json"], content, catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("words", "content", "totals"),
    [
        ("activities a.csv", "End,Start Time,weight\n5,0,3\n9,4,7\n", {"weight": 7, "size": 1}),
        (
            "activities a.csv --unweighted --method contract",
            "start,end,weight\n0,1,5\n",
            {"weight": 1},
        ),
        ("activities a.csv", "group,start,end\n007,0,5\n7,0,5\nNA,0,5\n7,1,2\n", {"weight": 3}),
        ("activities a.csv --start in --end 2", "in;out\n0,5;1\n1;1,5\n", {"weight": 2}),
        ("activities -", "room1 0 5 3\nroom2 4 9 7.5\n", {"weight": 7.5}),
        (
            "activities -",
            "2025-01-01,2025-01-02T00:00\n2025-01-02,2025-01-03T12:00\n",
            {"weight": 2},
        ),
        ("activities a.csv", "start,end\n", {"weight": 0}),
        ("activities a.txt", "# none\n", {"weight": 0}),
        ("activities a.npy", npy([[0, 5, 3], [5, 9, 7]]), {"weight": 10}),
        ("activities a.bed", BED, {"weight": 8}),
        ("activities -", BED, {"weight": 8}),
        ("activities - --format bed", "1 0 5\n2 0 5\n", {"weight": 2}),
        ("activities - --format table", "chr1 0 5\nchr2 0 5\n", {"weight": 1}),
        ("activities -", "start,end\n9:00,10:30\n10:30,1 PM\n12:59,14:00\n", {"weight": 2}),
        ("activities a.csv", "room,start,end,weight\nA,0,1,5\nTotal,,,5\n", {"weight": 5}),
        ("activities -", parquet(start=[0, 5], end=[5, 9], weight=[1.5, 2]), {"weight": 3.5}),
        ("knapsack a.pq --capacity 11", parquet(value=[4, 7], weight=[3, 5]), {"value": 15}),
        ("knapsack - --capacity 6", "Details,Values,\nitem,weight,value\na,3,4\n", {"value": 8}),
        ("lis - --column day", "day,n\n1 May 2025,1\n2 May 2025,1\nTotal,2\n", {"length": 2}),
        ("huffman -", parquet(word=["a", "b"], n=[1, 2]), {"cost": 3}),
        ("lis - --day-first", "03/04/2025\n04/03/2025\n", {"length": 1}),
        ("lis - --month-first --no-progress --retries 0", "3/4/25\n4/3/25\n", {"length": 2}),
        ("lis a.npy", npy(np.array(["2025-02", "2025-03"], "M8[M]")), {"length": 2}),
        ("moles - --timezone Asia/Tokyo", "2025-01-01 9:00,0\n2025-01-01 0:00Z,1\n", {"hits": 1}),
        ("activities a.BED.gz --unweighted", gzip.compress(BED.encode(), mtime=0), {"weight": 2}),
        ("activities a.bed", "chr1 0 5\r\nchr1 5 6\r\n", {"weight": 2}),
        ("activities a.bed", "chr1 0 5 a 0 +\nchr1 0 5 b 0 -\n", {"weight": 1}),
        ("activities a.bed --group strand", "chr1 0 5 a . +\nchr1 0 5 b . -\n", {"weight": 2}),
        ("knapsack a.ukp", UKP, {"value": 15, "weight": 11}),
        ("knapsack - --capacity 1e12", UKP.replace("n: 2", "m: 2"), {"value": 14 * 10**11}),
        (
            "knapsack a.csv --capacity 11",
            "item,value,weight\na,4,3\nb,7,5\nTotal,11,8\n",
            {"value": 15},
        ),
        ("knapsack - --capacity 11 --method window", "3 4\n5 7.5\n", {"value": 15.5}),
        ("moles a.csv", "time,position\n0.1,0\n0.3,0.2\n", {"hits": 2}),
        ("moles a.csv", "y,x,t,weight\n0,0,0,2\n1,1,1,3\n", {"hits": 1, "weight": 3}),
        ("moles - --speed 2 --method pivot", "0 0 0\n1 1 1\n", {"hits": 2}),
        ("lis a.csv --weight w", "level,w\n3,9\n1,2\n2,2\n", {"length": 1, "weight": 9}),
        ("lis a.npy --weight 1", npy([[9, 3], [2, 1], [2, 2]]), {"weight": 9}),
        ("huffman a.csv", "id,count\n1,2\n2,4\n3,1\n4,1\n", {"cost": 14, "longest": 3}),
        ("huffman a.csv --max-length 2", "word,n\na,2\nb,4\nc,1\nd,1\nTotal,8\n", {"cost": 16}),
        ("huffman -", "2\n4\n1\n1\n", {"cost": 14}),
        ("huffman - --bytes", "2\n4\n1\n1\n", {"cost": 14, "symbols": 4}),
        ("huffman a.txt --table", "a 1\nb 1\n", {"cost": 2}),
        ("huffman a.txt", "abracadabra", {"cost": 23, "symbols": 5}),
        ("huffman a.gz", b"\x1f\x8b\0\0", {"cost": 6}),
        ("huffman a.bin", b"", {"cost": 0}),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_totals(run, words, content, totals):
    done = run(f"{words} -o out.csv", content)
    assert done.exit_code == 0, done.stderr
    assert json.loads(done.stdout).items() >= totals.items()
    assert Path("out.csv").read_text()


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        ("activities a.csv", "start,end\n\n0,1\n3,2\n", "a.csv, line 4: end[1] is 2, before"),
        ("activities a.csv", "start,duration\n0,1\n", "'start', 'duration' with --end"),
        ("activities a.csv", "start,Start,end\n0,0,1\n", "named 'start'; give --start"),
        ("activities a.csv", "start,end\n0,2025-01-01\n", "start holds int64 but end"),
        ("activities a.csv", "start,end,group\n0,1,\n", "line 2: column 'group' holds nothing"),
        ("activities - --weight 3 --unweighted", "0 1 2\n", "not both"),
        ("activities -", "0 1 2\n0 1 x\n", "line 2: column '3' holds 'x'"),
        ("activities a.npy", npy([1, 2]), "for --start and --end"),
        ("activities - --start 1 --end 1", "1 2\n", "both name the column"),
        ("lis -", "03/04/2025\n", "--day-first or --month-first"),
        ("lis - --max-bytes 3", "1\n2\n", "limit of 3 bytes"),
        ("activities a.bed", BED + "chr2\t7\n", "line 6: expected 5 columns"),
        ("activities a.bed", BED.replace("\t7", "\t."), "line 4: column 'score' holds '.'"),
        ("knapsack a.ukp", UKP[: UKP.index("end")], "line 8: the file is cut off"),
        ("knapsack a.ukp", UKP.replace("n: 2", "n: 3"), "3 items are promised"),
        ("knapsack a.ukp", UKP.replace("c: 11", "c: 1.5"), "'c: WHOLE_NUMBER'"),
        ("knapsack a.ukp", UKP.replace("5 7", "0 7"), "line 8: weights[1] is 0"),
        ("knapsack a.ukp", "3 4\n", "'begin data'"),
        ("knapsack -", "3 4\n", "--capacity"),
        ("knapsack - --capacity 2.5", "3 4\n", "not a whole number"),
        ("knapsack - --capacity nan", "3 4\n", "not a whole number"),
        ("knapsack - --capacity 1e14 --method window", "3 4\n", "GB of memory"),
        ("moles a.csv", "time,x\n0,inf\n", "line 2: positions[0] is inf"),
        ("moles - --speed -1", "0 0\n", "speed"),
        ("huffman a.csv", "count\n1\n-1\n", "line 3: frequencies[1] is -1"),
        ("huffman - --bytes --column 1", "1\n", "no columns"),
        ("huffman a.txt --max-length 1", "abc", "3 symbols need 2 bits"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(run, words, content, message):
    done = run(f"{words} -o out.csv", content)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("words", "content", "note"),
    [
        ("activities a.csv", "start,end,price\n0,1,9\n", "'price'; --weight"),
        ("activities -", "room1 0 5\nroom2 0 5\n", "column '1'; --group"),
        ("moles -", "45670.5 0\n45670.75 1\n", "--speed is for a day"),
        ("mis -", "1.0 2.0\n", "text as it was typed, such as '1.0'"),
    ],
)
def test_notes_on_what_may_surprise(run, words, content, note):
    done = run(words, content)
    assert (done.exit_code, note in done.stderr) == (0, True)


def test_bookings_keep_their_columns(run):
    words = "activities in.csv --weight price --group room -o out.parquet"
    totals = json.loads(run(words, (EXAMPLES / "bookings.csv").read_bytes()).stdout)
    given, written = pd.read_csv("in.csv"), pd.read_parquet("out.parquet")
    rooms = [
        rows[["start", "end", "price"]].to_numpy().tolist() for _, rows in given.groupby("room")
    ]
    assert totals["weight"] == sum(schedule_by_bisection(rows)[0] for rows in rooms)
    assert totals["weight"] == given.price[written.selected].sum()
    assert list(written) == [*given, "rank", "selected"]
    assert (written.start.dtype.kind, written.price.tolist()) == ("M", given.price.tolist())


def test_text_gets_a_type_in_parquet_unless_it_would_change(run):
    table = 'level,id,count,share,version,day\n"1,250.5",007,,0.5,1.1,2025-01-31\n2,7,3,2,1.10,\n'
    assert run("lis a.csv --column level -o out.parquet", table).exit_code == 0
    assert pq.read_table("out.parquet").drop_columns(["rank", "selected"]).to_pydict() == {
        "level": [1250.5, 2],
        "id": ["007", "7"],
        "count": [None, 3],
        "share": [0.5, 2],
        "version": ["1.1", "1.10"],
        "day": [datetime.date(2025, 1, 31), None],
    }


def test_parquet_columns_keep_their_types(run):
    given = pa.table(
        {
            "at": pa.array([2, 1], pa.timestamp("ms", "Asia/Tokyo")),
            "id": pa.array([2**63 + 1, None], pa.uint64()),
            "name": pa.array(["=1\r=2", "007"]).dictionary_encode(),
            "text": ["a", None],
            "price": [Decimal("1.50"), Decimal("-2.25")],
            "tags": [[1, 2], []],
            "raw": [b"\xff", None],
        }
    )
    pq.write_table(given, stream := io.BytesIO())
    for output in ("out.parquet", "out.csv"):
        done = run(f"lis a.parquet --column at --weight price -o {output}", stream.getvalue())
        assert json.loads(done.stdout)["weight"] == 1.5
    assert pq.read_table("out.parquet").select(given.column_names) == pq.read_table("a.parquet")
    written = pd.read_csv("out.csv", dtype=str, keep_default_na=False)
    assert written.iloc[0, 1:6].tolist() == [str(2**63 + 1), "'=1\r=2", "a", "1.50", "[1, 2]"]
    assert written.iloc[1, 1:5].tolist() == ["", "007", "", "-2.25"]


def test_the_codes_of_a_files_bytes(run):
    content = np.random.default_rng(0).geometric(0.05, 3 << 20).astype("u1").tobytes()
    counts = np.bincount(np.frombuffer(content, "u1"), minlength=256)
    assert json.loads(run("huffman a -o out.csv", content).stdout)["cost"] == huffman_cost(counts)
    written = pd.read_csv("out.csv", dtype={"code": str}, keep_default_na=False)
    assert written["count"].tolist() == counts.tolist()
    assert written.code.str.len().tolist() == written.length.tolist()
