"""Trips, each with an origin and a destination of its own."""

import math
import pickle

import dask.array as da
import networkx as nx
import numpy as np
import oracles
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from strategies import grid, hubs, runners
from test_paths import problems
from test_routes import HEAVY, graph_of

import phasedask as ph
from phasedask.algorithms.paths import routes
from phasedask.engine import place


def check_trips(problem, data, cutoff, runner):
    count, arcs, _ = problem
    trips = data.draw(st.lists(st.tuples(*[st.integers(0, count - 1)] * 2), max_size=8))
    ends = ([trip[end] for trip in trips] for end in (0, 1))
    result = ph.routes(graph_of(count, arcs), *ends, cutoff=cutoff, paths=True, runner=runner)

    assert len(result.distances) == len(trips)
    for number, (origin, vertex) in enumerate(trips):
        distances = oracles.dijkstra(count, arcs, [origin], math.inf if cutoff is None else cutoff)
        parents, _ = oracles.path_tree(arcs, [origin], distances)
        path = [vertex] * (distances[vertex] < math.inf)
        while path and path[0] != origin:
            path.insert(0, parents[path[0]])
        assert (result.distances[number], result.path(number)) == (distances[vertex], path)
    return result


@given(problems(), st.data(), st.sampled_from([None, 0, 2.1]), runners)
def test_trips_are_dijkstras_with_its_ties(problem, data, cutoff, runner):
    check_trips(problem, data, cutoff, runner)


@given(problems(), st.data(), st.sampled_from([None, 2.1]), runners)
def test_so_are_those_in_a_graph_that_fits_no_worker(problem, data, cutoff, runner):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(routes, "size_by_origin", lambda *_, **__: None)
        result = check_trips(problem, data, cutoff, runner)
    assert "SearchOrigins" not in {round_.name for round_ in result.trace.rounds}


@pytest.mark.parametrize("matrix", [grid(60), hubs(40_000, 400_000)], ids=["grid", "hubs"])
def test_many_trips_on_every_runner(runner, matrix):
    rng = np.random.default_rng(0)
    starts, ends = rng.integers(0, 6, 3000), rng.integers(0, 3600, 3000)
    result = ph.routes(matrix, starts, ends, paths=True, runner=runner)
    assert np.array_equal(result.distances, dijkstra(matrix, indices=range(6))[starts, ends])
    trees = [ph.shortest_paths(matrix, origin, predecessors=True) for origin in range(6)]
    assert result.to_pandas().path.tolist() == [
        trees[start].path(int(end)) for start, end in zip(starts, ends, strict=True)
    ]


def test_a_short_trip_tries_few_arcs_and_trips_share_a_search():
    matrix = grid(300).tolil()
    matrix[0, 602] = 1e9  # the first way there that a search meets
    graph = ph.Graph.from_scipy(matrix)
    one, many = (ph.routes(graph, [0] * count, [602] * count).trace for count in (1, 50))
    assert one.counters["relaxations"] < 1000
    assert many.counters["relaxations"] < 2 * one.counters["relaxations"]


def test_trips_are_shared_among_the_workers(client):
    matrix, runner = grid(30), ph.Runner(client, shards=2)
    edges, starts, ends = matrix.tocoo(), np.arange(20), np.arange(899, 879, -1)
    lazy = ph.Graph.from_edges(
        *(da.from_array(column, 999) for column in (*edges.coords, edges.data))
    )
    expected = ph.routes(matrix, starts, ends, paths=True, runner=ph.Runner(shards=1)).to_pandas()
    assert np.array_equal(expected.distance, dijkstra(matrix, indices=starts)[starts, ends])
    for graph in (ph.Graph.from_scipy(matrix).persist(runner), lazy):
        result = ph.routes(graph, da.from_array(starts, 7), ends, paths=True, runner=runner)
        assert result.to_pandas().equals(expected)
        tasks = [task for round_ in result.trace.rounds for task in round_.tasks if task.objects]
        assert len({task.worker for task in tasks}) == 2
        assert result.to_dask().compute().path.tolist() == expected.path.tolist()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(routes, "size_by_origin", lambda *_, **__: None)
            sharded = ph.routes(graph, starts[:2], ends[:2], paths=True, runner=runner)
        assert sharded.to_pandas().equals(expected[:2])


def test_paths_that_cannot_fit_are_refused(monkeypatch):
    path = ph.Graph.from_edges(np.arange(3000), np.arange(1, 3001))
    monkeypatch.setattr(place, "usable_bytes", lambda: 10**7)
    with pytest.raises(ph.ClusterError, match="steps, for which there is no memory"):
        ph.routes(path, [0] * 3000, [3000] * 3000, paths=True)
    assert ph.routes(path, [0] * 3000, [3000] * 3000).reached == 3000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ph.routes(HEAVY, ["a", "z"], ["b", "b"]), r"origins\[1\] is 'z'"),
        (lambda: ph.routes(HEAVY, ["a", "a"], ["b", None]), r"destinations\[1\] is missing"),
        (lambda: ph.routes(HEAVY, ["a", "a"], ["b"]), "destinations has 1"),
        (lambda: ph.routes(HEAVY, "a", ["b"]), "sequence of labels"),
        (lambda: ph.routes(HEAVY, {"a", "b"}, ["b", "c"]), "origins is a set"),
        (lambda: ph.routes(HEAVY, ["b", "a"], ["c", "c"]), "to 'c' passes 2"),
        (lambda: ph.routes(HEAVY, ["a"], ["b"], cutoff=-1), "cutoff"),
        (lambda: ph.routes(-grid(2), [0], [1]), "negative"),
        (lambda: ph.routes(HEAVY, ["a"], ["b"]).path(0), "paths=True"),
        (lambda: ph.routes(HEAVY, ["a"], ["b"], paths=True).path(1), "only 1"),
        (lambda: ph.routes(HEAVY, ["a"], ["b"], paths=True).path("b"), "whole number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ph.InputError, match=message):
        call()


def test_columns_in_different_orders_get_a_notice():
    ends = pd.Series(["a", "b"], ["first", "second"])
    with pytest.warns(ph.InputNotice, match="another order"):
        ph.routes(HEAVY, ends, ends[::-1])


def test_trips_show_themselves(tmp_path):
    found = ph.routes(nx.path_graph("a<b"), ["<", "a"], ["b", "b"], cutoff=1, paths=True)
    result = pickle.loads(pickle.dumps(found))
    assert (result.path(0), result.path(-1)) == (["<", "b"], [])
    assert result.plot().axes[0].get_title("left") == "Routes for 1 of 2 trips"
    result.trace.to_html(tmp_path / "run.html")
    assert "&lt; to b: 1" in (tmp_path / "run.html").read_text("utf-8")
    assert "0 of 0 trips" in ph.routes(HEAVY, [], [])._repr_html_()
