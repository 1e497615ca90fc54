"""Graphs, functions and an oracle for the tests of `run_dag`."""

import networkx as nx
import numba
import numpy as np

import phasedask as ph


@numba.njit
def mix(position, inputs):
    """Any change of the inputs, or of their order, shows."""
    total = position
    for value in inputs:
        total = (31 * total + value) % 1_000_003
    return total


@numba.njit
def depth(position, inputs):
    return 1.0 + (inputs.max() if len(inputs) else 0.0)


def by_networkx(count, edges):
    dag, values = nx.empty_graph(count, nx.DiGraph), {}
    dag.add_edges_from(edges)
    for node in nx.topological_sort(dag):
        values[node] = mix.py_func(node, [values[u] for u in sorted(dag.pred[node])])
    ranks = {
        v: rank for rank, layer in enumerate(nx.topological_generations(dag), 1) for v in layer
    }
    return [values[v] for v in range(count)], [ranks[v] for v in range(count)]


def graph_of(count, edges):
    return ph.Graph.from_edges([u for u, _ in edges], [v for _, v in edges], nodes=range(count))


def random_edges(count, arcs, seed=0):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.integers(0, max(count, 1), (arcs, 2)))
    return rng.permutation(count)[ends[ends[:, 0] < ends[:, 1]]].tolist()
