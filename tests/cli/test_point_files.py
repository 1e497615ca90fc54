"""Files of points, and other files whose first row or column is not what it seems."""

import json

import pandas as pd
import pytest
import reading
from click.testing import CliRunner

from phasedask.cli import main

save = reading.save

CORNERS = [[0, 0], [10, 0], [10, 4], [0, 4]]


def rows(form, points=CORNERS):
    return "".join(form.format(i, *point) + "\n" for i, point in enumerate(points, 1))


def feature(kind, coordinates, **more):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, **more}


def collection(*features):
    return json.dumps({"features": features, "type": "FeatureCollection"}, indent=1)


TSPLIB = "NAME : box\nCOMMENT: a: b\nDIMENSION : 4\nEDGE_WEIGHT_TYPE : {}\nNODE_COORD_SECTION\n{}"


@pytest.fixture
def run(save):
    def invoke(command, content, *options, name="file.txt"):
        words = [command, save(content, name), "--json", *options]
        return CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (rows("{} {} {}"), "column 1 numbers the rows"),
        (rows("10{}.0,{},{},7.5"), "column 1 numbers the rows"),
        (rows("p{} {} {}"), ""),
        (rows("{1} {2} {0}"), ""),
        ("4\n" + rows("{1} {2}"), "line 1 counts the rows"),
        ("# a box\r\n4;\r\nx;y\r\n" + rows("{1};{2}\r"), "line 2 counts the rows"),
        ("2 rbox 4 D2\n4\n" + rows("{1} {2}"), "line 2 counts the rows"),
        ("4 2 0 0\n" + rows("{} {} {}"), "line 1 counts the rows"),
        ("lat,lon\n" + rows("{2},{1}"), "'lon' for --x"),
        (rows("POINT ({1} {2})"), ""),
        ("\n" + rows("SRID=4326;point z({1} {2} {0}),"), ""),
        ("MULTIPOINT (\n (0 0), (10 0),\n (10 4)\n)\nMULTIPOINT(0 4, 1e0 1)", ""),
        ("id,geometry\n" + rows("{},POINT ({} {})"), ""),
        ("WKT\n" + rows('"POINT ({1} {2})"'), ""),
        (collection(*(feature("Point", [*point, 9]) for point in CORNERS)), ""),
        (json.dumps({"type": "MultiPoint", "coordinates": CORNERS}), ""),
        ("\n".join(json.dumps(feature("Point", point)) for point in CORNERS), ""),
        (TSPLIB.format("EUC_2D", rows(" {} {:e} {:e}") + "EOF\n"), ""),
        (TSPLIB.format("EUC_3D", rows("{} {} {} 1") + "DEMAND_SECTION\n1 0\n"), "z was left out"),
        (TSPLIB.format("GEO", rows("{0} {2}.00 {1}.00")), "decimal degrees"),
    ],
)
def test_points_are_read(run, tmp_path, content, said):
    result = run("hull", content, "-o", tmp_path / "out.csv")
    assert result.exit_code == 0, result.stderr
    assert pd.read_csv(tmp_path / "out.csv")[["x", "y"]].to_numpy().tolist() == CORNERS
    assert said in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("{}7 {} {}"), "give --x 2 --y 3 if it is, or else --x 1 --y 2"),
        ("5\n" + rows("{1} {2}"), "line 1: if this line counts the rows, 5 rows are promised"),
        ("4 2\n" + rows("{1} {2}"), "line 1: this may count the rows"),
        ("4\n0 0\n1 1\n2 x\n3 3\n", "line 4: column '2' holds 'x'"),
        ("POLYGON ((0 0, 1 0, 0 1, 0 0))", "WKT for more than points; GeoPandas"),
        ("POINT (0 0)\nPOINT EMPTY", "line 2: column 'WKT' holds 'POINT EMPTY'"),
        ("POINT (0 0)\nPOINT (1 x)", "line 2: column 'y' holds 'x'"),
        ("id,geom\n1,unknown\n2,POINT (0 0)", "line 2: column 'geom' holds 'unknown'"),
        (collection(feature("point", [1, 2])), "'point' is not one of GeoJSON's types"),
        ("POINT (1,5 2,5)", "where WKT such as"),
        ("id,geom\n1,0101000000" + "0" * 32, "WKB; GeoPandas"),
        (collection(feature("LineString", CORNERS)), "holds a LineString"),
        (collection(feature("Point", [1])), "two coordinates each"),
        (collection(feature("Point", "12")), "two coordinates each"),
        (collection(feature("Point", [1, None])), "point 1: column 'lat' holds 'None'"),
        (collection({"type": "Feature", "id": 7, "geometry": None}), "'7' has no geometry"),
        (collection(feature("Point", [1, 2]))[:-9], "this GeoJSON is damaged"),
        (TSPLIB.format("EUC_2D", "1 0 0\n"), "4 points are promised"),
        (TSPLIB.format("EUC_2D", "1 0 0\n2 0\n"), "line 7: expected 3 columns"),
        ("NAME: m\nDIMENSION: 2\nEDGE_WEIGHT_SECTION\n0 1 0\n", "no NODE_COORD_SECTION"),
    ],
)
def test_refusals(run, content, message):
    result = run("delaunay", content)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_options_settle_a_doubt(run):
    def area(*given):
        return json.loads(run("hull", *given).stdout)["area"]

    assert area(rows("{}7 {} {}"), "--x", 2, "--y", 3) == area(rows("{} {} {}"), "--x", 2) == 40
    assert area("4 2\n" + rows("{1} {2}"), "--no-header") == 40
    assert area(TSPLIB.format("GEO", "1 0 0\n2 0 -1.30\n3 2 0\n4 2 -1.30\n")) == pytest.approx(3)


