"""The round DAG: rounds from left to right, and a track for each shard."""

import math
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from phasedask.engine.trace.history import RoundRecord, TaskRecord, has_blocks
from phasedask.viz import colors
from phasedask.viz.chart import (
    BOTTOM,
    LETTER,
    TOP,
    Axis,
    Box,
    Chart,
    Dot,
    Line,
    Mark,
    Text,
)
from phasedask.viz.colors import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, VIOLET
from phasedask.viz.folding import evenly, fold, step_of, stretches
from phasedask.viz.steps import COMPILING
from phasedask.viz.wording import counted, duration, numbered, volume

_COLUMNS, _TRACKS, _PARTITIONS = 30, 8, 4  # the most that are drawn
_LINES = 60  # into one column of blocks
_PLOT_WIDTH = 850
_LETTER, _LINE, _MOST_LINES = 0.9 * LETTER, 12, 4  # of the steps' names
_COLORS = {"process": BLUE, "reconcile": GREEN, "load": PINK, "collect": PINK}
_LEGEND = [(PINK, "load or collect"), (BLUE, "process"), (GREEN, "reconcile"), (ORANGE, "message")]


@dataclass
class _Work:
    """The tasks that one dot stands for."""

    kind: str = ""
    tasks: int = 0
    objects: int = 0
    seconds: float = 0  # without compiling
    compiling: float = 0
    sent: int = 0

    def add(self, task: TaskRecord) -> None:
        self.kind = self.kind if self.kind == "reconcile" else task.kind
        self.tasks, self.objects = self.tasks + 1, self.objects + task.objects
        self.seconds, self.sent = self.seconds + task.work_seconds, self.sent + task.bytes_sent
        self.compiling += task.compile_seconds

    def __str__(self) -> str:
        parts = [f"{counted(self.tasks, f'{self.kind} task')}, {duration(self.seconds)}"]
        parts += [counted(self.objects, "object")] if self.kind == "process" else []
        parts += [f"{volume(self.sent)} sent"] if self.sent else []
        return ", ".join(parts) + f"\n{COMPILING}: {duration(self.compiling)}" * bool(
            self.compiling
        )


class _Column:
    """One round or several, by track."""

    def __init__(self, rounds: Sequence[RoundRecord], numbers: range, track_of: list[int]) -> None:
        self.numbers, self.step = numbers, step_of(rounds, numbers)
        self.process: dict[int, dict[int, _Work]] = defaultdict(lambda: defaultdict(_Work))
        self.closing: dict[int, _Work] = defaultdict(_Work)
        self.messages = Counter[tuple[int, int]]()
        self.fused = defaultdict[int, set[int]](set)  # the Dask tasks that ran a track's work
        self.senders: dict[int, int] = {}  # the dot that a track's messages leave from
        for task in (task for number in numbers for task in rounds[number].tasks):
            track, slot = track_of[task.shard], task.partition % _PARTITIONS
            (self.process[track][slot] if task.kind == "process" else self.closing[track]).add(task)
            if task.fused_task is not None:
                self.fused[track].add(task.fused_task)
            for receiver, size in task.messages.items():
                self.senders[track] = slot
                if receiver != task.shard:
                    self.messages[track, track_of[receiver]] += size

    def works(self) -> list[_Work]:
        return [
            *self.closing.values(),
            *(w for by_partition in self.process.values() for w in by_partition.values()),
        ]

    def place(self, x: int, track: int, slot: int | None = None) -> tuple[float, float]:
        """Of a process task, or else of the task that ends the round."""
        if slot is None:
            return x + (0.74 if self.process else 0.5), track
        slots = sorted(self.process[track])
        return x + (0.26 if self.closing else 0.5), track + (
            slots.index(slot) + 0.5 - len(slots) / 2
        ) * 0.9 / len(slots)


