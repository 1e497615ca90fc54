"""One small result of each kind, and what has to stay the same of it.

To record a release, run this file with that release installed: `python releases.py FOLDER`.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

import dask.array as da
import networkx as nx
import numba
import numpy as np

import phasedask as ph


class Heap(ph.PivotProgram):
    def find_pivots(self, objects):
        return [i // 2 if i and not self.done[i // 2] else -1 for i in objects]

    def process(self, objects):
        return [self.values[i // 2] + i for i in objects]


add_neighbours = numba.njit(lambda i, j, up, left, diagonal: up + left + 1)
add_above = numba.njit(lambda t, k, previous: previous[k] + k)
add_half = numba.njit(lambda i, values: values[i // 2] + i if i else 0)


def made():
    detail = {"runner": ph.Runner(shards=2, fuse=False, detail=True)}
    graph = ph.Graph.from_edges([*"aabcd"], [*"bccde"], [1, 5, 2, 1, 3], directed=False)
    times = [0, 2, 4, 1], [2, 5, 6, 4], [3, 4, 2, 6]
    return {
        "graph": graph,
        "lis": ph.lis([1, 2, 0, 3], method="pivot", **detail),
        "sampled lis": ph.lis(np.arange(1600) * 37 % 101),
        "moles": ph.whac_a_mole([4, 1, 2, 3], [[2, 1], [0, 0], [5, 5], [1, 1]], **detail),
        "activities": ph.select_activities(*times, groups=[*"xxyx"], **detail),
        "huffman": ph.huffman([2, 4, 1, 0, 1], **detail),
        "sampled huffman": ph.huffman(np.arange(501) % 7),
        "knapsack": ph.knapsack([3, 5], [4, 7], 11, **detail),
        "shuffle": ph.random_permutation(6, seed=3, **detail),
        "list": ph.list_rank([2, -1, 1], **detail),
        "undrawn list": ph.list_rank(np.arange(-1, 500)),
        "tree": ph.contract_tree([-1, 0, 0, 2], [1, 10, 100, 1000], **detail),
        "paths": ph.shortest_paths(graph, "a", predecessors=True, **detail),
        "independent set": ph.maximal_independent_set(graph, seed=1, **detail),
        "coloring": ph.greedy_coloring(graph, distance=2, **detail),
        "matching": ph.maximal_matching(graph, seed=1, **detail),
        "dag": ph.run_dag(
            nx.path_graph(3, nx.DiGraph), lambda _, inputs: sum(inputs) + 1, **detail
        ),
        "dag as tasks": ph.run_dag(nx.path_graph(3, nx.DiGraph), lambda _, inputs: sum(inputs) + 1),
        "lazy lis": ph.lis(da.from_array(np.array([3, 1, 2]), 2)),
        "wavefront": ph.wavefront(add_neighbours, (3, 4), best="max"),
        "rowwise": ph.rowwise(add_above, [1, 2, 3], 4, keep_table=True),
        "recurrence": ph.recurrence(add_half, 6),
        "program": ph.run(Heap(6), **detail),
    }


def facts_of(thing):
    """As JSON. Rounds are left out, since a later release may need others for the same answer."""
    if isinstance(thing, ph.Graph):
        return [repr(thing), ph.shortest_paths(thing, "e").distances.tolist()]
    facts = [repr(thing), thing.to_pandas().to_csv(), thing.trace.phases]
    if thing.trace.plan.detail:
        needs = thing.trace.dependences()
        facts += [sorted(map(str, needs.edges)), [str(node) for node in needs.nodes("rank")]]
    if isinstance(thing, ph.HuffmanCode):
        facts.append(thing.encode([1, 2, 4]).hex())
    return facts


def record(folder):
    things = made()
    (folder / "things.pickle.gz").write_bytes(gzip.compress(pickle.dumps(things), mtime=0))
    facts = {name: facts_of(thing) for name, thing in things.items()}
    (folder / "facts.json.gz").write_bytes(gzip.compress(json.dumps(facts).encode(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
