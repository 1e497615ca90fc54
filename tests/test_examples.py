"""The notebooks, and the scripts for real jobs."""

import itertools
import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from book_rooms import accept
from compress_jacobian import column_groups, jacobian
from critical_path import schedule
from hidden_markov import decode
from local_alignment import align
from merge_duplicates import pivots_of, similar_pairs
from nbclient import NotebookClient
from oracles import schedule_by_bisection
from river_network import accumulate, drainage
from triangular_solve import solver

EXAMPLES = Path(__file__).parents[1] / "examples"


each_notebook = pytest.mark.parametrize(
    ("name", "figures"),
    [("round_dag", 5), ("local_cluster", 3), ("your_own", 4), ("dask_graphs", 2)],
)


def outputs_of(notebook):
    return [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]


@each_notebook
def test_a_notebook_is_stored_with_its_outputs(name, figures):
    text = (EXAMPLES / f"{name}.ipynb").read_text("utf-8")
    notebook = nbformat.reads(text, as_version=4)
    assert sum("image/png" in output for output in outputs_of(notebook)) == figures
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert len(text) < 350_000
    assert not re.search(r"site-packages|[\s\"'](/\w+){2,}|\"stderr\"|\"error\"", text)


@each_notebook
@pytest.mark.slow
def test_a_notebook_runs_and_shows_each_picture_once(name, figures, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": str(EXAMPLES)}}).execute()
    shown = outputs_of(notebook)
    assert sum("image/png" in output for output in shown) == figures
    assert any("<svg" in output.get("text/html", "") for output in shown)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("book_rooms", "of 300 requests earn"),
        ("compress_jacobian", "8 calls for 90,000 variables"),
        ("critical_path", "footings -> walls -> roof -> plaster"),
        ("river_network", "even storm sends 250,000"),
        ("travel_times", "within 15 minutes of Harbour"),
        ("grid_heights", "top is 412.0 high, at x = 500,060"),
        ("triangular_solve", "residual is "),
        pytest.param(
            "local_alignment", "A score of 126, from the letters 4,000", marks=pytest.mark.slow
        ),
        pytest.param("hidden_markov", "told rightly for 9", marks=pytest.mark.slow),
        ("merge_duplicates", "Attic Lamp Company = The Attic Lamp Company"),
    ],
)
def test_a_script_runs(name, line, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert line in capsys.readouterr().out


def test_booking_rooms(runner):
    requests = pd.read_csv(EXAMPLES / "bookings.csv", parse_dates=["start", "end"])
    income = accept(requests, runner).groupby("room")["price"].sum()
    for room, booked in requests.groupby("room"):
        rows = list(booked[["start", "end", "price"]].itertuples(index=False))
        assert income[room] == schedule_by_bisection(rows)[0]


def test_compressing_a_jacobian(runner):
    matrix = sp.random_array((70, 90), density=0.04, rng=0, format="csr")
    groups = column_groups(matrix, runner)
    assert groups.max() < 20
    estimate = jacobian(lambda x: matrix @ x, np.ones(90), matrix, groups)
    assert estimate.toarray() == pytest.approx(matrix.toarray(), abs=1e-6)


def test_merging_duplicates_does_not_chain(runner):
    text = "abcdefghijklmnopqrstuvwxyz"
    names = [text[first : first + 16] for first in range(11)] + ["", "other"]
    pivots, similar = pivots_of(names, runner), set(zip(*similar_pairs(names), strict=True))
    assert pivots[0] != pivots[10]
    assert all(pivot == vertex or (vertex, pivot) in similar for vertex, pivot in enumerate(pivots))
    assert not any(u != v and pivots[u] == u and pivots[v] == v for u, v in similar)


def test_rain_reaches_every_cell_on_its_way_down(runner):
    heights, rain = np.random.default_rng(0).random((2, 12, 17))
    expected = np.zeros_like(rain)
    for cell in np.ndindex(rain.shape):
        amount, last = rain[cell], None
        while cell != last:
            expected[cell], amount, last = expected[cell] + amount, amount / 2, cell
            near = [
                near for near in np.ndindex(rain.shape) if abs(np.subtract(near, cell)).max() < 2
            ]
            cell = min(near, key=heights.__getitem__)
    assert accumulate(drainage(heights), rain, 0.5, runner) == pytest.approx(expected)


@pytest.mark.parametrize("half", [sp.tril, sp.triu])
def test_solving_a_triangle(runner, half):
    triangle = half(sp.random_array((90, 90), density=0.1, rng=0) + 2 * sp.eye_array(90))
    solve = solver(triangle, runner)
    for right in np.random.default_rng(0).random((2, 90)):
        assert triangle @ solve(right) == pytest.approx(right)


def test_aligning_finds_the_best_score_and_lines_that_have_it():
    def best_by_gaps(a, b):
        """With every length of gap tried in turn."""
        table = np.zeros((len(a) + 1, len(b) + 1), int)
        for i, j in np.ndindex(len(a), len(b)):
            gaps = [table[i + 1 - n, j + 1] - 3 - 2 * n for n in range(1, i + 2)]
            gaps += [table[i + 1, j + 1 - n] - 3 - 2 * n for n in range(1, j + 2)]
            table[i + 1, j + 1] = max(0, table[i, j] + (2 if a[i] == b[j] else -3), *gaps)
        return table.max()

    rng = np.random.default_rng(0)
    for _ in range(20):
        a, b = (bytes(row[rng.random(40) < 0.9]) for row in [rng.integers(65, 68, 40, "u1")] * 2)
        score, (i, j), upper, lower = align(a, b)
        gaps = re.findall(b"-+", upper + b" " + lower)
        pairs = [
            2 if x == y else -3 for x, y in zip(upper, lower, strict=True) if ord("-") not in (x, y)
        ]
        assert score == best_by_gaps(a, b) == sum(pairs) - sum(3 + 2 * len(gap) for gap in gaps)
        assert a[i:].startswith(upper.replace(b"-", b""))
        assert b[j:].startswith(lower.replace(b"-", b""))


def test_decoding_finds_the_likeliest_of_all_ways():
    rng = np.random.default_rng(0)
    (start,), moves, sounds = np.split(rng.dirichlet([1] * 3, 7), [1, 4])
    heard = rng.integers(0, 3, 7)

    def chance(way):
        return start[way[0]] * moves[way[:-1], way[1:]].prod() * sounds[way, heard].prod()

    best = max(itertools.product(range(3), repeat=7), key=chance)
    likelihood, states = decode(start, moves, sounds, heard)
    assert (tuple(states), likelihood) == (best, pytest.approx(np.log(chance(best))))


def test_slack(runner):
    days = pd.Series({"d": 1, "b": 7, "c": 2, "a": 3, "alone": 4})
    table = schedule(days, [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")], runner)
    assert table.to_dict("list") == {
        "start": [10, 3, 3, 0, 0],
        "finish": [11, 10, 5, 3, 4],
        "slack": [0, 0, 5, 0, 7],
    }
