"""The Delaunay triangulation and the convex hull: peers, awkward points, growth and memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import (
    Options,
    agree,
    is_installed,
    median,
    medians,
    once,
    peak_bytes,
    print_header,
    print_row,
    require,
    same_answers,
    times,
)
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay

import phasedask as ph

MOST_SLOWDOWN, MOST_GROWTH, MOST_BYTES = 5, 13, 200


def clustered(rng: np.random.Generator, count: int) -> Any:
    centre = rng.integers(0, 100, count)
    widths = 10.0 ** rng.uniform(-7, -1, (100, 1))
    return rng.random((100, 2))[centre] + rng.normal(size=(count, 2)) * widths[centre]


def circle(rng: np.random.Generator, count: int) -> Any:
    angles = rng.permutation(count) * (2 * np.pi / count)
    return np.c_[np.cos(angles), np.sin(angles)]


SHAPES: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "uniform": lambda rng, count: rng.random((count, 2)),
    "clustered": clustered,
    "lattice": lambda rng, count: np.c_[divmod(rng.permutation(count), int(count**0.5))] * 1.0,
    "circle": circle,
}


def degrees(simplices: Any) -> Any:
    return np.bincount(simplices.ravel())


def nearly_all_equal(expected: Any, found: Any) -> None:
    """SciPy rounds, and so gets a few triangles in a million wrong."""
    require(np.count_nonzero(found != expected) <= len(expected) // 10_000)


def peers(options: Options) -> list[str]:
    count, rng, short = 3000 if options.quick else 10**6, np.random.default_rng(0), []
    points, cloud = rng.random((count, 2)), rng.normal(size=(10 * count, 2))

    def ours() -> Any:
        return degrees(ph.delaunay(points).simplices)

    rows: dict[tuple[str, str], tuple[Any, ...]] = {
        ("delaunay", "SciPy"): (ours, lambda: degrees(Delaunay(points).simplices), None),
        ("delaunay, incremental", "The default"): (
            lambda: degrees(ph.delaunay(points, method="incremental").simplices),
            ours,
            None,
        ),
        ("convex_hull", "SciPy"): (
            lambda: np.sort(ph.convex_hull(cloud).vertices),
            lambda: np.sort(ConvexHull(cloud).vertices),
            10,
        ),
    }
    if is_installed("triangle"):
        import triangle

        rows = {
            ("delaunay", "Triangle"): (ours, lambda: degrees(triangle.delaunay(points)), 1.5)
        } | rows
    print_header("Call", "Against", "Its time", "Ours", "Ratio", "Target", words=(0, 1))
    for names, (call, other, target) in rows.items():
        check = (
            partial(nearly_all_equal, call()) if names == ("delaunay", "SciPy") else same_answers()
        )
        once(call, check)
        spent, theirs = medians([call, other], check, options.repeats)
        print_row(*names, f"{theirs:.2f} s", f"{spent:.3g} s", times(theirs / spent), times(target))
        short += [names[0]] * (theirs / spent < (target or 0))
    return short


def measured(points: Any, repeats: int) -> tuple[float, float]:
    """The seconds, and the peak of bytes for each point."""
    area, check = ph.convex_hull(points).area, same_answers()

    def covers_the_hull(mesh: ph.Triangulation) -> None:
        a, b, c = (points[corners] for corners in mesh.simplices.T)
        (bx, by), (cx, cy) = (b - a).T, (c - a).T
        require(np.isclose(np.abs(bx * cy - by * cx).sum() / 2, area))

    peak = peak_bytes(lambda: ph.delaunay(points), covers_the_hull)
    return median(lambda: ph.delaunay(points).simplices, check, repeats), peak / len(points)


def shapes(options: Options) -> list[str]:
    count, short, first = 3000 if options.quick else 10**6, [], 0.0
    print_header(
        "A million points", "Time", "Of uniform", "Bytes a point", "Ten times as many", "Growth"
    )
    for name, make in SHAPES.items():
        (spent, peak), (larger, _) = (
            measured(make(np.random.default_rng(0), size), options.repeats)
            for size in (count, 10 * count)
        )
        first = first or spent
        print_row(
            name,
            f"{spent:.2f} s",
            times(spent / first),
            round(peak),
            f"{larger:.1f} s",
            times(larger / spent),
        )
        short += [name] * (
            spent > MOST_SLOWDOWN * first or larger > MOST_GROWTH * spent or peak > MOST_BYTES
        )
    return short


def on_two_lines(count: int, repeats: int) -> float:
    """The seconds for as many scattered places as points, the triangulation included."""
    rng = np.random.default_rng(0)
    points, asked = (
        np.c_[rng.random(count), np.arange(count) % 2],
        rng.uniform(0.1, 0.9, (count, 2)),
    )

    def call() -> Any:
        return ph.delaunay(points).interpolate(points @ [2, 3], asked)

    once(call, check := partial(agree, expected=asked @ [2, 3], tolerance=1e-9))
    return median(call, check, repeats)


def gridding(options: Options) -> list[str]:
    count, side = (3000, 100) if options.quick else (200_000, 2000)
    points = np.random.default_rng(0).random((count, 2))
    heights, grid = points @ [2, 3], tuple(np.meshgrid(*[np.linspace(0.05, 0.95, side)] * 2))
    calls = [
        partial(ph.delaunay(points).interpolate, heights, grid),
        partial(LinearNDInterpolator(points, heights), grid),
    ]
    check = partial(agree, expected=2 * grid[0] + 3 * grid[1], tolerance=1e-9)
    for call in calls:
        once(call, check)
    spent, theirs = medians(calls, check, options.repeats)
    print_header("Call", "Against", "Its time", "Ours", "Ratio", "Target", words=(0, 1))
    print_row(
        "interpolate", "SciPy", f"{theirs:.2f} s", f"{spent:.3g} s", times(theirs / spent), "2×"
    )
    small, large = (on_two_lines(size, options.repeats) for size in (count // 2, 5 * count))
    print_header("Between two lines", "Time", "Ten times as many", "Growth")
    print_row(f"{count // 2:,} points", f"{small:.2f} s", f"{large:.1f} s", times(large / small))
    return ["interpolate"] * (theirs / spent < 2) + ["two lines"] * (large > 30 * small)


def run(options: Options) -> list[str]:
    parts = options.chosen({"peers": peers, "gridding": gridding, "shapes": shapes})
    return [name for part in parts.values() for name in part(options)]
