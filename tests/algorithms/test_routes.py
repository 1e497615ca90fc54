"""Searches that stop at their targets, and matrices of distances."""

import json
import math
import pickle

import dask.array as da
import networkx as nx
import numpy as np
import oracles
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from strategies import grid, hubs, runners
from test_paths import DELTAS, problems

import phasedask as ph
from phasedask.algorithms.paths import origins as many_origins
from phasedask.cli import main
from phasedask.engine import place


def graph_of(count, arcs):
    return ph.Graph.from_edges(*([arc[i] for arc in arcs] for i in range(3)), nodes=range(count))


@given(problems(), st.data(), st.sampled_from([None, 2.1]), st.sampled_from(DELTAS), runners)
def test_targets_are_a_cutoff_at_the_farthest(problem, data, cutoff, delta, runner):
    count, arcs, sources = problem
    targets = data.draw(st.lists(st.integers(0, count - 1), min_size=1, max_size=3))
    options = {"targets": targets, "cutoff": cutoff, "delta": delta, "runner": runner}
    result = ph.shortest_paths(graph_of(count, arcs), sources=sources, predecessors=True, **options)

    full = oracles.dijkstra(count, arcs, sources)
    distances = oracles.dijkstra(
        count, arcs, sources, min(cutoff or math.inf, max(full[target] for target in targets))
    )
    assert result.distances.tolist() == distances
    tree = result.predecessors.tolist(), result.nearest.tolist()
    assert tree == oracles.path_tree(arcs, sources, distances)


@pytest.mark.parametrize("shuffled", [False, True])
def test_far_targets_in_a_large_graph(runner, shuffled):
    matrix = grid(90, shuffled=shuffled)
    full = dijkstra(matrix, indices=7)
    targets = np.argsort(full)[[20, 3000]]
    found = ph.shortest_paths(matrix, 7, targets=targets, runner=runner).distances
    assert np.array_equal(found, np.where(full <= full[targets[1]], full, np.inf))


def test_a_near_search_tries_few_arcs():
    graph = ph.Graph.from_scipy(grid(400))
    for options in ({"targets": [401]}, {"cutoff": 200}):
        result = ph.shortest_paths(graph, 0, predecessors=True, **options)
        assert result.trace.counters["relaxations"] < 10_000


@given(problems(), st.data(), st.sampled_from([None, 0, 2.1]), st.booleans(), runners)
def test_a_matrix_has_dijkstras_rows(problem, data, cutoff, sparse, runner):
    count, arcs, _ = problem
    listed = st.lists(st.integers(0, count - 1), max_size=6)
    origins, destinations = data.draw(listed), data.draw(st.none() | listed)
    options = {"cutoff": cutoff, "sparse": sparse, "runner": runner}
    result = ph.distance_matrix(graph_of(count, arcs), origins, destinations, **options)

    columns = range(count) if destinations is None else destinations
    rows = [
        oracles.dijkstra(count, arcs, [origin], math.inf if cutoff is None else cutoff)
        for origin in origins
    ]
    pairs = [[u, v, row[v]] for u, row in zip(origins, rows, strict=True) for v in columns]
    assert result.to_pandas().to_numpy().tolist() == [pair for pair in pairs if pair[2] < math.inf]
    assert result.distances.shape == (len(origins), len(columns))


@pytest.mark.parametrize("matrix", [grid(60), hubs(40_000, 400_000)], ids=["grid", "hubs"])
def test_a_matrix_on_every_runner(runner, matrix):
    origins = [0, 5, 5, 900, 77, 3, 1, 2]
    result = ph.distance_matrix(matrix, origins, runner=runner)
    assert np.array_equal(result.distances, dijkstra(matrix, indices=origins))


def test_sparse_rows_that_outgrow_their_room(runner):
    matrix, origins = grid(100), range(0, 10_000, 97)
    ends = np.random.default_rng(0).integers(0, 10_000, 9000)
    found = ph.distance_matrix(matrix, origins, ends, cutoff=5000, sparse=True, runner=runner)
    expected, pairs = (
        dijkstra(matrix, indices=origins, limit=5000)[:, ends],
        found.distances.tocoo(),
    )
    assert found.reached > 2**19
    assert np.array_equal(pairs.coords, np.nonzero(expected < np.inf))
    assert np.array_equal(pairs.data, expected[expected < np.inf])


def test_origins_are_shared_among_the_workers(client):
    matrix, runner = grid(30), ph.Runner(client, shards=2)
    edges = matrix.tocoo()
    lazy = ph.Graph.from_edges(
        *(da.from_array(column, 999) for column in (*edges.coords, edges.data))
    )
    for graph in (ph.Graph.from_scipy(matrix).persist(runner), lazy):
        result = ph.distance_matrix(graph, range(20), [899, 4], runner=runner)
        assert np.array_equal(result.distances, dijkstra(matrix, indices=range(20))[:, [899, 4]])
        tasks = [task for round_ in result.trace.rounds for task in round_.tasks if task.objects]
        assert len({task.worker for task in tasks}) == 2


