"""Makes every shard `Nodes`. They need the reverse of the arcs that a graph comes with."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from phasedask.engine.run import Run, Slice, become
from phasedask.graph.ghosts import watch_owners
from phasedask.graph.grouping import Pairs, reversed_arcs
from phasedask.graph.rows import Loose, balanced_bounds, loose_blocks, make_rows
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.graph.sources import ArcSource
from phasedask.programs.dag.function import Function, Given
from phasedask.programs.dag.nodes import Entering, Labelled, Nodes, joined_columns
from phasedask.structures.jit import Array

SECONDS_PER_ARC = 3e-8


def load_nodes(
    run: Run, arcs: ArcSource, given: Given, function: Function, known: Entering | None
) -> None:
    """A lone shard's entering arcs may be `known` from an earlier run."""
    plan, (bounds, pieces) = run.plan, arcs.cut(run)
    labelled = zip(pieces, run.split(*given, bounds=bounds.tolist()), strict=True)
    if plan.shards == 1:
        run.load(partial(_whole_graph, function), labelled)
    else:
        run.load(partial(_Reversed, function), labelled)
        bounds = balanced_bounds(run, arcs.vertices, arcs.count)
        run.exchange(partial(_Reversed.send_columns, bounds=bounds), _Reversed.keep_columns)
        make_rows(run, bounds)
        watch_owners(run)
    if known is not None:
        become(run, _with_entering, known)
    else:
        run.rebuild(_as_nodes)


def _whole_graph(function: Function, piece: tuple[GraphPiece, Slice]) -> Labelled:
    graph, rows = piece
    return Labelled(rows.plan, GraphShard(graph), Given(*rows.columns), function)


def _with_entering(shard: Labelled, entering: Entering) -> Nodes:
    return Nodes(shard, shard.graph.arcs, entering)


class _Reversed(Loose):
    def __init__(self, function: Function, piece: tuple[GraphPiece, Slice]) -> None:
        graph, (index, self.first, columns, self.plan) = piece
        weighted = function.weights is not None and bool(graph.arcs.weight_step)
        blocks = [
            Pairs(block[1], block[0], block.weights) for block in loose_blocks(graph, weighted)
        ]
        super().__init__(index, blocks, weighted)
        self.given, self.function = Given(*columns), function

    def send_columns(self, bounds: Array) -> Mapping[int, Given]:
        cuts = pairwise(np.clip(bounds - self.first, 0, len(self.given.labels)).tolist())
        return {
            owner: Given(*(None if column is None else column[first:end] for column in self.given))
            for owner, (first, end) in enumerate(cuts)
            if first < end
        }

    def keep_columns(self, inbox: Mapping[int, Given]) -> None:
        self.given = joined_columns(list(inbox.values()))

    def with_rows(self, graph: GraphShard) -> Labelled:
        return Labelled(self.plan, graph, self.given, self.function)


def _as_nodes(shard: Labelled) -> Nodes:
    """A lone shard has kept the arcs as they came, and the others have their reverse."""
    graph, function = shard.graph, shard.function
    if shard.plan.shards == 1:
        reverse = reversed_arcs(graph.arcs, weighted=function.weights is not None)
        return Nodes(shard, graph.arcs, Entering.of(reverse, function))
    arcs = reversed_arcs(graph.arcs, graph.size, weighted=False)
    entering = Entering.of(graph.arcs, function)
    graph.arcs = entering.inputs  # nothing needs the repeats any more
    return Nodes(shard, arcs, entering)
