"""The record of a run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from phasedask import checks, history
from phasedask.engine.plan import Plan
from phasedask.engine.watch import Sightings
from phasedask.history import LostAttempt, RoundRecord
from phasedask.viz import figures, frontier, pages, rounds, timeline
from phasedask.viz.chart import Chart
from phasedask.viz.subject import Subject
from phasedask.viz.wording import counted, duration, volume

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

Picture = Literal["rounds", "frontier", "timeline", "dependences"]


@dataclass(repr=False)
class Trace:
    """What a run did.

    Attributes
    ----------
    algorithm
        The program's name.
    plan
        The shards and threads that were chosen, and the reason.
    rounds
        Every round of the attempt that finished, loading and collecting included.
    phases
        The rank of the input, or None if the method does not find it.
    lost_attempts
        The earlier attempts, each with its `rounds`, its `end` and the `reason` for that.
    counters
        Totals over all tasks, such as "relaxations" and "wakeups".
    notes
        Changes of plan on the way, such as gathering a thin tail.

    Examples
    --------
    >>> import phasedask as ph
    >>> trace = ph.lis([3, 1, 2], runner=ph.Runner(fuse=False)).trace
    >>> trace.phases, [round_.objects for round_ in trace.rounds if round_.objects]
    (2, [2, 1])
    """

    algorithm: str
    plan: Plan
    rounds: list[RoundRecord] = field(default_factory=list)
    phases: int | None = None
    lost_attempts: Sequence[LostAttempt] = ()
    counters: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _sightings: Sightings = field(default_factory=Sightings, compare=False)
    _subject: Subject = field(default_factory=Subject, compare=False)

    @property
    def restarts(self) -> int:
        """How often the run began again after losing a worker."""
        return len(self.lost_attempts)

    @property
    def workers(self) -> list[str]:
        """The workers that held a shard."""
        return sorted({task.worker for round_ in self.rounds for task in round_.tasks})

    @property
    def seconds(self) -> float:
        """The wall time of all rounds."""
        return sum(round_.seconds for round_ in self.rounds)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each task."""
        import pandas as pd

        return pd.DataFrame(history.task_rows(self.rounds), columns=history.TASK_COLUMNS)

    def to_networkx(self) -> "nx.DiGraph":
        """The round DAG. Its nodes are the row numbers of `to_pandas`, with those rows' columns.

        An edge has `bytes`, and a `kind`: "message"; "state", to the next task on the same shard;
        or "driver", from the last task of a round to the first ones of the next on other shards.
        """
        return history.round_dag(self.rounds)

    def dependences(self) -> "nx.DiGraph":
        """The objects' dependence graph, in which u → v means that v needs u.

        It needs `Runner(detail=True)`. A node has its `rank`, the `round` that finished it or None,
        and the `pivots` that it waited for, in order. An edge says whether u was such a `pivot`,
        and whether the wake-up that followed `failed`.

        Examples
        --------
        >>> import phasedask as ph
        >>> trace = ph.lis([1, 2, 0, 3], method="pivot", runner=ph.Runner(detail=True)).trace
        >>> graph = trace.dependences()
        >>> graph.nodes[3]["pivots"], graph.edges[2, 3]
        ([2, 1], {'pivot': True, 'failed': True})
        """
        return self._subject.dependences(self.plan.detail)

    def plot(self, picture: Picture | None = None, *, ax: Any = None) -> "Figure":
        """Draw the run with Matplotlib, which the extra `viz` installs.

        Parameters
        ----------
        picture
            "rounds" is the round DAG, "frontier" the objects in each round, and "timeline" what
            each worker did when. By default all three. "dependences" needs `Runner(detail=True)`.
        ax
            The axes to draw one picture on, by default the round DAG.
        """
        if picture is not None:
            checks.choice(picture, "picture", ("rounds", "frontier", "timeline", "dependences"))
        names = ["rounds", "frontier", "timeline"][: 3 if ax is None else 1]
        return figures.draw([self._chart(name) for name in ([picture] if picture else names)], ax)

    def to_html(
        self, path: str | os.PathLike[str], *, title: str | None = None, summary: str = ""
    ) -> None:
        """Write a report: one page under 2 MB that needs no network, with all the pictures.

        `title` and `summary` are plain text for its head.
        """
        charts = [self._chart(name) for name in ("rounds", "frontier", "timeline")]
        charts += self._subject.charts(self.plan.detail)
        title = f"A run of {self.algorithm}" if title is None else title
        pages.write_report(path, title, summary, self._facts(), charts, self.rounds)

    def __repr__(self) -> str:
        return (
            f"Trace({self.algorithm}, rounds={len(self.rounds)}, phases={self.phases}, "
            f"shards={self.plan.shards}, seconds={self.seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        return self._card(f"A run of {self.algorithm}", "rounds", "timeline")

    def _card(self, headline: str, *pictures: str) -> str:
        return pages.card(headline, self._facts(), [self._chart(name) for name in pictures])

    def _chart(self, picture: str) -> Chart:
        if picture == "dependences":
            return self._subject.dependence_chart(self.plan.detail)
        if picture == "timeline":
            return timeline.chart(self.rounds, self.lost_attempts)
        return rounds.chart(self.rounds) if picture == "rounds" else frontier.chart(self.rounds)

    def _facts(self) -> list[tuple[str, str]]:
        plan, tasks = self.plan, [task for round_ in self.rounds for task in round_.tasks]
        shape = f"{counted(plan.shards, 'shard')} of up to {counted(plan.threads, 'thread')}"
        schedule = "phases fused" if plan.fuse else "a round for each phase"
        phases = "" if self.phases is None else f" for {counted(self.phases, 'phase')}"
        sent = volume(sum(task.bytes_sent for task in tasks))
        facts = [
            ("Plan", f"{shape}, {schedule}: {plan.reason}"),
            (
                "Rounds",
                f"{counted(len(self.rounds), 'round')}{phases}, in {duration(self.seconds)}",
            ),
            ("Tasks", f"{len(tasks):,} on {counted(len(self.workers), 'worker')}, sending {sent}"),
        ]
        if self.counters:
            counts = (f"{name} {count:,}" for name, count in self.counters.items())
            facts.append(("Counters", ", ".join(counts)))
        facts += [("Restart", attempt.reason) for attempt in self.lost_attempts]
        return facts + [("Note", note) for note in self.notes]
