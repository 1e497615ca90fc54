"""Time phasedask beside one-core baselines, and check every answer that is timed.

python benchmarks/speed.py [--quick] [NAME_PREFIX ...]
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import baselines
import click
import numpy as np
import scipy.sparse as sp
import workloads
from scipy.sparse.csgraph import dijkstra

import phasedask as ph

REPEATS = 5


class Race(NamedTuple):
    ours: Callable[[ph.Runner], Any]
    baseline: Callable[[], Any]
    input_bytes: int


def paths(matrix: Any, **options: Any) -> Race:
    source = int(np.diff(matrix.indptr).argmax())
    with_tree = options.get("predecessors", False)

    def baseline() -> Any:
        found = dijkstra(matrix, indices=source, return_predecessors=with_tree)
        return found[0] if with_tree else found

    return Race(
        lambda runner: ph.shortest_paths(matrix, source, **options, runner=runner).distances,
        baseline,
        bytes_of(matrix),
    )


def bytes_of(matrix: Any) -> int:
    return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


def greedy(problem: str, matrix: Any, natural: bool = False, method: Any = "auto") -> Race:
    solve, field, baseline = {
        "mis": (ph.maximal_independent_set, "selected", baselines.independent_set),
        "color": (ph.greedy_coloring, "colors", baselines.first_fit),
        "color-2": (partial(ph.greedy_coloring, distance=2), "colors", baselines.first_fit_at_two),
    }[problem]
    graph, count = ph.Graph.from_scipy(matrix, directed=False), matrix.shape[0]
    order = np.arange(count) if natural else np.random.default_rng(0).permutation(count)
    return Race(
        lambda runner: getattr(solve(graph, order=order, method=method, runner=runner), field),
        lambda: baseline(matrix.indptr, matrix.indices, order),
        bytes_of(matrix),
    )


def matching(matrix: Any, method: Any = "auto") -> Race:
    graph, upper = ph.Graph.from_scipy(matrix, directed=False), sp.triu(matrix, format="coo")
    solve = partial(ph.maximal_matching, graph, order="heaviest", method=method)
    return Race(
        lambda runner: solve(runner=runner).mate,
        lambda: baselines.heaviest_matching(upper),
        bytes_of(matrix),
    )


def lis(values: Any, **options: Any) -> Race:
    return Race(
        lambda runner: ph.lis(values, **options, runner=runner).ranks,
        lambda: baselines.ranks_by_binary_search(values),
        values.nbytes,
    )


def weighted_lis(values: Any) -> Race:
    weights = workloads.frequencies(len(values))
    return Race(
        lambda runner: ph.lis(values, weights=weights, runner=runner).weight,
        lambda: baselines.heaviest_subsequence(values, weights),
        values.nbytes + weights.nbytes,
    )


def moles(times: Any, places: Any) -> Race:
    return Race(
        lambda runner: ph.whac_a_mole(times, places, runner=runner).hits,
        lambda: baselines.moles_on_a_line(times, places),
        times.nbytes + places.nbytes,
    )


def activities(columns: tuple[Any, ...], method: Any = "auto") -> Race:
    baseline = baselines.heaviest_schedule if len(columns) == 3 else baselines.longest_schedule
    return Race(
        lambda runner: ph.select_activities(*columns, method=method, runner=runner).weight,
        lambda: baseline(*columns),
        sum(column.nbytes for column in columns),
    )


def huffman(counts: Any) -> Race:
    return Race(
        lambda runner: ph.huffman(counts, runner=runner).cost,
        lambda: counts @ baselines.huffman_lengths(counts),
        counts.nbytes,
    )


def knapsack(items: tuple[Any, Any], capacity: int, method: Any = "auto") -> Race:
    return Race(
        lambda runner: ph.knapsack(*items, capacity, method=method, runner=runner).value,
        lambda: baselines.knapsack_value(*items, capacity),
        8 * capacity,  # its table
    )


def shuffle(count: int, by_numpy: bool = False) -> Race:
    swaps = ph.random_permutation(count).swaps
    if by_numpy:  # its permutation is another, so only their sums can be compared
        return Race(
            lambda runner: ph.random_permutation(count, runner=runner).permutation.sum(),
            lambda: np.random.default_rng(0).permutation(count).sum(),
            8 * count,
        )
    return Race(
        lambda runner: ph.random_permutation(count, runner=runner).permutation,
        lambda: baselines.shuffle(swaps),
        8 * count,  # its result
    )


def list_rank(successors: Any) -> Race:
    return Race(
        lambda runner: ph.list_rank(successors, runner=runner).ranks,
        lambda: baselines.list_ranks(successors),
        successors.nbytes,
    )


def contract_tree(parents: Any) -> Race:
    def ours(runner: ph.Runner) -> Any:
        result = ph.contract_tree(parents, runner=runner)
        return result.depths, result.subtree_sums

    return Race(ours, lambda: baselines.depths_and_sums(parents), parents.nbytes)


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
        "weighted-lis-random": (2, lambda: weighted_lis(w.random_values(count // 4))),
        "weighted-lis-sorted": (None, lambda: weighted_lis(np.arange(count // 4))),
        "moles-line": (None, lambda: moles(*w.moles(count // 4, 1))),
        "activities": (3, lambda: activities(w.activities(count))),
        "activities-range": (2, lambda: activities(w.activities(count), "range")),
        "activities-pivot": (1.5, lambda: activities(w.activities(count), "pivot")),
        "activities-long": (None, lambda: activities(w.activities(count, rank=10))),
        "activities-unweighted": (None, lambda: activities(w.activities(count)[:2])),
        "activities-contract": (None, lambda: activities(w.activities(count)[:2], "contract")),
        "huffman-uniform": (3, lambda: huffman(w.frequencies(count))),
        "huffman-zipf": (None, lambda: huffman(w.zipf_frequencies(count))),
        "knapsack": (3, lambda: knapsack(w.items(), count // 2)),
        "knapsack-window": (1.3, lambda: knapsack(w.items(), count // 2, "window")),
        "shuffle": (None, lambda: shuffle(count)),
        "shuffle-numpy": (None, lambda: shuffle(count, by_numpy=True)),
        "list-random": (None, lambda: list_rank(w.linked_list(count, shuffled=True))),
        "list-natural": (None, lambda: list_rank(w.linked_list(count, shuffled=False))),
        "tree-random": (None, lambda: contract_tree(w.random_tree(count // 2))),
        "tree-shuffled-path": (
            None,
            lambda: contract_tree(w.linked_list(count // 2, shuffled=True)),
        ),
        "tree-natural-path": (None, lambda: contract_tree(np.arange(count // 2) - 1)),
        "mis-power-law": (1, lambda: greedy("mis", w.power_law(scale))),
        "mis-tas": (0.125, lambda: greedy("mis", w.power_law(scale), method="tas")),
        "mis-natural-path": (None, lambda: greedy("mis", w.path(count // 5), natural=True)),
        "color-power-law": (1.2, lambda: greedy("color", w.power_law(scale))),
        "color-tas": (None, lambda: greedy("color", w.power_law(scale), method="tas")),
        "color-natural-path": (None, lambda: greedy("color", w.path(count // 5), natural=True)),
        "color-2-grid": (None, lambda: greedy("color-2", w.grid(side))),
        "color-2-power-law": (None, lambda: greedy("color-2", w.power_law(scale - 4))),
        "match-power-law": (2, lambda: matching(w.power_law(scale - 1))),
        "match-tas": (None, lambda: matching(w.power_law(scale - 1), "tas")),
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


def two_digits(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"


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
            f"| {name} | {baseline:.3f} s "
            f"| {two_digits(baseline / one)}× | {two_digits(baseline / every)}× "
            f"| {f'{target}×' if target else ''} | {extra_bytes(race) / race.input_bytes:.2f}× |",
            flush=True,
        )
        if target and not quick and baseline / every < target:
            short.append(name)
    if short:
        raise click.ClickException(f"short of the target: {', '.join(short)}")


if __name__ == "__main__":
    main()
