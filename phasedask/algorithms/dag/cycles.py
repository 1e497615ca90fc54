"""Finds a cycle to show, once a pass has left nodes unfinished.

Each of those has an unfinished predecessor, so going back from any must come round.
"""

from collections.abc import Mapping

import numpy as np

from phasedask.algorithms.dag.kernels import FINISHED, WAITING
from phasedask.algorithms.dag.nodes import DagShard
from phasedask.engine.run import Run
from phasedask.graph.labels import Labels
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array

_SHOWN = 10


def find_one(run: Run, labels: Labels) -> str:
    nodes, blockers = np.hstack(run.exchange(_unfinished_sources, _blockers))
    back, seen, node = nodes.searchsorted(blockers).data, bytearray(len(nodes)), 0
    while not seen[node]:
        seen[node], node = True, back[node]
    cycle = [node]
    while back[cycle[-1]] != node:
        cycle.append(back[cycle[-1]])
    positions = np.roll(nodes[cycle[::-1]], -int(np.argmin(cycle[::-1])))
    shown = [repr(label) for label in labels.at(positions[:_SHOWN]).tolist()]
    more = [f"({len(cycle) - _SHOWN:,} more)"] if len(cycle) > _SHOWN else []
    return " -> ".join([*shown, *more, shown[0]])


def _unfinished_sources(shard: DagShard) -> Mapping[int, Array]:
    """After a gather, ghosts do not know whether their nodes have finished."""
    cells = shard.nodes.cells
    return {owner: cells[own, WAITING] for owner, own in shard.nodes.watched.items()}


def _blockers(shard: DagShard, inbox: Mapping[int, Array]) -> Array:
    """The positions of the unfinished own nodes, and of the last such predecessor of each."""
    nodes, positions = shard.nodes, shard.nodes.positions()
    for owner, (first, ghosts) in nodes.ghosts.items():
        nodes.cells[first : first + len(ghosts), WAITING] = inbox[owner]
    sources, blockers = sources_of(nodes.arcs), np.full(len(positions), -1, np.int32)
    blocks = nodes.cells[sources, WAITING] != FINISHED
    np.maximum.at(blockers, nodes.arcs.targets[blocks], positions[sources[blocks]])
    return np.stack([positions, blockers])[:, blockers >= 0]
