"""`plot()` shows the answer, and with coordinates it is a map."""

import io
import pickle
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.patches import FancyArrowPatch
from strategies import grid, runners

import phasedask as ph
from phasedask.cli import main
from phasedask.engine.trace import pictures_of
from phasedask.viz.chart import Dot, Line, Text
from phasedask.viz.colors import RED

pyplot.switch_backend("agg")
EXAMPLES = Path(__file__).parents[2] / "examples"
TRIANGLE = [*"aba"], [*"bcc"], [1.5, 2, 5]
CORNERS = {"a": (0, 0), "b": (1, 2), "c": (3, 0)}


def drawn(result, kind, pos=None):
    chart = pictures_of(result.trace, pos).chart("problem")
    return [mark for mark in chart.marks if isinstance(mark, kind)]


def texts(result):
    return [text.text for text in drawn(result, Text)]


def red_lines(result, pos):
    return [[*map(tuple, line.points)] for line in drawn(result, Line, pos) if line.color == RED]


@pytest.mark.parametrize("predecessors", [False, True])
def test_distances_weights_and_the_route(predecessors):
    graph = ph.Graph.from_edges(*TRIANGLE)
    result = ph.shortest_paths(graph, "a", targets=["c"], predecessors=predecessors)
    assert sorted(texts(result)) == ["0", "1.5", "1.5", "2", "3.5", "5", "a", "b", "c"]
    assert red_lines(result, CORNERS) == [[(0, 0), (1, 2)], [(1, 2), (3, 0)]]
    assert result.plot().axes[0].get_title("left") == "From a to c, a distance of 3.5"


