"""Finds a cycle to show, once a pass has left nodes unfinished.

Each of those has an unfinished predecessor, so going back from any must come round.
"""

import numpy as np

from phasedask.engine.run import Run
from phasedask.graph.ghosts import refresh_ghosts
from phasedask.graph.labels import Labels
from phasedask.programs.dag.kernels import FINISHED
from phasedask.programs.dag.nodes import Nodes
from phasedask.scheduler.tasks import Cycle
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array


def find_one(run: Run, labels: Labels) -> str:
    refresh_ghosts(run, Nodes.waiting)
    nodes, blockers = np.hstack(run.collect(_blockers))
    back, seen, node = nodes.searchsorted(blockers).data, bytearray(len(nodes)), 0
    while not seen[node]:
        seen[node], node = True, back[node]
    cycle = [node]
    while back[cycle[-1]] != node:
        cycle.append(back[cycle[-1]])
    positions = np.sort(nodes[cycle])
    order = positions.searchsorted(nodes[cycle[::-1]]).tolist()
    return Cycle(order, labels.at(positions).tolist()).path


def _blockers(nodes: Nodes) -> Array:
    """The positions of the unfinished own nodes, and of the last such predecessor of each."""
    positions, blockers = nodes.graph.positions(), np.full(nodes.count, -1, np.int32)
    blocks = nodes.waiting()[nodes.inputs.targets] != FINISHED
    np.maximum.at(
        blockers, sources_of(nodes.inputs)[blocks], positions[nodes.inputs.targets[blocks]]
    )
    return np.stack([positions[: nodes.count], blockers])[:, blockers >= 0]
