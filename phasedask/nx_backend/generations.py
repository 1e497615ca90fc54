"""NetworkX's topological generations, which are the ranks of `run_dag`.

NetworkX is lazy. It yields the generations that come before a cycle, and reads the graph as it is
when each is asked for. Ranks can tell neither, so with a cycle or after a change a plain loop goes
on from the generation that was reached.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

import phasedask as ph
from phasedask.nx_backend.converted import Converted
from phasedask.nx_backend.notes import notes_of
from phasedask.nx_backend.rows import Array, Rows


def topological_generations(
    G: Converted, *, runner: ph.Runner | None = None
) -> Iterator[list[Any]]:
    from phasedask.nx_backend.ranking import ranked_generations

    if not G.source.is_directed():
        raise nx.NetworkXError("an undirected graph has no topological order")
    rows, notes = G.rows(), notes_of(G.source)
    if not len(rows):
        return
    ranked = ranked_generations(rows, runner)
    if ranked is None:
        roots = np.flatnonzero(np.bincount(rows.targets, minlength=len(rows)) == 0)
        yield from _peel(G.source, rows.at(roots), _arcs_awaited(rows, done=roots[:0]))
        return
    order, bounds = ranked
    nodes = rows.at(order)
    for start, end in pairwise(bounds):
        if notes_of(G.source) is not notes:
            yield from _peel(G.source, nodes[start:end], _arcs_awaited(rows, done=order[:start]))
            return
        yield nodes[start:end]


def _arcs_awaited(rows: Rows, done: Array) -> dict[Any, int]:
    """For each node that has any, the number of edges into it from those not yet yielded."""
    is_left = np.ones(len(rows), bool)
    is_left[done] = False
    counts = np.bincount(rows.targets, rows.copies * is_left[rows.sources()], len(rows))
    waiting = np.flatnonzero(counts)
    return dict(zip(rows.at(waiting), counts[waiting].astype(np.int64).tolist(), strict=True))


def _peel(graph: Any, ready: list[Any], awaited: dict[Any, int]) -> Iterator[list[Any]]:
    is_multigraph = graph.is_multigraph()
    while ready:
        freed = []
        for node in ready:
            if node not in graph:
                raise RuntimeError(f"Graph changed during iteration: {node!r} has gone")
            for successor, edges in graph.succ[node].items():
                if successor not in awaited:
                    raise RuntimeError(f"Graph changed during iteration: {node!r} has a new edge")
                if left := awaited.pop(successor) - (len(edges) if is_multigraph else 1):
                    awaited[successor] = left
                else:
                    freed.append(successor)
        yield ready
        ready = freed
    if awaited:
        raise nx.NetworkXUnfeasible("Graph contains a cycle, or was changed during iteration")
