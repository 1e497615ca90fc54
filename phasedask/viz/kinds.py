"""The kinds of work that took the time."""

from collections.abc import Sequence

from phasedask.history import RoundRecord, kind_rows
from phasedask.viz.chart import BOTTOM, TOP, Axis, Box, Chart, Mark, axis_for
from phasedask.viz.colors import BLUE
from phasedask.viz.wording import brief, counted, duration

_BARS = 12


def chart(rounds: Sequence[RoundRecord]) -> Chart:
    rows, marks, ticks = kind_rows(rounds), list[Mark](), []
    if len(rest := rows[_BARS - 1 :]) > 1:
        others = f"{len(rest):,} others", sum(own[1] for own in rest), sum(own[2] for own in rest)
        rows[_BARS - 1 :] = [others]
    for row, (kind, count, seconds) in enumerate(rows):
        each = f", {duration(seconds / count)} each" if count else ""
        tip = f"{brief(kind, 60)}\n{counted(count, 'object')} in {duration(seconds)}{each}"
        marks.append(Box((0, seconds), (row - 0.38, row + 0.38), color=BLUE, tip=tip))
        ticks.append((row, f"{brief(kind, 24)} × {count:,}"))
    longest, bars = max([1e-6, *(own[2] for own in rows)]), max(len(rows), 1)
    x = axis_for("time", [0, longest], spell=lambda at: duration(at) if at else "0", padded=False)
    y, caption = Axis("", bars - 0.5, -0.5, ticks), "Summed over all threads."
    return Chart("What took the time", x, y, TOP + BOTTOM + 24 * bars + 16, marks, [], caption)
