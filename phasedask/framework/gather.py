"""Moves a graph to shard 0 once rounds stay thin, and hands the outcome back afterwards.

Where dependences cross between shards at every step, a round does almost nothing. One shard's
threads need no rounds for the same steps. `Run.should_gather` says when moving pays.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from phasedask.engine.run import Run
from phasedask.engine.step import Rebuilt
from phasedask.framework.shard import Subgraph
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures.csr import Arcs, concatenated
from phasedask.structures.jit import Array


class Gatherable(Subgraph):
    home: "Gatherable | None" = None  # shard 0's own part, while this one is the whole graph

    @abstractmethod
    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        """The same kind of shard for the whole graph, from what each shard packed."""

    @abstractmethod
    def outcome(self) -> list[Array]:
        """Views of what the work changes, with a row for each own vertex."""


Part = TypeVar("Part", bound=Gatherable)


@contextmanager
def gathered(run: Run, what: str, pack: Callable[[Part], tuple[Arcs, Any]]) -> Iterator[None]:
    """In this context, shard 0 is the whole graph. `what` tells the trace's reader what moved.

    `pack` gives a shard's arcs, to positions in the whole graph, and a payload to go with them.
    """
    run.trace.notes[-1] += f": {what}"
    run.exchange(partial(_gather, pack), _join)
    yield
    run.exchange(_hand_back, _take_back)


def _gather(pack: Callable[[Part], Any], shard: Part) -> Mapping[int, Any]:
    return {0: pack(shard)}


def _join(shard: Gatherable, inbox: Mapping[int, tuple[Arcs, Any]]) -> Rebuilt | None:
    if not inbox:
        return None
    arcs, payloads = zip(*inbox.values(), strict=True)
    piece = GraphPiece(concatenated(arcs), 0, shard.graph.bounds[[0, -1]])
    whole = shard.joined(GraphShard(piece), list(payloads))
    whole.home = shard
    return Rebuilt(whole)


def _hand_back(shard: Gatherable) -> Mapping[int, tuple[Array, ...]]:
    if shard.home is None:
        return {}
    parts = (np.split(column, shard.home.graph.bounds[1:-1]) for column in shard.outcome())
    return dict(enumerate(zip(*parts, strict=True)))


def _take_back(shard: Gatherable, inbox: Mapping[int, tuple[Array, ...]]) -> Rebuilt:
    shard = shard.home or shard
    for column, part in zip(shard.outcome(), inbox[0], strict=True):
        column[:] = part
    return Rebuilt(shard)
