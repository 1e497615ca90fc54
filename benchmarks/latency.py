"""The fixed costs: starting, compiling, loading from the cache, a small call and an empty round."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from distributed import Client, LocalCluster

import phasedask as ph

SETUP = "import numpy as np, phasedask as ph; x = np.arange(100)"
PATH = "ph.Graph.from_edges(x[:-1], x[1:])"
CALLS = {
    "shortest_paths": f"ph.shortest_paths({PATH}, 0)",
    "shortest_paths, predecessors": f"ph.shortest_paths({PATH}, 0, predecessors=True)",
    "lis": "ph.lis(x)",
    "lis, pivot": "ph.lis(x, method='pivot')",
    "lis, weights": "ph.lis(x, weights=x)",
    "whac_a_mole, line": "ph.whac_a_mole(x, x % 7)",
    "whac_a_mole, grid": "ph.whac_a_mole(x, np.c_[x % 7, x % 3])",
    "select_activities": "ph.select_activities(x, x + 3, x)",
    "knapsack": "ph.knapsack(x + 9, x * x, 1000)",
    "huffman": "ph.huffman(x)",
    "maximal_independent_set": f"ph.maximal_independent_set({PATH})",
    "greedy_coloring": f"ph.greedy_coloring({PATH})",
    "maximal_matching": f"ph.maximal_matching({PATH})",
}


def seconds(call: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def python(*words: str, **variables: str) -> None:
    environment = os.environ | variables
    subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)


def round_seconds(runner: ph.Runner) -> float:
    rounds = ph.lis(np.arange(200), runner=runner).trace.rounds
    return statistics.median(round_.seconds for round_ in rounds)


def main() -> None:
    print("| Call on 100 objects | First ever process | Later process | Warm call |")
    print("|---|--:|--:|--:|")
    for name, call in CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            process = partial(python, "-c", f"{SETUP}; {call}", NUMBA_CACHE_DIR=cache)
            cold, cached = seconds(process, 1), seconds(process, 3)
        warm = seconds(eval(f"lambda: {call}", {"np": np, "ph": ph, "x": np.arange(100)}), 51)
        print(f"| {name} | {cold:.1f} s | {cached:.2f} s | {warm * 1e3:.1f} ms |")

    costs = {
        "A process that imports phasedask": seconds(partial(python, "-c", "import phasedask"), 5),
        "`phasedask --help`": seconds(partial(python, "-m", "phasedask", "--help"), 5),
        "A round on two shards, threads": round_seconds(ph.Runner(shards=2, fuse=False)),
    }
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **loopback) as cluster, Client(cluster) as client:
        runner = ph.Runner(client, shards=2, threads=1, fuse=False)
        costs["A round on two shards, LocalCluster"] = round_seconds(runner)
    print("\n| Step | Cost |\n|---|--:|")
    for name, cost in costs.items():
        print(f"| {name} | {cost * 1e3:.2g} ms |")


if __name__ == "__main__":
    main()
