import contextlib
import inspect
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner
from oracles import ranks_by_bisection

import phasedask as ph
from phasedask.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
ROADS = ["sssp", EXAMPLES / "roads.csv", "--source", "Harbour", "--weight", "km", "--undirected"]


def invoke(*words, **options):
    return CliRunner().invoke(
        main, [str(word) for word in words], catch_exceptions=False, **options
    )


def summary(*words, **options):
    done = invoke(*words, "--json", **options)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def start(*words, **options):
    words = [sys.executable, "-m", "phasedask", *map(str, words)]
    return psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@pytest.fixture(scope="module")
def road_distances():
    graph = nx.from_pandas_edgelist(pd.read_csv(EXAMPLES / "roads.csv"), "from", "to", "km")
    return nx.single_source_dijkstra_path_length(graph, "Harbour", weight="km")


def test_the_main_job_on_a_local_cluster_that_listens_on_loopback(road_distances, tmp_path):
    output, hosts = tmp_path / "out.parquet", set()
    job = start(*ROADS, "--cluster", "local", "--shards", 2, "--json", "-o", output)
    while job.poll() is None:
        with contextlib.suppress(psutil.Error):
            for process in [job, *job.children(recursive=True)]:
                hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
        time.sleep(0.1)
    out, err = job.communicate()
    assert job.returncode == 0, err
    totals = json.loads(out)
    assert totals["reached"] == len(road_distances)
    assert totals["max_distance"] == max(road_distances.values())
    assert pd.read_parquet(output).set_index("node").distance.to_dict() == road_distances
    assert hosts == {"127.0.0.1"}


def test_a_running_cluster_by_address_or_file(client, tmp_path):
    client.write_scheduler_file(file := tmp_path / "scheduler.json")
    client.scheduler_file = None
    for cluster in (client.scheduler.address, file):
        assert summary("lis", "-", "--cluster", cluster, input="3\n1\n2\n")["length"] == 2


def test_all_shards_are_one_for_each_worker(client):
    words, workers = ["lis", "-", "--shards", "all"], len(client.nthreads())
    there = invoke(*words, "--cluster", client.scheduler.address, input="3\n1\n2\n")
    assert workers > 1
    assert f"on {workers} shards" in there.output
    assert "on 1 shard " in invoke(*words, input="3\n1\n2\n").output


@pytest.mark.parametrize("shards", ["0", "-1", "1.5", "every", ""])
def test_a_bad_number_of_shards_is_refused(shards):
    done = invoke("lis", "-", f"--shards={shards}", input="1\n")
    assert done.exit_code == 2
    assert f"{shards!r} is neither 'all' nor a whole number" in done.stderr


def test_lis_keeps_the_users_columns(tmp_path):
    given = pd.read_csv(EXAMPLES / "readings.csv", dtype=str)
    ranks = ranks_by_bisection((-given.level.astype(float)).tolist(), strict=False)
    options = ["--decreasing", "--no-strict", "--method", "pivot", "-o", tmp_path / "out.csv"]
    assert summary("lis", EXAMPLES / "readings.csv", *options)["length"] == max(ranks)
    written = pd.read_csv(tmp_path / "out.csv", dtype={"level": str})
    assert written.level.tolist() == given.level.tolist()
    assert (written["rank"].tolist(), written.selected.sum()) == (ranks, max(ranks))


@pytest.mark.parametrize(
    ("verb", "function", "inputs"),
    [
        ("sssp", ph.shortest_paths, "graph source"),
        ("sssp", ph.read_graph, "path source target"),
        ("sssp", ph.Runner, "client"),
        ("mis", ph.maximal_independent_set, "graph"),
        ("color", ph.greedy_coloring, "graph"),
        ("match", ph.maximal_matching, "graph"),
        ("lis", ph.lis, "values weights"),
        ("moles", ph.whac_a_mole, "times positions weights"),
        ("activities", ph.select_activities, "weights groups"),
        ("knapsack", ph.knapsack, "weights values"),
        ("huffman", ph.huffman, "frequencies"),
    ],
)
def test_each_argument_has_an_option_and_each_command_an_example(verb, function, inputs):
    options = {option.name: option for option in main.commands[verb].params}
    for name, argument in inspect.signature(function).parameters.items():
        if name not in ("runner", *inputs.split()):
            choices = set(re.findall(r"'(\w+)'", str(argument.annotation)))
            assert name in options
            assert choices <= set(getattr(options[name].type, "choices", choices))
    assert f"  phasedask {verb} " in invoke(verb, "--help").stdout


def test_options_of_sssp():
    assert summary("sssp", "-", "--source", 1, "--unweighted", input="1 2 9\n")["max_distance"] == 1
    options = ["--source", 1, "--source", 4, "--cutoff", 2, "--delta", "min_weight", "--no-fuse"]
    totals = summary("sssp", "-", *options, input="1 2 2\n2 3 1\n4 5 1\n")
    assert (totals["reached"], totals["max_distance"]) == (4, 2)
    assert summary("sssp", "-", "--source", "Zürich", input="Zu\u0308rich Zug\n")["reached"] == 2
    assert "Reached 2 of 2" in invoke("sssp", "-", "--source", "007", input="007 7\n").stdout


