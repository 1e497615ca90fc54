"""What each worker did when: a row for each of its threads, or if tasks are many, their shares."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phasedask.engine.trace.history import BlockRecord, LostAttempt, RoundRecord, TaskRecord
from phasedask.viz.chart import BOTTOM, TOP, Axis, Box, Chart, Line, Mark, time_axis
from phasedask.viz.colors import BLUE, GREEN, ORANGE, PALE, PINK, RED, VIOLET
from phasedask.viz.steps import COMPILING, in_words
from phasedask.viz.wording import brief, counted, duration

_WORKERS, _TASKS, _SLOTS, _RESTARTS = 12, 700, 1000, 20  # the most that are drawn
_COLORS = {"kernel": BLUE, "exchange": ORANGE, "reconcile": GREEN, "load or collect": PINK}
_COLORS |= {COMPILING: VIOLET, "your tasks": BLUE}
_HALF = 0.42  # of a track


class _Span(NamedTuple):
    """A task, in seconds since the run began."""

    start: float
    end: float
    task: TaskRecord
    round: int | None  # None in a lost attempt
    step: str

    def parts(self) -> list[tuple[str, float, float]]:
        """Compiling is put first, though a task may have done it in between."""
        if isinstance(self.task, BlockRecord):
            return [("your tasks", self.start, self.end)]
        compiling = COMPILING, self.start, (ready := self.start + self.task.compile_seconds)
        if self.task.kind != "process":
            doing = "reconcile" if self.task.kind == "reconcile" else "load or collect"
            return [compiling, (doing, ready, self.end)]
        sending = self.end - self.task.exchange_seconds * bool(self.task.messages)
        return [compiling, ("kernel", ready, sending), ("exchange", sending, self.end)]


def chart(rounds: Sequence[RoundRecord], lost: Sequence[LostAttempt]) -> Chart:
    numbered = [(None, round_) for attempt in lost for round_ in attempt.rounds]
    every: list[tuple[int | None, RoundRecord]] = [*numbered, *enumerate(rounds)]
    origin = min([r.start for _, r in every] + [attempt.end for attempt in lost], default=0.0)
    total = max([1e-6, *(round_.start + round_.seconds - origin for _, round_ in every)])
    spans = _by_worker(every, origin)
    busiest = sorted(spans, key=lambda worker: -sum(span.task.seconds for span in spans[worker]))
    workers, marks = sorted(busiest[:_WORKERS]), list[Mark]()
    is_exact = sum(len(spans[worker]) for worker in workers) <= _TASKS
    for track, worker in enumerate(workers):
        tasks = sorted(spans[worker], key=lambda span: span.start)
        rows = _rows_of(tasks)
        marks.append(_background(track, worker, tasks, max(rows) + 1, total))
        slots = min(_SLOTS // len(workers), 200)
        marks += (
            _tasks(track, tasks, rows) if is_exact else _shares(track, tasks, rows, total, slots)
        )
    tracks = max(len(workers), 1)
    for attempt in lost[:_RESTARTS]:
        ends = [(attempt.end - origin, y) for y in (-0.5, tracks - 0.5)]
        marks.append(Line(ends, 3, color=RED, tip=f"restart: {brief(attempt.reason, 120)}"))
    caption = "A row for each thread." if is_exact else "Height is the share of a worker's threads."
    caption += f" These are the busiest of {len(spans):,} workers." * (len(spans) > _WORKERS)
    names = [
        (track, brief(worker.partition("://")[2] or worker, 24))
        for track, worker in enumerate(workers)
    ]
    parts = (part for worker in workers for span in spans[worker] for part in span.parts())
    done = {doing for doing, start, end in parts if end > start}
    legend = [(color, doing) for doing, color in _COLORS.items() if doing in done]
    return Chart(
        "The workers' time",
        time_axis(total),
        Axis("", tracks - 0.5, -0.5, names),
        TOP + BOTTOM + max(80, 36 * tracks),
        marks,
        [*legend, (PALE, "waiting"), *[(RED, "restart")] * bool(lost)],
        caption,
    )


def _by_worker(
    rounds: list[tuple[int | None, RoundRecord]], origin: float
) -> dict[str, list[_Span]]:
    """A worker's clock may be off. It is moved as little as puts its tasks inside their rounds."""
    early, late = defaultdict[str, float](float), defaultdict[str, float](float)
    for _, round_ in rounds:
        for task in round_.tasks:
            early[task.worker] = max(early[task.worker], round_.start - task.start)
            late[task.worker] = max(late[task.worker], task.end - round_.start - round_.seconds)
    spans = defaultdict(list)
    for number, round_ in rounds:
        for task in round_.tasks:
            start = task.start - origin + early[task.worker] - late[task.worker]
            spans[task.worker].append(_Span(start, start + task.seconds, task, number, round_.name))
    return spans


