"""NetworkX's independent set, colouring and matching: the greedy loops, in its orders.

NetworkX refuses the kinds of graph that a function does not take before it asks any backend.
"""

from __future__ import annotations

import re
from typing import Any

import networkx as nx
import numpy as np

import phasedask as ph
from phasedask.nx_backend.converted import Converted

# Before 3.7, its independent set is a list.
_GIVES_SETS = tuple(map(int, re.findall(r"\d+", nx.__version__)[:2])) >= (3, 7)


def maximal_independent_set(
    G: Converted, nodes: Any = None, seed: Any = None, *, runner: ph.Runner | None = None
) -> list[Any] | set[Any]:
    rows, random = G.rows(), nx.utils.create_py_random_state(seed)
    # NetworkX treats its first pick as given, and so refuses it if it has a loop.
    given = set(nodes) if nodes else {rows.nodes[random.choice(range(len(rows)))]}
    if missing := [node for node in given if node not in rows.position]:
        raise nx.NetworkXUnfeasible(f"nodes holds {missing[0]!r}, which is not in the graph")
    for node in given:
        if near := given.intersection(G.source.adj[node]):
            raise nx.NetworkXUnfeasible(f"{node!r} and {near.pop()!r} are not independent")
    first = rows.positions(given)
    others = np.delete(np.arange(len(rows)), first)
    np.random.default_rng(random.randrange(2**62)).shuffle(others)
    order = np.concatenate([first, others])
    selected = ph.maximal_independent_set(rows.unweighted, order=order, runner=runner).selected
    found = rows.at(order[selected[order]])
    return set(found) if _GIVES_SETS else found


def greedy_color(
    G: Converted,
    strategy: Any = "largest_first",
    interchange: bool = False,
    *,
    runner: ph.Runner | None = None,
) -> dict[Any, int]:
    """`can_run` lets only the default strategy through, without interchange."""
    rows = G.rows()
    order = np.argsort(-rows.degrees, kind="stable")
    colors = ph.greedy_coloring(rows.unweighted, order=order, runner=runner).colors
    return dict(zip(rows.at(order), colors[order].tolist(), strict=True))


def maximal_matching(G: Converted, *, runner: ph.Runner | None = None) -> set[tuple[Any, Any]]:
    rows = G.rows()
    mate = ph.maximal_matching(rows.earliest_heaviest, order="heaviest", runner=runner).mate
    earlier = np.flatnonzero(mate > np.arange(len(rows)))
    return set(zip(rows.at(earlier), rows.at(mate[earlier]), strict=True))
