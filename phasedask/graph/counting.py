"""Counts and sums over a graph's arcs, taken where those lie."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.collections.remote import as_it_is
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute
from phasedask.graph.rows import blocks_of
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.sources import ArcSource
from phasedask.structures.csr import sources_of


def of_each_piece(
    name: str, read: Callable[..., Any], arcs: ArcSource, runner: Runner, *first: Any
) -> list[Any]:
    """`read(*first, piece)`. Arcs in this process are one piece."""
    if arcs.here is not None:
        return [read(*first, GraphPiece(arcs.here, 0, np.array([0, arcs.vertices])))]

    def drive(run: Run) -> list[Any]:
        run.load(partial(read, *first), arcs.cut(run).pieces)
        return run.collect(as_it_is)

    size = arcs.size(2e-8, bytes_per_arc=16, bytes_per_vertex=24)
    return execute(PlainProgram(name, size, drive), runner)


def distinct_edges(arcs: ArcSource, directed: bool, runner: Runner) -> int:
    return sum(of_each_piece("count-edges", _count, arcs, runner, directed))


def _count(directed: bool, piece: GraphPiece) -> int:
    count = 0
    for row, arcs in blocks_of(whole_targets(piece)):
        sources = sources_of(arcs) + (piece.bounds[piece.shard] + row)
        pairs = sources << 32 | arcs.targets
        pairs = np.sort(pairs if directed else pairs[sources <= arcs.targets])
        count += int(np.count_nonzero(np.diff(pairs, prepend=-1)))
    return count
