"""The command on clusters: partitions that the workers read and write, TLS, and `submit.py`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import start_cluster
from dask.callbacks import Callback
from distributed import Security
from jobs import edge_frame, table
from test_cli import ROADS, invoke, summary

SUBMIT = Path(__file__).parents[2] / "cluster" / "submit.py"


def save(frame, folder, kind):
    parts = dd.from_pandas(frame, 3)
    if kind == "parquet":
        parts.to_parquet(folder / "parts")
    else:
        parts.to_csv(folder / "parts" / f"*.{kind}", index=False, compression="infer")
    frame.to_csv(folder / "whole.csv", index=False)
    return folder / "parts", folder / "whole.csv"


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("sssp --source né3 --weight w --predecessors", "csv"),
        ("mis --undirected", "parquet"),
        ("color", "csv.gz"),
        ("match --order heaviest --weight w", "parquet"),
        ("lis --column start --weight start", "parquet"),
        ("moles --time start --x end --y whole", "csv"),
        ("activities --weight real", "csv"),
        ("knapsack --weight whole --value end --capacity 99", "parquet"),
        ("huffman --column whole", "csv"),
    ],
)
def test_the_workers_read_and_write(client, tmp_path, words, kind):
    verb, *options = words.split()
    is_graph = verb in ("sssp", "mis", "color", "match")
    labels = "text" if verb in ("sssp", "mis") else "sparse"
    parts, whole = save(edge_frame(90, labels) if is_graph else table(90), tmp_path, kind)
    where = ["--on-workers", "--cluster", client.scheduler.address, "--shards", 2]
    ours = summary(verb, parts, *options, *where, "-o", tmp_path / "ours.parquet")
    theirs = summary(verb, whole, *options, "-o", tmp_path / "theirs.parquet")
    assert {**ours, "rounds": 0, "shards": 1} == {**theirs, "rounds": 0}
    ours, theirs = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("ours", "theirs"))
    assert ours.to_csv(index=False) == theirs.to_csv(index=False)
    assert len(list((tmp_path / "ours.parquet").iterdir())) == 2


def test_a_late_label_keeps_all_as_typed(tmp_path):
    (tmp_path / "a.csv").write_text("u,v\n7,8\n")
    (tmp_path / "b.csv").write_text("u,v\n007,NA\n")
    assert "of 4 vertices" in invoke("sssp", tmp_path, "--on-workers", "--source", "007").stdout


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("u,v\n1\n", "", "b.csv, line 2: expected 2 columns"),
        ("v,u\n1,2\n", "", "begin with the header"),
        ("u,v\n1,\n", "", "where a label is expected"),
        ('u,v\n1,"2\n', "", "quoted cell"),
        ("u,v\nx,\n", "", "where a label is expected"),
        ("u,v\n1,2\0\n", "", "line 2: expected text in UTF-8"),
        ("u,v\n", "--format mtx", "not --format mtx"),
        ("u,v\n", "--from w", "no column 'w'"),
        ("u,v\n", "--decimal ,", "clean tables"),
        ("u,v\n", "-o out.csv", "ends in .parquet"),
    ],
)
def test_bad_partitions(tmp_path, second, options, message):
    (tmp_path / "a.csv").write_text("u,v\n1,2\n")
    (tmp_path / "b.csv").write_text(second)
    done = invoke("color", tmp_path, "--on-workers", *options.split())
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("verb", "name", "content", "message"),
    [
        ("color", "e.csv", "1,2\n2,3\n", "names of the columns"),
        ("color", "e.csv", "Ends,,Values\nfrom,to,weight\na,b,1\nb,c,2\n", "names of the columns"),
        ("color", "e.tsv", "u\tv\tweight\n1\t2\t1,250\n", "decimals or thousands"),
        ("huffman", "n.csv", "word,count\na,1\nb,2\nTotal,3\n", "row of totals"),
    ],
)
def test_the_workers_do_not_guess(tmp_path, verb, name, content, message):
    (tmp_path / name).write_text(content)
    done = invoke(verb, tmp_path / name, "--on-workers")
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    "content",
    [
        "u,v\ra,b\rb,c\r",
        "\ufeffu,v\r\na,b\r\n,\r\n# more, later\r\nb,c\r\n",
        "u,v\na,e\u0301\n\u00e9,c\n",
        "v,w\na,b\nb,c\n",
    ],
)
def test_the_workers_read_the_same_graph(tmp_path, content):
    (tmp_path / "e.csv").write_bytes(content.encode())
    done = invoke("sssp", tmp_path / "e.csv", "--on-workers", "--source", "a")
    assert done.stdout.startswith("Reached 3 of 3 vertices. The farthest is at 2."), done.stderr


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_parts_come_in_the_order_of_their_numbers(tmp_path, pattern):
    for number in (1, 2, 10):
        (tmp_path / f"part.{number}.csv").write_text(f"level\n{number}\n")
    (tmp_path / ".part.1.csv.crc").write_bytes(b"crc\0")
    assert summary("lis", tmp_path / pattern, "--on-workers")["length"] == 3


def test_a_file_in_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("phasedask.cli.partitions._BLOCK", 64)
    path, rising = tmp_path / "levels.csv", "".join(f"{level}\n" for level in range(99))
    path.write_text(f"level\n{rising}98.5\n")
    assert summary("lis", path, "--on-workers")["length"] == 100
    monkeypatch.setattr("phasedask.cli.partitions._SAMPLE_BYTES", 64)
    path.write_text(f"level\n{rising}high\n")
    assert ", block 4, line" in invoke("lis", path, "--on-workers").stderr


def test_a_source_with_an_accent_is_found_in_few_tasks(tmp_path):
    rows = "".join(f"n{number},e\u0301\n" for number in range(300))
    (tmp_path / "e.csv").write_bytes(f"u,v\n{rows}".encode())
    graphs = []
    with Callback(start=graphs.append):
        found = summary("sssp", tmp_path, "--on-workers", "--undirected", "--source", "e\u0301")
    assert found["reached"] == 301
    assert 0 < len(graphs) < 100


def test_a_short_parquet_file_gives_no_note(tmp_path):
    pd.DataFrame({"level": [1, 2]}).to_parquet(tmp_path / "levels.csv.parquet")
    done = invoke("lis", tmp_path / "levels.csv.parquet", "--on-workers")
    assert (done.exit_code, "Note" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize(
    ("index", "count"), [(pd.Index([5, 7, 6], name="u"), 5), (pd.RangeIndex(3, name="row"), 3)]
)
def test_a_named_index_in_parquet(tmp_path, index, count):
    pd.DataFrame({"v": [1, 2, 1], "x": [0, 0, 0]}, index).to_parquet(tmp_path / "e.parquet")
    for options in ([], ["--on-workers"]):
        assert f"Coloured {count} " in invoke("color", tmp_path / "e.parquet", *options).stdout


def test_missing_or_damaged_partitions(tmp_path):
    (tmp_path / "damaged.parquet").write_bytes(b"PAR1\0")
    for name in ("none.parquet", "none.csv", "damaged.parquet"):
        done = invoke("color", tmp_path / name, "--on-workers")
        assert (done.exit_code, "cannot be read in partitions" in done.stderr) == (2, True)


@pytest.mark.slow
def test_a_cluster_with_tls(tmp_path):
    def command(**settings):
        variables = {
            f"DASK_DISTRIBUTED__COMM__{name}": str(value) for name, value in settings.items()
        }
        words = [sys.executable, "-m", "phasedask", *ROADS, "--shards", "2", "--json", "--cluster"]
        options = {"env": os.environ | variables, "capture_output": True, "text": True}
        return subprocess.run([*words, cluster.scheduler_address], **options)

    security, cert, key = Security.temporary(), tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    with start_cluster(2, 1, security=security) as cluster:
        assert cluster.scheduler_address.startswith("tls://")
        trusted = command(TLS__CA_FILE=cert, TLS__CLIENT__CERT=cert, TLS__CLIENT__KEY=key)
        stranger = command()
    assert json.loads(trusted.stdout)["reached"] == 1500
    assert (stranger.returncode, "TLS settings" in stranger.stderr) == (2, True), stranger.stderr


@pytest.mark.slow
def test_submitting_to_a_running_cluster(client):
    words = [sys.executable, SUBMIT, "running", client.scheduler.address, "--workers", "2", "--"]
    done = subprocess.run([*words, *ROADS, "--json"], capture_output=True, text=True)
    assert json.loads(done.stdout)["reached"] == 1500


@pytest.mark.slow
def test_submitting_a_script(client, tmp_path):
    (tmp_path / "my_nodes.py").write_text("def depth(node, inputs):\n    return 1 + sum(inputs)\n")
    (script := tmp_path / "job.py").write_text("""
