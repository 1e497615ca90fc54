"""What took the time: the kinds of work, and of a graph of Python tasks the tasks themselves."""

from collections.abc import Sequence
from typing import NamedTuple

from phasedask.engine.trace.history import RoundRecord, has_blocks, kind_rows
from phasedask.engine.trace.picture_data import TaskTimes, Timed
from phasedask.viz.chart import BOTTOM, TOP, Axis, Box, Chart, Mark, Text, time_axis
from phasedask.viz.colors import BLUE, GREY, INK, RED, VIOLET
from phasedask.viz.steps import COMPILING, in_words
from phasedask.viz.wording import brief, counted, duration, task_name

_BARS = 12


class _Bar(NamedTuple):
    name: str
    seconds: float
    tip: str
    color: str = BLUE
    start: float = 0


def chart(rounds: Sequence[RoundRecord]) -> Chart:
    rows = [(in_words(row[0], has_blocks(rounds)), *row[1:]) for row in kind_rows(rounds)]
    if len(rest := rows[_BARS - 1 :]) > 1:
        others = f"{len(rest):,} others", sum(row[1] for row in rest), sum(row[2] for row in rest)
        rows[_BARS - 1 :] = [others]
    bars = [_kind_bar(*row) for row in rows]
    if compiling := sum(task.compile_seconds for round_ in rounds for task in round_.tasks):
        bars.append(_Bar(COMPILING, compiling, COMPILING, VIOLET))
    return _bar_chart("What took the time", bars, "Summed over all threads.")


def slowest(times: TaskTimes) -> Chart:
    bars = [
        _Bar(task_name(task.name), task.seconds, brief(task.name, 200)) for task in times.slowest
    ]
    caption = f"All tasks together took {duration(times.seconds)}."
    return _bar_chart("The slowest tasks", bars, caption)


def critical_path(times: TaskTimes) -> Chart:
    bars, start = [], 0.0
    for stretch in times.critical_path:
        color = RED if stretch.tasks == 1 else GREY
        bars.append(
            _Bar(_name_of(stretch), stretch.seconds, brief(stretch.name, 200), color, start)
        )
        start += stretch.seconds
    caption = "Each of these tasks needs the one before, so no number of workers could finish in"
    return _bar_chart("The critical path", bars, f"{caption} under {duration(start)}.")


def task_facts(times: TaskTimes) -> list[tuple[str, str]]:
    if not (path := times.critical_path):
        return []
    slow = (f"{task_name(task.name)} ({duration(task.seconds)})" for task in times.slowest[:3])
    length = counted(sum(stretch.tasks for stretch in path), "task")
    seconds, way = sum(stretch.seconds for stretch in path), " → ".join(map(_name_of, path))
    return [
        ("Slowest", ", ".join(slow)),
        ("Critical path", f"{length} in {duration(seconds)}: {way}"),
    ]


def _name_of(step: Timed) -> str:
    return task_name(step.name) if step.tasks == 1 else f"{step.tasks:,} more tasks"


def _kind_bar(name: str, count: int, seconds: float) -> _Bar:
    if not count:
        return _Bar(name, seconds, name)
    tip = f"{name}\n{counted(count, 'object')}, {duration(seconds / count)} each"
    return _Bar(f"{name} × {count:,}", seconds, tip)


def _bar_chart(title: str, bars: Sequence[_Bar], caption: str) -> Chart:
    longest, marks = max([1e-6, *(bar.start + bar.seconds for bar in bars)]), list[Mark]()
    for row, (_, seconds, tip, color, start) in enumerate(bars):
        end = start + max(seconds, longest / 500)
        marks.append(Box((start, end), (row - 0.38, row + 0.38), color=color, tip=tip))
        marks.append(Text(end + longest / 150, row, duration(seconds), anchor="start", color=INK))
    rows = max(len(bars), 1)
    y = Axis("", rows - 0.5, -0.5, [(row, bar.name) for row, bar in enumerate(bars)])
    height = TOP + BOTTOM + 20 * rows + 16
    return Chart(title, time_axis(1.08 * longest), y, height, marks, [], caption)
