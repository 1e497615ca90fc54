"""The pictures of problems: points in a plane, intervals, and graphs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phasedask.viz import layout
from phasedask.viz.chart import (
    LETTER,
    WIDTH,
    Axis,
    Box,
    Chart,
    Dot,
    Line,
    Mark,
    Text,
    axis_for,
    bare_axis,
)
from phasedask.viz.colors import GREY, INK, RED, Ramp, legible_on
from phasedask.viz.scales import on_axis
from phasedask.viz.wording import brief

_HEIGHT = 480
_MOST_EDGES, _MOST_ARROWS = 2000, 400


class Item(NamedTuple):
    """One object, as it is to be drawn."""

    name: str
    shade: int | None  # such as its rank
    is_chosen: bool = False
    details: str = ""
    round: int | None = None  # that finished it
    note: str = ""  # its part of the answer, which is written on or beside it
    color: str = ""  # in place of that of its shade


class Palette:
    def __init__(self, items: Sequence[Item], noun: str) -> None:
        self.noun, self.ramp = noun, Ramp(item.shade for item in items)

    def style(self, item: Item) -> dict[str, Any]:
        facts = {"round": item.round, self.noun: item.shade}
        known = [f"{name} {value:,}" for name, value in facts.items() if value is not None]
        tip = "\n".join(filter(None, [item.name, item.details, ", ".join(known)]))
        return {"color": item.color or self.ramp[item.shade], "tip": tip, "rounds": rounds_of(item)}

    def legend(self, chosen: str = "") -> list[tuple[str, str]]:
        return self.ramp.legend(self.noun) + [(RED, chosen)] * bool(chosen)


def rounds_of(item: Item) -> range | None:
    return None if item.round is None else range(item.round, item.round + 1)


def radius_for(count: int) -> float:
    return min(max(85 / math.sqrt(count + 1), 2.2), 13)


def scatter(
    title: str,
    items: Sequence[Item],
    columns: dict[str, np.ndarray],
    noun: str,
    chain: Sequence[int] = (),
    meaning: str = "",
) -> Chart:
    """The two `columns` are x and y. A line joins the items of the `chain`."""
    (xs, x), (ys, y) = (on_axis(values, label) for label, values in columns.items())
    palette, radius = Palette(items, noun), radius_for(3 * len(items))
    marks: list[Mark] = [Line([(xs[i], ys[i]) for i in chain], 2.5, color=RED)] if chain else []
    for i in sorted(range(len(items)), key=lambda i: items[i].is_chosen):
        item, style = items[i], palette.style(items[i])
        if item.is_chosen and radius < 4:  # too small for a ring
            style["color"] = RED
        marks.append(Dot(xs[i], ys[i], radius, item.is_chosen and radius >= 4, **style))
        if item.shade is not None:
            marks += _inside(xs[i], ys[i], str(item.shade), radius, style)
    return Chart(title, x, y, _HEIGHT, marks, palette.legend(meaning))


def intervals(
    title: str, items: Sequence[Item], times: np.ndarray, groups: Sequence[tuple[str, list[int]]]
) -> Chart:
    """`times` holds all starts and then all ends. A group is a name and some items."""
    places, x = on_axis(times, "time")
    palette, marks, ticks, rows = Palette(items, "rank"), list[Mark](), [], 0
    starts, ends, gap = places[: len(items)], places[len(items) :], (x.end - x.start) / 200
    written = []
    for name, members in groups:
        free = [math.inf]  # when each row is; the first is kept for the chosen
        ticks.append((rows, name))
        for i in sorted(members, key=lambda i: (starts[i], ends[i])):
            row = next((row for row, end in enumerate(free) if end < starts[i]), len(free))
            row = 0 if items[i].is_chosen else row
            free[row : row + 1] = [ends[i] + gap if row else math.inf]
            xs, style = (starts[i], max(ends[i], starts[i] + gap / 2)), palette.style(items[i])
            marks += _bar(xs, rows + row, items[i].is_chosen, style)
            room = (xs[1] - xs[0]) / (x.end - x.start) * 0.88 * WIDTH / 2
            written.append((sum(xs) / 2, rows + row, items[i].note, room, style))
        rows += len(free) + 1
    for middle, row, note, room, style in written if rows <= 60 else ():
        marks += _inside(middle, row, note, room, style)
    y = Axis("", max(rows, 2) - 1.2, -0.8, ticks if len(ticks) <= 16 else ())
    return Chart(
        title,
        x,
        y,
        max(110 + min(22 * rows, max(14 * rows, 530), 840), 200),
        marks,
        palette.legend("chosen"),
    )


def _bar(xs: tuple[float, float], row: int, is_chosen: bool, style: dict[str, Any]) -> list[Mark]:
    (left, right), top, bottom = xs, row - 0.38, row + 0.38
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    outline = [Line(corners, 2, color=RED, rounds=style["rounds"])] if is_chosen else []
    return [Box(xs, (top, bottom), **style), *outline]


def network(
    chart: Chart,
    items: Sequence[Item],
    places: np.ndarray,
    edges: dict[tuple[int, int], str],
    noun: str,
    *,
    directed: bool = False,
    layered: bool = False,
) -> Chart:
    """Fill an empty chart. `edges` gives each one's colour. Of too many, grey ones are left out."""
    palette, points = Palette(items, noun), [(x, y) for x, y in places.tolist()]
    columns = max(np.unique(places[:, 0].round(6), return_counts=True)[1], default=1)
    radius = max(min(radius_for(len(items)), 180 / columns), 2.2)
    kept = sorted(edges, key=lambda edge: (edges[edge] != GREY, edges[edge] == RED))[-_MOST_EDGES:]
    for u, v in kept:
        width = (0.9 if edges[u, v] == GREY else 2.2) * min(radius / 6, 1)
        later = max(items[u], items[v], key=lambda item: item.round or 0)
        is_skipping = layered and points[v][0] - points[u][0] > 1
        path = _arch(points[u], points[v]) if is_skipping else [points[u], points[v]]
        arrow = radius + 1 if directed and len(kept) <= _MOST_ARROWS else None
        chart.marks.append(Line(path, width, arrow, color=edges[u, v], rounds=rounds_of(later)))
    for item, (x, y) in zip(items, points, strict=True):
        style = palette.style(item)
        chart.marks.append(Dot(x, y, radius, item.is_chosen, **style))
        chart.marks += _inscription(x, y, item, radius, style, has_room=columns <= 8)
    chart.legend = chart.legend or palette.legend()
    if len(kept) < len(edges):
        chart.caption = f"{len(kept):,} of {len(edges):,} edges are drawn. {chart.caption}"
    return chart


