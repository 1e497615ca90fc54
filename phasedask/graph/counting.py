"""The number of distinct edges, counted where the arcs lie."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, execute
from phasedask.graph.rows import blocks_of
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.sources import ArcSource
from phasedask.structures.csr import sources_of


def distinct_edges(arcs: ArcSource, directed: bool, runner: Runner) -> int:
    if arcs.here is not None:
        return _count(directed, GraphPiece(arcs.here, 0, np.array([0, arcs.vertices])))
    return execute(_Count(arcs, directed), runner)


def _count(directed: bool, piece: GraphPiece) -> int:
    count = 0
    for row, arcs in blocks_of(whole_targets(piece)):
        sources = sources_of(arcs) + (piece.bounds[piece.shard] + row)
        pairs = sources << 32 | arcs.targets
        pairs = np.sort(pairs if directed else pairs[sources <= arcs.targets])
        count += int(np.count_nonzero(np.diff(pairs, prepend=-1)))
    return count


@dataclass(frozen=True)
class _Count:
    arcs: ArcSource
    directed: bool
    name = "count-edges"

    @property
    def size(self) -> Size:
        return self.arcs.size(2e-8, bytes_per_arc=16, bytes_per_vertex=24)

    def drive(self, run: Run) -> int:
        run.load(partial(_count, self.directed), self.arcs.cut(run).pieces)
        return sum(run.collect(int))
