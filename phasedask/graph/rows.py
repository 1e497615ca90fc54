"""Arcs that lie on any shards, brought to the owners of their sources as compressed sparse rows.

Owners get runs of vertices with about as many arcs and vertices together, found from a sample.
Everything goes a block at a time, so that a shard holds each arc about twice at most.
"""

from collections.abc import Mapping
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from phasedask.engine.run import Run
from phasedask.engine.step import Rebuilt
from phasedask.engine.threads import thread_map
from phasedask.graph.grouping import Pairs, group_arcs
from phasedask.graph.sharding import GraphPiece, GraphShard, whole_targets, with_a_vertex_each
from phasedask.inputs.arrays import offsets
from phasedask.structures.csr import Arcs, concatenated, make_arcs, sources_of
from phasedask.structures.jit import Array
from phasedask.structures.owners import by_owner_at_once
from phasedask.structures.splitters import sample_of

_BLOCK = 1 << 19  # arcs
_SAMPLES_PER_SHARD = 4096


class Loose:
    """A shard, with blocks of arcs between int32 positions."""

    def __init__(self, index: int, blocks: list[Pairs], weighted: bool) -> None:
        self.index, self.blocks, self.weighted = index, blocks, weighted

    def with_rows(self, graph: GraphShard) -> Any:
        """The shard that takes this one's place."""
        return graph


def balanced_bounds(run: Run, vertices: int, arcs: int, *, both_ways: bool = False) -> Array:
    """Of the owners' runs of vertices. Every owner has a vertex, so some shards may own none."""
    owners = max(min(run.plan.shards, vertices), 1)
    rate = min(owners * _SAMPLES_PER_SHARD / max(vertices + arcs * (1 + both_ways), 1), 1)
    drawn = run.collect(partial(_sample_sources, rate, both_ways))
    sample = np.sort(np.concatenate([*drawn, sample_of(vertices, rate, 0)]))
    cuts = sample[len(sample) * np.arange(1, owners) // owners]
    return with_a_vertex_each(np.r_[0, cuts, vertices]) if vertices else np.zeros(2, np.int64)


def make_rows(run: Run, bounds: Array, *, both_ways: bool = False, simple: bool = False) -> None:
    """Each owner becomes `with_rows`. A row's arcs keep the order that they had on the shards.

    `both_ways` adds the reverse of each arc. `simple` makes rows rise, without loops or repeats.
    """
    run.exchange(partial(_send_arcs, bounds, both_ways), partial(_keep_rows, bounds, simple))


def loose_blocks(piece: GraphPiece, weighted: bool) -> list[Pairs]:
    """A piece's arcs, with their weights if it is to be `weighted`."""
    first = piece.bounds[piece.shard]
    return [
        Pairs(
            sources_of(lot) + np.int32(first + row), lot.targets, lot.weights if weighted else None
        )
        for row, lot in blocks_of(whole_targets(piece))
    ]


def blocks_of(arcs: Arcs) -> list[tuple[int, Arcs]]:
    """Whole rows with about a block of arcs, each lot with the number of its first."""
    cuts = np.unique(arcs.offsets.searchsorted(np.arange(_BLOCK, arcs.offsets[-1], _BLOCK)))
    blocks = []
    for first, end in pairwise([0, *cuts.tolist(), len(arcs.offsets) - 1]):
        starts = arcs.offsets[first : end + 1]
        weights = arcs.weights[starts[0] : starts[-1]] if arcs.weight_step else None
        blocks.append(
            (first, make_arcs(starts - starts[0], arcs.targets[starts[0] : starts[-1]], weights))
        )
    return blocks


def _sample_sources(rate: float, both_ways: bool, shard: Loose) -> Array:
    ends = [end for block in shard.blocks for end in block[:2][: 1 + both_ways]]
    drawn = [end[sample_of(len(end), rate, seed)] for seed, end in enumerate(ends)]
    return np.concatenate([np.empty(0, np.int32), *drawn])


def _send_arcs(bounds: Array, both_ways: bool, shard: Loose) -> Mapping[int, list[Pairs]]:
    blocks, messages = dict(enumerate(shard.blocks)), dict[int, list[Pairs]]()
    shard.blocks = []

    def split(number: int) -> list[tuple[int, Pairs]]:
        block = blocks.pop(number)
        ways = [block, block.reversed(is_mirror=True)] if both_ways else [block]
        return [part for pairs in ways for part in _by_owner(pairs, bounds)]

    for owner, part in chain.from_iterable(thread_map(split, list(blocks))):
        messages.setdefault(owner, []).append(part)
    return messages


def _by_owner(pairs: Pairs, bounds: Array) -> list[tuple[int, Pairs]]:
    if len(bounds) == 2:
        return [(0, pairs)]
    owners = by_owner_at_once(bounds[:-1], pairs.sources)
    return [(owner, pairs.some(chosen)) for owner, chosen in owners]


def _keep_rows(
    bounds: Array, simple: bool, shard: Loose, inbox: Mapping[int, list[Pairs]]
) -> Rebuilt | None:
    if shard.index >= len(bounds) - 1:
        return None
    first, end = bounds[shard.index : shard.index + 2].tolist()
    blocks = list(chain.from_iterable(inbox.values()))
    for sent in inbox.values():  # these lists are ours alone
        sent.clear()
    arcs = group_arcs(blocks, end - first, shard.weighted, first).arcs
    if simple:
        lots = blocks_of(arcs)
        arcs = concatenated(thread_map(lambda lot: _simplified(first + lot[0], lot[1]), lots))
        del lots
    return Rebuilt(shard.with_rows(GraphShard(GraphPiece(arcs, shard.index, bounds))))


def _simplified(first: int, arcs: Arcs) -> Arcs:
    """Of parallel arcs the heaviest is kept."""
    sources = sources_of(arcs)
    kept = np.flatnonzero(sources + first != arcs.targets)
    names = sources[kept].astype(np.int64) << 32 | arcs.targets[kept]
    order = names.argsort()
    starts = np.flatnonzero(np.diff(names[order], prepend=-1))
    names, weights = names[order[starts]], None
    if arcs.weight_step:
        weights = np.maximum.reduceat(arcs.weights[kept[order]], starts)
    degrees = np.bincount(names >> 32, minlength=len(arcs.offsets) - 1)
    return make_arcs(offsets(degrees), names.astype(np.int32), weights)