@pytest.mark.parametrize("options", [[], ["--on-workers"]])
def test_options_go_before_names(run, tmp_path, options):
    out, content = tmp_path / "out.parquet", "lon,lat\n" + rows("{2},{1}")
    run("hull", content, "--x", "lat", "--y", "lon", "-o", out, *options, name="file.csv")
    assert pd.read_parquet(out)[["x", "y"]].to_numpy().tolist() == CORNERS
    fiji = "lon,lat\n140,0\n-140,0\n179,5\n"
    assert "both sides of longitude 180" in run("hull", fiji, *options, name="f.csv").stderr


def test_other_records_with_ids_and_counts(run):
    items = run("knapsack", "2\n1 5 9\n2 3 4\n", "--capacity", 8)
    assert json.loads(items.stdout)["value"] == 13
    assert "may count the rows" in run("knapsack", "2 8\n5 9\n3 4\n", "--capacity", 8).stderr
    assert "give --start 2 --end 3" in run("activities", "1 5 9\n2 3 4\n").stderr


@pytest.mark.parametrize(
    ("labels", "above", "unknown"),
    [
        ("123", "7\n8\n", "line 1: '7'"),
        ("123", "origin\n7\n", "line 2: '7'"),
        ("123", "1O\n", "line 1: '1O'"),
        ("123", "Our depots in 2025\n\nbase\n", None),
        ("abc", "Atlantis\n", "line 1: 'Atlantis'"),
        ("abc", "origin\nCentral Station\n", "line 2: 'Central Station'"),
        ("abc", "Our depots\n\nstop_id\n", None),
        ("abc", "# Atlantis\n", None),
    ],
)
def test_an_unknown_first_origin(run, save, labels, above, unknown):
    origins = save(f"{above}{labels[0]}\n", "origins.txt")
    result = run("matrix", "from,to\n{0},{1}\n{1},{2}\n".format(*labels), "--origins", origins)
    if unknown:
        assert (result.exit_code, f"{unknown} is not a vertex" in result.stderr) == (2, True)
    else:
        assert json.loads(result.stdout)["origins"] == 1


def test_origins_with_other_columns(run, save):
    origins = save("origin,remark\na,open\n", "origins.csv")
    result = run("matrix", "from,to\na,b\n", "--origins", origins)
    assert "line 2: expected only a label in each row, but found 2 columns" in result.stderr
