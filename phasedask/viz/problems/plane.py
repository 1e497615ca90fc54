"""The problems whose objects are points in the plane."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from phasedask.engine.trace.picture_data import Sample
from phasedask.structures.jit import Array
from phasedask.viz.chart import Chart, Dot, Line, Mark, map_chart
from phasedask.viz.colors import BLUE, GREY, RED
from phasedask.viz.problems.problem import NoPicture, Problem
from phasedask.viz.shapes import radius_for
from phasedask.viz.wording import counted


@dataclass
class _Points(Problem):
    def names(self) -> Sequence[Any]:
        raise NoPicture(
            "there is no dependence graph: what a point depends on changes with the order"
        )

    def chart(self, title: str, xy: Array, marks: list[Mark]) -> Chart:
        return replace(map_chart(title, xy), marks=marks)


def _closed(corners: Array) -> list[tuple[float, float]]:
    return [(x, y) for x, y in [*corners.tolist(), *corners[:1].tolist()]]


@dataclass
class Mesh(_Points):
    """Of `delaunay`."""

    corners: Array  # by triangle
    count: int
    points: int

    def picture(self) -> Chart:
        title = f"{counted(self.count, 'triangle')} of {counted(self.points, 'point')}"
        marks: list[Mark] = [Line(_closed(corner), 0.7, color=BLUE) for corner in self.corners]
        chart = self.chart(title, self.corners.reshape(-1, 2), marks)
        if len(self.corners) < self.count:
            chart.caption = f"The {len(self.corners):,} around the first point are drawn."
        return chart


@dataclass
class Outline(_Points):
    """Of `convex_hull`."""

    sample: Sample
    xy: Array
    corners: Array
    count: int

    def picture(self) -> Chart:
        radius = radius_for(9 * len(self.xy))
        listed = zip(self.sample.positions, self.xy.tolist(), strict=True)
        marks: list[Mark] = [
            Dot(x, y, radius, color=GREY, tip=f"point {at:,}") for at, (x, y) in listed
        ]
        marks += [
            Dot(x, y, radius + 1, color=RED, tip=f"{x:g}, {y:g}") for x, y in self.corners.tolist()
        ]
        marks += [Line(_closed(self.corners), 2, color=RED)] if self.count else []
        title = f"{counted(self.count, 'corner')} around {counted(self.sample.count, 'point')}"
        chart = self.chart(title, self.corners, marks)
        if len(self.xy) < self.sample.count:
            chart.caption = f"A sample of {len(self.xy):,} points is drawn."
        return chart
