"""A cluster that has the data already, and inputs that no one worker could hold."""

import tempfile
import time

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import scipy.sparse as sp
import workloads
from baselines.chains import ranks_by_binary_search
from distributed import wait
from harness import (
    Call,
    Options,
    agree,
    local_cluster,
    medians,
    once,
    print_header,
    print_row,
    same_answers,
)
from scipy.sparse.csgraph import dijkstra

import phasedask as ph
from phasedask.engine.collections.fetching import computed
from suites.routes import by_pandas, ids_of, table_of


def speed(options: Options) -> list[str]:
    quick, short = options.quick, []

    def race(name: str, ours: Call, baseline: Call, target: float) -> None:
        once(ours, check := same_answers())
        spent, other = medians([ours, baseline], check, options.repeats, budget=15)
        print_row(name, f"{other:.2f} s", f"{spent:.2f} s", f"{other / spent:.1f}×", f"{target}×")
        short.extend([name] * (other / spent < target))

    print_header("On two workers", "Baseline", "Ours", "Ratio", "Target")
    with local_cluster(2) as client:
        matrix = workloads.power_law(1 << (12 if quick else 22))
        graph = ph.Graph.from_scipy(matrix).persist(ph.Runner(client, shards=2))
        source = int(np.diff(matrix.indptr).argmax())
        race(
            "shortest_paths",
            lambda: ph.shortest_paths(graph, source).distances,
            lambda: dijkstra(matrix, indices=source),
            4,
        )
        values = workloads.random_values(10**4 if quick else 10**8)
        chunks = [
            da.from_delayed(part, (len(values) // 10,), values.dtype)
            for part in client.scatter(np.split(values, 10))
        ]
        wait(spread := da.concatenate(chunks).persist())
        race(
            "lis",
            lambda: ph.lis(spread).length,
            lambda: ranks_by_binary_search(values).max(),
            4,
        )
        count = 1 << (12 if quick else 20)
        edges = table_of(workloads.power_law(count), ids_of("sparse", count))
        with tempfile.TemporaryDirectory() as folder:
            dd.from_pandas(edges, 16).to_parquet(folder, write_index=False)
            lazy, runner = dd.read_parquet(folder), ph.Runner(client, shards=2)
            race(
                "a graph from Parquet",
                lambda: ph.Graph.from_frame(lazy, "u", "v", "w").persist(runner).n_nodes,
                lambda: by_pandas(pd.read_parquet(folder))[0].shape[0],
                1.5,
            )
    return short


def capacity(options: Options) -> list[str]:
    """Answers are checked afterwards, in this process, which has no limit."""
    quick = options.quick
    print_header("On workers of 1 GB", "Input", "Workers", "Rounds", "Restarts", "Time")

    def report(name: str, nbytes: int, trace: ph.Trace, began: float) -> None:
        counts = len(trace.workers), len(trace.rounds), trace.restarts
        print_row(name, f"{nbytes / 1e9:.2f} GB", *counts, f"{time.perf_counter() - began:.0f} s")

    workers = local_cluster(2 if quick else 12, memory_limit="1GB")
    with workers, tempfile.TemporaryDirectory() as folder:
        count = 10**4 if quick else 150_000_000
        values, began = (
            da.random.default_rng(0).random(count, chunks=count // 100),
            time.perf_counter(),
        )
        result = ph.lis(values)
        report("lis", values.nbytes, result.trace, began)
        agree(
            computed(result.ranks),
            ranks_by_binary_search(values.compute(scheduler="threads")),
        )
        del result

        columns = workloads.skewed_edges(10**4 if quick else 90_000_000, chunks=180)
        dd.from_dask_array(da.stack(columns, axis=1).rechunk({1: 3}), ["u", "v", "w"]).to_parquet(
            folder
        )
        began = time.perf_counter()
        paths = ph.shortest_paths(ph.Graph.from_frame(dd.read_parquet(folder), "u", "v", "w"), 0)
        report("shortest_paths, from Parquet", 12 * len(columns[0]), paths.trace, began)
        nodes, distances = computed(paths.nodes), computed(paths.distances)
    u, v, weights = (column.compute(scheduler="threads") for column in columns)
    order, size = u.argsort(), nodes[-1] + 1  # SciPy's constructors would add parallel edges up
    matrix = sp.csr_array(
        (weights[order] * 1.0, v[order], u[order].searchsorted(np.arange(size + 1))), (size, size)
    )
    agree(distances, dijkstra(matrix, indices=0)[nodes])
    return []


def run(options: Options) -> list[str]:
    parts = options.chosen({"speed": speed, "capacity": capacity})
    return [name for part in parts.values() for name in part(options)]
