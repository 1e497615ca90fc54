"""`ph.get` beside Dask on the dependence patterns of Task Bench (Slaughter et al., SC 2020).

A graph has rows of eight tasks, each of which needs some of the row before. Efficiency is the time
that two cores would take if scheduling were free, over the time taken.
"""

import hashlib
import itertools
import math
import random
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import cloudpickle
import dask.threaded
import numpy as np
from harness import Options, local_cluster, medians, print_header, print_row, same_answers, times

import phasedask as ph

CORES, WIDTH, LEAST_RATIO = 2, 8, 0.8
DURATIONS = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
DASK_SECONDS = {"threads": 2e-4, "cluster": 2e-3}  # for a task, roughly, to size the graphs

# By name: the columns of the row before that a task needs, from its row and its column.
PATTERNS: dict[str, Callable[[int, int], Iterable[int]]] = {
    "independent": lambda row, column: [],
    "stencil": lambda row, column: range(max(column - 1, 0), min(column + 2, WIDTH)),
    "tree": lambda row, column: [],  # a binary reduction, which has no rows
    "fft": lambda row, column: [column, column ^ (1 << row % 3)],
    "random": lambda row, column: random.Random(row * WIDTH + column).sample(range(WIDTH), 3),
    "chain": lambda row, column: [0],
}
_names = (f"t{number}" for number in itertools.count())  # so that a cluster reuses no result


def work(seconds: float, *inputs: int) -> int:
    """Uses so much CPU time, however fast the core. Hashing releases the interpreter lock."""
    end = time.thread_time() + seconds
    while (left := end - time.thread_time()) > 0:
        if left > 1e-5:
            hashlib.pbkdf2_hmac("sha1", b"", b"", int(left * 1e6))
    return (1 + sum(inputs)) % 1009


def graph_of(pattern: str, count: int, seconds: float) -> tuple[dict[Any, Any], list[Any]]:
    """About `count` tasks, and the keys of those that none needs."""
    name = next(_names)
    if pattern == "tree":
        needs = {
            (name, i): [(name, j) for j in (2 * i + 1, 2 * i + 2) if j < count]
            for i in range(count)
        }
    else:
        width = 1 if pattern == "chain" else WIDTH
        needs = {
            (name, row, column): [
                (name, row - 1, source) for source in PATTERNS[pattern](row, column) if row
            ]
            for row in range(count // width)
            for column in range(width)
        }
    needed = {key for sources in needs.values() for key in sources}
    graph = {key: (partial(work, seconds), *sources) for key, sources in needs.items()}
    return graph, [key for key in graph if key not in needed]


def compare(pattern: str, place: str, client: Any, seconds: float, options: Options) -> list[float]:
    """The efficiency of Dask, and ours."""
    cores = 1 if pattern == "chain" else CORES
    count = min(int(1 / (seconds / cores + DASK_SECONDS[place])), 64 if options.quick else 4000)
    count, repeats = max(count // WIDTH, 2) * WIDTH, 1 if options.quick else 3
    theirs = partial(dask.threaded.get, num_workers=CORES) if client is None else client.get
    ours = partial(ph.get, runner=ph.Runner(client, threads=CORES, progress=False))
    graphs = [graph_of(pattern, count, seconds) for _ in range(2 * repeats)]
    calls = [lambda get=get: list(get(*graphs.pop())) for get in (theirs, ours)]
    ideal = count * seconds / cores
    return [ideal / spent for spent in medians(calls, same_answers(), repeats, math.inf)]


def half_efficient(durations: list[float], efficiencies: list[float]) -> str:
    """The shortest task at which the efficiency is 50%, between the measured ones."""
    pairs = list(itertools.pairwise(zip(np.log(durations), efficiencies, strict=True)))
    for (short, low), (long, high) in reversed(pairs):
        if low < 0.5 <= high:
            seconds = math.exp(short + (long - short) * (0.5 - low) / (high - low))
            return f"{float(f'{seconds * 1e6:.2g}'):,.0f} µs"
    return ""


def plot(found: dict[tuple[str, str], Any], durations: list[float], options: Options) -> None:
    from matplotlib import pyplot

    figure, grid = pyplot.subplots(2, 3, sharex=True, sharey=True, figsize=(9, 5), layout="tight")
    panels = dict(zip(PATTERNS, grid.flat, strict=True))
    for (place, pattern), efficiencies in found.items():
        for efficiency, who, color in zip(
            efficiencies.T, ("Dask", "ph.get"), ("C7", "C0"), strict=True
        ):
            style = "-" if place == "threads" else "--"
            panels[pattern].semilogx(
                durations, 100 * efficiency, style, c=color, label=f"{who}, {place}"
            )
        panels[pattern].set(title=pattern, ylim=(0, 105))
    figure.supxlabel("seconds for each task")
    figure.supylabel("efficiency, %")
    panels[next(iter(found))[1]].legend(frameon=False, fontsize="small")
    options.images.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.images / "task_bench.png", dpi=90)


def run(options: Options) -> list[str]:
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import it
    durations, found, short = DURATIONS[:3] if options.quick else DURATIONS, {}, []
    rows = {
        f"{place} {pattern}": (place, pattern) for place in DASK_SECONDS for pattern in PATTERNS
    }
    sizes = [
        f"{duration * 1e6:,.0f} µs" if duration < 1e-3 else f"{duration * 1e3:.0f} ms"
        for duration in durations
    ]
    print_header("Place and pattern", *sizes, "Dask at 50%", "Ours at 50%")
    with local_cluster(CORES, default=False) as cluster:
        for name, (place, pattern) in options.chosen(rows).items():
            client = cluster if place == "cluster" else None
            compare(pattern, place, client, 1e-6, options._replace(quick=True))  # imports
            shares = np.array(
                [compare(pattern, place, client, each, options) for each in durations]
            )
            found[place, pattern], ratios = shares, shares[:, 1] / shares[:, 0]
            print_row(
                name, *map(times, ratios), *(half_efficient(durations, list(e)) for e in shares.T)
            )
            short += [name] * bool(ratios.min() < LEAST_RATIO)
    plot(found, durations, options)
    return short
