"""One phase of Algorithm 3 on one shard: `attempt`, then `finish_frontier`, then `rewire`."""

from typing import NamedTuple

from phasedask.structures import fenwick, range_tree
from phasedask.structures.bits import scramble
from phasedask.structures.jit import Array, kernel
from phasedask.structures.range_tree import NONE, RangeTree
from phasedask.structures.totals import extended
from phasedask.structures.wakeups import FINISHED, READY, TODO, Wakeups, gather_frontier, rewire


class Plane(NamedTuple):
    tree: RangeTree
    earlier: Array  # a Fenwick tree by height, of the best totals on the shards before this one
    weights: Array
    real: bool
    random: bool
    seed: int


@kernel
def attempt(plane: Plane, todo: Array, pivots: Array) -> int:
    tree, woken = plane.tree, 0
    for i in range(len(todo)):
        range_tree.expect(tree, todo[min(i + 4, len(todo) - 1)])
        x = todo[i]
        pivots[i] = range_tree.rightmost_blocker(tree, x)
        if pivots[i] == NONE:
            outside = fenwick.prefix_max(plane.earlier, 0, tree.heights[x] + 1)
            before = max(range_tree.best_before(tree, x), outside)
            range_tree.set_value(tree, x, extended(before, plane.weights[x], plane.real))
            pivots[i], woken = READY, woken + 1
        elif plane.random:
            # The count falls from one attempt to the next, so each draws a fresh number.
            count = range_tree.count_blockers(tree, x)
            draw = scramble(scramble(plane.seed, x), count)
            pivots[i] = range_tree.select_blocker(tree, x, draw % count)
    return woken


@kernel
def finish_frontier(plane: Plane, wakeups: Wakeups) -> int:
    first = gather_frontier(wakeups)
    for x in wakeups.finished[first : wakeups.counts[FINISHED]]:
        range_tree.finish(plane.tree, x)
    return first


@kernel
def run_phases(plane: Plane, wakeups: Wakeups, budget: int, thick: int) -> int:
    attempts = 0
    while 0 < wakeups.counts[TODO] < thick and attempts < budget:
        attempts += wakeups.counts[TODO]
        attempt(plane, wakeups.todo[: wakeups.counts[TODO]], wakeups.pivots)
        rewire(wakeups, finish_frontier(plane, wakeups))
    return attempts


@kernel
def note_earlier(plane: Plane, heights: Array, totals: Array) -> None:
    """Earlier shards have objects of these totals, which precede ours from these heights up."""
    for i in range(len(heights)):
        fenwick.raise_to(plane.earlier, 0, len(plane.earlier), heights[i], totals[i])
