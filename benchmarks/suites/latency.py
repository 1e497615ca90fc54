"""The fixed costs: starting, compiling, loading from the cache, a small call and an empty round."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from harness import Options, agree, local_cluster, median, once, print_header, print_row, require

import phasedask as ph

SETUP = "import numpy as np, phasedask as ph; x = np.arange(100)"
PATH = "ph.Graph.from_edges(x[:-1], x[1:])"
# Each is true if the answer is right.
CALLS = {
    "shortest_paths": f"ph.shortest_paths({PATH}, 0).distances[99] == 99",
    "shortest_paths, predecessors": (
        f"ph.shortest_paths({PATH}, 0, predecessors=True).path(2) == [0, 1, 2]"
    ),
    "lis": "ph.lis(x).length == 100",
    "lis, pivot": "ph.lis(x, method='pivot').length == 100",
    "lis, weights": "ph.lis(x, weights=x).weight == 4950",
    "whac_a_mole, line": "ph.whac_a_mole(x, x % 7).hits == 59",
    "whac_a_mole, grid": "ph.whac_a_mole(x, np.c_[x % 7, x % 3]).hits == 27",
    "select_activities": "ph.select_activities(x, x + 3, x).weight == 1683",
    "knapsack": "ph.knapsack(x + 9, x * x, 1000).value == 88570",
    "huffman": "ph.huffman(x).cost == 31590",
    "maximal_independent_set": f"34 <= ph.maximal_independent_set({PATH}).selected.sum() <= 50",
    "greedy_coloring": f"np.diff(ph.greedy_coloring({PATH}).colors).all()",
    "maximal_matching": f"66 <= (ph.maximal_matching({PATH}).mate >= 0).sum()",
}


def python(*words: str, **variables: str) -> bool:
    """Whether the process succeeds."""
    command, environment = [sys.executable, *words], os.environ | variables
    return subprocess.run(command, env=environment, capture_output=True).returncode == 0


def round_seconds(runner: ph.Runner, count: int) -> float:
    result = ph.lis(np.arange(count), runner=runner)
    agree(result.length, count)
    return statistics.median(round_.seconds for round_ in result.trace.rounds)


def run(options: Options) -> list[str]:
    calls, repeats = options.chosen(CALLS), options.repeats
    if options.quick and not options.prefixes:
        calls = {"knapsack": CALLS["knapsack"]}  # the quickest to compile
    print_header("Call on 100 objects", "First ever process", "Later process", "Warm call")
    for name, call in calls.items():
        with tempfile.TemporaryDirectory() as cache:
            process = partial(python, "-c", f"{SETUP}; assert {call}", NUMBA_CACHE_DIR=cache)
            cold, cached = once(process, require), median(process, require, repeats)
        here = eval(f"lambda: {call}", {"np": np, "ph": ph, "x": np.arange(100)})
        once(here, require)
        print_row(
            name, f"{cold:.1f} s", f"{cached:.2f} s", f"{median(here, require, 51) * 1e3:.1f} ms"
        )

    processes = {
        "A process that imports phasedask": partial(python, "-c", "import phasedask"),
        "`phasedask --help`": partial(python, "-m", "phasedask", "--help"),
    }
    costs = {name: median(process, require, repeats) for name, process in processes.items()}
    count = 5 if options.quick else 200
    costs["A round on two shards, threads"] = round_seconds(ph.Runner(shards=2, fuse=False), count)
    with local_cluster(2) as client:
        runner = ph.Runner(client, shards=2, threads=1, fuse=False)
        costs["A round on two shards, LocalCluster"] = round_seconds(runner, count)
    print_header("Step", "Cost")
    for name, cost in costs.items():
        print_row(name, f"{float(f'{cost * 1e3:.2g}'):g} ms")
    return []
