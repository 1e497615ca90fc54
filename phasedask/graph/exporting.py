"""A graph's edges for SciPy, pandas and NetworkX."""

from typing import Any

import numpy as np

from phasedask.graph.edges import Edges
from phasedask.graph.grouping import Pairs, pairs_of, reversed_arcs
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures.jit import Array


def as_given(edges: Edges) -> Pairs:
    """Each edge once, by source, and with weights that are integers if they were."""
    pairs, offsets = pairs_of(edges.arcs), edges.arcs.offsets
    if edges.given is not None:
        pairs = pairs.some(np.arange(offsets[-1]) < (offsets[:-1] + edges.given)[pairs.sources])
    elif not edges.directed:
        pairs = pairs.some(pairs.sources <= pairs.targets)
    weights = np.ones(len(pairs.sources)) if pairs.weights is None else pairs.weights.copy()
    is_exact = edges.whole and np.abs(weights).max(initial=0) <= EXACT_INTEGERS
    return pairs._replace(weights=weights.astype(np.int64) if is_exact else weights)


def to_scipy(edges: Edges) -> Any:
    from scipy.sparse import csr_array

    count = len(edges.labels)
    sources, targets, weights, _ = pairs_of(reversed_arcs(reversed_arcs(edges.arcs)))  # rows rise
    firsts = np.flatnonzero(np.diff(sources.astype(np.int64) << 32 | targets, prepend=-1))
    lightest = np.ones(len(firsts)) if weights is None else np.minimum.reduceat(weights, firsts)
    starts = sources[firsts].searchsorted(np.arange(count + 1, dtype=np.int32))
    if len(firsts) < 2**31:  # SciPy's graph functions take no wider indices
        starts = starts.astype(np.int32)
    return csr_array((lightest, targets[firsts], starts), shape=(count, count))


def to_pandas(edges: Edges) -> Any:
    import pandas as pd

    return pd.DataFrame(dict(zip(("source", "target", "weight"), _columns(edges), strict=True)))


def to_networkx(edges: Edges) -> Any:
    import networkx as nx

    rows = list(zip(*(column.tolist() for column in _columns(edges)), strict=True))

    def filled(graph: Any) -> Any:
        graph.add_nodes_from(edges.labels.array.tolist())
        graph.add_weighted_edges_from(rows)
        return graph

    graph = filled(nx.DiGraph() if edges.directed else nx.Graph())
    if graph.number_of_edges() == len(rows):
        return graph
    return filled(nx.MultiDiGraph() if edges.directed else nx.MultiGraph())


def _columns(edges: Edges) -> tuple[Array, Array, Any]:
    sources, targets, weights, _ = as_given(edges)
    return edges.labels.at(sources), edges.labels.at(targets), weights
