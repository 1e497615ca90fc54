"""The number of distinct edges, counted where the arcs lie."""

from functools import partial

import numpy as np

from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute
from phasedask.graph.rows import blocks_of
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.sources import ArcSource
from phasedask.structures.csr import sources_of


def distinct_edges(arcs: ArcSource, directed: bool, runner: Runner) -> int:
    if arcs.here is not None:
        return _count(directed, GraphPiece(arcs.here, 0, np.array([0, arcs.vertices])))

    def drive(run: Run) -> int:
        run.load(partial(_count, directed), arcs.cut(run).pieces)
        return sum(run.collect(int))

    size = arcs.size(2e-8, bytes_per_arc=16, bytes_per_vertex=24)
    return execute(PlainProgram("count-edges", size, drive), runner)


def _count(directed: bool, piece: GraphPiece) -> int:
    count = 0
    for row, arcs in blocks_of(whole_targets(piece)):
        sources = sources_of(arcs) + (piece.bounds[piece.shard] + row)
        pairs = sources << 32 | arcs.targets
        pairs = np.sort(pairs if directed else pairs[sources <= arcs.targets])
        count += int(np.count_nonzero(np.diff(pairs, prepend=-1)))
    return count
