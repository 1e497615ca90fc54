"""The order in which NetworkX's queue would give up the vertices, once their levels are known.

A level is a distance or a generation, and an arc is tight if it leads from one to exactly the
other. Each level has its own stretch of the order. Reading the order from the front, a vertex joins
the end of its stretch when its last awaited tight arc is read: the first such arc for Dijkstra's
algorithm, and the last for a topological sort. That is one pass over the arcs, with no heap.
"""

from typing import NamedTuple

import numpy as np

from phasedask.nx_backend.rows import Rows
from phasedask.structures.csr import Arcs, make_arcs, weight_of
from phasedask.structures.jit import Array, frozen, kernel


class Visits(NamedTuple):
    """Each array is in the order of the visits, which begins with the starts."""

    vertices: Array
    parents: Array  # the visit that led to this one, or -1
    arcs: Array  # the arc that it took, or -1


class _Stretches(NamedTuple):
    of_vertex: Array
    ends: Array  # the next free place in each


def replay(
    rows: Rows, weights: Array | None, levels: Array, starts: Array, awaited: Array
) -> Visits:
    """`starts` are distinct, and on the least level. An infinite level is never reached.

    `awaited` counts tight arcs for each vertex, and is used up. Without weights, each arc weighs 1.
    """
    reached = np.flatnonzero(levels < np.inf)
    rising = reached[levels[reached].argsort()]
    is_first = np.diff(levels[rising], prepend=-np.inf) > 0
    stretches = _Stretches(np.zeros(len(rows), np.int32), np.flatnonzero(is_first))
    stretches.of_vertex[rising] = is_first.cumsum() - 1
    visits = Visits(*(np.full(len(reached), -1, kind) for kind in (np.int32, np.int32, np.int64)))
    visits.vertices[: len(starts)] = starts
    stretches.ends[:1] = len(starts)
    awaited[starts] = awaited[levels == np.inf] = 0
    arcs = make_arcs(rows.offsets, rows.targets, weights)
    _visit(arcs, frozen(levels), awaited, stretches, visits)
    return visits


@kernel
def _visit(
    arcs: Arcs, levels: Array, awaited: Array, stretches: _Stretches, visits: Visits
) -> None:
    for visit in range(len(visits.vertices)):
        vertex = visits.vertices[visit]
        level = levels[vertex]
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            target = arcs.targets[arc]
            if level + weight_of(arcs, arc) == levels[target] and awaited[target]:
                awaited[target] -= 1
                if awaited[target] == 0:
                    stretch = stretches.of_vertex[target]
                    place = stretches.ends[stretch]
                    stretches.ends[stretch] += 1
                    visits.vertices[place] = target
                    visits.parents[place] = visit
                    visits.arcs[place] = arc
