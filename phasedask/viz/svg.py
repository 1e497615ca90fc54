"""Draws a chart as SVG. Text only ever enters as an element's text, so it is always escaped."""

import math
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from phasedask.viz.chart import (
    BOTTOM,
    FONT,
    LEGEND_ROW,
    RIGHT,
    WIDTH,
    Chart,
    Cloud,
    Line,
    Mark,
    legend_width,
)
from phasedask.viz.colors import GREY, INK, PAPER, RED

_MOST_IN_CLOUD = 35_000  # which keeps a report small


def add(parent: Element, tag: str, text: str | None = None, **attributes: Any) -> Element:
    """A child element. In an attribute's name, `_` stands for `-`."""
    element = SubElement(parent, tag)
    element.text = text
    for name, value in attributes.items():
        spelt = f"{round(value, 1):g}" if isinstance(value, float) else str(value)
        element.set(name.strip("_").replace("_", "-"), spelt)
    return element


def draw(parent: Element, chart: Chart) -> None:
    frame = _Frame(chart)
    svg = add(
        parent,
        "svg",
        viewBox=f"0 0 {WIDTH} {chart.height}",
        role="img",
        aria_label=chart.title,
        font_family="sans-serif",
        font_size=FONT,
        fill=INK,
        text_anchor="middle",
        style=f"display:block;width:100%;max-width:{WIDTH}px;background:{PAPER}",
    )
    _draw_heading(svg, chart)
    _draw_axes(svg, chart, frame)
    for cloud in chart.clouds:
        _draw_cloud(svg, cloud, frame)
    boxes, lines, dots, texts = chart.layers()
    for box in boxes:
        (left, right), (top, bottom) = sorted(map(frame.x, box.xs)), sorted(map(frame.y, box.ys))
        size = {"width": max(right - left, 0.4), "height": bottom - top}
        _add_mark(svg, "rect", box, x=left, y=top, **size, fill=box.color)
    layer = add(svg, "g", fill="none", stroke_linejoin="round")
    for line in lines:
        points = " ".join(f"{frame.x(x):.1f},{frame.y(y):.1f}" for x, y in line.points)
        _add_mark(
            layer, "polyline", line, points=points, stroke=line.color, stroke_width=line.width
        )
        if line.arrow is not None:
            _add_mark(layer, "polygon", line, points=_arrowhead(line, frame), fill=line.color)
    for dot in dots:
        ring = {"stroke": RED, "stroke_width": 3} if dot.ringed else {}
        centre = {"cx": frame.x(dot.x), "cy": frame.y(dot.y)}
        _add_mark(svg, "circle", dot, **centre, r=dot.radius, fill=dot.color, **ring)
    layer = add(svg, "g", pointer_events="none", stroke_linejoin="round")
    for text in texts:
        x, y = frame.x(text.x), frame.y(text.y) + text.lowered
        place: dict[str, Any] = {"x": x, "y": y + 0.36 * text.size}
        if text.anchor != "middle":
            place["text_anchor"] = text.anchor
        if text.is_upright:
            place["transform"] = f"rotate(-90 {x:.1f} {y:.1f})"
        if text.has_halo:
            place |= {"stroke": PAPER, "stroke_width": text.size / 3, "paint_order": "stroke"}
        _add_mark(
            layer, "text", text, **place, fill=text.color, font_size=text.size
        ).text = text.text


