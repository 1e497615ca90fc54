"""What a shard of an undirected graph may need of its ghosts, beyond one value each."""

from collections.abc import Iterator, Mapping

import numpy as np

from phasedask.arrays import offsets
from phasedask.engine.program import Step
from phasedask.engine.run import Run
from phasedask.graph.sharding import AskOwners, GraphShard, HasGraph
from phasedask.structures.csr import Arcs, concatenated, from_pairs, make_arcs, sources_of
from phasedask.structures.jit import Array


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
        run.round(AskOwners())
        run.round(SendRows())


class SendRows(Step[HasGraph, None]):
    def send(self, shard: HasGraph) -> Mapping[int, Arcs]:
        return {asker: shard.graph.rows(own) for asker, own in shard.graph.watched.items()}

    def reconcile(self, shard: HasGraph, inbox: Mapping[int, Arcs]) -> None:
        graph, near = shard.graph, shard.graph.ghosts
        # Ghosts are in the order of their owners, both before and after.
        rows = concatenated([graph.rows(np.arange(graph.owned)), *inbox.values()])
        targets = graph.renumber(rows.targets)
        degrees, sizes = np.zeros(graph.size, np.int64), np.diff(rows.offsets)
        degrees[np.r_[: graph.owned, graph.owned + graph.ghosts.searchsorted(near)]] = sizes
        graph.arcs = make_arcs(offsets(degrees), targets, None)


class GhostFeed:
    """Tells the shards that watch our vertices of each change in their values."""

    def __init__(self, graph: GraphShard, values: Array) -> None:
        self._graph = graph
        self._sent = {asker: values[own] for asker, own in graph.watched.items()}

    def changes(self, values: Array) -> dict[int, tuple[Array, Array]]:
        messages = {}
        for asker, own in self._graph.watched.items():
            now = values[own]
            if len(changed := np.flatnonzero(now != self._sent[asker]).astype(np.int32)):
                messages[asker], self._sent[asker] = (changed, now[changed]), now
        return messages

    def received(self, inbox: Mapping[int, tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
        """Our numbers for the ghosts that changed, and their values."""
        graph = self._graph
        for owner, (changed, values) in inbox.items():
            first = graph.owned + graph.ghosts.searchsorted(np.int32(graph.bounds[owner]))
            yield changed + np.int32(first), values
