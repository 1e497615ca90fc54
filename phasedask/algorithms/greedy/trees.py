"""Algorithm 4 of the paper, for any rule on vertices.

    give each vertex a TAS tree, with a leaf for each vertex that blocks it
    decide a vertex once all its leaves are set, and then set its leaf in the trees that it blocks

A dense core crosses between shards at every step. If rounds stay thin and the graph fits, all of it
moves to shard 0, which starts again alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from phasedask.algorithms.greedy.rule import Vertices
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt, Task
from phasedask.framework.gather import Part
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Stage
from phasedask.framework.wakeups import GraphWaker, wake_graph
from phasedask.graph.ghosts import with_ghost_rows
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array, frozen
from phasedask.structures.phase_loop import new_claims, new_hand
from phasedask.structures.tas_trees import new_tas_trees
from phasedask.structures.turns import Listeners, assign_leaves
from phasedask.structures.worklist import Buffer

SECONDS_PER_ARC = 2e-8


def wake_all(
    run: Run,
    begin: Callable[[dict[int, int]], None],
    pack: Callable[[Part], tuple[Arcs, Any]],
    effort: int,
    nbytes: int,
) -> None:
    """`wake_graph`, with what the trace says of test-and-sets. Matching uses this too."""
    run.trace.counters["test_and_sets"], seconds = 0, effort * SECONDS_PER_ARC
    rounds = wake_graph(run, begin, pack, effort=effort, seconds=seconds, nbytes=nbytes)
    if not run.plan.fuse and run.plan.shards == 1:
        run.trace.phases = rounds


def decide_by_trees(run: Run, vertices: int, arcs: int) -> None:
    def plant(partitions: dict[int, int]) -> None:
        become(run, _Planting, only=partitions)
        map_blocks(run, _Planting.plant_trees, partitions, counted=False, combine=_Planting.finish)

    wake_all(run, plant, Vertices.pack, vertices + arcs, 4 * arcs + 12 * vertices)


class _Planting(Stage[Vertices]):
    def __init__(self, host: Vertices) -> None:
        super().__init__(host)
        self.rule = host.rule(with_ghost_rows(host.graph), host.cells)
        self.blocking = self.rule.blocking(host.by_turn)
        self.count = len(self.blocking.targets)
        self.leaves, self.sizes = np.empty(self.count, np.int32), np.zeros(host.count, np.int32)

    def plant_trees(self, block: slice) -> None:
        turns, room = frozen(self.host.turns), np.empty(block.stop - block.start, np.int64)
        assign_leaves(self.blocking, turns, block.start, block.stop, self.leaves, self.sizes, room)

    def finish(self, _: list[None]) -> Rebuilt:
        return Rebuilt(_Trees(self))


class _Trees(GraphWaker[Vertices]):
    def __init__(self, planted: _Planting) -> None:
        super().__init__(planted.host, planted.host.cells.__getitem__)
        self.rule = planted.rule
        trees, idle = new_tas_trees(planted.sizes), new_hand(new_claims(0, 1), 0, 1)
        self.listeners = Listeners(planted.blocking, planted.leaves, trees, idle)
        self.enlist(np.flatnonzero(planted.sizes == 0))

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        return self.rule.waker(self.listeners)

    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        return self.rule.take_in(ghosts, values, self.host.turns[ghosts])
