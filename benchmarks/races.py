"""Our call and its one-core baseline, for each algorithm. Both give the same answer."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import workloads
from baselines.activities import heaviest_schedule, longest_schedule
from baselines.chains import heaviest_subsequence, moles_on_a_line, ranks_by_binary_search
from baselines.dags import dag_values, depth
from baselines.greedy import (
    first_fit,
    first_fit_at_two,
    heaviest_matching,
    independent_set,
    largest_first,
)
from baselines.huffman import huffman_lengths
from baselines.knapsack import pruned_knapsack, whole_knapsack
from baselines.paths import dial, dijkstra
from baselines.trees import depths_and_sums, fisher_yates, list_ranks

import phasedask as ph


class Race(NamedTuple):
    ours: Callable[[ph.Runner], Any]
    baseline: Callable[[], Any]
    input_bytes: int
    given: Any = None  # what a peer needs


def paths(matrix: Any, by_heap: bool = False, **options: Any) -> Race:
    """Buckets need small whole weights, and lose to a heap on a path."""
    source = hub(matrix)
    loop = dijkstra if by_heap else dial

    def baseline() -> Any:
        tree = [np.full(matrix.shape[0], -1, np.int32)] if options.get("predecessors") else []
        return loop(matrix.indptr, matrix.indices, matrix.data, source, *tree)

    return Race(
        lambda runner: ph.shortest_paths(matrix, source, **options, runner=runner).distances,
        baseline,
        bytes_of(matrix),
        matrix,
    )


def hub(matrix: Any) -> int:
    return int(np.diff(matrix.indptr).argmax())


def bytes_of(matrix: Any) -> int:
    return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


def greedy(problem: str, matrix: Any, natural: bool = False, method: Any = "auto") -> Race:
    solve, field, baseline = {
        "mis": (ph.maximal_independent_set, "selected", independent_set),
        "color": (ph.greedy_coloring, "colors", first_fit),
        "color-2": (partial(ph.greedy_coloring, distance=2), "colors", first_fit_at_two),
    }[problem]
    graph, count = ph.Graph.from_scipy(matrix, directed=False), matrix.shape[0]
    order = np.arange(count) if natural else np.random.default_rng(0).permutation(count)
    return Race(
        lambda runner: getattr(solve(graph, order=order, method=method, runner=runner), field),
        lambda: baseline(matrix.indptr, matrix.indices, order),
        bytes_of(matrix),
        matrix,
    )


def coloring(matrix: Any) -> Race:
    """Largest first, as the peers do it. Both sides find that order."""
    graph, starts = ph.Graph.from_scipy(matrix, directed=False), matrix.indptr
    return Race(
        lambda runner: ph.greedy_coloring(graph, runner=runner).colors,
        lambda: first_fit(starts, matrix.indices, largest_first(starts)),
        bytes_of(matrix),
        matrix,
    )


def matching(matrix: Any, method: Any = "auto") -> Race:
    graph, upper = ph.Graph.from_scipy(matrix, directed=False), sp.triu(matrix, format="coo")
    solve = partial(ph.maximal_matching, graph, order="heaviest", method=method)
    return Race(
        lambda runner: solve(runner=runner).mate,
        lambda: heaviest_matching(upper.row, upper.col, upper.data, upper.shape[0]),
        bytes_of(matrix),
        matrix,
    )


def lis(values: Any, **options: Any) -> Race:
    return Race(
        lambda runner: ph.lis(values, **options, runner=runner).ranks,
        lambda: ranks_by_binary_search(values),
        values.nbytes,
    )


def weighted_lis(values: Any) -> Race:
    weights = workloads.frequencies(len(values))
    return Race(
        lambda runner: ph.lis(values, weights=weights, runner=runner).weight,
        lambda: heaviest_subsequence(values, weights),
        values.nbytes + weights.nbytes,
    )


def moles(times: Any, places: Any) -> Race:
    return Race(
        lambda runner: ph.whac_a_mole(times, places, runner=runner).hits,
        lambda: moles_on_a_line(times, places),
        times.nbytes + places.nbytes,
    )


def activities(columns: tuple[Any, ...], method: Any = "auto") -> Race:
    baseline = heaviest_schedule if len(columns) == 3 else longest_schedule
    return Race(
        lambda runner: ph.select_activities(*columns, method=method, runner=runner).weight,
        lambda: baseline(*columns),
        sum(column.nbytes for column in columns),
    )


def huffman(counts: Any) -> Race:
    return Race(
        lambda runner: ph.huffman(counts, runner=runner).cost,
        lambda: counts @ huffman_lengths(counts),
        counts.nbytes,
    )


def knapsack(items: tuple[Any, Any], capacity: int, method: Any = "auto") -> Race:
    """Both sides prune, or both fill the whole table."""
    baseline = whole_knapsack if method == "window" else pruned_knapsack
    return Race(
        lambda runner: ph.knapsack(*items, capacity, method=method, runner=runner).value,
        lambda: baseline(*items, capacity),
        8 * capacity,  # its table
        (*items, capacity),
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
        lambda: fisher_yates(swaps),
        8 * count,  # its result
        count,
    )


def list_rank(successors: Any) -> Race:
    return Race(
        lambda runner: ph.list_rank(successors, runner=runner).ranks,
        lambda: list_ranks(successors),
        successors.nbytes,
    )


def contract_tree(parents: Any) -> Race:
    def ours(runner: ph.Runner) -> Any:
        result = ph.contract_tree(parents, runner=runner)
        return result.depths, result.subtree_sums

    return Race(ours, lambda: depths_and_sums(parents), parents.nbytes)


def dag(matrix: Any) -> Race:
    """A `Graph` would keep its ranks from one call to the next, as the loop does not."""
    return Race(
        lambda runner: ph.run_dag(matrix, depth, runner=runner).values,
        lambda: dag_values(matrix.indptr, matrix.indices),
        matrix.indptr.nbytes + matrix.indices.nbytes,
        matrix,
    )
