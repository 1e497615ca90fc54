"""Points in the formats of maps and tours: GeoJSON, WKT and TSPLIB. Each becomes a table."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from phasedask.errors import InputError
from phasedask.io import cells
from phasedask.io.files import File, miscounted
from phasedask.io.layout import Layout
from phasedask.io.rows import FIXED, parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.table import Table, is_text
from phasedask.io.text import line_at, opening, plain_line_ends

LABELS = "name", "label", "node", "vertex", "id", "nodeid", "osmid"

_SAMPLE = 20  # rows, so that a bad first cell does not hide a column of shapes
_CONVERT = "GeoPandas' get_coordinates() makes a table of its points"
_SHAPE = r"(?i)(?:SRID=\d+;)?((?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION) ?Z?M?\s*"
_WKT = re.compile(rf"{_SHAPE}(?:\(|EMPTY)")
_WKT_POINT = re.compile(r"\s*(\(\s*)?([^\s()]+)\s+([^\s()]+)(?:\s+[^\s()]+){0,2}\s*(?(1)\)\s*)")
_WKT_LINES = re.compile(rb"[^\s,;].*(?:\n\s*+[-+.\d()].*)*+")  # a shape may run over several
_WKB = re.compile(r"(?i)0[01]0[0-7][0-9a-f]{38,}")
_GEOJSON = re.compile(rb'(?s)[\s\x1e\[]*\{.*?"type"\s*:\s*"(Feature|Geometry|(Multi)?(Po|Line))')
_TSPLIB = re.compile(rb"(?:\s|[A-Z_]+[ \t]*:.*)*+[A-Z_]+_SECTION")
_TSPLIB_POINTS = re.compile(
    rb"(?:NODE_COORD|DISPLAY_DATA)_SECTION[ :\t]*((?:\n(?![ \t]*[A-Z]).*)*+)"
)


def geometry_table(file: File, text: bytes) -> Table | None:
    """None unless the text is in one of these formats."""
    if _GEOJSON.match(opening(text)):
        return _from_geojson(file, plain_line_ends(text).decode())
    if _TSPLIB.match(opening(text)):
        return _from_tsplib(file, plain_line_ends(text))
    return _from_shapes(file, plain_line_ends(text))


def _from_shapes(file: File, text: bytes) -> Table | None:
    """WKT alone, perhaps under a name. As a table it would be split at its spaces."""
    name = re.match(rb'\s*(?:"?\w+"?[ \t]*\n\s*)?', text)
    if not name or not _WKT.match(
        text[name.end() : name.end() + 99].decode(errors="ignore").lstrip('"')
    ):
        return None
    shapes = [*_WKT_LINES.finditer(text, name.end())]
    column = pa.chunked_array([[shape[0].decode().strip(' \t,;"') for shape in shapes]])

    def place_of(row: int) -> str:
        return file.place(line_at(text, shapes[row].start()))

    return with_shapes_read(Table(file, ["WKT"], [column], place_of, FIXED))


def with_shapes_read(table: Table) -> Table:
    """With x and y in place of a column of WKT, if there is one."""
    for column, name in enumerate(table.names if len(table) else ()):
        sample = table.cells(column, slice(_SAMPLE))
        values = sample.to_pylist()
        if isinstance(values[0], bytes) or (is_text(sample) and _WKB.fullmatch(values[0])):
            raise table.file.error(f"column {name!r} seems to hold shapes as WKB; {_CONVERT}")
        if is_text(sample) and any(map(_WKT.match, values)):
            return _from_wkt(table, column)
    return table


def _from_wkt(table: Table, column: int) -> Table:
    rows, points = [], []
    for row, shape in enumerate(table.cells(column).to_pylist()):
        found = re.fullmatch(rf"{_SHAPE}\(((?s:.*))\)", shape)
        if found and not found[1].upper().endswith("POINT"):
            raise table.error(column, row, f"which is WKT for more than points; {_CONVERT}")
        parts = [_WKT_POINT.fullmatch(part) for part in found[2].split(",")] if found else [None]
        if not found or not all(parts) or (found[1].upper() == "POINT" and len(parts) > 1):
            raise table.error(column, row, "where WKT such as POINT (1 2) is expected")
        points += [part.groups()[1:] for part in parts if part]
        rows += [row] * len(parts)
    read = _table(table.file, ["x", "y"], points, lambda row: table.place_of(rows[row]))
    others = [i for i in range(len(table.columns)) if i != column]
    return replace(
        read,
        header=[*(table.names[i] for i in others), *read.names],
        columns=[*(table.cells(i).take(rows) for i in others), *read.columns],
    )


def _from_geojson(file: File, text: str) -> Table:
    """One object, or one after another. Numbers stay text, so that they are read as any others."""
    decoder, objects, end = json.JSONDecoder(parse_float=str, parse_int=str), [], 0
    try:
        while start := re.compile(r"[^\s\x1e]").search(text, end):
            found, end = decoder.raw_decode(text, start.start())
            objects += found if isinstance(found, list) else [found]
        points = [point for found in objects for point in _points_in(file, found, "")]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise file.error(f"this GeoJSON is damaged ({error.msg})", error.lineno) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise file.error("expected GeoJSON whose points have two coordinates each") from None
    # Only older files can name another system of coordinates.
    is_flat = any(not re.search("CRS84|4326", str(found.get("crs", 4326))) for found in objects)
    names = ["label", "x", "y"] if is_flat else ["label", "lon", "lat"]
    return _table(file, names, points, lambda row: f"{file.name}, point {row + 1}")


def _points_in(file: File, found: Any, label: str) -> Iterator[tuple[str, str, str]]:
    kind = found["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for part in found["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _points_in(file, part, label)
    elif kind == "Feature":
        named = {"id": found.get("id")} | (found.get("properties") or {})
        label = next((str(named[name]) for name in LABELS if named.get(name) is not None), "")
        if found["geometry"] is None:
            raise file.error(f"the feature {label!r:.40} has no geometry")
        yield from _points_in(file, found["geometry"], label)
    elif kind in ("Point", "MultiPoint"):
        for place in [found["coordinates"]] if kind == "Point" else found["coordinates"]:
            if not isinstance(place, list):
                raise TypeError
            yield label, str(place[0]), str(place[1])
    elif kind in ("LineString", "MultiLineString", "Polygon", "MultiPolygon"):
        raise file.error(f"this GeoJSON holds a {kind}, and not only points; {_CONVERT}")
    else:
        raise file.error(f"{kind!r:.40} is not one of GeoJSON's types")


def _from_tsplib(file: File, text: bytes) -> Table:
    facts = dict(re.findall(rb"(?m)^[ \t]*([A-Z_]+)[ \t]*:[ \t]*(\w*)", text))
    if (section := _TSPLIB_POINTS.search(text)) is None:
        raise file.error("this file of TSPLIB has no NODE_COORD_SECTION, and so no points")
    kind = facts.get(b"EDGE_WEIGHT_TYPE", b"")
    names = ["node", "lat", "lon"] if kind in (b"GEO", b"GEOM") else ["node", "x", "y"]
    if kind.endswith(b"3D"):
        names.append("z")
        file.notice("its points have three coordinates, of which z was left out")
    layout = Layout(SPACES, len(names), names, line_at(text, section.start(1)) - 1)
    table = parse_rows(file, layout, section[1])
    if re.fullmatch(rb"\d{1,30}", count := facts.get(b"DIMENSION", b"")) and int(count) != len(
        table
    ):
        raise file.error(miscounted(int(count), len(table), "points"))
    if kind != b"GEO":
        return table
    file.notice("its degrees and minutes, DDD.MM, were made decimal degrees")
    angles = (cells.numbers(table, column).astype(float) for column in (1, 2))
    degrees = [angle.astype(int) + (angle - angle.astype(int)) / 0.6 for angle in angles]
    return replace(
        table, columns=[table.columns[0], *(pa.chunked_array([part]) for part in degrees)]
    )


def _table(
    file: File, names: list[str], rows: Sequence[Sequence[str]], place_of: Callable[[int], str]
) -> Table:
    texts = ([row[i].encode(errors="replace") for row in rows] for i in range(len(names)))
    return Table(
        file, names, [pa.chunked_array([part], pa.string()) for part in texts], place_of, FIXED
    )
