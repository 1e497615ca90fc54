"""`phasedask routes`, and the tables of trips that people have."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

from phasedask.cli import main

ROADS = {"text": "from,to,weight\na,b,1.5\nb,New York,2\nto,y,1\n", "numbers": "1 2 1.5\n2 3 2\n"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in ROADS.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def routes(words):
    return CliRunner().invoke(main, f"routes {words}".split(), catch_exceptions=False)


@pytest.mark.parametrize("name", ["trips.csv", "trips.txt"])
@pytest.mark.parametrize(
    ("roads", "text", "options"),
    [
        ("text", "origin,destination\na,New York\na,b\n", ""),
        ("text", "a,New York\na,b\n", ""),
        ("text", "# Monday\na\tNew York\na\tb\n", ""),
        ("text", "Monday\n\na,New York\na,b\n", ""),
        ("text", "home,work\na,New York\na,b\n", ""),
        ("text", "id,To,From,fare\n7,New York,a,3\n8,b,a,4\n", ""),
        ("text", "id,pickup,dropoff\n7,a,New York\n8,a,b\n", ""),
        ("text", "x,y,z\nNew York,7,a\nb,8,a\n", "--origin z --destination x"),
        ("numbers", "1 3\n1 2\n", ""),
        ("numbers", "ride,start_node,end_node\n1,1,3\n2,1,2\n", ""),
        ("numbers", "9,1,3\n8,1,2\n", "--origin 2 --destination 3"),
    ],
)
def test_every_trip_is_read(folder, name, roads, text, options):
    (folder / name).write_text(text)
    done = routes(f"{roads} --trips {name} {options} -o out.csv")
    assert done.exit_code == 0, done.stderr
    assert pd.read_csv("out.csv").distance.tolist() == [3.5, 1.5]


@pytest.mark.parametrize(
    ("roads", "text", "message"),
    [
        ("text", "origin,destination\na,b\n\nb,Yrok\n", "line 4: destinations[1] is 'Yrok'"),
        ("text", "Yrok,b\na,b\n", "line 1: origins[0] is 'Yrok'"),
        ("text", "from,to\na,b\nb,\n", "line 3"),
        ("numbers", "8,9\n1,2\n", "line 1: origins[0] is 8"),
        ("numbers", "1\n2\n", "expected 2 columns"),
    ],
)
def test_a_bad_trip_is_named_by_its_line(folder, roads, text, message):
    (folder / "trips.csv").write_text(text)
    done = routes(f"{roads} --trips trips.csv -o out.csv")
    assert (done.exit_code, (folder / "out.csv").exists()) == (2, False)
    assert message in done.stderr


def test_the_table_comes_back_with_distances_and_paths():
    trips = {"ride": [7, 8], "origin": ["a", "b"], "destination": ["New York", "a"]}
    pd.DataFrame(trips).to_parquet("trips.parquet")
    expected = trips | {"distance": [3.5, float("inf")], "path": [["a", "b", "New York"], []]}
    done = routes("text --trips trips.parquet --paths --json -o out.parquet --report run.html")
    assert json.loads(done.stdout).items() >= {"trips": 2, "reached": 1}.items()
    table = pd.read_parquet("out.parquet")
    assert table.assign(path=table.path.map(list)).to_dict("list") == expected
    routes("text --trips trips.parquet --paths -o out.csv")
    assert pd.read_csv("out.csv", converters={"path": json.loads}).to_dict("list") == expected
    assert "for 0 of 2 trips" in routes("text --trips trips.parquet --cutoff 3").stdout


def test_an_accent_may_be_a_character_of_its_own(folder):
    (folder / "swiss.csv").write_text("from,to\nZ\u00fcrich,Gene\u0300ve\n", "utf-8")
    (folder / "trips.csv").write_text("Zu\u0308rich,Gen\u00e8ve\n", "utf-8")
    assert "Found a route for 1 of 1" in routes("swiss.csv --trips trips.csv").stdout


def test_a_graph_on_the_workers(folder):
    (folder / "roads.csv").write_text(ROADS["text"])
    (folder / "trips.csv").write_text("a,New York\nb,a\n")
    done = routes("roads.csv --on-workers --trips trips.csv --paths -o out.parquet")
    assert done.exit_code == 0, done.stderr
    assert pd.read_parquet("out.parquet").path.map(json.loads).tolist() == [
        ["a", "b", "New York"],
        [],
    ]
