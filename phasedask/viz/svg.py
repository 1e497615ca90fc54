"""Draws a chart as SVG. Text only ever enters as an element's text, so it is always escaped."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from phasedask.viz.chart import BOTTOM, FONT, LETTER, RIGHT, TOP, WIDTH, Chart, Mark
from phasedask.viz.colors import GREY, INK, PAPER, RED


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
    for dot in dots:
        ring = {"stroke": RED, "stroke_width": 3} if dot.ringed else {}
        centre = {"cx": frame.x(dot.x), "cy": frame.y(dot.y)}
        _add_mark(svg, "circle", dot, **centre, r=dot.radius, fill=dot.color, **ring)
    layer = add(svg, "g", pointer_events="none")
    for text in texts:
        place = {"x": frame.x(text.x), "y": frame.y(text.y) + 0.36 * text.size + text.lowered}
        _add_mark(
            layer, "text", text, **place, fill=text.color, font_size=text.size
        ).text = text.text


class _Frame:
    """From the axes' units to pixels."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.left, self.bottom = chart, chart.left, chart.height - BOTTOM

    def x(self, value: float) -> float:
        _, start, end, _ = self.chart.x
        return self.left + (value - start) / (end - start) * (WIDTH - RIGHT - self.left)

    def y(self, value: float) -> float:
        _, start, end, _ = self.chart.y
        return self.bottom - (value - start) / (end - start) * (self.bottom - TOP)


def _add_mark(parent: Element, tag: str, mark: Mark, **attributes: Any) -> Element:
    element = add(parent, tag, **attributes)
    if mark.rounds is not None:
        element.set("data-rounds", f"{mark.rounds[0]} {mark.rounds[-1]}")
    if mark.tip:
        add(element, "title", mark.tip)
    return element


def _draw_heading(svg: Element, chart: Chart) -> None:
    group, x = add(svg, "g", text_anchor="start"), chart.left
    add(group, "text", chart.title, x=x, y=17, font_size=FONT + 3, font_weight="bold")
    add(group, "text", chart.caption, x=x, y=33)
    for color, meaning in chart.legend:
        add(group, "rect", x=x, y=41, width=10, height=10, fill=color)
        add(group, "text", meaning, x=x + 14, y=50)
        x += 28 + LETTER * len(meaning)


def _draw_axes(svg: Element, chart: Chart, frame: _Frame) -> None:
    left, bottom, middle = frame.left, frame.bottom, (TOP + frame.bottom) / 2
    strokes = [f"M{left:.1f} {bottom}H{WIDTH - RIGHT}"] if chart.x.ticks else []
    strokes += [f"M{left:.1f} {bottom}V{TOP}"] if chart.y.ticks else []
    for at, text in chart.x.ticks:
        strokes.append(f"M{frame.x(at):.1f} {bottom}v4")
        add(svg, "text", text, x=frame.x(at), y=bottom + 17)
    for at, text in chart.y.ticks:
        strokes.append(f"M{left:.1f} {frame.y(at):.1f}h-4")
        add(svg, "text", text, x=left - 7, y=frame.y(at) + 4, text_anchor="end")
    add(svg, "path", d="".join(strokes), stroke=GREY, fill="none")
    add(svg, "text", chart.x.label, x=(left + WIDTH - RIGHT) / 2, y=bottom + 35)
    add(svg, "text", chart.y.label, transform=f"translate(15 {middle:.0f}) rotate(-90)")
