"""Shortest paths as people use them: with predecessors, between many places, and for trips.

It also times building a graph from a table, and opening a saved one.
"""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import workloads
from harness import (
    Call,
    Options,
    agree,
    is_installed,
    median,
    medians,
    once,
    print_header,
    print_row,
    require,
    same_answers,
    times,
)
from scipy.sparse.csgraph import dijkstra

import phasedask as ph

Race = tuple[Call, Call, float | None]  # ours, the baseline, and the target


def table_of(matrix: Any, ids: Any) -> pd.DataFrame:
    edges = matrix.tocoo()
    order = np.random.default_rng(0).permutation(edges.nnz)
    return pd.DataFrame(
        {"u": ids[edges.row[order]], "v": ids[edges.col[order]], "w": edges.data[order]}
    )


def by_pandas(table: pd.DataFrame, *, is_dense: bool = False) -> tuple[Any, Any]:
    if is_dense:
        return sp.csr_array((table.w, (table.u, table.v))), None
    codes, labels = pd.factorize(pd.concat([table.u, table.v]))
    return sp.csr_array((table.w, np.split(codes, 2)), shape=(len(labels),) * 2), labels


def one_search(matrix: Any, target: float, tree: bool) -> Race:
    graph, source = ph.Graph.from_scipy(matrix), int(np.diff(matrix.indptr).argmax())

    def baseline() -> Any:
        found = dijkstra(matrix, indices=source, return_predecessors=tree)
        return found[0] if tree else found

    return lambda: ph.shortest_paths(graph, source, predecessors=tree).distances, baseline, target


def places(side: int, count: int) -> tuple[Any, ph.Graph, Any]:
    matrix = workloads.grid(side)
    return (
        matrix,
        ph.Graph.from_scipy(matrix),
        np.random.default_rng(0).choice(side**2, count, False),
    )


def square(side: int) -> Race:
    matrix, graph, origins = places(side, 100)
    return (
        lambda: ph.distance_matrix(graph, origins, origins).distances,
        lambda: dijkstra(matrix, indices=origins)[:, origins],
        5,
    )


def near(side: int) -> Race:
    matrix, graph, origins = places(side, 500)
    return (
        lambda: ph.distance_matrix(graph, origins, cutoff=1500, sparse=True).reached,
        lambda: np.isfinite(dijkstra(matrix, indices=origins, limit=1500)).sum(),
        10,
    )


def short_trips(side: int, count: int) -> tuple[Any, Any]:
    """Each goes down a grid by up to 19 rows."""
    rng = np.random.default_rng(0)
    starts = rng.integers(0, side * (side - 20), count)
    return starts, starts + side * rng.integers(1, 20, count)


def trips(side: int) -> Race:
    """SciPy is told beforehand how far each search has to go."""
    (matrix, graph, _), (starts, ends) = places(side, 1), short_trips(side, 1000)
    known = list(zip(starts, ends, ph.routes(graph, starts, ends).distances, strict=True))
    return (
        lambda: ph.routes(graph, starts, ends).distances,
        lambda: [dijkstra(matrix, indices=u, limit=most)[v] for u, v, most in known],
        10,
    )


def ids_of(kind: str, count: int) -> Any:
    drawn = np.random.default_rng(0).integers(0, 1 << 60, count)
    return {"dense": np.arange(count), "sparse": drawn, "text": drawn.astype(str)}[kind]


def build(kind: str, count: int, target: float) -> Race:
    table = table_of(workloads.power_law(count), ids_of(kind, count))
    total = ph.Graph.from_frame(table, "u", "v", "w").to_scipy().sum()
    agree(total, by_pandas(table)[0].sum())
    # SciPy keeps a row for each id that lies between two dense ones.
    unused = max(table.u.max(), table.v.max()) + 1 - table.u.nunique() if kind == "dense" else 0
    return (
        lambda: ph.Graph.from_frame(table, "u", "v", "w").n_nodes,
        lambda: by_pandas(table, is_dense=kind == "dense")[0].shape[0] - unused,
        target,
    )


def opening(count: int, folder: str) -> Race:
    matrix = workloads.power_law(count)
    ph.Graph.from_scipy(matrix).save(f"{folder}/graph.arrow")
    sp.save_npz(f"{folder}/graph.npz", matrix, compressed=False)
    return (
        lambda: ph.read_graph(f"{folder}/graph.arrow").n_nodes,
        lambda: sp.load_npz(f"{folder}/graph.npz").shape[0],
        None,
    )


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """pandarm's C++ prints its progress."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def hierarchies(side: int) -> None:
    import pandarm

    matrix, graph, origins = places(side, 100)
    edges, spots = sp.triu(matrix, format="coo"), pd.Series(np.arange(side**2, dtype=float))
    ends, began = (pd.Series(coord, dtype="int64") for coord in edges.coords), time.perf_counter()
    with silenced():
        network = pandarm.Network(
            spots // side, spots % side, *ends, pd.DataFrame({"w": edges.data})
        )
    preparing, pairs = time.perf_counter() - began, (np.repeat(origins, 100), np.tile(origins, 100))
    calls = [
        lambda: ph.distance_matrix(graph, origins, origins).distances.ravel(),
        lambda: np.array(network.shortest_path_lengths(*pairs)),
    ]
    expected = calls[0]()
    ours, theirs = medians(calls, lambda answer: agree(answer, expected, 1e-6))
    building = median(lambda: ph.Graph.from_scipy(matrix), lambda made: require(made.directed))
    print_header("A matrix of 100 by 100", "Preparation", "Each matrix")
    print_row("phasedask", f"{building:.3f} s", f"{ours:.3f} s")
    print_row("pandarm", f"{preparing:.1f} s", f"{theirs:.3f} s")


def run(options: Options) -> list[str]:
    large, side = (1 << 12, 30) if options.quick else (1 << 21, 450)
    short = []
    with tempfile.TemporaryDirectory() as folder:
        rows = {
            "one search, power-law": lambda: one_search(workloads.power_law(large), 12, False),
            "with predecessors, power-law": lambda: one_search(workloads.power_law(large), 7, True),
            "with predecessors, grid": lambda: one_search(workloads.grid(side * 28 // 9), 3, True),
            "matrix of 100 by 100": lambda: square(side),
            "near 500 origins": lambda: near(side),
            "1,000 short trips": lambda: trips(side),
            "build, dense ids": lambda: build("dense", large // 2, 2),
            "build, sparse ids": lambda: build("sparse", large // 2, 3),
            "build, text": lambda: build("text", large // 8, 1.5),
            "open a saved graph": lambda: opening(large, folder),
        }
        print_header("Job", "Baseline", "Ours", "Ratio", "Target")
        for name, make in options.chosen(rows).items():
            ours, baseline, target = make()
            once(ours, check := same_answers())
            spent, other = medians([ours, baseline], check, options.repeats, budget=4)
            print_row(name, f"{other:.3f} s", f"{spent:.3f} s", times(other / spent), times(target))
            short += [name] * (other / spent < (target or 0))
    if "matrix of 100 by 100" in options.chosen(rows) and is_installed("pandarm"):
        hierarchies(side)
    return short
