"""The Delaunay triangulation and the convex hull, against Python's exact numbers."""

import itertools
import json
import math
import pickle
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import dask.array as da
import dask.dataframe as dd
import numba
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.tri import Triangulation
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay
from strategies import runners

import phasedask as ph
from phasedask.algorithms.plane import cells, predicates
from phasedask.cli import main

METHODS = ["auto", "incremental"]
COORDINATES = [
    st.integers(0, 4).map(float),
    st.integers(-9, 9).map(lambda tenths: 5e6 + tenths / 10),
    st.integers(-3, 3).map(lambda steps: 0.5 + steps * 2.0**-53),
    st.sampled_from([0.0, -0.0, 1e-60, -1e-60, np.nextafter(1e-60, 1), 1 / 3, 1.0, 1e60, -1e60]),
    st.builds(math.ldexp, st.floats(1, 2) | st.floats(-2, -1), st.integers(-198, 198)),
]


def point_lists(**sizes):
    return st.sampled_from(COORDINATES).flatmap(
        lambda coordinate: st.lists(st.tuples(coordinate, coordinate), **sizes)
    )


def exactly(points):
    return [tuple(map(Fraction, point)) for point in points]


def turn(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def is_in_circle(points, a, b, c, d):
    """Whether d, lifted to a paraboloid, lies under the plane of the others. In a tie, each is
    lifted by a trifle that is far greater than that of any earlier point.
    """
    pa, pb, pc, pd_ = (points[corner] for corner in (a, b, c, d))
    shares = {
        a: turn(pd_, pb, pc),
        b: turn(pa, pd_, pc),
        c: turn(pa, pb, pd_),
        d: -turn(pa, pb, pc),
    }
    height = sum(share * (points[i][0] ** 2 + points[i][1] ** 2) for i, share in shares.items())
    return [height, *(shares[i] for i in sorted(shares, reverse=True))] > [0] * 5


def distinct(points):
    return [i for i, point in enumerate(points) if points.index(point) == i]


def empty_circles(points):
    kept = distinct(points)
    return [
        [a, b, c]
        for a, b, c in itertools.permutations(kept, 3)
        if a < min(b, c)
        and turn(points[a], points[b], points[c]) > 0
        and not any(is_in_circle(points, a, b, c, d) for d in kept if d not in (a, b, c))
    ]


def gift_wrapping(points):
    kept = distinct(points)
    ring = [min(kept, key=points.__getitem__)] if kept else []
    while len(kept) > 1:
        here, best = points[ring[-1]], ring[-1]
        for i in kept:
            lengths = [
                abs(points[point][0] - here[0]) + abs(points[point][1] - here[1])
                for point in (i, best)
            ]
            if (-turn(here, points[best], points[i]), lengths[0]) > (0, lengths[1]):
                best = i
        if best == ring[0]:
            break
        ring.append(best)
    return ring


@numba.njit
def both_predicates(plane):
    a, b, c = plane.xy[0], plane.xy[1], plane.xy[2]
    side = predicates.turn((a[0], a[1]), (b[0], b[1]), (c[0], c[1]), plane.scratch)
    return side, predicates.is_in_circle(plane, 0, 1, 2, 3)


@given(st.lists(point_lists(min_size=4, max_size=4, unique=True), min_size=10, max_size=10))
def test_the_predicates_are_exact(cases):
    for points in cases:
        plane = predicates.Plane(np.array(points), np.arange(4), predicates.new_scratch())
        (side, is_inside), exact = both_predicates(plane), exactly(points)
        assert np.sign(side) == np.sign(turn(*exact[:3]))
        assert side <= 0 or is_inside == is_in_circle(exact, 0, 1, 2, 3)


@pytest.mark.parametrize("method", METHODS)
@given(point_lists(max_size=13), st.integers(0, 9), runners)
def test_the_triangles_are_those_with_empty_circles(method, points, seed, runner):
    mesh = ph.delaunay(points, method=method, seed=seed, runner=runner)
    rows = mesh.simplices.tolist()
    assert rows == empty_circles(exactly(points))
    owners = {(row[k - 1], row[k]): number for number, row in enumerate(rows) for k in range(3)}
    beyond = [[owners.get((row[k - 1], row[k - 2]), -1) for k in range(3)] for row in rows]
    assert mesh.neighbors.tolist() == beyond


@pytest.mark.parametrize("method", METHODS)
@given(point_lists(max_size=25), st.integers(0, 9), runners)
def test_the_corners_are_those_of_gift_wrapping(method, points, seed, runner):
    hull = ph.convex_hull(points, method=method, seed=seed, runner=runner)
    assert hull.vertices.tolist() == gift_wrapping(exactly(points))


def circle(angles):
    return np.c_[np.cos(angles), np.sin(angles)]


SHAPES = {
    "lattice": lambda rng: rng.integers(0, 50, (4000, 2)),
    "tenths on a map": lambda rng: rng.integers(0, 60, (4000, 2)) / 10 + [5e5, 5e6],
    "a wheel": lambda rng: np.r_[circle(rng.random(3000) * 7), [[0, 0]]],
    "clusters": lambda rng: rng.normal(size=(4000, 2)) * 1e-9 + rng.integers(0, 3, (4000, 2)),
    "scales": lambda rng: rng.normal(size=(3000, 2)) * 10.0 ** rng.integers(-50, 50, (3000, 1)),
    "two lines": lambda rng: np.c_[rng.integers(0, 2, 3000), rng.random(3000)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_small_cells_and_both_methods_agree(shape, monkeypatch):
    points = SHAPES[shape](np.random.default_rng(0))
    expected, runner = ph.delaunay(points).simplices, ph.Runner(shards=3, threads=3)
    monkeypatch.setattr(cells, "_CELL", 150)
    for method in METHODS:
        assert np.array_equal(ph.delaunay(points, method=method, runner=runner).simplices, expected)
    hulls = [ph.convex_hull(points, method=method, runner=runner).vertices for method in METHODS]
    assert np.array_equal(*hulls)


@pytest.mark.slow
def test_many_points_agree_with_scipy_in_little_memory():
    rng = np.random.default_rng(0)
    points, asked = rng.random((150_000, 2)), rng.random((3000, 2)) * 1.2 - 0.1
    ph.delaunay(points)
    tracemalloc.start()
    mesh, peak = ph.delaunay(points), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * len(points)
    theirs, heights = Delaunay(points), np.c_[np.sin(points).sum(axis=1), points[:, 0]]
    assert {*map(frozenset, mesh.simplices.tolist())} == {
        *map(frozenset, theirs.simplices.tolist())
    }
    expected = LinearNDInterpolator(theirs, heights)(asked)
    assert np.allclose(mesh.interpolate(heights, asked), expected, equal_nan=True)
    assert np.array_equal(mesh.find_simplex(asked) < 0, np.isnan(expected[:, 0]))
    assert 2 * mesh.to_graph().n_edges == len(theirs.vertex_neighbor_vertices[1])
    hull, other = ph.convex_hull(points), ConvexHull(points)
    assert np.allclose([hull.area, hull.perimeter], [other.volume, other.area])
    assert len(Triangulation(*points.T, mesh.simplices).edges) == mesh.to_graph().n_edges


@pytest.mark.parametrize("algorithm", [ph.delaunay, ph.convex_hull])
def test_the_dependences_are_shallow(algorithm):
    for count in (200, 20_000):
        angles = np.linspace(0, 6, count)
        points = circle(angles) * (1 if algorithm is ph.convex_hull else 1 + angles[:, None])
        depth = algorithm(points, method="incremental").trace.phases
        assert math.log2(count) < depth < 8 * math.log2(count)
    traces = [
        algorithm(points[::50], method="incremental", runner=ph.Runner(**options)).trace
        for options in ({}, {"shards": 3}, {"fuse": False})
    ]
    assert len({trace.phases for trace in traces}) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_points_on_the_workers(client, method):
    points, runner = np.random.default_rng(0).integers(0, 30, (900, 2)), ph.Runner(client, shards=3)
    expected = ph.delaunay(points)
    for lazy in (da.from_array(points, (250, 1)), dd.from_pandas(pd.DataFrame(points), 4)):
        mesh = ph.delaunay(lazy, method=method, runner=runner)
        for name in ("points", "simplices", "neighbors"):
            assert np.array_equal(getattr(mesh, name).compute(), getattr(expected, name))
        pd.testing.assert_frame_equal(mesh.to_pandas(), expected.to_pandas())
        assert mesh.find_simplex([[9.3, 7.4]]) == expected.find_simplex([[9.3, 7.4]])
        hull = ph.convex_hull(lazy, method=method, runner=runner)
        assert np.array_equal(hull.vertices, ph.convex_hull(points).vertices)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 0], [1, np.nan]], r"points\[1\] is missing"),
        (np.array([[0, 0], [np.inf, 0]]), r"points\[1\] has x = inf"),
        (da.from_array(np.array([[0, 0], [0, 1], [0, np.nan]]), 1), r"points\[2\] has y = nan"),
        ([[0, 1e-61]], "from 1e-60 to 1e.60"),
        ([[0, 0], [0.5, 2**53 + 1]], r"points\[1\] is 9007199254740993, which a float64 cannot"),
        (np.array([[2**63 - 1, 0]]), "float64 cannot hold"),
        ([[Decimal("0.1"), 0]], "float64 cannot hold"),
        ([[10**400, 0]], "beyond"),
        ([["a", 0]], "not a real number"),
        (np.zeros((4, 3)), r"shape \(n, 2\), not \(4, 3\)"),
        (da.zeros((4, 3)), r"not \(n, 3\)"),
        ([1, 2], "shape"),
        (None, "shape"),
    ],
)
def test_refusals(points, message):
    for algorithm in (ph.delaunay, ph.convex_hull):
        with pytest.raises(ph.InputError, match=message):
            algorithm(points)


