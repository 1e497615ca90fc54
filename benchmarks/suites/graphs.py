"""`ph.get` beside Dask and Frisky on `compute` calls, with their memory, and on a million tasks."""

import contextlib
import io
import operator
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.bag as db
import numpy as np
from dask.diagnostics import ProgressBar
from harness import Call, Options, median, medians, print_header, print_row, same_answers, times
from schedulers import Scheduler, on_clusters, on_threads, under

import phasedask as ph

MOST_MEMORY, MOST_GROWTH, MILLION_SECONDS = 1.25, 15, 20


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


def smoothed(side: int, chunks: int) -> Any:
    array = da.random.default_rng(0).integers(0, 9, (side, side), chunks=chunks)
    return array.map_overlap(abs, 1, "reflect").sum(axis=0)


def rechunked(side: int, chunks: int) -> Any:
    """Dask chooses a peer-to-peer shuffle for it on its clusters."""
    array = da.random.default_rng(0).integers(0, 9, (side, side), chunks=(chunks, side))
    return array.rechunk((side, chunks)).max(axis=0)


def slow(count: int) -> Any:
    naps = np.random.default_rng(0).exponential(0.05, count).tolist()
    return dask.delayed(len)([dask.delayed(time.sleep)(nap) for nap in naps])


def jobs(shrink: int) -> dict[str, tuple[Callable[[], Any], float]]:
    """By name: what makes the collection, and the least ratio."""
    return {
        "4,000 delayed calls": (partial(calls, 2000 // shrink), 4),
        "4,000 delayed calls, with a ProgressBar": (partial(calls, 2000 // shrink), 0),
        "a bag of 2,000 partitions": (
            lambda: db.range(10**5, npartitions=2000 // shrink).map(abs).sum(),
            0,
        ),
        "x + x.T in 1,600 chunks of 80 kB": (partial(symmetric, 4000 // shrink, 100), 0),
        "map_overlap in 400 chunks of 80 kB": (partial(smoothed, 2000 // shrink, 100), 0),
        "a rechunk from 100 rows to 100 columns": (partial(rechunked, 1000 // shrink, 10), 0),
        "x + x.T in chunks of 18 MB": (partial(symmetric, 12_000 // shrink, 1500), 0.9),
        "x - x.mean() in chunks of 18 MB": (partial(anomalies, 12_000 // shrink, 1500), 0.9),
        "100 uneven sleeps": (partial(slow, 100 // shrink), 0.9),
        "one task": (lambda: dask.delayed(abs)(-1), 0),
    }


def peak_memory(call: Call, client: Any) -> int:
    """The most that a call allocates in this process, or the sum of that over the workers."""
    everywhere = (lambda function: {"here": function()}) if client is None else client.run
    everywhere(lambda: tracemalloc.start())
    call()
    peaks = everywhere(lambda: tracemalloc.get_traced_memory()[1])
    everywhere(lambda: tracemalloc.stop())
    return sum(peaks.values())


def computed(things: list[Any], is_watched: bool) -> Any:
    with ProgressBar(out=io.StringIO()) if is_watched else contextlib.nullcontext():
        return things.pop().compute()


def compare(place: str, client: Any, ways: Mapping[str, Scheduler], options: Options) -> list[str]:
    short = []
    for name, (make, least) in options.chosen(jobs(10 if options.quick else 1)).items():
        if (is_watched := "ProgressBar" in name) and client is not None:
            continue  # a cluster calls no callbacks
        repeats, check = options.repeats * (20 if name == "one task" else 1), same_answers()
        calls, peaks = {}, []
        for way, scheduler in ways.items():
            # Under its scheduler, by which Dask chooses how to rechunk.
            count = repeats + 6
            things = (
                [make() for _ in range(count)]
                if name == "one task"
                else [under(scheduler, make)] * count
            )
            calls[way] = partial(under, scheduler, computed, things, is_watched)
            check(calls[way]())
        seconds = dict(zip(ways, medians(list(calls.values()), check, repeats, 8), strict=True))
        ratio = seconds["Dask"] / seconds["Ours"]
        short += [f"{name} on {place}"] * (ratio < least)
        short += [f"{name} beside Frisky"] * (
            "80 kB" in name and seconds.get("Frisky", 9e9) < seconds["Ours"]
        )
        if "18 MB" in name:
            for way in "Dask", "Ours":
                peaks.append(sorted(peak_memory(calls[way], client) for _ in range(5))[2])
            short += [f"the memory of {name} on {place}"] * (peaks[1] > MOST_MEMORY * peaks[0])
        cells = [shown(seconds.get(way)) for way in ("Dask", "Frisky", "Ours")]
        memory = " and ".join(f"{peak / 1e6:,.0f}" for peak in peaks)
        print_row(name, place, *cells, times(ratio), memory)
    return short


def shown(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.2f} s" if seconds > 0.02 else f"{seconds * 1000:.1f} ms"


def building(options: Options) -> list[str]:
    def chain(count: int) -> Any:
        value = ph.delayed(int)()
        for _ in range(count - 1):
            value = ph.delayed(operator.add)(value, 1)
        return value.compute(runner=ph.Runner(progress=False))

    print_header("Delayed calls in a chain, built and run", "Seconds", "Microseconds each")
    seconds = []
    for count in (1000, 10_000) if options.quick else (10**5, 10**6):
        (check := same_answers())(count - 1)
        seconds.append(median(partial(chain, count), check, options.repeats, budget=40))
        print_row(f"{count:,}", f"{seconds[-1]:.2f}", f"{seconds[-1] / count * 1e6:.0f}")
    return ["a million calls"] * (seconds[1] > min(MILLION_SECONDS, MOST_GROWTH * seconds[0]))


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
    names = "Dask", "Frisky", "Ours", "Dask over ours", "Peak MB, Dask's and ours"
    print_header("Job", "On", *names, words=(0, 1))
    short = compare("threads", None, on_threads(), options)
    with on_clusters(__name__) as (client, ways):
        short += compare("a cluster", client, ways, options)
    return short if options.prefixes else short + building(options) + growth(options)
