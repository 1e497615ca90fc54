"""The command on clusters: partitions that the workers read and write, TLS, and `submit.py`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest
from conftest import start_cluster
from distributed import Security
from jobs import edge_frame, table
from test_cli import ROADS, invoke, summary

SUBMIT = Path(__file__).parents[1] / "cluster" / "submit.py"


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
        ("u,v\n1\n", "", "Expected 2 columns"),
        ("v,u\n1,2\n", "", "begin with the header"),
        ("u,v\n1,\n", "", "where a label is expected"),
        ('u,v\n1,"2\n', "", "quoted cell"),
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


def test_missing_or_damaged_partitions(tmp_path):
    (tmp_path / "damaged.parquet").write_bytes(b"PAR1\0")
    for name in ("none.parquet", "none.csv", "damaged.parquet"):
        done = invoke("color", tmp_path / name, "--on-workers")
        assert (done.exit_code, "cannot be read in partitions" in done.stderr) == (2, True)


def test_a_cluster_with_tls(tmp_path):
    def command(**settings):
        variables = {f"DASK_DISTRIBUTED__COMM__{name}": str(own) for name, own in settings.items()}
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


def test_submitting_to_a_running_cluster(client):
    words = [sys.executable, SUBMIT, "running", client.scheduler.address, "--workers", "2", "--"]
    done = subprocess.run([*words, *ROADS, "--json"], capture_output=True, text=True)
    assert json.loads(done.stdout)["reached"] == 1500