def bare_chart(title: str, places: np.ndarray) -> Chart:
    return Chart(title, bare_axis(places[:, 0]), bare_axis(places[:, 1]), _HEIGHT)


def by_rank(title: str, items: Sequence[Item], edges: dict[tuple[int, int], str]) -> Chart:
    """A DAG, whose items' shades are their ranks."""
    ranks = [item.shade or 0 for item in items]
    places = layout.by_layer(ranks, list(edges))
    chart = Chart(title, axis_for("rank", ranks, whole=True), Axis("", -0.08, 1.02), _HEIGHT)
    return network(chart, items, places, edges, "rank", directed=True, layered=True)


def _arch(start: tuple[float, float], end: tuple[float, float]) -> list[tuple[float, float]]:
    """A straight line would run through the layers between, and seem to touch their nodes."""
    steps, bulge = np.linspace(0, 1, 7), 0.28 if start[1] + end[1] < 1 else -0.28
    xs, ys = (a + (b - a) * steps for a, b in zip(start, end, strict=True))
    return list(zip(xs, ys + bulge * steps * (1 - steps), strict=True))


def _inside(x: float, y: float, text: str, radius: float, style: dict[str, Any]) -> list[Mark]:
    if not text or radius < 7 or len(text) * LETTER * 0.85 > 2 * radius:
        return []
    return [Text(x, y, text, 10, color=legible_on(style["color"]), rounds=style["rounds"])]


def _inscription(
    x: float, y: float, item: Item, radius: float, style: dict[str, Any], has_room: bool
) -> list[Mark]:
    """Where there is room for only one of the two, the answer counts for more than the name."""
    if radius < 10 or (radius < 12 and not has_room):
        return _inside(x, y, item.note or item.name, radius, style)
    inside = _inside(x, y, item.name, radius, style)
    under = [part for part in ("" if inside else item.name, item.note) if part]
    return inside + [
        Text(
            x,
            y,
            brief(line, 20),
            10,
            radius + 7 + 11 * row,
            has_halo=True,
            color=INK,
            rounds=style["rounds"],
        )
        for row, line in enumerate(under)
    ]