def chart(rounds: Sequence[RoundRecord], covered: Callable[[range], str]) -> Chart:
    """`covered` says in words which ranks some rounds finished."""
    shards = 1 + max((task.shard for round_ in rounds for task in round_.tasks), default=0)
    tracks, of_blocks = evenly(range(shards), _TRACKS), has_blocks(rounds)
    track_of = [track for track, members in enumerate(tracks) for _ in members]
    columns = [_Column(rounds, numbers, track_of) for numbers in fold(rounds, _COLUMNS)]
    slots = max(
        (len(partitions) for column in columns for partitions in column.process.values()), default=1
    )
    track_height, count = max(26 * slots, 170 // len(tracks), 50), max(len(columns), 1)
    radius = min(0.21 * _PLOT_WIDTH / count, 0.42 * track_height / slots, 20)
    longest = max((work.seconds for column in columns for work in column.works()), default=0)
    heaviest = max((size for column in columns for size in column.messages.values()), default=0)
    heads = _heads(columns, covered)
    head_height = 10 + max((head.height for head in heads), default=0)
    legend = [(BLUE, "blocks of tasks")] if of_blocks else _LEGEND[:]
    if any(work.compiling for column in columns for work in column.works()):
        legend.append((VIOLET, f"also {COMPILING}"))
    if fused := {task for column in columns for tasks in column.fused.values() for task in tasks}:
        legend.append((INK, "one Dask task"))
    marks = [
        *_fused_bars(columns, len(tracks)),
        *_step_names(heads, len(tracks), head_height / track_height),
        *(
            _block_lines(rounds, columns, track_of)
            if of_blocks
            else _track_lines(columns, len(tracks))
        ),
    ]
    for x, column in enumerate(columns):
        marks += _messages(x, column, tracks, heaviest, min(radius, 6, 12 / len(tracks)))
        marks += _tasks(x, column, tracks, longest, radius)
    every = math.ceil(count * (14 + LETTER * len(f"{len(rounds):,}")) / _PLOT_WIDTH)
    is_folded = len(columns) < len(rounds)
    ticks = [(x + 0.5 * (not is_folded), f"{c.numbers[0]:,}") for x, c in enumerate(columns)]
    names = [
        (track, numbered("worker" if of_blocks else "shard", members))
        for track, members in enumerate(tracks)
    ]
    caption = f"A task's area is its time, up to {duration(longest)}."
    if heaviest:
        caption += f" A message's width grows with its bytes, up to {volume(heaviest)}."
    if fused:
        caption += f" The work above the bars ran inside {counted(len(fused), 'Dask task')}."
    if is_folded:
        caption += f" {len(rounds):,} rounds are folded into {count} columns."
    return Chart(
        "The round DAG",
        Axis("round", 0, count, ticks[::every]),
        Axis("", len(tracks) - 0.5, -0.5 - head_height / track_height, names),
        TOP + BOTTOM + head_height + track_height * len(tracks),
        marks,
        legend,
        caption,
    )


class _Head(NamedTuple):
    """The name over the columns of one step. Where it would not fit, it reads upwards."""

    xs: range
    lines: list[str]
    is_upright: bool
    tip: str

    @property
    def height(self) -> int:
        return round(_LETTER * len(self.lines[0])) if self.is_upright else _LINE * len(self.lines)


def _heads(columns: list[_Column], covered: Callable[[range], str]) -> list[_Head]:
    heads = []
    for run in stretches([column.step for column in columns]):
        numbers = range(columns[run.start].numbers.start, columns[run[-1]].numbers.stop)
        texts = columns[run.start].step, covered(numbers)
        letters = int((len(run) * _PLOT_WIDTH / len(columns) - 4) / _LETTER)
        lines = [
            line for text in texts for line in textwrap.wrap(text, letters, break_long_words=False)
        ]
        is_upright = len(lines) > _MOST_LINES or any(len(line) > letters for line in lines)
        tip = f"{numbered('round', numbers)}: {', '.join(filter(None, texts))}"
        heads.append(_Head(run, [texts[0]] if is_upright else lines, is_upright, tip))
    return heads


def _step_names(heads: list[_Head], tracks: int, room: float) -> Iterator[Mark]:
    for number, (run, lines, is_upright, tip) in enumerate(heads):
        xs, color = (run.start, run.stop), colors.PAPER if number % 2 else PALE
        yield Box(xs, (-0.5 - room, tracks - 0.5), color=color, tip=tip)
        if is_upright:
            yield Text(sum(xs) / 2, -0.5, lines[0], 10, -4, "start", is_upright=True, color=INK)
            continue
        for below, line in enumerate(reversed(lines)):
            yield Text(sum(xs) / 2, -0.5, line, 10, -10 - _LINE * below, color=INK)


def _track_lines(columns: list[_Column], tracks: int) -> Iterator[Mark]:
    """From each of a shard's tasks to those that follow it there."""
    for track in range(tracks):
        closing = [(x, column) for x, column in enumerate(columns) if track in column.closing]
        for (before, earlier), (x, column) in pairwise(closing):
            start, end = earlier.place(before, track), column.place(x, track)
            paths = [[start, column.place(x, track, s), end] for s in column.process.get(track, ())]
            yield from (
                Line(path, color=GREY, rounds=column.numbers) for path in paths or [[start, end]]
            )


def _fused_bars(columns: list[_Column], tracks: int) -> Iterator[Mark]:
    """Under each stretch of a track whose work shared the same Dask tasks."""
    for track in range(tracks):
        busy = [x for x, column in enumerate(columns) if track in column.closing]
        for run in stretches([str(sorted(columns[x].fused[track])) for x in busy]):
            first, last = busy[run.start], busy[run[-1]]
            if tasks := columns[first].fused[track]:
                numbers = range(columns[first].numbers.start, columns[last].numbers.stop)
                tip = f"{numbered('round', numbers)}: inside {counted(len(tasks), 'Dask task')}"
                ends = [(first + 0.1, track + 0.46), (last + 0.9, track + 0.46)]
                yield Line(ends, 2, color=INK, tip=tip, rounds=numbers)


def _block_lines(
    rounds: Sequence[RoundRecord], columns: list[_Column], track_of: list[int]
) -> Iterator[Mark]:
    """From each block of a graph of tasks to those that need its values."""
    places: list[tuple[float, float]] = []
    for x, column in enumerate(columns):
        blocks: list[Any] = [task for number in column.numbers for task in rounds[number].tasks]
        places += [
            column.place(x, track_of[block.shard], block.partition % _PARTITIONS)
            for block in blocks
        ]
        ends = zip(places[len(places) - len(blocks) :], blocks, strict=True)
        lines = {(places[source], end) for end, work in ends for source in work.sources}
        for start, end in sorted(lines, reverse=True)[:_LINES]:  # those from nearest by
            yield Line([start, end], color=GREY, rounds=column.numbers)


def _messages(
    x: int, column: _Column, tracks: list[range], most: int, width: float
) -> Iterator[Mark]:
    for (sender, receiver), size in column.messages.most_common():
        ends = column.place(x, sender, column.senders[sender]), column.place(x, receiver)
        route = " to ".join(numbered("shard", tracks[track]) for track in (sender, receiver))
        tip = f"{numbered('round', column.numbers)}: {volume(size)} from {route}"
        drawn = max(width * math.sqrt(size / max(most, 1)), 0.4)
        yield Line(ends, drawn, color=ORANGE, tip=tip, rounds=column.numbers)


def _tasks(
    x: int, column: _Column, tracks: list[range], most: float, radius: float
) -> Iterator[Mark]:
    for track in sorted({*column.closing, *column.process}):
        when, where = numbered("round", column.numbers), numbered("shard", tracks[track])
        head = f"{when}, {column.step}, {where}"
        closing = [(None, column.closing[track])] if track in column.closing else []
        for slot, work in [*column.process.get(track, {}).items(), *closing]:
            size = max(radius * math.sqrt(work.seconds / (most or 1)), min(radius / 2, 3))
            (left, top), color = column.place(x, track, slot), _COLORS[work.kind]
            style: dict[str, Any] = {"tip": f"{head}\n{work}", "rounds": column.numbers}
            if work.compiling:
                yield Dot(left, top, size + min(radius / 3, 4), color=VIOLET, **style)
            yield Dot(left, top, size, color=color, **style)