@pytest.mark.parametrize("count", [0, 1, 40, 3000])
def test_results_show_themselves(count, tmp_path):
    points = np.random.default_rng(0).random((count, 2))
    for algorithm in (ph.delaunay, ph.convex_hull):
        result = pickle.loads(pickle.dumps(algorithm(points)))
        assert f"{count:,} point" in result.plot().axes[0].get_title("left")
        assert repr(result) in result._repr_html_()


def test_the_commands(tmp_path):
    def run(command, *options):
        words = [command, str(tmp_path / "plot.csv"), "--json", *options]
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        return json.loads(done.stdout) if done.stdout else done.stderr

    (tmp_path / "plot.csv").write_text("id,northing,easting\na,0,0\nb,0,4\nc,3,0\nd,1,1\n")
    assert run("delaunay", "-o", str(tmp_path / "out.csv"))["triangles"] == 3
    assert (tmp_path / "out.csv").read_text().split()[:2] == ["triangle,a,b,c", "0,0,1,3"]
    for options in ([], ["--on-workers"], ["--method", "incremental"]):
        assert [*run("hull", *options).values()][:3] == [3, 6, 12]
    (tmp_path / "plot.csv").write_text("x,y\n0,0\n1,1e99\n")
    assert "plot.csv, line 3" in run("hull")
