"""The record of a run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

from phasedask import moved
from phasedask.engine.plan import Plan
from phasedask.engine.trace import history
from phasedask.engine.trace.history import LostAttempt, RoundRecord
from phasedask.engine.trace.picture_data import PictureData
from phasedask.inputs import checks

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from matplotlib.figure import Figure

    from phasedask.viz.traces import Pictures

Picture = Literal[
    "rounds", "frontier", "timeline", "kinds", "slowest", "critical_path", "dependences"
]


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
        The rank of the input, which is the depth of its dependences, or None if the method does not
        find it. A run may go through another number of phases.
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
    _picture_data: PictureData = field(default_factory=PictureData, compare=False)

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
        """The wall time of all rounds. Those of a graph of tasks overlap, and that counts once."""
        return history.wall_seconds(self.rounds)

    def kinds(self) -> "pd.DataFrame":
        """The `objects` and `seconds` of each kind of work, the longest first.

        For a graph of Python tasks, a kind is a function, or the name in the key of one of Dask's
        own. For an algorithm it is a step, without the time of compiling.

        Examples
        --------
        >>> import dask, phasedask as ph
        >>> with ph.traces() as traces:
        ...     values = ph.compute([dask.delayed(abs)(i) for i in range(5)])
        >>> traces[0].kinds().objects.to_dict()
        {'abs': 5}
        """
        import pandas as pd

        columns = ["kind", "objects", "seconds"]
        return pd.DataFrame(history.kind_rows(self.rounds), columns=columns).set_index("kind")

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each task, which for a graph of Python tasks is a block of them.

        Rows with the same number in `fused_task` ran inside one task of Dask's.
        """
        import pandas as pd

        return pd.DataFrame(history.task_rows(self.rounds), columns=history.TASK_COLUMNS)

    def to_networkx(self) -> "nx.DiGraph":
        """The round DAG. Its nodes are the row numbers of `to_pandas`, with those rows' columns.

        An edge has `bytes`, and a `kind`: "message"; "state", to the next task on the same shard;
        or "driver", from the last task of a round to the first ones of the next on other shards.
        For a graph of tasks, a node is a block, and an edge leads to each that needs its values.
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
        return pictures_of(self).dependences()

    def plot(self, picture: Picture | None = None, *, ax: Any = None) -> "Figure":
        """Draw the run with Matplotlib, which the extra `viz` installs.

        Parameters
        ----------
        picture
            "rounds" is the round DAG, "frontier" the objects of each rank and the rounds that
            finished them, and "timeline" what each worker did when. By default all three. "kinds"
            is what took the time, and joins them for a graph of Python tasks, which also has
            "slowest" and "critical_path". "dependences" needs `Runner(detail=True)`.
        ax
            The axes to draw one picture on, by default the round DAG.
        """
        if picture is not None:
            checks.choice(picture, "picture", get_args(Picture))
        return pictures_of(self).plot(picture, ax)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        summary: str = "",
        pos: Any = None,
    ) -> None:
        """Write a report: one page under 2 MB that needs no network, with all the pictures.

        `title` and `summary` are plain text for its head. `pos` has the coordinates of a graph's
        vertices, as in the result's `plot`.
        """
        pictures_of(self, pos).write_report(path, title, summary)

    def __repr__(self) -> str:
        return (
            f"Trace({self.algorithm}, rounds={len(self.rounds)}, phases={self.phases}, "
            f"shards={self.plan.shards}, seconds={self.seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        return pictures_of(self).card(f"A run of {self.algorithm}", "rounds", "timeline")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(moved.trace_fields(state))


def with_picture_data(trace: Trace, data: PictureData) -> Trace:
    trace._picture_data = data
    return trace


def with_problem(trace: Trace, data: PictureData) -> Trace:
    """What the trace has noted of the run stays."""
    run = trace._picture_data
    data = replace(data, rounds=run.rounds, ranks=run.ranks, times=run.times)
    return with_picture_data(trace, data)


def pictures_of(trace: Trace, pos: Any = None) -> "Pictures":
    """What draws a trace. `viz` is loaded only once something is to be drawn."""
    from phasedask.viz.traces import Pictures

    return Pictures(trace, trace._picture_data, pos)
