"""Small figures of a few panels side by side."""

from pathlib import Path
from typing import NamedTuple

Curve = list[tuple[float, float]]


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: dict[str, Curve]  # those named "serial..." are dashed
    x_base: int | None = 10  # of the logarithm, or None for a linear axis
    rings: Curve | None = None  # points to mark


def save(path: Path, panels: list[Panel]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(4.2 * len(panels), 3.9), layout="constrained")
    colors: dict[str, str] = {}  # the same in all panels, and for "x" and "serial, x"
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for name, curve in panel.curves.items():
            style = "--." if name.startswith("serial") else "-o"
            color = colors.setdefault(name.removeprefix("serial, "), f"C{len(colors)}")
            axes.plot(*zip(*curve, strict=True), style, color=color, markersize=4, label=name)
        if panel.rings:
            axes.plot(*zip(*panel.rings, strict=True), "ko", markersize=10, fillstyle="none")
        if panel.x_base:
            axes.set_xscale("log", base=panel.x_base)
        values = [y for curve in panel.curves.values() for _, y in curve]
        if max(values) > 20 * min(values):
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(0, 1.08 * max(values))
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize=10)
        axes.grid(alpha=0.3)
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2)}
        axes.legend(**below, ncols=2, fontsize=8, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
