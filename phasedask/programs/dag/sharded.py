"""The rounds of `run_dag` on shards, and what a `Graph` keeps of them for its next run.

The first pass calls nothing, and finds the ranks or a cycle. The second calls the function.
"""

import math
import weakref
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, next_stage, watch_ranks
from phasedask.errors import InputError
from phasedask.framework.loops import run_loop
from phasedask.framework.wakeups import wake_graph
from phasedask.programs.dag import cycles
from phasedask.programs.dag.as_tasks import SlowWatch, known_values
from phasedask.programs.dag.interpreting import Interpreting
from phasedask.programs.dag.job import Job
from phasedask.programs.dag.loading import SECONDS_PER_ARC, load_nodes
from phasedask.programs.dag.nodes import Entering, Nodes
from phasedask.programs.dag.replay import Phases, Replay
from phasedask.programs.dag.waking import Pass
from phasedask.programs.evaluation import Evaluation
from phasedask.structures.jit import Array


@dataclass
class _Learned:
    depth: int | None = None  # once the graph is known to have no cycle
    ranks: Array | None = None  # unless they were left on the workers
    # These are for a lone shard in this process. The last goes by whether it has the weights.
    phases: Phases | None = None
    entering: dict[bool, Entering] = field(default_factory=dict)


_learned = weakref.WeakKeyDictionary[Any, _Learned]()  # by a graph's edges, or its kept shards


class OnShards:
    """With `may_stop`, a Python function that proves slow leaves the rest undone."""

    def __init__(self, job: Job, may_stop: bool) -> None:
        graph = job.graph
        self.job, self.may_stop, self.arcs = job, may_stop, graph.arcs()
        self.learned = _learned.setdefault(graph.store or graph.origin, _Learned())
        self.known: dict[int, Any] | None = None  # if it has stopped: the values so far
        self.effort = self.arcs.vertices + self.arcs.count
        self.column_bytes = sum(getattr(own, "nbytes", 0) for own in job.given[1:])

    def size(self) -> Size:
        # A Python function may take any time. If it is quick, thin rounds end in a gather.
        function = self.job.function
        size = self.arcs.size(
            SECONDS_PER_ARC if function.is_compiled else math.inf,
            bytes_per_arc=24 if function.weights is None else 48,
            bytes_per_vertex=80 + 2 * self.column_bytes // max(self.arcs.vertices, 1),
        )
        # Several shards first send each arc to the owner of its head.
        return replace(size, crossing_seconds=2 * self.arcs.count * SECONDS_PER_ARC)

    def drive(self, run: Run) -> Evaluation:
        job, learned, is_weighted = self.job, self.learned, self.job.function.weights is not None
        is_lone = run.plan.shards == 1 and run.plan.fuse
        # Sending what a lone shard has learned to a cluster would cost more than learning it again.
        here = learned if is_lone and job.graph.runner.client is None else _Learned()
        given = job.given._replace(labels=job.graph.labels.column)  # they may have been lost since
        load_nodes(run, self.arcs, given, job.function, here.entering.get(is_weighted))
        if here is learned and is_weighted not in here.entering:
            (here.entering[is_weighted],) = run.collect(attrgetter("entering"))
        watch_ranks(run, self.arcs.vertices)
        if is_lone and job.function.is_compiled:
            self._replay(run, here)
        else:
            # A kernel finds the ranks again as it goes, but Python does not.
            if learned.depth is None or not (job.function.is_compiled or self._has_ranks()):
                self._find_ranks(run)
            self._wake(run, calling=True)
        run.trace.phases = learned.depth or 0
        return self._result(run)

    def _replay(self, run: Run, here: _Learned) -> None:
        if here.phases is not None:
            become(run, Replay, here.phases)
        else:
            depth: Any = run.collect(Replay.as_numbered)[0]
            if depth is None:
                self._find_ranks(run)
                become(run, Replay.by_rank)
            else:
                self.learned.depth = depth
        if here is self.learned and here.phases is None:
            (here.phases,) = run.collect(attrgetter("phases"))
        count = self.arcs.vertices
        (status,) = run_loop(run, "Replay", run.plan.spread(self.effort * SECONDS_PER_ARC), count)
        become(run, Replay.leave)
        if status.progress < count:
            self._wake(run, calling=True)

    def _find_ranks(self, run: Run) -> None:
        next_stage(run, 0.4 if self.job.function.is_compiled else 0.02)
        self._wake(run, calling=False)
        next_stage(run, 0.95)
        unfinished, highest = zip(*run.collect(Nodes.survey), strict=True)
        if any(unfinished):
            raise InputError(f"dag has a cycle: {cycles.find_one(run, self.job.graph.labels)}")
        self.learned.depth = max(highest)

    def _wake(self, run: Run, *, calling: bool) -> None:
        kind = Interpreting if calling and not self.job.function.is_compiled else Pass
        wake_graph(
            run,
            lambda shards: become(run, kind, calling, only=shards),
            Nodes.pack,
            effort=self.effort,
            seconds=math.inf if calling else self.effort * SECONDS_PER_ARC,
            nbytes=8 * self.arcs.count + 40 * self.arcs.vertices + self.column_bytes,
            timed=True,
            until=SlowWatch() if calling and self.may_stop else None,
        )

    def _has_ranks(self) -> bool:
        return self.learned.ranks is not None and not self.job.is_spread

    def _ranks(self, run: Run) -> Any:
        """The caller may change the result's, so it gets a copy."""
        if self.job.is_spread:
            return run.column(Nodes.own_ranks)
        if self.learned.ranks is None:
            self.learned.ranks = run.column(Nodes.own_ranks)
        return self.learned.ranks.copy()

    def _result(self, run: Run) -> Evaluation:
        values, ranks = run.column(Nodes.own_values), self._ranks(run)
        done, failures = None, {}
        if self.job.function.keep_going:
            failures = {k: v for own in run.collect(Nodes.own_failures) for k, v in own.items()}
        if self.job.function.keep_going or self.may_stop:
            done = run.column(Nodes.own_done)
        if self.may_stop and any(own for own, _ in run.collect(Nodes.survey)):
            self.known = known_values(values, done) | failures
        return self.job.result(values, ranks, run.trace, done, failures)
