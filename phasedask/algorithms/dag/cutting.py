"""Cuts a dependence graph anew among shards.

A graph comes cut by the arcs that leave its nodes. A node's work lies in its call and its inputs,
so each shard here gets about equally many nodes and arcs that enter them.
"""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.dag.nodes import DagShard, Nodes, joined_labels
from phasedask.algorithms.stages.routing import by_owner
from phasedask.arrays import offsets
from phasedask.engine.run import Run
from phasedask.graph.rows import balanced_bounds, blocks_of, sample_rate
from phasedask.graph.sharding import whole_targets
from phasedask.structures.csr import make_arcs, sources_of
from phasedask.structures.jit import Array
from phasedask.structures.splitters import sample_of

_ARCS_PER_NODE = 4  # that take as much memory


def cut_by_inputs(run: Run, nodes: int, arcs: int) -> None:
    """Give every shard its `nodes`."""
    rate = sample_rate(run.plan.shards, arcs + _ARCS_PER_NODE * nodes)
    drawn = run.collect(partial(_sample_targets, rate))
    evenly = sample_of(_ARCS_PER_NODE * nodes, rate, 0) // _ARCS_PER_NODE
    bounds = balanced_bounds([*drawn, evenly], nodes, run.plan.shards)
    run.exchange(partial(_send_arcs, bounds), partial(_keep_arcs, bounds))
    run.exchange(_name_ghosts, _keep_watched)


class Rows(NamedTuple):
    sources: Array  # rising positions
    degrees: Array
    targets: Array  # positions


def _sample_targets(rate: float, shard: DagShard) -> Array:
    piece, labels = shard.stage
    arcs = whole_targets(piece)
    shard.stage = (
        make_arcs(arcs.offsets, arcs.targets, None),
        int(piece.bounds[piece.shard]),
        labels,
    )
    return arcs.targets[sample_of(len(arcs.targets), rate, shard.index)]


def _send_arcs(bounds: Array, shard: DagShard) -> Mapping[int, tuple[range | Array, list[Rows]]]:
    (arcs, first, labels), shard.stage = shard.stage, None
    cuts = pairwise(np.clip(bounds - first, 0, len(labels)).tolist())
    messages = {owner: (labels[a:b], list[Rows]()) for owner, (a, b) in enumerate(cuts)}
    for row, block in blocks_of(arcs):
        sources = sources_of(block) + np.int32(first + row)
        for owner, chosen in by_owner(bounds[:-1], block.targets):
            starts = np.flatnonzero(np.diff(sources[chosen], prepend=-1))
            degrees = np.diff(starts, append=len(chosen)).astype(np.int32)
            messages[owner][1].append(Rows(sources[chosen[starts]], degrees, block.targets[chosen]))
    return {owner: own for owner, own in messages.items() if len(own[0]) or own[1]}


def _keep_arcs(
    bounds: Array, shard: DagShard, inbox: Mapping[int, tuple[range | Array, list[Rows]]]
) -> None:
    first, end = bounds[shard.index : shard.index + 2].tolist()
    nothing = Rows(*np.empty((3, 0), np.int32))
    parts = [nothing, *(rows for _, own in inbox.values() for rows in own)]
    sources, sizes, targets = map(np.concatenate, zip(*parts, strict=True))
    start, stop = sources.searchsorted([first, end]).tolist()
    degrees = np.concatenate([sizes[:start], np.zeros(end - first, np.int32), sizes[stop:]])
    degrees[sources[start:stop] + np.int32(start - first)] = sizes[start:stop]
    targets += np.int32(start - first)
    labels = joined_labels([own for own, _ in inbox.values() if len(own)])
    arcs, own = make_arcs(offsets(degrees), targets, None), slice(start, start + end - first)
    shard.nodes, shard.bounds = Nodes(arcs, own, first, labels), bounds
    for owner, (a, b) in enumerate(pairwise(sources.searchsorted(bounds).tolist())):
        if owner != shard.index and a < b:
            number = a if owner < shard.index else a - stop + own.stop
            shard.nodes.ghosts[owner] = number, sources[a:b]


def _name_ghosts(shard: DagShard) -> Mapping[int, Array]:
    return {owner: positions for owner, (_, positions) in shard.nodes.ghosts.items()}


def _keep_watched(shard: DagShard, inbox: Mapping[int, Array]) -> None:
    shift = np.int32(shard.nodes.shift)
    shard.nodes.watched = {asker: positions - shift for asker, positions in inbox.items()}
