"""Points as people hold them, and values at the edges of what is known."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph

pytestmark = pytest.mark.filterwarnings("error::phasedask.InputNotice")

TRIANGLE = np.array([[0, 0], [10, 0], [0, 1]])


@given(
    st.integers(0, 99),
    st.sampled_from([0, 0.3, 1.1]),
    st.sampled_from([(1, 1), (1e-9, 1e-9), (1e9, 1e-3)]),
    st.sampled_from([0, 5e6]),
    st.booleans(),
    runners,
)
def test_the_hull_counts_as_inside_and_no_more(seed, angle, scale, shift, is_lattice, runner):
    rng, turn = np.random.default_rng(seed), np.exp(1j * angle)
    unit = np.indices((7, 7)).reshape(2, -1).T / 6 if is_lattice else rng.random((40, 2))
    corners = unit[ph.convex_hull(unit).vertices]
    parts = np.r_[0, rng.random(9)][:, None, None]
    edge = (corners + parts * (np.roll(corners, 1, axis=0) - corners)).reshape(-1, 2)

    def placed(points):
        turned = (points @ [1, 1j]) * turn
        return (np.c_[turned.real, turned.imag] + shift) * scale

    mesh, heights = ph.delaunay(placed(unit), runner=runner), unit @ [2, 3]
    assert np.allclose(mesh.interpolate(heights, placed(edge)), edge @ [2, 3], rtol=0, atol=1e-5)
    beyond = edge + 1e-3 * (edge - corners.mean(axis=0))
    assert np.isnan(mesh.interpolate(heights, placed(beyond))).all()


def test_a_place_in_line_with_the_hull_is_outside():
    mesh = ph.delaunay([[0, 0], [1, 0], [2, 0], [3, 0], [1, 1]])
    places = [[0.5, -1e-17], [2.5, -1e-17], [3 + 1e-15, 0], [3.1, -1e-17], [-0.1, 0], [1e50, 0]]
    found = mesh.interpolate([0, 1, 4, 9, 0], places)
    assert np.allclose(found, [0.5, 6.5, 9, np.nan, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_missing_value_stays_in_its_own_triangles(missing):
    points = np.random.default_rng(0).random((50, 2))
    mesh, heights = ph.delaunay(points), np.arange(100.0).reshape(50, 2)
    heights[::7, 0] = missing
    assert np.array_equal(mesh.interpolate(heights, points), heights, equal_nan=True)
    for corners in (mesh.simplices[:, :2], mesh.simplices):
        found = mesh.interpolate(heights, points[corners].mean(axis=1))
        assert np.allclose(found, heights[corners].mean(axis=1), equal_nan=True)


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, lambda data: dd.from_pandas(pd.DataFrame(data), 2)]
)
@pytest.mark.parametrize(
    ("x", "y"), [("x", "y"), ("Lon", "Lat"), ("pickup_longitude", "pickupLat"), ("E", "northing")]
)
def test_columns_are_found_by_name(make, x, y):
    turned, plain = make({y: TRIANGLE[:, 1], x: TRIANGLE[:, 0]}), ph.delaunay(TRIANGLE)
    for call, expected in (
        (lambda: ph.delaunay(turned).points, TRIANGLE),
        (lambda: ph.convex_hull(turned).corners, TRIANGLE),
        (lambda: plain.interpolate([1, 2, 3], turned), [1, 2, 3]),
    ):
        with pytest.warns(ph.InputNotice, match=f"{x!r} was taken as x"):
            assert np.array_equal(np.array(call()), expected)
    wider = make({"id": [7, 8, 9], "y": TRIANGLE[:, 1], "x": TRIANGLE[:, 0]})
    assert np.array_equal(np.array(ph.delaunay(wider).points), TRIANGLE)


@pytest.mark.parametrize("algorithm", [ph.delaunay, ph.convex_hull])
def test_points_on_both_sides_of_the_antimeridian(algorithm):
    fiji = pd.DataFrame({"lon": [177, -179, 179], "lat": [-17, -16, -19]})
    for points in (fiji, fiji.to_numpy(), dd.from_pandas(fiji, 3)):
        with pytest.warns(ph.InputNotice, match="both sides of longitude 180.*x % 360"):
            algorithm(points)
    with pytest.warns(ph.InputNotice, match="both sides of longitude 0"):
        algorithm(fiji.assign(lon=[359, 1, 2]))
    algorithm(fiji.assign(lon=fiji.lon % 360))
    algorithm(pd.concat([fiji] * 30 + [fiji.assign(lon=0)]))
    algorithm([[-100, 0], [100, 0], [100, 50]])
    algorithm([[-179, 0], [179, 0], [179, 500]])
