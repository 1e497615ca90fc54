"""Time phasedask beside one-core baselines, and check every answer that is timed.

python benchmarks/speed.py [--quick] [NAME_PREFIX ...]
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import numba
import numpy as np
import workloads
from scipy.sparse.csgraph import dijkstra

import phasedask as ph

REPEATS = 5


class Race(NamedTuple):
    ours: Callable[[ph.Runner], Any]
    baseline: Callable[[], Any]
    input_bytes: int


@numba.njit(nogil=True)
def ranks_by_binary_search(values: Any) -> Any:
    """Patience sorting with a branch-free search: the best plain loop that we know."""
    tops, ranks = np.empty(len(values) + 1, values.dtype), np.empty(len(values), np.int32)
    piles = 0
    for position, value in enumerate(values):
        pile, span = 0, piles
        while span > 1:
            half = span >> 1
            pile += half * (tops[pile + half - 1] < value)
            span -= half
        pile += span == 1 and tops[pile] < value
        tops[pile], ranks[position] = value, pile + 1
        piles = max(piles, pile + 1)
    return ranks


def paths(matrix: Any, **options: Any) -> Race:
    source = int(np.diff(matrix.indptr).argmax())
    with_tree = options.get("predecessors", False)

    def baseline() -> Any:
        found = dijkstra(matrix, indices=source, return_predecessors=with_tree)
        return found[0] if with_tree else found

    return Race(
        lambda runner: ph.shortest_paths(matrix, source, **options, runner=runner).distances,
        baseline,
        matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes,
    )


def lis(values: Any, **options: Any) -> Race:
    return Race(
        lambda runner: ph.lis(values, **options, runner=runner).ranks,
        lambda: ranks_by_binary_search(values),
        values.nbytes,
    )


def races(quick: bool) -> dict[str, tuple[float | None, Callable[[], Race]]]:
    """By name: the target for the baseline's time over ours, if there is one, and the race."""
    w = workloads
    scale, side, count = (14, 120, 200_000) if quick else (21, 1400, 20_000_000)
    return {
        "sssp-power-law": (4, lambda: paths(w.power_law(scale))),
        "sssp-grid": (3, lambda: paths(w.grid(side))),
        "sssp-shuffled-grid": (3, lambda: paths(w.grid(side, shuffled=True))),
        "sssp-spread-weights": (None, lambda: paths(w.with_spread_weights(w.grid(side)))),
        "sssp-zero-weights": (None, lambda: paths(w.with_zero_weights(w.grid(side)))),
        "sssp-path": (None, lambda: paths(w.path(count // 5))),
        "sssp-star": (None, lambda: paths(w.star(count // 5))),
        "sssp-windows-power-law": (None, lambda: paths(w.power_law(scale), delta="min_weight")),
        "sssp-windows-grid": (None, lambda: paths(w.grid(side), delta="min_weight")),
        "sssp-tree-power-law": (None, lambda: paths(w.power_law(scale), predecessors=True)),
        "sssp-tree-grid": (None, lambda: paths(w.grid(side), predecessors=True)),
        "lis-random": (4, lambda: lis(w.random_values(count))),
        "lis-line": (2, lambda: lis(w.line(count))),
        "lis-segments": (1, lambda: lis(w.segments(count))),
        "lis-sorted": (None, lambda: lis(np.arange(count))),
        "lis-pivot-rightmost": (0.01, lambda: lis(w.line(count // 20), method="pivot")),
        "lis-pivot-random": (
            0.01,
            lambda: lis(w.line(count // 20), method="pivot", pivots="random"),
        ),
    }


def median_seconds(race: Race) -> list[float]:
    """Of the baseline, one thread and all threads, run in turn after a call to warm up."""
    calls = [race.baseline, lambda: race.ours(ph.Runner(threads=1)), lambda: race.ours(ph.Runner())]
    expected, seconds = race.baseline(), np.empty((1 + REPEATS, len(calls)))
    for repeat, number in np.ndindex(seconds.shape):
        began = time.perf_counter()
        answer = calls[number]()
        seconds[repeat, number] = time.perf_counter() - began
        if not np.array_equal(answer, expected):
            raise click.ClickException("the answers differ")
        del answer
    return [statistics.median(column) for column in seconds[1:].T]


def extra_bytes(race: Race) -> int:
    """The most that is allocated at once during a call, the result included."""
    tracemalloc.start()
    try:
        race.ours(ph.Runner())
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small inputs, which check the answers but no target.")
@click.argument("prefixes", nargs=-1)
def main(quick: bool, prefixes: tuple[str, ...]) -> None:
    chosen = {name: row for name, row in races(quick).items() if name.startswith(prefixes or "")}
    if not chosen:
        raise click.UsageError(f"choose from {', '.join(races(quick))}")
    print("| Workload | Baseline | One thread | All threads | Target | Extra memory |")
    print("|---|--:|--:|--:|--:|--:|")
    short = []
    for name, (target, make) in chosen.items():
        race = make()
        baseline, one, every = median_seconds(race)
        print(
            f"| {name} | {baseline:.3f} s | {baseline / one:.2g}× | {baseline / every:.2g}× "
            f"| {f'{target}×' if target else ''} | {extra_bytes(race) / race.input_bytes:.2f}× |",
            flush=True,
        )
        if target and not quick and baseline / every < target:
            short.append(name)
    if short:
        raise click.ClickException(f"short of the target: {', '.join(short)}")


if __name__ == "__main__":
    main()
