"""`ph.get` beside Dask on whole `compute` calls, with their memory, and on a million tasks."""

import operator
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
import dask
import dask.array as da
import dask.bag as db
import numpy as np
from harness import (
    Call,
    Options,
    local_cluster,
    median,
    medians,
    print_header,
    print_row,
    same_answers,
    times,
)

import phasedask as ph

MOST_MEMORY, MOST_GROWTH = 1.25, 15


def calls(count: int) -> Any:
    return dask.delayed(sum)(
        [dask.delayed(abs)(dask.delayed(operator.neg)(i)) for i in range(count)]
    )


def symmetric(side: int, chunks: int) -> Any:
    array = da.random.default_rng(0).integers(0, 9, (side, side), chunks=chunks)
    return (array + array.T).sum(axis=0)


def anomalies(side: int, chunks: int) -> Any:
    """Each chunk is needed twice, which a careless order pays for in memory."""
    array = da.random.default_rng(0).random((side, side), chunks=chunks)
    return (array - array.mean(axis=0)).max(axis=0)


def slow(count: int) -> Any:
    naps = np.random.default_rng(0).exponential(0.05, count).tolist()
    return dask.delayed(len)([dask.delayed(time.sleep)(nap) for nap in naps])


def jobs(shrink: int) -> dict[str, tuple[Callable[[], Any], float]]:
    """By name: what makes the collection, and the least ratio."""
    return {
        "4,000 delayed calls": (partial(calls, 2000 // shrink), 4),
        "a bag of 2,000 partitions": (
            lambda: db.range(10**5, npartitions=2000 // shrink).map(abs).sum(),
            0,
        ),
        "x + x.T in 1,600 small chunks": (partial(symmetric, 2000 // shrink, 50), 0),
        "x + x.T in chunks of 18 MB": (partial(symmetric, 12_000 // shrink, 1500), 0.9),
        "x - x.mean() in chunks of 18 MB": (partial(anomalies, 12_000 // shrink, 1500), 0.9),
        "100 uneven sleeps": (partial(slow, 100 // shrink), 0.9),
    }


def peak_memory(call: Call, client: Any) -> int:
    """The most that a call allocates in this process, or the sum of that over the workers."""
    everywhere = (lambda function: {"here": function()}) if client is None else client.run
    everywhere(lambda: tracemalloc.start())
    call()
    peaks = everywhere(lambda: tracemalloc.get_traced_memory()[1])
    everywhere(lambda: tracemalloc.stop())
    return sum(peaks.values())


def compare(place: str, client: Any, options: Options) -> list[str]:
    short, runner = [], ph.Runner(client, progress=False)
    for name, (make, least) in options.chosen(jobs(10 if options.quick else 1)).items():
        thing, check = make(), same_answers()
        ways = [
            lambda thing=thing: thing.compute(scheduler=client or "threads"),
            lambda thing=thing: thing.compute(scheduler=ph.get, runner=runner),
        ]
        check(ways[1]())
        theirs, ours = medians(ways, check, options.repeats, budget=8)
        cells = [f"{theirs:.2f} s", f"{ours:.2f} s", times(theirs / ours)]
        short += [f"{name} on {place}"] * (theirs / ours < least)
        if "18 MB" in name:
            peaks = [sorted(peak_memory(way, client) for _ in range(5))[2] for way in ways]
            cells.append(" and ".join(f"{peak / 1e6:,.0f}" for peak in peaks))
            short += [f"the memory of {name} on {place}"] * (peaks[1] > MOST_MEMORY * peaks[0])
        print_row(name, place, *cells, *[""] * (len(cells) < 4))
    return short


def growth(options: Options) -> list[str]:
    print_header("Tasks in a stencil", "Seconds", "Microseconds each")
    seconds = []
    for depth in (2, 20) if options.quick else (100, 1000):
        graph: dict[Any, Any] = {("s", 0, i): (abs, -i) for i in range(1000)}
        for row, i in np.ndindex(depth - 1, 1000):
            graph["s", row + 1, i] = (max, ("s", row, i), ("s", row, (i + 1) % 1000))
        keys, check = [("s", depth - 1, i) for i in range(1000)], same_answers()
        check(np.minimum(np.arange(1000) + depth - 1, 999))
        call = partial(ph.get, graph, keys, runner=ph.Runner(progress=False))
        seconds.append(median(call, check, options.repeats, budget=20))
        print_row(f"{len(graph):,}", f"{seconds[-1]:.2f}", f"{seconds[-1] / len(graph) * 1e6:.0f}")
    return ["a million tasks"] * (seconds[1] > MOST_GROWTH * seconds[0])


def run(options: Options) -> list[str]:
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import it
    print_header("Job", "On", "Dask", "Ours", "Ratio", "Peak MB, Dask's and ours", words=(0, 1))
    short = compare("threads", None, options)
    with local_cluster(2, default=False) as client:
        short += compare("a cluster", client, options)
    return short + growth(options)
