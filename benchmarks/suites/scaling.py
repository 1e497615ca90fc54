"""What each algorithm does on 1, 2, 4 and 8 worker processes, in counts. It needs Linux."""

import gc
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import dask.array as da
import numba
import numpy as np
import workloads
from distributed import Client
from harness import Options, agree, local_cluster, print_header, print_row

import phasedask as ph
from phasedask.engine.collections.fetching import computed
from suites.own import Columnwise

MOST_MEMORY = 0.4  # on the fullest of four workers, against a lone one
MOST_MEMORY_OF = {"list_rank": 0.7, "contract_tree": 0.7}  # which a lone shard just walks or sweeps


@numba.njit
def depth(node: int, inputs: Any) -> float:
    return 1.0 + (inputs.max() if len(inputs) else 0.0)


def draw(seed: int, most: int, count: int) -> Any:
    """Made on the workers, a chunk at a time."""
    return da.random.default_rng(seed).integers(0, most, count, chunks=-(-count // 32))


def edges(count: int, is_dag: bool = False) -> ph.Graph:
    u, v, weights = workloads.skewed_edges(count)
    if is_dag:
        return ph.Graph.from_edges(da.minimum(u, v), da.maximum(u, v) + 1)
    return ph.Graph.from_edges(u, v, weights, directed=False)


def jobs(count: int) -> dict[str, tuple[ph.Graph | None, Callable[..., Any], str]]:
    """By name: a graph to be kept first, the call, and the array to be compared."""
    values, few, graph = draw(0, 1 << 40, count), count // 4, edges(count // 2)
    ends, worth = values + draw(1, 1 << 28, count), draw(2, 1000, count) + 1
    weights, places = 5000 + np.arange(0, 5000, 50), da.arange(few, chunks=few // 32 + 1)
    successors = da.where(places == 0, -1, (places + 1_000_003) % few)
    parents = da.where(places == 0, -1, draw(3, 1 << 40, few) % da.maximum(places, 1))
    points = da.random.default_rng(0).random((few, 2), chunks=(few // 32 + 1, 2))
    return {
        "shortest_paths": (graph, partial(ph.shortest_paths, source=0), "distances"),
        "maximal_independent_set": (graph, ph.maximal_independent_set, "clusters"),
        "greedy_coloring": (graph, ph.greedy_coloring, "colors"),
        "maximal_matching": (graph, ph.maximal_matching, "mate"),
        "run_dag": (edges(count // 2, is_dag=True), partial(ph.run_dag, func=depth), "values"),
        "run, with columns": (None, partial(ph.run, Columnwise(values, count // 256)), "values"),
        "lis": (None, partial(ph.lis, values), "ranks"),
        "lis, weights": (None, partial(ph.lis, values[:few], weights=worth[:few]), "indices"),
        "whac_a_mole": (None, partial(ph.whac_a_mole, values, draw(4, 1 << 40, count)), "indices"),
        "select_activities": (None, partial(ph.select_activities, values, ends, worth), "indices"),
        "huffman": (None, partial(ph.huffman, worth), "lengths"),
        "knapsack": (
            None,
            partial(ph.knapsack, weights, weights * 10 - 7, 8 * count, method="window"),
            "counts",
        ),
        "random_permutation": (None, partial(ph.random_permutation, count), "permutation"),
        "delaunay": (None, partial(ph.delaunay, points), "simplices"),
        "list_rank": (None, partial(ph.list_rank, successors), "ranks"),
        "contract_tree": (None, partial(ph.contract_tree, parents), "subtree_sums"),
    }


def memory(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def forget_peak() -> int:
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")
    return memory("VmRSS")


def measure(client: Client, job: tuple[Any, ...], workers: int) -> tuple[Any, ph.Trace, int, float]:
    """The answer, the trace, and the most of one worker: bytes above idle, and share of the CPU."""
    (graph, call, field), runner = job, ph.Runner(client, shards=workers, progress=False)
    gc.collect()
    while any(client.has_what().values()):
        time.sleep(0.05)
    idle = client.run(forget_peak)
    if graph is not None:
        call = partial(call, graph.persist(runner))
        if field in ("clusters", "colors", "mate"):  # the first call makes the simple graph
            call(runner=runner)
        client.run(forget_peak)
    began = client.run(time.process_time)
    result = call(runner=runner)
    seconds = [spent - began[worker] for worker, spent in client.run(time.process_time).items()]
    peak = max(peak - idle[worker] for worker, peak in client.run(memory, "VmHWM").items())
    return computed(getattr(result, field)), result.trace, peak, max(seconds) / sum(seconds)


def run(options: Options) -> list[str]:
    cloudpickle.register_pickle_by_value(
        sys.modules[Columnwise.__module__]
    )  # workers cannot import it
    quick = options.quick
    small, large = jobs(1 << 12), options.chosen(jobs(1 << (14 if quick else 24)))
    rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in large}
    answers, alone, over = {}, {}, []
    with local_cluster(0, memory_limit=0) as client:
        for workers in sorted(options.workers) or ((1, 2) if quick else (1, 2, 4, 8)):
            client.cluster.scale(workers)
            client.wait_for_workers(workers)
            for name, lines in rows.items():
                if not quick:
                    measure(client, small[name], workers)  # so that idle includes its code
                answer, trace, peak, busiest = measure(client, large[name], workers)
                agree(answer, answers.setdefault(name, answer))
                tasks = [task for round_ in trace.rounds for task in round_.tasks]
                sent = sum(task.bytes_sent for task in tasks)
                share = peak / max(alone.setdefault(name, peak), 1)
                counts = workers, len(trace.rounds), f"{len(tasks):,}", f"{sent / 1e6:,.1f}"
                loads = f"{busiest:.0%}", f"{peak / 1e6:,.0f}", f"{share:.0%}"
                lines.append(("" if lines else name, *counts, *loads))
                over += [f"the memory of {name}"] * (
                    workers == 4 and share > MOST_MEMORY_OF.get(name, MOST_MEMORY)
                )
    print_header(
        "Call", "Workers", "Rounds", "Pieces", "MB sent", "Busiest", "Peak MB", "Of one worker's"
    )
    for lines in rows.values():
        for cells in lines:
            print_row(*cells)
    return over
