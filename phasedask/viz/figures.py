"""Draws charts with Matplotlib, which is imported only here."""

import functools
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from phasedask.errors import InputError, type_name
from phasedask.viz.chart import BOTTOM, FONT, LEGEND_ROW, LETTER, WIDTH, Chart, Cloud, Line, Text
from phasedask.viz.colors import GREY, PAPER, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 100
_POINTS = 72 / _DPI  # in a pixel
_LINES_IN_PATH = 5000  # Matplotlib gives up on a path that covers too many pixels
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
        layout = "compressed" if charts[0].aspect else "constrained"
        figure = pyplot.figure(None, size, _DPI, layout=layout, FigureClass=_shown_once())
        plots = [chart.height - chart.top - BOTTOM for chart in charts]
        places = figure.subplots(len(charts), squeeze=False, height_ratios=plots)[:, 0].tolist()
        width = None
    elif isinstance(ax, pyplot.Axes):
        width = ax.bbox.width / ax.figure.dpi * _DPI
        places, charts = [ax], [_fitted(chart, width) for chart in charts]
    else:
        raise InputError(f"ax must be Matplotlib axes, not {type_name(ax)}")
    for place, chart in zip(places, charts, strict=True):
        _draw_marks(place, chart)
        for cloud in chart.clouds:
            _draw_cloud(place, cloud)
        rows = chart.legend_rows(width)
        _draw_frame(place, chart, LEGEND_ROW * _POINTS * max(len(rows) - 1, 0))
        for number, row in enumerate(reversed(rows)):
            _draw_legend(place, row, LEGEND_ROW * _POINTS * number)
    return places[0].figure.figure  # the first may be a subfigure


def _fitted(chart: Chart, width: float) -> Chart:
    """On a user's narrow axes, a caption would run into its neighbour's."""
    letters = int(width / LETTER)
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
    for line in lines:
        if line.arrow is not None:
            _draw_arrowhead(ax, line)
    for text in texts:
        _draw_text(ax, text)


def _draw_arrowhead(ax: Any, line: Line) -> None:
    from matplotlib.patches import FancyArrowPatch

    size, gap = (6 + 1.5 * line.width) * _POINTS, (line.arrow or 0) * _POINTS
    style: dict[str, Any] = {"arrowstyle": "-|>,head_length=1,head_width=0.4", "color": line.color}
    arrow = FancyArrowPatch(*line.points[-2:], mutation_scale=size, shrinkB=gap, lw=0, **style)
    ax.add_artist(arrow).set(in_layout=False, zorder=2)


def _draw_text(ax: Any, text: Text) -> None:
    from matplotlib.patheffects import withStroke

    style = {"color": text.color, "fontsize": text.size * _POINTS, **_PLAIN}
    style |= {"ha": "left" if text.anchor == "start" else "center", "va": "center_baseline"}
    style |= {"rotation": 90 * text.is_upright, "rotation_mode": "anchor", "zorder": 4}
    if text.has_halo:
        style["path_effects"] = [withStroke(linewidth=text.size / 3 * _POINTS, foreground=PAPER)]
    offset = 0, -text.lowered * _POINTS
    ax.annotate(text.text, (text.x, text.y), offset, textcoords="offset points", **style)


def _draw_cloud(ax: Any, cloud: Cloud) -> None:
    """One plot for each colour, with gaps between its lines, is far quicker than a collection."""
    width, is_lines = cloud.width * _POINTS, cloud.places.shape[1] == 2
    for shade in np.unique(cloud.shades)[::-1]:
        shapes = cloud.places[cloud.shades == shade]
        style = {"color": cloud.colors[shade], "zorder": 0.5, "rasterized": len(cloud.shades) > 1e4}
        if not is_lines:
            ax.plot(*shapes[:, 0].T, "o", markersize=width, markeredgewidth=0, **style)
            continue
        for first in range(0, len(shapes), _LINES_IN_PATH):
            part = shapes[first : first + _LINES_IN_PATH]
            gapped = np.pad(part, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            ax.plot(*gapped.reshape(-1, 2).T, linewidth=width, **style)


def _draw_frame(ax: Any, chart: Chart, raised: float) -> None:
    font = {"fontsize": FONT * _POINTS, **_PLAIN}
    for drawn, axis, side in ((ax.xaxis, chart.x, "bottom"), (ax.yaxis, chart.y, "left")):
        drawn.set_ticks([at for at, _ in axis.ticks], [text for _, text in axis.ticks], **font)
        drawn.set_label_text(axis.label, **font)
        ax.spines[side].set(visible=bool(axis.ticks), color=GREY)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlim=chart.x[1:3], ylim=chart.y[1:3])
    if chart.aspect:
        ax.set_aspect(chart.aspect)
    heading = font | {"fontsize": (FONT + 3) * _POINTS, "fontweight": "bold"}
    ax.set_title(chart.title, loc="left", pad=32 + raised, **heading)
    above = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(chart.caption, (0, 1), (0, 20 + raised), **above, **font).set_in_layout(False)


def _draw_legend(ax: Any, row: list[tuple[str, str]], raised: float) -> None:
    from matplotlib.legend import Legend
    from matplotlib.patches import Patch
    from matplotlib.transforms import offset_copy

    legend = Legend(
        ax,
        [Patch(color=color) for color, _ in row],
        [" "] * len(row),
        ncols=len(row),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=offset_copy(ax.transAxes, ax.figure, y=raised, units="points"),
        fontsize=FONT * _POINTS,
        frameon=False,
        borderpad=0,
        handlelength=0.8,
        handletextpad=0.5,
        columnspacing=1.4,
    )
    ax.add_artist(legend).set(in_layout=False, clip_on=False)
    for text, (_, meaning) in zip(legend.get_texts(), row, strict=True):
        text.set(text=meaning, **_PLAIN)  # given earlier, one that begins with _ would be dropped
