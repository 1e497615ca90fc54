"""The forms that places come in, and the search for their triangles."""

import pickle
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull
from strategies import runners
from test_plane import COORDINATES

import phasedask as ph
from phasedask.algorithms.plane import locating, separators
from phasedask.algorithms.plane.predicates import new_scratch
from phasedask.engine.threads import using_threads
from phasedask.structures.jit import exported

pytestmark = pytest.mark.filterwarnings("error::phasedask.InputNotice")

POINTS = np.r_[np.random.default_rng(0).random((30, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]]
X, Y = np.meshgrid([0.1, 0.5, np.nan, 2], [0, 0.3, np.inf])
triangle_near = exported(separators.triangle_near)


@pytest.mark.parametrize(
    "places",
    [
        (X, Y),
        (X[:1], Y[:, :1]),
        (X[0].tolist(), 0.5),
        (0.5, 0.25),
        (X[0, :3].astype("f4"), np.array([0, 1, 2])),
        (pd.Series(X[0]), da.from_array(Y[1], 2)),
        (X[:2, :2], Y[:2, :2]),
        np.stack([X, Y], -1),
        np.stack([X, Y], -1).tolist(),
        np.empty((0, 3, 2)),
        pd.DataFrame({"x": X.ravel(), "y": Y.ravel()}),
    ],
)
@pytest.mark.parametrize("row", [(), (2, 3)])
def test_places_are_scipys(places, row):
    values, mesh = np.random.default_rng(1).random((len(POINTS), *row)), ph.delaunay(POINTS)
    plain = tuple(map(np.asarray, places)) if isinstance(places, tuple) else np.asarray(places)
    expected, found = LinearNDInterpolator(POINTS, values)(plain), mesh.interpolate(values, places)
    assert found.shape == expected.shape
    assert np.allclose(found, expected, equal_nan=True)
    is_outside = np.isnan(expected).any(axis=tuple(range(-len(row), 0)))
    assert np.array_equal(mesh.find_simplex(places) < 0, is_outside)


@pytest.mark.parametrize(
    "places",
    [
        [[1, 1], [None, 0]],
        ((1, 1), (np.nan, 0)),
        pd.DataFrame({"x": pd.array([1, None]), "y": [1, 0]}),
        pl.DataFrame({"x": [1, None], "y": [1, 0]}),
    ],
)
def test_two_rows_are_two_places_and_a_missing_one_is_outside(places):
    found = ph.delaunay(POINTS).interpolate(POINTS @ [2, 3j], places)
    assert np.allclose(found, [2 + 3j, np.nan], equal_nan=True)


def test_two_short_arrays_get_a_notice():
    with pytest.warns(ph.InputNotice, match="two places"):
        found = ph.delaunay(POINTS).interpolate(POINTS[:, 0], (np.zeros(2), np.ones(2)))
    assert found.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (np.zeros((4, 3)), r"ends in 2.*\(4, 3\)"),
        ([X, Y], r"tuple \(x, y\)"),
        ((X, Y.T), r"shapes \(3, 4\) and \(4, 3\)"),
        ([[0, 0], [1]], "not a real number"),
        ([[0, 0], ["a", 1]], r"points\[1\].*not a real number"),
        ([[0, 0], [0, 1e-70]], r"points\[1\] has y = 1e-70"),
        ([[0.5, 2**53 + 1]], "float64 cannot hold"),
        (np.zeros((3, 2), complex), "not a real number"),
        (None, "NoneType"),
    ],
)
def test_refusals(places, message):
    with pytest.raises(ph.InputError, match=message):
        ph.delaunay(POINTS).find_simplex(places)


def holds(corners, place):
    (x, y), corners = map(Fraction, place), [[*map(Fraction, corner)] for corner in corners]
    edges = zip(corners, corners[1:] + corners[:1], strict=True)
    return all((ax - x) * (by - y) >= (ay - y) * (bx - x) for (ax, ay), (bx, by) in edges)


@given(st.sampled_from(COORDINATES), st.data(), runners)
def test_a_place_gets_a_triangle_that_holds_it(coordinate, data, runner):
    points, places = (
        data.draw(st.lists(st.tuples(coordinate, coordinate), max_size=most)) for most in (14, 6)
    )
    mesh = ph.delaunay(points, runner=runner)
    triangles = mesh.points[mesh.simplices].tolist()
    for place, found in zip(places, mesh.find_simplex(places), strict=True):
        holders = {i for i, corners in enumerate(triangles) if holds(corners, place)}
        assert found in (holders or {-1})
        if holders:
            parts = mesh._locator._mesh[:3]
            near = triangle_near(separators.separators_of(*parts), parts[0], place, new_scratch())
            assert holders & {near, *mesh.neighbors[near]}


def survey(kind, count):
    along = np.random.default_rng(0).random(count)
    if kind == "fan":
        return np.r_[np.c_[along, np.full(count, 0.5)], POINTS[-4:]]
    if kind == "circle":
        return np.c_[np.cos(7 * along), np.sin(7 * along)] / 2 + 0.5
    lines = np.c_[along, np.arange(count) % 2]
    slanted = lines @ [[0.6, 0.3], [-0.2, 0.7]]
    return {"rows": lines, "columns": lines[:, ::-1], "slanted": slanted}[kind]


@pytest.mark.parametrize("kind", ["rows", "columns", "slanted", "fan", "circle"])
def test_among_thin_triangles_the_separators_find_the_way(kind):
    mesh = ph.delaunay(points := survey(kind, 3000))
    places = np.random.default_rng(1).uniform(-0.1, 1.1, (3 * locating._BLOCK // 2, 2))
    places[:3000] = points[:3000]
    found, is_inside = mesh.interpolate(points @ [2, 3], places), mesh.find_simplex(places) >= 0
    sides = ConvexHull(points).equations
    assert np.array_equal(is_inside[-999:], (places[-999:] @ sides.T[:2] <= -sides.T[2]).all(1))
    assert np.array_equal(np.isnan(found), ~is_inside)
    assert np.allclose(found[is_inside], places[is_inside] @ [2, 3], rtol=0, atol=1e-12)
    with using_threads(1):
        alone = pickle.loads(pickle.dumps(mesh)).find_simplex(places)
    assert np.array_equal(alone, mesh.find_simplex(places))

    if kind == "circle":  # whose triangles are thin, but few lie between any two places
        return
    locator, asked = mesh._locator, places[3000:4000][is_inside[3000:4000]]
    for place, holder in zip(asked.tolist(), mesh.find_simplex(asked), strict=True):
        near = triangle_near(locator._separators, locator._mesh.xy, tuple(place), new_scratch())
        assert holder in {near, *mesh.neighbors[near]}
