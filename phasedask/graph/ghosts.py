"""What a shard may need of its ghosts: their values, the changes in those, or their rows."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from phasedask.engine.run import Run
from phasedask.engine.threads import thread_map
from phasedask.graph.sharding import GraphShard
from phasedask.inputs.arrays import offsets
from phasedask.structures.csr import Arcs, concatenated, from_pairs, make_arcs, sources_of
from phasedask.structures.jit import Array


class HasGraph(Protocol):
    graph: GraphShard


def watch_owners(run: Run) -> None:
    """Tell every shard which of its vertices are `watched` by each other."""
    if run.plan.shards > 1:
        run.exchange(_name_ghosts, _keep_watched)


def _name_ghosts(shard: HasGraph) -> Mapping[int, Array]:
    graph = shard.graph
    parts = enumerate(
        np.split(graph.ghosts, graph.ghosts.searchsorted(graph.bounds[1:-1].astype("i4")))
    )
    return {owner: part - np.int32(graph.bounds[owner]) for owner, part in parts if len(part)}


def _keep_watched(shard: HasGraph, inbox: Mapping[int, Array]) -> None:
    shard.graph.watched = inbox


def refresh_ghosts(run: Run, values: Callable[[Any], Array], *, is_again: bool = False) -> None:
    """In the per-vertex array `values(shard)`, give every ghost the value that its owner has."""
    if not is_again:
        watch_owners(run)
    if run.plan.shards > 1:
        run.exchange(partial(_ghost_values, values), partial(_keep_values, values))


def _ghost_values(values: Callable[[Any], Array], shard: HasGraph) -> Mapping[int, Array]:
    watched, whole = shard.graph.watched, values(shard)
    parts = thread_map(whole.__getitem__, watched.values(), work=_total(watched))
    return dict(zip(watched, parts, strict=True))


def _total(watched: Mapping[int, Array]) -> int:
    return sum(map(len, watched.values()))


def _keep_values(
    values: Callable[[Any], Array], shard: HasGraph, inbox: Mapping[int, Array]
) -> None:
    if inbox:  # ghosts are in the order of their owners
        values(shard)[shard.graph.owned :] = np.concatenate(list(inbox.values()))


def with_ghost_rows(graph: GraphShard) -> Arcs:
    """The shard's arcs without weights, and for each vertex that has no row, those back from it."""
    arcs = make_arcs(graph.arcs.offsets, graph.arcs.targets, None)
    if len(graph.ghosts) == 0:
        return arcs
    has_row = np.zeros(graph.size, bool)
    has_row[: len(arcs.offsets) - 1] = np.diff(arcs.offsets) > 0
    sources, back = sources_of(arcs), ~has_row[arcs.targets]
    return from_pairs(
        np.r_[sources, arcs.targets[back]], np.r_[arcs.targets, sources[back]], graph.size
    )


def widen(run: Run) -> None:
    """Give every shard its ghosts' rows, and so new ghosts: all that lies within two steps."""
    if run.plan.shards > 1:
        watch_owners(run)
        run.exchange(_ghost_rows, _keep_rows)


def _ghost_rows(shard: HasGraph) -> Mapping[int, Arcs]:
    return {asker: shard.graph.rows(vertices) for asker, vertices in shard.graph.watched.items()}


def _keep_rows(shard: HasGraph, inbox: Mapping[int, Arcs]) -> None:
    graph, near = shard.graph, shard.graph.ghosts
    # Ghosts are in the order of their owners, both before and after.
    rows = concatenated([graph.rows(np.arange(graph.owned)), *inbox.values()])
    targets = graph.renumber(rows.targets)
    degrees, sizes = np.zeros(graph.size, np.int64), np.diff(rows.offsets)
    degrees[np.r_[: graph.owned, graph.owned + graph.ghosts.searchsorted(near)]] = sizes
    graph.arcs = make_arcs(offsets(degrees), targets, None)


class GhostFeed:
    """Tells the shards that watch our vertices of each change in their values.

    `read(vertices)` gives the values that some own vertices have now.
    """

    def __init__(self, graph: GraphShard, read: Callable[[Array], Array]) -> None:
        self._graph, self._read = graph, read
        self._sent = {asker: read(vertices) for asker, vertices in graph.watched.items()}

    def changes(self, *columns: Array) -> dict[int, tuple[Array, ...]]:
        """The messages. Each vertex that has changed also brings its elements of the `columns`."""
        messages, watched = {}, self._graph.watched

        def pack(asker: int) -> None:
            now = self._read(vertices := watched[asker])
            if len(changed := np.flatnonzero(now != self._sent[asker]).astype(np.int32)):
                beside = (column[vertices[changed]] for column in columns)
                messages[asker], self._sent[asker] = (changed, now[changed], *beside), now

        thread_map(pack, watched, work=_total(watched))
        return messages

    def received(self, inbox: Mapping[int, tuple[Array, ...]]) -> Iterator[tuple[Array, ...]]:
        """Our numbers for the ghosts that changed, their values, and what they brought."""
        graph = self._graph
        for owner, (changed, *values) in inbox.items():
            first = graph.owned + graph.ghosts.searchsorted(np.int32(graph.bounds[owner]))
            yield changed + np.int32(first), *values
