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
from phasedask.programs.dag.calling import failures_of
from phasedask.programs.dag.loading import SECONDS_PER_ARC, load_nodes
from phasedask.programs.dag.nodes import Entering, Nodes
from phasedask.programs.dag.replay import Phases, Replay
from phasedask.programs.dag.request import Request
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

    def __init__(self, request: Request, may_stop: bool) -> None:
        graph = request.graph
        self.request, self.may_stop, self.arcs = request, may_stop, graph.arcs()
        self.learned = _learned.setdefault(graph.store or graph.origin, _Learned())
        self.known: dict[int, Any] | None = None  # if it has stopped: the values so far
        self.has_stopped = False
        self.effort = self.arcs.vertices + self.arcs.count
        self.column_bytes = sum(getattr(column, "nbytes", 0) for column in request.given[1:])

    def size(self) -> Size:
        # A Python function may take any time. If it is quick, thin rounds end in a gather.
        function = self.request.function
        size = self.arcs.size(
            SECONDS_PER_ARC if function.is_compiled else math.inf,
            bytes_per_arc=24 if function.weights is None else 48,
            bytes_per_vertex=80 + 2 * self.column_bytes // max(self.arcs.vertices, 1),
        )
        # Several shards first send each arc to the owner of its head.
        return replace(size, crossing_seconds=2 * self.arcs.count * SECONDS_PER_ARC)

    def drive(self, run: Run) -> Evaluation:
        request = self.request
        learned = self.learned
        is_weighted = self.request.function.weights is not None
        is_lone = run.plan.shards == 1 and run.plan.fuse
        # Sending what a lone shard has learned to a cluster would cost more than learning it again.
        here = learned if is_lone and request.graph.runner.client is None else _Learned()
        given = request.given._replace(
            labels=request.graph.labels.column
        )  # they may have been lost since
        load_nodes(run, self.arcs, given, request.function, here.entering.get(is_weighted))
        if here is learned and is_weighted not in here.entering:
            (here.entering[is_weighted],) = run.collect(attrgetter("entering"))
        watch_ranks(run, self.arcs.vertices)
        if not (is_lone and self._replay(run, here)):
            if learned.depth is None:
                self._find_ranks(run)
            self._wake(run, calling=True)
            self.has_stopped = self.may_stop and any(left for left, _ in run.collect(Nodes.survey))
        run.trace.phases = learned.depth or 0
        return self._result(run)

    def _replay(self, run: Run, here: _Learned) -> bool:
        """Returns whether it has finished all nodes."""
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
        return status.progress == count

    def _find_ranks(self, run: Run) -> None:
        next_stage(run, 0.4 if self.request.function.is_compiled else 0.02)
        self._wake(run, calling=False)
        next_stage(run, 0.95)
        unfinished, highest = zip(*run.collect(Nodes.survey), strict=True)
        if any(unfinished):
            raise InputError(f"dag has a cycle: {cycles.find_one(run, self.request.graph.labels)}")
        self.learned.depth = max(highest)

    def _wake(self, run: Run, *, calling: bool) -> None:
        wake_graph(
            run,
            lambda shards: become(run, Pass, calling, only=shards),
            Nodes.pack,
            effort=self.effort,
            seconds=math.inf if calling else self.effort * SECONDS_PER_ARC,
            nbytes=8 * self.arcs.count + 40 * self.arcs.vertices + self.column_bytes,
            timed=True,
            until=SlowWatch() if calling and self.may_stop else None,
        )

    def _ranks(self, run: Run) -> Any:
        """The caller may change the result's, so it gets a copy."""
        if self.request.is_spread:
            return run.column(Nodes.own_ranks)
        if self.learned.ranks is None:
            self.learned.ranks = run.column(Nodes.own_ranks)
        return self.learned.ranks.copy()

    def _result(self, run: Run) -> Evaluation:
        values, ranks = run.column(Nodes.own_values), self._ranks(run)
        done, failures = None, {}
        if self.request.function.keep_going:
            failures = {k: v for found in run.collect(failures_of) for k, v in found.items()}
        if self.request.function.keep_going or self.has_stopped:
            done = run.column(Nodes.own_done)
        if self.has_stopped:
            self.known = known_values(values, done) | failures
        return self.request.result(values, ranks, run.trace, done, failures)