import sys, dask.array as da, distributed, my_nodes, phasedask as ph
if __name__ == "__main__":
    print(ph.lis(da.arange(9)).trace.workers[0] != "local", distributed.Client().scheduler.address)
    print(ph.run_dag(ph.Graph.from_edges([0], [1]), my_nodes.depth).values.tolist(), sys.argv[1:])
    sys.exit(7)
""")
    words = [sys.executable, SUBMIT, "running", client.scheduler.address, "--workers", "2", "--"]
    done = subprocess.run([*words, script, "--its", "own"], capture_output=True, text=True)
    printed = f"True {client.scheduler.address}\n[1, 2] ['--its', 'own']\n"
    assert (done.returncode, done.stdout) == (7, printed), done.stderr
    script.write_text("def broken(:")
    for name in (script, "missing.py"):
        done = subprocess.run([*words, name], capture_output=True, text=True)
        assert (done.returncode, "cannot be run" in done.stderr) == (2, True)


def test_large_integers_with_a_gap_are_written_as_they_came(tmp_path):
    table = pa.table({"id": [2**60 + 1, 5, None], "v": [1, 2, 3]})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=2)
    words = ["lis", tmp_path / "in.parquet", "--column", "v", "-o", tmp_path / "out.parquet"]
    result = invoke(*words, "--on-workers")
    assert result.exit_code == 0, result.stderr
    assert pq.read_table(tmp_path / "out.parquet").select(["id", "v"]).equals(table)
