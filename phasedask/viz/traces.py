"""The pictures of one trace, and the pages that hold them."""

import contextlib
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from phasedask.engine.trace import Trace
from phasedask.history import has_blocks
from phasedask.picture_data import PictureData
from phasedask.viz import figures, frontier, kinds, pages, rounds, timeline
from phasedask.viz.chart import Chart
from phasedask.viz.problems import problem_of
from phasedask.viz.problems.problem import NoPicture, Problem
from phasedask.viz.wording import counted, duration, volume

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure

_OF_ROUNDS = {"rounds": rounds.chart, "frontier": frontier.chart, "kinds": kinds.chart}


@dataclass(frozen=True)
class Pictures:
    trace: Trace
    data: PictureData

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.data)

    @property
    def _of_the_run(self) -> list[str]:
        return ["rounds", "frontier", "timeline", *["kinds"] * has_blocks(self.trace.rounds)]

    def chart(self, picture: str) -> Chart:
        trace = self.trace
        if picture == "problem":
            return self.problem.picture()
        if picture == "dependences":
            return self.problem.dependence_chart(trace.plan.detail)
        if picture == "timeline":
            return timeline.chart(trace.rounds, trace.lost_attempts)
        return _OF_ROUNDS[picture](trace.rounds)

    def dependences(self) -> "nx.DiGraph":
        return self.problem.dependences(self.trace.plan.detail)

    def plot(self, picture: str | None, ax: Any) -> "Figure":
        names = [picture] if picture else self._of_the_run[: None if ax is None else 1]
        return figures.draw([self.chart(name) for name in names], ax)

    def card(self, headline: str, *pictures: str) -> str:
        pictures += ("kinds",) * has_blocks(self.trace.rounds)
        return pages.card(headline, self._facts(), [self.chart(name) for name in pictures])

    def write_report(self, path: str | os.PathLike[str], title: str | None, summary: str) -> None:
        charts = [self.chart(name) for name in self._of_the_run]
        for name in ("problem", "dependences"):
            with contextlib.suppress(NoPicture):
                charts.append(self.chart(name))
        title = f"A run of {self.trace.algorithm}" if title is None else title
        pages.write_report(path, title, summary, self._facts(), charts, self.trace.rounds)

    def _facts(self) -> list[tuple[str, str]]:
        trace = self.trace
        plan, tasks = trace.plan, [task for round_ in trace.rounds for task in round_.tasks]
        shape = f"{counted(plan.shards, 'shard')} of up to {counted(plan.threads, 'thread')}"
        schedule = "phases fused" if plan.fuse else "a round for each phase"
        sent = volume(sum(task.bytes_sent for task in tasks))
        facts = [
            ("Plan", f"{shape}, {schedule}: {plan.reason}"),
            ("Rounds", f"{counted(len(trace.rounds), 'round')}, in {duration(trace.seconds)}"),
            ("Tasks", f"{len(tasks):,} on {counted(len(trace.workers), 'worker')}, sending {sent}"),
        ]
        if trace.phases is not None:
            facts.append(("Rank", f"the dependences are {counted(trace.phases, 'phase')} deep"))
        if trace.counters:
            counts = (f"{name} {count:,}" for name, count in trace.counters.items())
            facts.append(("Counters", ", ".join(counts)))
        facts += [("Restart", attempt.reason) for attempt in trace.lost_attempts]
        return facts + [("Note", note) for note in trace.notes]