class _Frame:
    """From the axes' units to pixels."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.left, self.bottom = chart, chart.left, chart.height - BOTTOM
        self.top = chart.top

    def x(self, value: Any) -> Any:
        _, start, end, _ = self.chart.x
        return self.left + (value - start) / (end - start) * (WIDTH - RIGHT - self.left)

    def y(self, value: Any) -> Any:
        _, start, end, _ = self.chart.y
        return self.bottom - (value - start) / (end - start) * (self.bottom - self.top)


def _add_mark(parent: Element, tag: str, mark: Mark, **attributes: Any) -> Element:
    element = add(parent, tag, **attributes)
    if mark.rounds is not None:
        element.set("data-rounds", f"{mark.rounds[0]} {mark.rounds[-1]}")
    if mark.tip:
        add(element, "title", mark.tip)
    return element


def _arrowhead(line: Line, frame: _Frame) -> str:
    start, end = (complex(frame.x(x), frame.y(y)) for x, y in line.points[-2:])
    way, size = (end - start) / (abs(end - start) or 1), 6 + 1.5 * line.width
    tip = end - way * (line.arrow or 0)
    corners = tip, tip - size * way * (1 + 0.4j), tip - size * way * (1 - 0.4j)
    return " ".join(f"{corner.real:.1f},{corner.imag:.1f}" for corner in corners)


def _draw_cloud(svg: Element, cloud: Cloud, frame: _Frame) -> None:
    """Ends snap to a grid, which is made coarser until few enough elements are left apart."""
    pixels = np.stack([frame.x(cloud.places[..., 0]), frame.y(cloud.places[..., 1])], axis=-1)
    is_lines = pixels.shape[1] == 2
    for cell in (0.5, 1, 2, 3, 4):
        cells = np.round(pixels / cell).astype(np.int64)
        ends = np.sort(cells[..., 0] << 12 | cells[..., 1], axis=1)
        kept = np.unique(ends[:, 0] << 24 | ends[:, -1], return_index=True)[1]
        if len(kept) <= _MOST_IN_CLOUD:
            break
    kept = kept[:: math.ceil(len(kept) / _MOST_IN_CLOUD) or 1]
    width = max(cloud.width / cell, 0.5 if is_lines else 1.4)
    scale = f"scale({cell})"
    group = add(svg, "g", transform=scale, fill="none", stroke_linecap="round", stroke_width=width)
    for shade in np.unique(cloud.shades[kept])[::-1]:
        shapes = cells[kept[cloud.shades[kept] == shade]]
        strokes = np.c_[shapes[:, 0], shapes[:, -1] - shapes[:, 0]].tolist()
        path = "".join(f"M{x} {y}l{across} {down}" for x, y, across, down in strokes)
        add(group, "path", d=path, stroke=cloud.colors[shade])


def _draw_heading(svg: Element, chart: Chart) -> None:
    group, x = add(svg, "g", text_anchor="start"), chart.left
    add(group, "text", chart.title, x=x, y=17, font_size=FONT + 3, font_weight="bold")
    add(group, "text", chart.caption, x=x, y=33)
    for number, row in enumerate(chart.legend_rows()):
        x, y = chart.left, 41 + LEGEND_ROW * number
        for color, meaning in row:
            add(group, "rect", x=x, y=y, width=10, height=10, fill=color)
            add(group, "text", meaning, x=x + 14, y=y + 9)
            x += legend_width(meaning)


def _draw_axes(svg: Element, chart: Chart, frame: _Frame) -> None:
    left, bottom, middle = frame.left, frame.bottom, (frame.top + frame.bottom) / 2
    strokes = [f"M{left:.1f} {bottom}H{WIDTH - RIGHT}"] if chart.x.ticks else []
    strokes += [f"M{left:.1f} {bottom}V{frame.top}"] if chart.y.ticks else []
    for at, text in chart.x.ticks:
        strokes.append(f"M{frame.x(at):.1f} {bottom}v4")
        add(svg, "text", text, x=frame.x(at), y=bottom + 17)
    for at, text in chart.y.ticks:
        strokes.append(f"M{left:.1f} {frame.y(at):.1f}h-4")
        add(svg, "text", text, x=left - 7, y=frame.y(at) + 4, text_anchor="end")
    add(svg, "path", d="".join(strokes), stroke=GREY, fill="none")
    add(svg, "text", chart.x.label, x=(left + WIDTH - RIGHT) / 2, y=bottom + 35)
    add(svg, "text", chart.y.label, transform=f"translate(15 {middle:.0f}) rotate(-90)")
