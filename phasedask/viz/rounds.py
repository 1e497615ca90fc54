"""The round DAG: rounds from left to right, and a lane for each shard."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from phasedask.history import RoundRecord, TaskRecord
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
from phasedask.viz.colors import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK
from phasedask.viz.folding import evenly, fold, step_of, stretches
from phasedask.viz.wording import counted, duration, numbered, volume

_COLUMNS, _LANES, _PARTITIONS = 30, 8, 4  # the most that are drawn
_PLOT_WIDTH = 850
_COLORS = {"process": BLUE, "reconcile": GREEN, "load": PINK, "collect": PINK}
_LEGEND = [(PINK, "load or collect"), (BLUE, "process"), (GREEN, "reconcile"), (ORANGE, "message")]


@dataclass
class _Work:
    """The tasks that one dot stands for."""

    kind: str = ""
    tasks: int = 0
    objects: int = 0
    seconds: float = 0
    sent: int = 0

    def add(self, task: TaskRecord) -> None:
        self.kind = self.kind if self.kind == "reconcile" else task.kind
        self.tasks, self.objects = self.tasks + 1, self.objects + task.objects
        self.seconds, self.sent = self.seconds + task.seconds, self.sent + task.bytes_sent

    def __str__(self) -> str:
        parts = [f"{counted(self.tasks, f'{self.kind} task')}, {duration(self.seconds)}"]
        parts += [counted(self.objects, "object")] if self.kind == "process" else []
        return ", ".join(parts + ([f"{volume(self.sent)} sent"] if self.sent else []))


class _Column:
    """One round or several, by lane."""

    def __init__(self, rounds: Sequence[RoundRecord], numbers: range, lane_of: list[int]) -> None:
        self.numbers, self.step = numbers, step_of(rounds, numbers)
        self.process: dict[int, dict[int, _Work]] = defaultdict(lambda: defaultdict(_Work))
        self.closing: dict[int, _Work] = defaultdict(_Work)
        self.messages = Counter[tuple[int, int]]()
        self.senders: dict[int, int] = {}  # the dot that a lane's messages leave from
        for task in (task for number in numbers for task in rounds[number].tasks):
            lane, slot = lane_of[task.shard], task.partition % _PARTITIONS
            (self.process[lane][slot] if task.kind == "process" else self.closing[lane]).add(task)
            for receiver, size in task.messages.items():
                self.senders[lane] = slot
                if receiver != task.shard:
                    self.messages[lane, lane_of[receiver]] += size

    def works(self) -> list[_Work]:
        return [*self.closing.values(), *(w for own in self.process.values() for w in own.values())]

    def place(self, x: int, lane: int, slot: int | None = None) -> tuple[float, float]:
        """Of a process task, or else of the task that ends the round."""
        if slot is None:
            return x + (0.74 if self.process else 0.5), lane
        slots = sorted(self.process[lane])
        return x + 0.26, lane + (slots.index(slot) + 0.5 - len(slots) / 2) * 0.9 / len(slots)


def chart(rounds: Sequence[RoundRecord]) -> Chart:
    shards = 1 + max((task.shard for round_ in rounds for task in round_.tasks), default=0)
    lanes = evenly(range(shards), _LANES)
    lane_of = [lane for lane, own in enumerate(lanes) for _ in own]
    columns = [_Column(rounds, numbers, lane_of) for numbers in fold(rounds, _COLUMNS)]
    slots = max((len(own) for column in columns for own in column.process.values()), default=1)
    lane_height, count = max(26 * slots, 170 // len(lanes), 50), max(len(columns), 1)
    radius = min(0.21 * _PLOT_WIDTH / count, 0.42 * lane_height / slots, 20)
    longest = max((work.seconds for column in columns for work in column.works()), default=0)
    heaviest = max((size for column in columns for size in column.messages.values()), default=0)
    marks = [*_step_names(columns, len(lanes), 22 / lane_height), *_lane_lines(columns, len(lanes))]
    for x, column in enumerate(columns):
        marks += _messages(x, column, lanes, heaviest, min(radius, 6, 12 / len(lanes)))
        marks += _tasks(x, column, lanes, longest, radius)
    every = math.ceil(count * (14 + LETTER * len(f"{len(rounds):,}")) / _PLOT_WIDTH)
    is_folded = len(columns) < len(rounds)
    ticks = [(x + 0.5 * (not is_folded), f"{c.numbers[0]:,}") for x, c in enumerate(columns)]
    names = [(lane, numbered("shard", own)) for lane, own in enumerate(lanes)]
    caption = f"A task's area is its time, up to {duration(longest)}."
    if heaviest:
        caption += f" A message's width grows with its bytes, up to {volume(heaviest)}."
    if is_folded:
        caption += f" {len(rounds):,} rounds are folded into {count} columns."
    return Chart(
        "The round DAG",
        Axis("round", 0, count, ticks[::every]),
        Axis("", len(lanes) - 0.5, -0.5 - 22 / lane_height, names),
        TOP + BOTTOM + 22 + lane_height * len(lanes),
        marks,
        _LEGEND,
        caption,
    )


def _step_names(columns: list[_Column], lanes: int, room: float) -> Iterator[Mark]:
    for number, run in enumerate(stretches([column.step for column in columns])):
        step, xs = columns[run.start].step, (run.start, run.stop)
        numbers = range(columns[run.start].numbers.start, columns[run[-1]].numbers.stop)
        color, tip = colors.PAPER if number % 2 else PALE, f"{numbered('round', numbers)}: {step}"
        yield Box(xs, (-0.5 - room, lanes - 0.5), color=color, tip=tip)
        letters = int(len(run) * _PLOT_WIDTH / len(columns) / (0.86 * LETTER))
        text = step if len(step) <= letters else f"{step[: letters - 1]}…"
        yield Text(sum(xs) / 2, -0.5 - room / 2, text, 10, color=INK)


def _lane_lines(columns: list[_Column], lanes: int) -> Iterator[Mark]:
    """From each of a shard's tasks to those that follow it there."""
    for lane in range(lanes):
        own = [(x, column) for x, column in enumerate(columns) if lane in column.closing]
        for (before, earlier), (x, column) in pairwise(own):
            start, end = earlier.place(before, lane), column.place(x, lane)
            paths = [[start, column.place(x, lane, s), end] for s in column.process.get(lane, ())]
            yield from (
                Line(path, color=GREY, rounds=column.numbers) for path in paths or [[start, end]]
            )


def _messages(
    x: int, column: _Column, lanes: list[range], most: int, width: float
) -> Iterator[Mark]:
    for (sender, receiver), size in column.messages.most_common():
        ends = column.place(x, sender, column.senders[sender]), column.place(x, receiver)
        route = " to ".join(numbered("shard", lanes[lane]) for lane in (sender, receiver))
        tip = f"{numbered('round', column.numbers)}: {volume(size)} from {route}"
        drawn = max(width * math.sqrt(size / max(most, 1)), 0.4)
        yield Line(ends, drawn, color=ORANGE, tip=tip, rounds=column.numbers)


def _tasks(
    x: int, column: _Column, lanes: list[range], most: float, radius: float
) -> Iterator[Mark]:
    for lane, closing in column.closing.items():
        head = (
            f"{numbered('round', column.numbers)}, {column.step}, {numbered('shard', lanes[lane])}"
        )
        for slot, work in [*column.process.get(lane, {}).items(), (None, closing)]:
            size = max(radius * math.sqrt(work.seconds / (most or 1)), min(radius / 2, 3))
            (left, top), color = column.place(x, lane, slot), _COLORS[work.kind]
            yield Dot(left, top, size, color=color, tip=f"{head}\n{work}", rounds=column.numbers)