def test_the_greedy_commands_agree_with_networkx(tmp_path):
    roads, output = EXAMPLES / "roads.csv", tmp_path / "out.csv"
    graph = nx.from_pandas_edgelist(pd.read_csv(roads), "from", "to", "km")
    order = sorted(sorted(graph), key=graph.degree, reverse=True)
    colors = nx.greedy_color(graph, lambda *_: order)
    assert summary("color", roads, "-o", output)["count"] == max(colors.values()) + 1
    assert pd.read_csv(output, index_col="node").color.to_dict() == colors
    size = summary("mis", roads, "--order", "largest_first", "--method", "tas", "-o", output)[
        "size"
    ]
    selected = pd.read_csv(output).query("selected").node.tolist()
    assert (selected, size) == (sorted(v for v in graph if colors[v] == 0), len(selected))
    size = summary("match", roads, "--order", "heaviest", "--weight", "km", "-o", output)["size"]
    pairs = {(u, v) for u, v in pd.read_csv(output).dropna().to_numpy() if u < v}
    assert nx.is_maximal_matching(graph, pairs)
    assert len(pairs) == size


@pytest.mark.parametrize(
    ("verb", "order", "size", "message"),
    [
        ("mis", "2\n\n4\n1\n3\n5\n", 2, ""),
        ("mis", "1\r\n3\r\n5\r\n2\r\n4", 3, ""),
        ("match", "3,2\n1,2\n3,4\n4,5\n", 2, ""),
        ("mis", "1\n\n2\n1\n", None, "line 4: order[2] repeats the vertex 1"),
        ("mis", "My order,\n,\nnode,\n1,\n3,\n5,\n2,\n4,\n", 3, "before line 4"),
        ("match", "sep=;\nfrom;to\n3;2\n1;2\n3;4\n4;5\n", 2, "before line 3"),
        ("mis", "1\nnode\n", None, "line 2: order[1] is 'node'"),
        ("mis", "l\n2\n3\n4\n5\n", None, "misses the vertex 1"),
        ("mis", "", None, "the file is empty"),
        ("match", "1 2\n1 3\n", None, "line 2: order[1] is (1, 3), which is not an edge"),
        ("match", "1 2\n3\n", None, "line 2: expected 2 columns"),
    ],
)
def test_an_order_from_a_file(tmp_path, verb, order, size, message):
    (tmp_path / "order.txt").write_text(order)
    words = [verb, "-", "--order-file", tmp_path / "order.txt", "--json"]
    done = invoke(*words, input="1 2\n2 3\n3 4\n4 5\n")
    assert (json.loads(done.stdout or "{}").get("size"), done.exit_code) == (size, 0 if size else 2)
    assert message in done.stderr


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    table = "from,to\n=1+1,@x\n@x,-5\n-5,-a\n"
    summary(
        "sssp", "-", "--source", "=1+1", "--predecessors", "-o", tmp_path / "o.csv", input=table
    )
    assert (tmp_path / "o.csv").read_text().splitlines()[1:] == [
        "-5,2.0,'@x,'=1+1",
        "'-a,3.0,-5,'=1+1",
        "'=1+1,0.0,,'=1+1",
        "'@x,1.0,'=1+1,'=1+1",
    ]
    summary("lis", "-", "-o", tmp_path / "o.csv", input="=name,rank\n+x,-1\n")
    assert (tmp_path / "o.csv").read_text() == "'=name,rank_,rank,selected\n'+x,-1,1,True\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sssp - --source 9", "source is 9, which is not a vertex"),
        ("sssp - --source 1 --weight km", "no column 'km'"),
        ("sssp - --source 1 --weight 4", "line 2) has the negative weight -1"),
        ("sssp - --source 1 --delta wide", "neither a number nor min_weight"),
        ("sssp - --source 1 --cutoff nan", "cutoff"),
        ("sssp - --source 1 --cluster nowhere", "neither local"),
        ("sssp - --source 1 -o missing/out.csv", "no such folder"),
        ("sssp - --source 1 -o out.xlsx", ".csv, .tsv or .parquet"),
        ("sssp -", "--source"),
        ("lis missing.csv", "missing.csv"),
        ("lis .", "directory"),
        ("lis - --encoding klingon", "klingon"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    Path("out.csv").write_text("old")
    verb, *rest = words.split()
    done = invoke(verb, "-o", "out.csv", *rest, input="1 2 3 1\n2 3 4 -1\n")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_name_given_sets_the_format_of_a_linked_output(tmp_path):
    (tmp_path / "out.parquet").symlink_to("blob")
    summary("lis", "-", "-o", tmp_path / "out.parquet", input="1\n2\n")
    assert pd.read_parquet(tmp_path / "blob")["rank"].tolist() == [1, 2]


def test_large_labels_and_a_files_permissions_survive(tmp_path):
    (output := tmp_path / "out.parquet").touch(0o600)
    summary("match", "-", "--order", "natural", "-o", output, input=f"1 {2**62 + 1}\n2 2\n")
    assert pd.read_parquet(output).mate.dropna().tolist() == [2**62 + 1, 1]
    assert output.stat().st_mode & 0o777 == 0o600


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    resource = pytest.importorskip("resource")
    (output := tmp_path / "out.csv").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    summary(*ROADS)  # compiles first, so that only the output meets the limit
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        done = invoke(*ROADS, "-o", output)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.exit_code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("where", [[], ["--cluster", "local"]])
@pytest.mark.slow
def test_ctrl_c_ends_the_command_without_a_traceback(tmp_path, where):
    np.save(tmp_path / "rising.npy", np.arange(10**6))
    # With an empty cache, the notice of compiling tells us that the run has begun.
    words = ["lis", tmp_path / "rising.npy", "--no-fuse", *where]
    job = start(*words, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, process_group=0)
    assert any("compiling" in line for line in job.stderr)
    children = job.children(recursive=True)
    os.killpg(job.pid, signal.SIGINT)
    _, err = job.communicate(timeout=120)
    assert (job.returncode, err.splitlines()[-1]) == (1, "Interrupted.")
    assert "Traceback" not in err
    psutil.wait_procs(children, timeout=20)
    assert not [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]