def _rows_of(spans: list[_Span]) -> list[int]:
    """The first row that is free when each task starts."""
    ends, rows = list[float](), []
    for span in spans:
        rows.append(next((row for row, end in enumerate(ends) if end <= span.start), len(ends)))
        ends[rows[-1] : rows[-1] + 1] = [span.end]
    return rows


def _background(track: int, worker: str, spans: list[_Span], threads: int, total: float) -> Box:
    seconds = dict.fromkeys(_COLORS, 0.0)
    for doing, start, end in (part for span in spans for part in span.parts()):
        seconds[doing] += end - start
    seconds["waiting"] = max(threads * total - sum(seconds.values()), 0)
    shares = "\n".join(f"{doing}: {duration(spent)}" for doing, spent in seconds.items() if spent)
    tip = f"{brief(worker, 60)}, {counted(threads, 'thread')}\n{shares}"
    return Box((0, total), (track - _HALF, track + _HALF), color=PALE, tip=tip)


def _tasks(track: int, spans: list[_Span], rows: list[int]) -> Iterator[Box]:
    height = 2 * _HALF / (max(rows) + 1)
    for span, row in zip(spans, rows, strict=True):
        top = track - _HALF + row * height
        rounds = None if span.round is None else range(span.round, span.round + 1)
        when = "a lost attempt" if span.round is None else f"round {span.round:,}"
        step = in_words(span.step, isinstance(span.task, BlockRecord))
        head = f"{when}, {step}, shard {span.task.shard}"
        for doing, start, end in span.parts():
            if end > start:
                style = {
                    "color": _COLORS[doing],
                    "tip": f"{head}\n{doing}: {duration(end - start)}",
                }
                yield Box((start, end), (top, top + 0.94 * height), **style, rounds=rounds)


def _shares(
    track: int, spans: list[_Span], rows: list[int], total: float, slots: int
) -> Iterator[Box]:
    cuts, floor = np.linspace(0, total, slots + 1), np.zeros(slots)
    parts = [part for span in spans for part in span.parts()]
    for doing, color in _COLORS.items():
        starts, ends = np.array([part[1:] for part in parts if part[0] == doing]).reshape(-1, 2).T
        seconds = np.diff(_elapsed(starts, cuts) - _elapsed(ends, cuts))
        shares = seconds / (cuts[1] * (max(rows) + 1))
        for slot in np.flatnonzero(shares > 0.01):
            low, high = (
                track + _HALF * (1 - 2 * (floor[slot] + share)) for share in (0, shares[slot])
            )
            tip = f"{doing}: {shares[slot]:.0%}"
            yield Box((cuts[slot], cuts[slot + 1]), (low, high), color=color, tip=tip)
        floor += shares


def _elapsed(moments: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """At each cut, the time since each of the earlier moments, summed."""
    moments = np.sort(moments)
    earlier = moments.searchsorted(cuts)
    return earlier * cuts - np.r_[0, moments.cumsum()][earlier]
