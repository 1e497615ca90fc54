"""The program for any greedy rule on vertices."""

import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, Self

import numpy as np

from phasedask.algorithms.greedy import trees
from phasedask.algorithms.greedy.bands import decide_in_bands
from phasedask.algorithms.greedy.orders import Order, vertex_order
from phasedask.algorithms.greedy.rule import Rule, Vertices
from phasedask.engine.plan import Plan
from phasedask.engine.run import Run, become, watch_ranks
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Subgraph
from phasedask.framework.solve import Answer, method_name, solve
from phasedask.framework.stages.sorting import Rows, find_places
from phasedask.graph import ghosts
from phasedask.graph.graph import OpenGraph
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.graph.sources import Form
from phasedask.inputs import checks
from phasedask.structures.jit import Array

_SECONDS_PER_VERTEX = 1e-8


def decide_vertices(
    rule: type[Rule],
    result: Callable[[Array, Trace, Labels], Answer],
    picture: Callable[[Answer, dict[str, Any]], PictureData],
    graph: OpenGraph,
    order: Any,
    seed: Any,
    method: Any,
) -> Answer:
    """`result` is made from each vertex's value, and `picture` from that and the order's fields."""
    checks.choice(method, "method", ("auto", "tas"))
    arcs = graph.arcs(Form(simple=True, weighted=False))
    turns = vertex_order(order, seed, graph.labels, arcs.here)

    def drive(run: Run) -> Answer:
        by_trees = method == "tas" or not run.plan.fuse  # only wake-ups have phases to show
        partitions = run.plan.spread(arcs.vertices * _SECONDS_PER_VERTEX)
        bounds, pieces = arcs.cut(run)
        orders = [turns.part(first, end) for first, end in pairwise(bounds)]
        run.load(partial(_ordering, run.plan), zip(pieces, orders, strict=True))
        if turns.by_degree:
            find_places(run, bounds, _Ordering.falling_degrees, _Ordering.keep_turns)
        elif turns.turns is None:
            map_blocks(run, _Ordering.find_turns, partitions, counted=False)
        if by_trees and rule.distance == 2:
            ghosts.widen(run)
        become(run, _Ordering.with_room_for_ghosts)
        ghosts.refresh_ghosts(run, attrgetter("turns"))
        become(run, _Ordering.in_order, rule)
        watch_ranks(run, arcs.vertices, "")
        if by_trees:
            trees.decide_by_trees(run, arcs.vertices, arcs.count)
        else:
            decide_in_bands(run, rule, arcs.vertices, arcs.count)
        map_blocks(run, Vertices.finish, partitions, size=sys.maxsize, counted=False)
        return result(run.column(Vertices.own_cells), run.trace, graph.labels)

    def pictured(answer: Answer) -> PictureData:
        return picture(answer, {"turns": turns.all_turns, "distance": rule.distance})

    each = rule.seconds_per_arc + (method == "tas") * trees.SECONDS_PER_ARC
    size = arcs.size(each, bytes_per_arc=48 if method == "tas" else 8, bytes_per_vertex=100)
    return solve(graph, method_name(rule.name, method), size, drive, pictured)


class _Ordering(Subgraph):
    """A shard whose vertices are getting their turns."""

    def __init__(self, plan: Plan, graph: GraphShard, order: Order) -> None:
        super().__init__(plan, graph)
        self.order = order
        self.turns = np.empty(self.count, np.int32) if order.turns is None else order.turns

    def falling_degrees(self) -> Rows:
        return Rows([-np.diff(self.graph.arcs.offsets)], [], self.first)

    def keep_turns(self, turns: Array) -> None:
        self.turns = turns

    def find_turns(self, block: slice) -> None:
        positions = np.arange(self.first + block.start, self.first + block.stop, dtype=np.int32)
        self.turns[block] = self.order.turns_of(positions)

    def with_room_for_ghosts(self) -> Self:
        if self.plan.shards > 1:
            self.turns = np.pad(self.turns, (0, len(self.graph.ghosts)))
        return self

    def in_order(self, rule: type[Rule]) -> Vertices:
        listed = self.turns if self.order.is_natural else self.order.listed
        return Vertices(self.plan, self.graph, rule, self.turns, listed)


def _ordering(plan: Plan, piece: tuple[GraphPiece, Order]) -> _Ordering:
    return _Ordering(plan, GraphShard(piece[0]), piece[1])
