"""Draws charts with Matplotlib, which is imported only here."""

import functools
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from phasedask.errors import InputError, type_name
from phasedask.viz.chart import FONT, LETTER, WIDTH, Chart
from phasedask.viz.colors import GREY, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 100
_POINTS = 72 / _DPI  # in a pixel
_PLAIN = {"parse_math": False, "usetex": False}  # a label with dollar signs is no formula


def draw(charts: Sequence[Chart], ax: Any = None) -> "Figure":
    """One above another in a new figure, or a single one on these axes."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        advice = 'install phasedask with its extra "viz", or run `pip install matplotlib`'
        raise ImportError(f"plots need Matplotlib: {advice}") from error
    if ax is None:
        heights = [chart.height for chart in charts]
        size = WIDTH / _DPI, sum(heights) / _DPI
        figure = pyplot.figure(None, size, _DPI, layout="constrained", FigureClass=_shown_once())
        places = figure.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0].tolist()
    elif isinstance(ax, pyplot.Axes):
        places, charts = [ax], [_fitted(chart, ax) for chart in charts]
    else:
        raise InputError(f"ax must be Matplotlib axes, not {type_name(ax)}")
    for place, chart in zip(places, charts, strict=True):
        _draw_marks(place, chart)
        _draw_frame(place, chart)
        if chart.legend:
            _draw_legend(place, chart)
    return places[0].figure.figure  # the first may be a subfigure


def _fitted(chart: Chart, ax: Any) -> Chart:
    """On a user's narrow axes, a caption would run into its neighbour's."""
    letters = int(ax.bbox.width / ax.figure.dpi * _DPI / LETTER)
    return replace(
        chart, caption=textwrap.shorten(chart.caption, max(letters, 2), placeholder=" …")
    )


@functools.cache
def _shown_once() -> "type[Figure]":
    from matplotlib import figure, pyplot

    class Figure(figure.Figure):
        def _repr_html_(self) -> Any:
            pyplot.close(self)  # or a notebook would show a cell's value again as an open figure
            return None

        def __reduce__(self) -> Any:
            return object.__new__, (figure.Figure,), self.__getstate__()

    return Figure


def _draw_marks(ax: Any, chart: Chart) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    boxes, lines, dots, texts = chart.layers()
    corners = [
        [(box.xs[i], box.ys[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))] for box in boxes
    ]
    fills = [box.color for box in boxes]
    ax.add_collection(PolyCollection(corners, facecolors=fills, edgecolors=fills, linewidths=0.2))
    paths, widths = [line.points for line in lines], [line.width * _POINTS for line in lines]
    ax.add_collection(
        LineCollection(paths, colors=[line.color for line in lines], linewidths=widths)
    )
    ax.scatter(
        [dot.x for dot in dots],
        [dot.y for dot in dots],
        [(2 * dot.radius * _POINTS) ** 2 for dot in dots],
        [dot.color for dot in dots],
        edgecolors=RED,
        linewidths=[3 * _POINTS * dot.ringed for dot in dots],
        zorder=3,
    )
    for text in texts:
        style = {"color": text.color, "fontsize": text.size * _POINTS, **_PLAIN}
        style |= {"ha": "center", "va": "center_baseline", "textcoords": "offset points"}
        ax.annotate(text.text, (text.x, text.y), (0, -text.lowered * _POINTS), zorder=4, **style)


def _draw_frame(ax: Any, chart: Chart) -> None:
    font = {"fontsize": FONT * _POINTS, **_PLAIN}
    for drawn, axis, side in ((ax.xaxis, chart.x, "bottom"), (ax.yaxis, chart.y, "left")):
        drawn.set_ticks([at for at, _ in axis.ticks], [text for _, text in axis.ticks], **font)
        drawn.set_label_text(axis.label, **font)
        ax.spines[side].set(visible=bool(axis.ticks), color=GREY)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlim=chart.x[1:3], ylim=chart.y[1:3])
    heading = font | {"fontsize": (FONT + 3) * _POINTS, "fontweight": "bold"}
    ax.set_title(chart.title, loc="left", pad=32, **heading)
    above = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(chart.caption, (0, 1), (0, 20), **above, **font).set_in_layout(False)


def _draw_legend(ax: Any, chart: Chart) -> None:
    from matplotlib.patches import Patch

    legend = ax.legend(
        handles=[Patch(color=color) for color, _ in chart.legend],
        labels=[" "] * len(chart.legend),
        ncols=len(chart.legend),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        fontsize=FONT * _POINTS,
        frameon=False,
        borderpad=0,
        handlelength=0.8,
        handletextpad=0.5,
        columnspacing=1.4,
    )
    legend.set_in_layout(False)
    for text, (_, meaning) in zip(legend.get_texts(), chart.legend, strict=True):
        text.set(text=meaning, **_PLAIN)  # given earlier, one that begins with _ would be dropped
