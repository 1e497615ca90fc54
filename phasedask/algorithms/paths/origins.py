"""Searches from many origins, for a matrix or for trips, in one of two ways.

    by origin   every shard has the whole graph and some origins, and each thread takes the next
    by search   the graph is sharded, and all shards search from one origin after another

The first needs no messages, and so scales with the workers. The second is for a graph that no
worker can hold.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.algorithms.paths.program import search, search_size
from phasedask.algorithms.paths.search import Rules, Search
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC, cutoff_of
from phasedask.algorithms.paths.tree import find_tree
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become
from phasedask.engine.runner import Runner, place_of
from phasedask.framework.loops import Status, run_loop
from phasedask.framework.shard import Subgraph
from phasedask.graph.sources import ArcSource
from phasedask.structures.jit import Array


def threads_of(runner: Runner) -> int:
    return runner.threads or place_of(runner).resources().threads


def size_by_origin(
    runner: Runner, arcs: ArcSource, count: int, cutoff: float, nbytes: int, *, paths: bool = False
) -> Size | None:
    """For `count` origins and a result of `nbytes`. None if no worker has the room."""
    resources, scratch = place_of(runner).resources(), (28 if paths else 16) * threads_of(runner)
    whole = (12 if arcs.here else 24) * arcs.count + (16 + scratch) * arcs.vertices
    room = max(offer.memory for offer in (resources, *resources.smaller))
    if whole + nbytes / resources.workers > room:
        return None
    # How much of the graph a cutoff leaves is not known, and a hundredth is a guess.
    seconds = count * search_size(arcs).seconds * (1 if cutoff == math.inf else 0.01)
    return Size(count, seconds, nbytes, replicated_bytes=whole)


def search_by_origin(
    run: Run,
    arcs: ArcSource,
    setup: Callable[[Any], Any],
    pieces: Iterable[Any],
    count: int,
    check_room: Callable[[int], None],
) -> None:
    """Each shard is `setup((piece, all arcs))`, a loop whose summary says how much it holds."""
    whole = arcs.whole()
    run.load(setup, [(piece, whole) for piece in pieces])
    run.trace.counters[Search.counter] = 0

    def check(statuses: list[Status]) -> bool:
        check_room(sum(status.summary for status in statuses))
        return False

    threads = np.minimum(np.diff(run.plan.bounds(count)), run.plan.threads).tolist()
    run_loop(run, "SearchOrigins", dict(enumerate(threads)), count, until=check)


class ShardedSearches:
    _has_arcs: bool

    def __init__(self, run: Run, arcs: ArcSource, cutoff: float, whole: bool) -> None:
        self._run, self._rules = run, Rules(0.0, cutoff, whole)
        self._threads = run.plan.partitions(arcs.count * SECONDS_PER_ARC / run.plan.shards)
        self._bounds, self._pieces = arcs.cut(run)
        self._load()

    def distances(self, origin: int, destinations: Array | None) -> Array:
        """Without destinations, to all vertices."""
        if not self._has_arcs:
            self._load()
        targets = None
        places: Any = slice(None)
        if destinations is not None:
            targets, places = np.unique(destinations, return_inverse=True)
        rules, self._origins = self._rules._replace(targets=targets), np.array([origin])
        shards = search(self._run, self._bounds, self._origins, rules, self._threads)
        self._cutoff = cutoff_of(rules, shards)
        return np.concatenate(self._run.collect(Search.of_targets))[places]

    def predecessors(self) -> Array:
        """Of the latest search. The shards give up their arcs for these."""
        become(self._run, Search.cut_off, self._cutoff)
        find_tree(self._run, self._origins, self._threads)
        self._has_arcs = False
        return np.concatenate(self._run.collect(attrgetter("parents")))

    def _load(self) -> None:
        self._run.load(partial(Subgraph.of_piece, self._run.plan), self._pieces)
        self._has_arcs = True