@settings(max_examples=settings().max_examples // 3)
@given(st.lists(st.tuples(*[st.integers(0, 7)] * 2, st.integers(0, 3))), st.booleans(), runners)
def test_the_route_that_is_drawn_is_a_shortest_one(edges, directed, runner):
    graph = nx.empty_graph(8, nx.MultiDiGraph if directed else nx.MultiGraph)
    graph.add_weighted_edges_from(edges)
    result = ph.shortest_paths(graph, 0, targets=[7], runner=runner)
    route = [(int(u), int(v)) for (u, _), (v, _) in red_lines(result, [(v, v * v) for v in graph])]
    length = sum(min(edge["weight"] for edge in graph[u][v].values()) for u, v in route)
    assert length == nx.single_source_dijkstra_path_length(graph, 0).get(7, 0)


def test_a_dag_has_its_values_and_arrowheads():
    values = {"a": 1234, "b": [1, 2], "c": 10**5000}
    result = ph.run_dag(ph.Graph.from_edges(*TRIANGLE[:2]), lambda node, _: values[node])
    assert texts(result) == ["a", "1,234", "b", "list of 2", "c", "int"]
    assert (
        sum(isinstance(child, FancyArrowPatch) for child in result.plot().axes[0].get_children())
        == 3
    )
    failed = ph.run_dag(ph.Graph.from_edges([1], [0]), lambda node, _: 1 / node, keep_going=True)
    assert texts(failed) == ["0", "no value", "1", "1"]


def test_activities_have_their_weights():
    result = ph.select_activities([0, 2, 1], [2, 5, 4], [30, 4.5, 60])
    assert sorted(texts(result)) == ["30", "4.5", "60"]
    assert "add up to 60" in pictures_of(result.trace).chart("problem").caption


@pytest.mark.parametrize("max_length", [None, 3])
def test_huffman_has_its_symbols_and_codes(max_length):
    counts = pd.Series([1, 20, 0, 2, 4, 9], [*"uvwxyz"])
    code = ph.huffman(counts, max_length=max_length)
    spelt = zip(counts.index, code.codes, counts, strict=True)
    expected = {f"{name} = {bits}  (frequency {count})" for name, bits, count in spelt if count}
    assert {text for text in texts(code) if "=" in text} == expected


def test_neighbours_are_drawn_in_different_colours():
    graph = nx.petersen_graph()
    dots = drawn(ph.greedy_coloring(graph), Dot)
    assert all(dots[u].color != dots[v].color for u, v in graph.edges)


@pytest.mark.parametrize(
    "pos",
    [
        CORNERS | {"elsewhere": (9, 9)},
        np.array(list(CORNERS.values())),
        pd.Series(CORNERS),
        pd.DataFrame(CORNERS).T[::-1],
        pd.DataFrame({"kind": "town", "Lat": [2, 0, 0], "Lon": [1, 0, 3]}, [*"bac"]),
    ],
)
def test_forms_of_coordinates(pos):
    result = ph.maximal_matching(ph.Graph.from_edges(*TRIANGLE))
    assert [(dot.x, dot.y) for dot in drawn(result, Dot, pos)] == list(CORNERS.values())


@pytest.mark.parametrize(
    ("pos", "problem"),
    [
        ({"a": (0, 0)}, "no coordinates for the vertex 'b'"),
        (pd.DataFrame(CORNERS).T[:2], "no coordinates for the vertex 'c'"),
        (pd.DataFrame(np.zeros((4, 2)), [*"abca"]), "'a' more than once"),
        (pd.DataFrame(np.zeros((3, 3)), [*"abc"]), "the columns x and y"),
        (CORNERS | {"b": (0, np.nan)}, r"\[0.0, nan\] for 'b'"),
        (CORNERS | {"b": (1,)}, "two numbers"),
        (np.zeros((2, 3)), r"shape \(3, 2\)"),
        ("junctions.csv", "two numbers"),
    ],
)
def test_bad_coordinates_are_refused(pos, problem, tmp_path):
    result = ph.shortest_paths(ph.Graph.from_edges(*TRIANGLE), "a")
    with pytest.raises(ph.InputError, match=problem):
        result.plot(pos=pos)
    with pytest.raises(ph.InputError, match=problem):
        result.trace.to_html(tmp_path / "run.html", pos=pos)
    assert list(tmp_path.iterdir()) == []


def test_coordinates_are_for_graphs():
    with pytest.raises(ph.InputError, match="pos places the vertices of a graph"):
        ph.lis([1, 2]).plot(pos=np.zeros((2, 2)))


@pytest.mark.parametrize("pos", [np.zeros((3, 2)), [(0, 5), (1, 5), (2, 5)], [(7, -1e99)] * 3])
@pytest.mark.filterwarnings("error")
def test_coordinates_with_no_extent(pos):
    (ax,) = ph.greedy_coloring(nx.path_graph(3)).plot(pos=pos).axes
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert all(ax.viewLim.contains(*place) for place in pos)


def test_a_map_of_a_hundred_thousand_vertices(tmp_path):
    pos = np.stack(np.divmod(np.arange(320**2), 320), axis=1)
    result = ph.shortest_paths(grid(320), 0, targets=[99_999], predecessors=True)
    with pytest.raises(ph.InputError, match="drawn only as a map"):
        result.plot()
    edges, vertices, _ = pictures_of(result.trace, pos).chart("problem").clouds
    assert (len(edges.places), len(vertices.places)) == (2 * 320 * 319, 320**2)
    assert vertices.shades[result.distances.argsort()].tolist() == sorted(vertices.shades)
    route = [[*map(tuple, pos[result.path(99_999)].tolist())]]
    assert red_lines(result, pos) == route
    result.plot(pos=pos).savefig(io.BytesIO(), dpi=30)
    for places in (pos, np.random.default_rng(0).random(pos.shape) * [5, 3]):
        result.trace.to_html(tmp_path / "run.html", pos=places)
        assert 300_000 < (tmp_path / "run.html").stat().st_size < 2_000_000
    stored = pickle.dumps(result)
    assert len(stored) < 25 * 320**2  # the answer's own arrays, without the graph
    assert red_lines(pickle.loads(stored), pos) == route


def test_a_pickle_leaves_out_the_arcs_of_a_dag_that_ran_as_tasks():
    tails, heads = np.divmod(np.arange(60_000), 400)
    result = ph.run_dag(ph.Graph.from_edges(tails, 150 + heads), lambda node, inputs: 0)
    assert len(pickle.dumps(result)) < 4 * len(tails)


def test_a_graph_of_several_parts_is_laid_out_without_coordinates():
    parts = [nx.grid_2d_graph(20, 30), nx.path_graph(9), nx.empty_graph(40)]
    graph = nx.disjoint_union_all(parts)
    places = np.array([(dot.x, dot.y) for dot in drawn(ph.greedy_coloring(graph), Dot)])
    assert len(np.unique(places.round(2), axis=0)) == len(graph)
    assert np.linalg.norm(np.diff(places[np.array(graph.edges)], axis=1), axis=2).max() < 2


def test_the_readmes_command_uses_every_worker_and_maps_a_route(tmp_path, monkeypatch):
    readme = (EXAMPLES.parent / "README.md").read_text("utf-8").replace("\\\n", "")
    words = next(line for line in readme.splitlines() if "phasedask sssp" in line).split()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.setattr("distributed.deploy.local.nprocesses_nthreads", lambda: (3, 1))
    done = CliRunner().invoke(main, words[words.index("sssp") :])
    assert done.exit_code == 0, done.output
    roads = nx.from_pandas_edgelist(pd.read_csv(EXAMPLES / "roads.csv"), "from", "to", "km")
    route = done.stdout.splitlines()[0].split(": ")[1].split(" -> ")
    length = sum(roads[u][v]["km"] for u, v in pairwise(route))
    assert length == pytest.approx(nx.shortest_path_length(roads, "Harbour", "Airport", "km"))
    (report,) = tmp_path.glob("*.html")
    assert "on 3 workers" in report.read_text("utf-8")
    assert "From Harbour to Airport" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("places", "problem"),
    [
        ("y,id,x\n5,1,0\n6,2,1\n7,3,2\n", None),
        ("1 0 5\n2 1 6\n3 2 7\n", None),
        ("town;lon;lat\n3;2,5;7\n2;1,5;6\n1;0,5;5\n", None),
        ("id,x,y\n1,0,5\n2,1,6\n", "places.csv: has no coordinates for the vertex 3"),
        ("id,x,y\n1,0,5\n2,1,6\n3,north,7\n", "places.csv, line 4"),
        ("id,a,b\n1,0,5\n2,1,6\n3,2,7\n", "needs a column named x"),
    ],
)
def test_a_file_of_coordinates(places, problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("edges.txt").write_text("1 2\n2 3\n")
    Path("places.csv").write_text(places)
    done = CliRunner().invoke(main, "mis edges.txt --pos places.csv --report run.html")
    assert (done.exit_code, Path("run.html").exists()) == (2 * bool(problem), not problem)
    assert (problem or "") in done.stderr
    if not problem:  # the axes have the coordinates' own numbers
        assert ">6.5</text>" in Path("run.html").read_text("utf-8")
    assert "--pos needs --report" in CliRunner().invoke(main, "mis edges.txt --pos x").stderr


@pytest.mark.parametrize(("name", "text"), [("a.txt", "aab"), ("a.csv", "word,count\na,2\nb,1\n")])
def test_the_huffman_command_names_the_symbols(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(text)
    assert CliRunner().invoke(main, ["huffman", name, "--report", "run.html"]).exit_code == 0
    assert "a = 0  (frequency 2)" in Path("run.html").read_text("utf-8").replace("'", "")