@pytest.mark.parametrize("sparse", [False, True])
def test_a_graph_that_fits_no_worker_is_searched_in_shards(monkeypatch, sparse):
    class Small:
        def resources(self):
            return place.Resources(3, 1, 5e4, 0.001)

    monkeypatch.setattr(many_origins, "place_of", lambda runner: Small())
    matrix, ends = grid(30), [899, 4, 450, 4]
    result = ph.distance_matrix(
        matrix, [0, 500, 9], ends, sparse=sparse, runner=ph.Runner(shards=3)
    )
    found = result.distances.toarray() if sparse else result.distances
    assert np.array_equal(found, dijkstra(matrix, indices=[0, 500, 9])[:, ends])
    assert "Relax" in {round_.name for round_ in result.trace.rounds}


def test_what_cannot_fit_is_refused(monkeypatch):
    path = ph.Graph.from_edges(np.arange(3000), np.arange(1, 3001))
    monkeypatch.setattr(place, "usable_bytes", lambda: 10**7)
    with pytest.raises(ph.ClusterError, match=r"3,001 by 3,001 needs 72 MB.*sparse=True"):
        ph.distance_matrix(path, path.nodes)
    with pytest.raises(ph.ClusterError, match="smaller cutoff"):
        ph.distance_matrix(path, path.nodes, sparse=True)
    assert ph.distance_matrix(path, path.nodes, cutoff=1, sparse=True).reached == 6001


HEAVY = ph.Graph.from_edges(["a", "b"], ["b", "c"], [2**53, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ph.shortest_paths(HEAVY, ["a", "b"]), "sources=.*distance_matrix"),
        (lambda: ph.shortest_paths(grid(2), np.arange(2)), "sources=.*distance_matrix"),
        (lambda: ph.shortest_paths(HEAVY, "a", targets=["z"]), r"targets\[0\] is 'z'"),
        (lambda: ph.shortest_paths(HEAVY, "a", targets="b"), "sequence of labels"),
        (lambda: ph.shortest_paths(HEAVY, "a", targets=[]), "targets is empty"),
        (lambda: ph.shortest_paths(HEAVY, "a", targets=["c"]), "to 'c' passes 2"),
        (lambda: ph.distance_matrix(HEAVY, ["a"]), "to 'c' passes 2"),
        (lambda: ph.distance_matrix(HEAVY, ["b", "a"], sparse=True), "to 'c' passes 2"),
        (lambda: ph.distance_matrix(HEAVY, ["a"], ["b", 7]), r"destinations\[1\] is 7"),
        (lambda: ph.distance_matrix(-grid(2), [0]), "negative"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ph.InputError, match=message):
        call()


def test_a_matrix_shows_itself(tmp_path):
    result = pickle.loads(pickle.dumps(ph.distance_matrix(nx.path_graph("a<b"), ["<"], cutoff=1)))
    assert result.plot().axes[0].get_title("left") == "1 origin by 3 destinations"
    result.trace.to_html(tmp_path / "run.html")
    assert "&lt; to b: 1" in (tmp_path / "run.html").read_text("utf-8")


def test_networkx_gets_all_pairs_in_its_own_order():
    graph = nx.gnm_random_graph(40, 90, seed=1, directed=True)
    for u, v in graph.edges:
        graph[u][v]["weight"] = [1, 2, 0.5, 0][(u + v) % 4]
    for cutoff in (None, 2):
        ours, theirs = (
            repr(list(nx.all_pairs_dijkstra_path_length(graph, cutoff, backend=backend)))
            for backend in ("phasedask", "networkx")
        )
        assert ours == theirs


def test_the_commands(tmp_path, monkeypatch):
    def run(words):
        done = CliRunner().invoke(main, words.split(), catch_exceptions=False)
        return done.stdout or done.stderr

    monkeypatch.chdir(tmp_path)
    (tmp_path / "roads.csv").write_text("from,to,km\na,b,1.5\nb,c,2\nx,y,1\n")
    (tmp_path / "depots.txt").write_text("c\na\n")
    (tmp_path / "slip.txt").write_text("c\nq\n")
    assert "5 vertices" in run("convert roads.csv roads.arrow --weight km --undirected")
    said = run("sssp roads.arrow --source c --target a --target x")
    assert said.startswith("The distance to a is 3.5: c -> b -> a\nThere is no route to x.")
    routes = json.loads(run("sssp roads.arrow --source c --target b --json"))["routes"]
    assert routes == [{"target": "b", "distance": 2, "path": ["c", "b"]}]
    assert "4 pairs" in run("matrix roads.arrow --origins depots.txt --cutoff 2 -o near.csv")
    assert pd.read_csv("near.csv").to_dict("list") == {
        "origin": list("ccaa"),
        "destination": list("bcab"),
        "distance": [2, 0, 0, 1.5],
    }
    assert "slip.txt, line 2" in run(
        "matrix roads.arrow --origins depots.txt --destinations slip.txt"
    )
    assert "must end in .arrow" in run("convert roads.arrow roads.csv")
