"""The program for any greedy rule on vertices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, Generic

import numpy as np

from phasedask import checks
from phasedask.algorithms.greedy import wakeups
from phasedask.algorithms.greedy.bands import decide_in_bands
from phasedask.algorithms.greedy.orders import Order, vertex_order
from phasedask.algorithms.greedy.rule import Rule, Vertices
from phasedask.algorithms.greedy.wakeups import GraphWaker
from phasedask.algorithms.stages.sorting import Rows, find_places
from phasedask.algorithms.stages.wakeups import State
from phasedask.algorithms.subjects import Answer
from phasedask.algorithms.subjects.graphs import solve_on_graph
from phasedask.engine.program import Size, Step, Task
from phasedask.engine.run import Run
from phasedask.engine.trace import Trace
from phasedask.graph import ghosts
from phasedask.graph.graph import OpenGraph
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource, Form
from phasedask.structures.jit import Array, frozen
from phasedask.structures.tas_trees import new_tas_trees
from phasedask.structures.turns import Listeners, assign_leaves
from phasedask.structures.worklist import Hand
from phasedask.viz.subject import Subject

_SECONDS_PER_VERTEX = 1e-8


def solve(
    rule: type[Rule],
    result: Callable[[Array, Trace, Labels], Answer],
    subject: Callable[..., Subject],
    graph: OpenGraph,
    order: Any,
    seed: Any,
    method: Any,
) -> Answer:
    """`result` is made from each vertex's value."""
    checks.choice(method, "method", ("auto", "tas"))
    arcs = graph.arcs(Form(simple=True, weighted=False))
    turns = vertex_order(order, seed, graph.labels, arcs.here)
    program = VertexProgram(rule, arcs, turns, method == "tas", result, graph.labels)
    return solve_on_graph(program, graph, partial(subject, turns.all_turns, rule.distance))


@dataclass(frozen=True)
class VertexProgram(Generic[Answer]):
    rule: type[Rule]
    arcs: ArcSource
    order: Order
    by_trees: bool
    result: Callable[[Array, Trace, Labels], Answer]
    labels: Labels

    @property
    def name(self) -> str:
        return f"{self.rule.name}-tas" if self.by_trees else self.rule.name

    @property
    def size(self) -> Size:
        each = self.rule.seconds_per_arc + self.by_trees * wakeups.SECONDS_PER_ARC
        per_arc = 48 if self.by_trees else 8
        return self.arcs.size(each, bytes_per_arc=per_arc, bytes_per_vertex=100)

    def drive(self, run: Run) -> Answer:
        vertices, arcs = self.arcs.vertices, self.arcs.count
        by_trees = self.by_trees or not run.plan.fuse  # only wake-ups have phases to show
        bounds, pieces = self.arcs.cut(run)
        orders = [self.order.part(first, end) for first, end in pairwise(bounds)]
        run.load(partial(Vertices, self.rule), zip(pieces, orders, strict=True))
        if self.order.by_degree:
            find_places(run, bounds, _falling_degrees, _keep_turns)
        if by_trees and self.rule.distance == 2:
            ghosts.widen(run)
        everywhere = run.plan.spread(vertices * _SECONDS_PER_VERTEX)
        run.round(FindTurns(), everywhere)
        if run.plan.shards > 1:
            ghosts.refresh_ghosts(run, attrgetter("turns"))
            run.collect(Vertices.put_in_order)
        if by_trees:
            plant = partial(run.round, PlantTrees(run.plan.fuse))
            holders = wakeups.wake_all(run, plant, vertices + arcs, 4 * arcs + 12 * vertices)
        else:
            decide_in_bands(run, self.rule, vertices, arcs)
            holders = list(everywhere)
        run.round(Finish(), {shard: everywhere[shard] for shard in holders})
        return self.result(run.column(_own_cells, only=holders), run.trace, self.labels)


def _falling_degrees(shard: Vertices) -> Rows:
    return Rows([-np.diff(shard.graph.arcs.offsets)], [], shard.graph.first)


def _keep_turns(shard: Vertices, turns: Array) -> None:
    shard.given = shard.given._replace(turns=turns)


def _own_cells(shard: Vertices) -> Array:
    return shard.cells[: shard.graph.owned]


class FindTurns(Step[Vertices, None]):
    def prepare(self, shard: Vertices) -> None:
        if shard.given.turns is None or not shard.is_whole:
            shard.turns = np.empty(shard.graph.size, np.int32)
        else:
            shard.turns = shard.given.turns

    def process(self, shard: Vertices, task: Task) -> int:
        given, first = shard.given, shard.graph.first
        for block in task.blocks(shard.graph.owned):
            if given.turns is None:
                positions = np.arange(first + block.start, first + block.stop, dtype=np.int32)
                shard.turns[block] = given.turns_of(positions)
            elif not shard.is_whole:
                shard.turns[block] = given.turns[block]
        return 0

    def reconcile(self, shard: Vertices, inbox: Mapping[int, Any]) -> None:
        if shard.is_whole:  # it has no ghosts to wait for
            shard.put_in_order()


@dataclass(frozen=True)
class PlantTrees(Step[Vertices, State]):
    fuse: bool

    def prepare(self, shard: Vertices) -> None:
        rule = shard.rule(ghosts.with_ghost_rows(shard.graph), shard.cells)
        blocking = rule.blocking(shard.by_turn)
        leaves = np.empty(len(blocking.targets), np.int32)
        shard.stage = rule, blocking, leaves, np.zeros(shard.graph.owned, np.int32)

    def process(self, shard: Vertices, task: Task) -> int:
        _, blocking, leaves, counts = shard.stage
        turns = frozen(shard.turns)
        for block in task.blocks(len(leaves)):
            room = np.empty(block.stop - block.start, np.int64)
            assign_leaves(blocking, turns, block.start, block.stop, leaves, counts, room)
        return 0

    def reconcile(self, shard: Vertices, inbox: Mapping[int, Any]) -> State:
        rule, blocking, leaves, counts = shard.stage
        listeners = Listeners(blocking, leaves, new_tas_trees(counts))
        shard.stage = _Trees(shard, rule, listeners, np.flatnonzero(counts == 0), self.fuse)
        return shard.stage.state()


class _Trees(GraphWaker):
    def __init__(
        self, shard: Vertices, rule: Rule, listeners: Listeners, ready: Array, fuse: bool
    ) -> None:
        self.rule, self.listeners, self.turns = rule, listeners, shard.turns
        super().__init__(shard.graph, ready, fuse)

    def values(self) -> Array:
        return self.rule.cells

    def worker(self, hand: Hand) -> Callable[[int], int]:
        return partial(self.rule.wake, self.listeners, self.work, hand, self.rule.scratch())

    def note_ghosts(self, ghosts: Array, values: Array) -> Array:
        return self.rule.take_in(ghosts, values, self.turns[ghosts])


class Finish(Step[Vertices, None]):
    def prepare(self, shard: Vertices) -> None:
        shard.stage = None

    def process(self, shard: Vertices, task: Task) -> int:
        share = task.share(shard.graph.owned)
        shard.rule.finish(shard, slice(share.start, share.stop))
        return 0
