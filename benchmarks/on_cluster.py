"""Time a cluster that has the data already, and solve inputs that no one worker could hold.

python benchmarks/on_cluster.py [--quick] [speed | capacity]
"""

import contextlib
import logging
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import baselines
import click
import dask.array as da
import dask.dataframe as dd
import numpy as np
import scipy.sparse as sp
import workloads
from distributed import Client, LocalCluster, wait
from scipy.sparse.csgraph import dijkstra

import phasedask as ph
from phasedask.engine.collections import computed


@contextlib.contextmanager
def workers(count: int, **options: Any) -> Iterator[Client]:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **local, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def agree(ours: Any, expected: Any) -> None:
    if not np.array_equal(ours, expected):
        raise click.ClickException("the answers differ")


def race(name: str, ours: Callable[[], Any], baseline: Callable[[], Any], target: float) -> bool:
    seconds: list[list[float]] = [[], []]
    for _ in range(6):
        answers = []
        for call, times in zip((ours, baseline), seconds, strict=True):
            began = time.perf_counter()
            answers.append(call())
            times.append(time.perf_counter() - began)
        agree(*answers)
    own, other = (statistics.median(times[1:]) for times in seconds)
    print(f"| {name} | {other:.2f} s | {own:.2f} s | {other / own:.1f}× | {target}× |", flush=True)
    return other / own >= target


def speed(quick: bool) -> None:
    print("| On two workers | Baseline | Ours | Ratio | Target |\n|---|--:|--:|--:|--:|")
    with workers(2) as client:
        matrix = workloads.power_law(12 if quick else 22)
        graph = ph.Graph.from_scipy(matrix).persist(ph.Runner(client, shards=2))
        source = int(np.diff(matrix.indptr).argmax())
        paths = race(
            "shortest_paths",
            lambda: ph.shortest_paths(graph, source).distances,
            lambda: dijkstra(matrix, indices=source),
            1.5,
        )
        values = workloads.random_values(10**4 if quick else 10**8)
        chunks = [
            da.from_delayed(own, (len(values) // 10,), values.dtype)
            for own in client.scatter(np.split(values, 10))
        ]
        wait(spread := da.concatenate(chunks).persist())
        chain = race(
            "lis",
            lambda: ph.lis(spread).length,
            lambda: baselines.ranks_by_binary_search(values).max(),
            2.5,
        )
    if not quick and not (paths and chain):
        raise click.ClickException("short of a target")


def capacity(quick: bool) -> None:
    """Answers are checked afterwards, in this process, which has no limit."""
    print("\n| On workers of 1 GB | Input | Workers | Rounds | Restarts | Time |")
    print("|---|--:|--:|--:|--:|--:|")

    def report(name: str, nbytes: int, trace: ph.Trace, began: float) -> None:
        print(
            f"| {name} | {nbytes / 1e9:.2f} GB | {len(trace.workers)} | {len(trace.rounds)} "
            f"| {trace.restarts} | {time.perf_counter() - began:.0f} s |",
            flush=True,
        )

    with workers(2 if quick else 12, memory_limit="1GB"), tempfile.TemporaryDirectory() as folder:
        count = 10**4 if quick else 150_000_000
        values, began = (
            da.random.default_rng(0).random(count, chunks=count // 100),
            time.perf_counter(),
        )
        result = ph.lis(values)
        report("lis", values.nbytes, result.trace, began)
        agree(
            computed(result.ranks),
            baselines.ranks_by_binary_search(values.compute(scheduler="threads")),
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
    u, v, weights = (own.compute(scheduler="threads") for own in columns)
    order, size = u.argsort(), nodes[-1] + 1  # SciPy's constructors would add parallel edges up
    matrix = sp.csr_array(
        (weights[order] * 1.0, v[order], u[order].searchsorted(np.arange(size + 1))), (size, size)
    )
    agree(distances, dijkstra(matrix, indices=0)[nodes])


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small inputs, which check the answers but no target.")
@click.argument("part", type=click.Choice(["speed", "capacity"]), required=False)
def main(quick: bool, part: str | None) -> None:
    for measure in (speed, capacity):
        if part in (None, measure.__name__):
            measure(quick)


if __name__ == "__main__":
    main()
