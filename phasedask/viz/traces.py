"""The pictures of one trace, and the pages that hold them."""

import contextlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from phasedask.engine.trace import Trace
from phasedask.engine.trace.history import compile_seconds, has_blocks
from phasedask.engine.trace.picture_data import PictureData, rank_sample
from phasedask.errors import InputError
from phasedask.graph.places import places_of
from phasedask.viz import figures, frontier, kinds, pages, rounds, timeline
from phasedask.viz.chart import Chart
from phasedask.viz.problems import problem_of
from phasedask.viz.problems.graphs import Vertices
from phasedask.viz.problems.problem import NoPicture, Problem, Undrawn
from phasedask.viz.ranks import Phases
from phasedask.viz.steps import COMPILING
from phasedask.viz.wording import counted, duration, volume

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure

_OF_TASKS = {"slowest": kinds.slowest, "critical_path": kinds.critical_path}


@dataclass(frozen=True)
class Pictures:
    trace: Trace
    data: PictureData
    pos: Any = None

    @cached_property
    def problem(self) -> Problem:
        problem = problem_of(self.data)
        if self.pos is None or isinstance(problem, Undrawn):
            return problem
        if not isinstance(problem, Vertices):
            raise InputError("pos places the vertices of a graph, and this picture is of none")
        return replace(problem, places=places_of(self.pos, problem.labels))

    @cached_property
    def phases(self) -> Phases | None:
        found = self.data.ranks
        if found is not None and not found.measure:
            if (ranks := self.problem.find_ranks()) is None:
                return None
            found = found._replace(ranks=ranks[rank_sample(found.objects)], measure="rank")
        return Phases(found) if found is not None and found.ranks.any() else None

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
        if picture == "rounds":
            return rounds.chart(trace.rounds, self.phases.covered if self.phases else lambda _: "")
        if picture == "frontier":
            return self.phases.chart() if self.phases else frontier.chart(trace.rounds)
        if picture == "kinds":
            return kinds.chart(trace.rounds)
        if self.data.times is None:
            raise NoPicture("single tasks are timed only in a graph of Python tasks")
        return _OF_TASKS[picture](self.data.times)

    def dependences(self) -> "nx.DiGraph":
        return self.problem.dependences(self.trace.plan.detail)

    def plot(self, picture: str | None, ax: Any) -> "Figure":
        names = [picture] if picture else self._of_the_run[: None if ax is None else 1]
        return figures.draw([self.chart(name) for name in names], ax)

    def card(self, headline: str, *pictures: str) -> str:
        pictures += ("kinds",) * has_blocks(self.trace.rounds)
        return pages.card(headline, self._facts(), [self.chart(name) for name in pictures])

    def write_report(self, path: str | os.PathLike[str], title: str | None, summary: str) -> None:
        facts, answers, charts = self._facts(), [], []
        try:
            answers.append(self.chart("problem"))
        except NoPicture as lack:
            facts += [("Picture", str(lack))] * (self.data.kind != "Tasks")
        for name in (*_OF_TASKS, *self._of_the_run, "dependences"):
            with contextlib.suppress(NoPicture):
                charts.append(self.chart(name))
        title = f"A run of {self.trace.algorithm}" if title is None else title
        pages.write_report(path, title, summary, answers, facts, charts, self.trace.rounds)

    def _facts(self) -> list[tuple[str, str]]:
        trace = self.trace
        plan, tasks = trace.plan, [task for round_ in trace.rounds for task in round_.tasks]
        shape = f"{counted(plan.shards, 'shard')} of up to {counted(plan.threads, 'thread')}"
        schedule = "phases fused" if plan.fuse else "a round for each phase"
        sent = volume(sum(task.bytes_sent for task in tasks))
        noun = "Blocks" if has_blocks(trace.rounds) else "Tasks"
        facts = [
            ("Plan", f"{shape}, {schedule}: {plan.reason}"),
            ("Rounds", f"{counted(len(trace.rounds), 'round')}, in {duration(trace.seconds)}"),
            (noun, f"{len(tasks):,} on {counted(len(trace.workers), 'worker')}, sending {sent}"),
        ]
        if compiling := compile_seconds(trace.rounds):
            facts.insert(2, ("Compiling", f"{duration(compiling)} of that went into {COMPILING}"))
        if self.data.times is not None:
            facts += kinds.task_facts(self.data.times)
        if trace.phases is not None:
            facts.append(("Rank", f"the dependences are {counted(trace.phases, 'phase')} deep"))
        if trace.counters:
            counts = (f"{name} {count:,}" for name, count in trace.counters.items())
            facts.append(("Counters", ", ".join(counts)))
        facts += [("Restart", attempt.reason) for attempt in trace.lost_attempts]
        return facts + [("Note", note) for note in trace.notes]
