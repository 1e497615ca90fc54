"""Every algorithm as a small job, for the tests of what all of them have to do."""

import dask.array as da
import numpy as np
import pandas as pd

import phasedask as ph


def table(count):
    rng = np.random.default_rng(count)
    whole, start = rng.integers(1, 30, count), rng.integers(0, 99, count)
    columns = {"whole": whole, "start": start, "end": start + whole / 4, "real": rng.random(count)}
    parent = rng.integers(-1, np.arange(count))
    return pd.DataFrame({**columns, "group": start % 3, "parent": parent})


def plane(columns):
    if hasattr(columns, "iloc"):
        return columns[["end", "whole"]]
    ends, wholes = (columns[key].compute_chunk_sizes() for key in ("end", "whole"))
    return da.stack([ends, wholes], axis=1)


SEQUENCE_JOBS = {
    "lis": lambda t, r: ph.lis(t["start"], runner=r),
    "lis-pivot": lambda t, r: ph.lis(t["end"], weights=t["real"], method="pivot", runner=r),
    "moles": lambda t, r: ph.whac_a_mole(t["start"], t["real"], weights=t["whole"], runner=r),
    "grid": lambda t, r: ph.whac_a_mole(t["start"], plane(t), speed=0.75, runner=r),
    "activities": lambda t, r: ph.select_activities(
        t["start"], t["end"], t["real"], groups=t["group"], runner=r
    ),
    "knapsack": lambda t, r: ph.knapsack(t["whole"], t["end"], 100, runner=r),
    "huffman": lambda t, r: ph.huffman(t["real"], max_length=9, runner=r),
    "list": lambda t, r: ph.list_rank(t["parent"], runner=r),
    "tree": lambda t, r: ph.contract_tree(t["parent"], t["start"], runner=r),
}


def edge_frame(count, labels):
    """Edges lead from lower labels to higher ones, with repeats, so they are a DAG too."""
    rng = np.random.default_rng(count)
    u = rng.integers(0, 1 + count // 4, count)
    ends = np.stack([u, u + rng.integers(1, 2 + count // 8, count)])
    if labels == "text":
        ends = np.char.add("né", ends.astype(str))
    u, v = ends * 10**15 - 7 if labels == "sparse" else ends
    return pd.DataFrame({"u": u, "v": v, "w": rng.integers(0, 9, count)})


GRAPH_JOBS = {
    "sssp": lambda g, source, r: ph.shortest_paths(g, source, predecessors=True, runner=r),
    "mis": lambda g, _, r: ph.maximal_independent_set(g, runner=r),
    "color": lambda g, _, r: ph.greedy_coloring(g, runner=r),
    "color-2": lambda g, _, r: ph.greedy_coloring(g, distance=2, method="tas", runner=r),
    "match": lambda g, _, r: ph.maximal_matching(g, order="heaviest", runner=r),
    "dag": lambda g, _, r: ph.run_dag(g, lambda node, inputs: f"{node}{inputs}"[:30], runner=r),
}


def assert_same(spread, local, client=None):
    """`spread` is the result for Dask collections, and `local` for the same input in memory."""
    assert repr(spread) == repr(local)
    for name, expected in vars(local).items():
        found = getattr(spread, name)
        if isinstance(expected, np.ndarray) and not name.startswith("_"):
            assert isinstance(found, np.ndarray if name == "indices" else da.Array)
            found = found if name == "indices" else found.compute(scheduler=client)
            assert (found.tolist(), found.dtype) == (expected.tolist(), expected.dtype)
    assert spread.trace.phases == local.trace.phases or None in (
        spread.trace.phases,
        local.trace.phases,
    )
    expected = local.to_pandas()
    pd.testing.assert_frame_equal(spread.to_pandas(), expected)
    parts = spread.to_dask(runner=ph.Runner(client, shards=2)).compute(scheduler=client)
    assert parts.to_csv(index=False) == expected.to_csv()
