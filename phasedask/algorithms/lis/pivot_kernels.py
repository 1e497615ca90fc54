"""One phase of Algorithm 3 on one shard: `attempt`, then `finish_frontier`, then `rewire`."""

from typing import NamedTuple

from phasedask.structures import fenwick, multimap, range_tree
from phasedask.structures.bits import scramble
from phasedask.structures.jit import Array, kernel
from phasedask.structures.multimap import MultiMap
from phasedask.structures.range_tree import NONE, RangeTree

TODO, FINISHED = range(2)  # the cells of `Wakeups.counts`


class Wakeups(NamedTuple):
    tree: RangeTree
    waiting: MultiMap
    earlier: Array  # a Fenwick tree by height, of the best ranks on the shards before this one
    todo: Array  # the objects whose pivot has finished
    pivots: Array  # for each of those, its new pivot, or NONE if it was ready
    finished: Array  # in the order in which they did
    counts: Array
    random: bool
    seed: int


@kernel
def attempt(state: Wakeups, todo: Array, pivots: Array) -> int:
    """Try to wake some objects: give each a rank, or a new pivot. Returns how many woke."""
    tree, woken = state.tree, 0
    for i in range(len(todo)):
        range_tree.expect(tree, todo[min(i + 4, len(todo) - 1)])
        x = todo[i]
        pivot = range_tree.rightmost_blocker(tree, x)
        if pivot == NONE:
            outside = fenwick.prefix_max(state.earlier, 0, tree.heights[x] + 1)
            range_tree.set_value(tree, x, 1 + max(range_tree.best_before(tree, x), outside))
            woken += 1
        elif state.random:
            # The count falls from one attempt to the next, so each draws a fresh number.
            count = range_tree.count_blockers(tree, x)
            draw = scramble(scramble(state.seed, x), count)
            pivot = range_tree.select_blocker(tree, x, draw % count)
        pivots[i] = pivot
    return woken


@kernel
def finish_frontier(state: Wakeups) -> int:
    """Mark the objects that woke as finished. Returns where they begin in `finished`."""
    first = end = state.counts[FINISHED]
    for i in range(state.counts[TODO]):
        if state.pivots[i] == NONE:
            range_tree.finish(state.tree, state.todo[i])
            state.finished[end] = state.todo[i]
            end += 1
    state.counts[FINISHED] = end
    return first


@kernel
def rewire(state: Wakeups, frontier: int) -> None:
    """File the new pivot pairs. The next `todo` is whatever waited for `finished[frontier:]`."""
    for i in range(state.counts[TODO]):
        if state.pivots[i] != NONE:
            multimap.insert(state.waiting, state.pivots[i], state.todo[i])
    count = 0
    for i in range(frontier, state.counts[FINISHED]):
        count = multimap.drain(state.waiting, state.finished[i], state.todo, count)
    state.counts[TODO] = count


@kernel
def run_phases(state: Wakeups, budget: int, thick: int) -> int:
    """Run whole phases until `budget` attempts are made or one would be `thick`; count them."""
    attempts = 0
    while 0 < state.counts[TODO] < thick and attempts < budget:
        attempts += state.counts[TODO]
        attempt(state, state.todo[: state.counts[TODO]], state.pivots)
        rewire(state, finish_frontier(state))
    return attempts


@kernel
def note_earlier(state: Wakeups, heights: Array, ranks: Array) -> None:
    """Earlier shards have objects of these ranks, which precede ours from these heights up."""
    for i in range(len(heights)):
        fenwick.raise_to(state.earlier, 0, len(state.earlier), heights[i], ranks[i])
