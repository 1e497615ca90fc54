"""The fixed costs: starting, compiling, loading from the cache, a small call and an empty round."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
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


class EmptyRounds:
    """In each, a shard sends the next a number."""

    name, size = "empty", ph.Size(objects=64, seconds=0)

    def __init__(self, count: int) -> None:
        self.count = count

    def drive(self, run: ph.Run) -> float:
        shards = run.plan.shards
        run.load(int, range(shards))
        for _ in range(self.count):
            heard = run.exchange(lambda shard: {(shard + 1) % shards: 7}, lambda _, inbox: [*inbox])
            agree(heard, [[(shard - 1) % shards] for shard in range(shards)])
        return statistics.median(round_.seconds for round_ in run.trace.rounds)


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
            name, f"{cold:.1f} s", f"{cached:.2f} s", f"{median(here, require, 51) * 1e3:.2f} ms"
        )

    processes = {
        "A process that imports phasedask": partial(python, "-c", "import phasedask"),
        "`phasedask --help`": partial(python, "-m", "phasedask", "--help"),
    }
    costs = {name: median(process, require, repeats) for name, process in processes.items()}
    rounds = EmptyRounds(5 if options.quick else 300)
    costs["A round on two shards, threads"] = ph.run(rounds, runner=ph.Runner(shards=2))
    with local_cluster(2) as client:
        for name, fuse in (("fused", True), ("as a graph of its own", False)):
            runner = ph.Runner(client, shards=2, fuse=fuse)
            costs[f"A round on two workers, {name}"] = ph.run(rounds, runner=runner)
        empty = partial(ph.run, EmptyRounds(0), runner=ph.Runner(client, shards=2))
        costs["Starting and ending a run on two workers"] = median(empty, require, repeats)
    with local_cluster(2 if options.quick else 8) as client:
        runner = ph.Runner(client, shards=8)
        ph.run(EmptyRounds(1), runner=runner)
        began = time.process_time()
        ph.run(rounds, runner=runner)
        each = (time.process_time() - began) / rounds.count / 8
        costs["The caller's CPU time for each of eight shards in a fused round"] = each
    print_header("Step", "Cost")
    for name, cost in costs.items():
        print_row(name, f"{float(f'{cost * 1e3:.2g}'):g} ms")
    return []
