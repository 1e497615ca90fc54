"""Every default beside a serial loop, on each hostile shape that applies.

An input grows until the loop takes a little over 0.1 s, or until it would need more than about
6 GB. We may then take ten times as long, or 1 s if the loop never got that far.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import hostile
import numpy as np
import scipy.sparse as sp
import validity
import whole_loops
import workloads
from baselines.dags import dag_values, depth
from baselines.greedy import first_fit, largest_first, take_edges
from baselines.paths import dijkstra
from baselines.trees import depths_and_sums, fisher_yates, list_ranks
from harness import Call, Options, agree, once, print_header, print_row, times
from hostile import FORESTS, SEQUENCES, WEIGHTS

import phasedask as ph

LEAST_SECONDS, MOST_SLOWDOWN = 0.1, 10
MOST_VALUES, MOST_ARCS = 80_000_000, 150_000_000


class Duel(NamedTuple):
    ours: Callable[[], Call]  # makes the call, and any `Graph`, once the size is settled
    loops: list[Call]  # the fastest counts
    digest: Callable[[Any], Any] = lambda answer: answer  # what all right answers share


def fields(names: str, solve: Callable[..., Any], *given: Any, **options: Any) -> Any:
    def prepare() -> Call:
        inputs = [as_graph(argument) if sp.issparse(argument) else argument for argument in given]
        return lambda: read(solve(*inputs, **options))

    def as_graph(matrix: Any) -> Any:
        if solve is ph.run_dag:  # a `Graph` would keep its ranks from one call to the next
            return matrix
        return ph.Graph.from_scipy(matrix, directed=solve is ph.shortest_paths)

    def read(result: Any) -> Any:
        found = tuple(getattr(result, name) for name in names.split())
        return found if len(found) > 1 else found[0]

    return prepare


def by_either_sort(loop: Callable[..., Any], *given: Any) -> list[Call]:
    return [partial(loop, *given, kind) for kind in ("stable", "quicksort")]


def lis(values: Any, weights: Any = None) -> Duel:
    ours = fields("ranks indices", ph.lis, values, weights=weights)
    if weights is None:
        return Duel(ours, [partial(whole_loops.longest_chain, values, True)])
    loops = by_either_sort(whole_loops.heaviest_chain, values, weights, True)
    return Duel(ours, loops, lambda found: (found[0], weights[found[1]].sum()))


def moles(moments: Any, places: Any, weights: Any = None) -> Duel:
    if places.ndim == 2:
        loop = partial(whole_loops.moles_on_a_grid, moments, places)
        return Duel(fields("hits", ph.whac_a_mole, moments, places), [loop])
    return Duel(
        fields("indices", ph.whac_a_mole, moments, places, weights=weights),
        by_either_sort(whole_loops.moles_on_a_line, moments, places, weights),
        len if weights is None else lambda hit: weights[hit].sum(),
    )


def activities(start: Any, end: Any, weights: Any = None) -> Duel:
    if weights is None:
        loops = by_either_sort(whole_loops.longest_schedule, start, end)
        return Duel(fields("indices", ph.select_activities, start, end), loops, len)
    return Duel(
        fields("ranks indices", ph.select_activities, start, end, weights),
        by_either_sort(whole_loops.heaviest_schedule, start, end, weights),
        # Activities of no length at one moment may be ranked in any order.
        lambda found: (np.bincount(found[0]), weights[found[1]].sum()),
    )


def huffman(counts: Any) -> Duel:
    loops = by_either_sort(whole_loops.huffman_lengths, counts)
    return Duel(fields("lengths", ph.huffman, counts), loops, lambda lengths: counts @ lengths)


def knapsack(weights: Any, values: Any, capacity: int) -> Duel:
    return Duel(
        fields("counts", ph.knapsack, weights, values, capacity),
        [partial(whole_loops.knapsack_counts, weights, values, capacity)],
        lambda counts: (counts @ values, counts @ weights <= capacity),
    )


def shuffle(count: int) -> Duel:
    """The loop is spared drawing the swaps."""
    loop = partial(fisher_yates, ph.random_permutation(count).swaps)
    return Duel(fields("permutation", ph.random_permutation, count), [loop])


def list_rank(shape: str, count: int) -> Duel:
    loop = list_ranks if "path" in shape else whole_loops.forest_ranks
    successors = FORESTS[shape](count)
    return Duel(fields("ranks", ph.list_rank, successors), [partial(loop, successors)])


def tree(parents: Any, values: Any = None) -> Duel:
    ours = fields("depths subtree_sums", ph.contract_tree, parents, values=values)
    return Duel(ours, [partial(depths_and_sums, parents, values)])


def paths(shape: str, weights: str, from_last: bool, arcs: int) -> Duel:
    matrix = hostile.graph(shape, arcs, weights)
    source = (matrix.shape[0] - 1) * from_last
    loop = partial(dijkstra, matrix.indptr, matrix.indices, matrix.data, source)
    return Duel(fields("distances", ph.shortest_paths, matrix, source), [loop])


def dag(shape: str, backwards: bool, arcs: int) -> Duel:
    matrix = hostile.dag(shape, arcs, backwards=backwards)
    loop = partial(dag_values, matrix.indptr, matrix.indices)
    return Duel(fields("values", ph.run_dag, matrix, depth), [loop])


def by_vertex(problem: str, shape: str, order: str, arcs: int) -> Duel:
    """Both sides are given a reversed order as a list, and make any other themselves."""
    matrix = hostile.graph(shape, arcs)
    rows, count = (matrix.indptr, matrix.indices), matrix.shape[0]
    given = np.arange(count - 1, -1, -1) if order == "reversed" else order
    listed = {
        "natural": lambda: np.arange(count, dtype=np.int32),
        "reversed": lambda: given,
        "random": lambda: np.random.default_rng(0).permutation(count),
        "largest_first": lambda: largest_first(matrix.indptr),
    }[order]
    if problem == "color":
        ours = fields("colors", ph.greedy_coloring, matrix, order=given)
        return Duel(ours, [lambda: first_fit(*rows, listed())])
    ours = fields("selected clusters", ph.maximal_independent_set, matrix, order=given)
    duel = Duel(ours, [lambda: whole_loops.clusters(*rows, listed())])
    if order == "random":  # the two draws differ
        return duel._replace(digest=lambda found: validity.independent_set(matrix, found[0]))
    return duel


def matching(shape: str, order: str, weights: str, arcs: int) -> Duel:
    """A loop that sorts or shuffles is given the list of edges."""
    matrix = hostile.graph(shape, arcs, weights)
    ours = fields("mate", ph.maximal_matching, matrix, order=order)
    if order == "natural":
        return Duel(ours, [partial(whole_loops.natural_matching, matrix.indptr, matrix.indices)])
    upper = sp.triu(matrix, format="coo")
    if order == "heaviest":
        return Duel(ours, [partial(whole_loops.heaviest_matching, upper)])

    def loop() -> Any:
        drawn = np.random.default_rng(0).permutation(upper.nnz)
        return take_edges(upper.row[drawn], upper.col[drawn], matrix.shape[0])

    return Duel(ours, [loop], lambda mate: validity.maximal_matching(upper, mate))


def sequence_duels() -> Iterator[tuple[str, Callable[[int], Duel]]]:
    worth, noise = workloads.frequencies, workloads.random_values
    scattered = partial(hostile.activities, "random")
    for name, make in SEQUENCES.items():
        yield f"lis-{name}", lambda n, make=make: lis(make(n))
        yield f"weighted-lis-{name}", lambda n, make=make: lis(make(n), worth(n))
        yield f"moles-line-{name}", lambda n, make=make: moles(3 * make(n), make(n))
        yield f"moles-grid-{name}", lambda n, m=make: moles(3 * m(n), np.c_[m(n), m(n)])
    yield "moles-line-at-once", lambda n: moles(np.full(n, 7), np.arange(n))
    for name, make in WEIGHTS.items():
        yield f"weighted-lis-{name}", lambda n, make=make: lis(noise(n), make(n))
        yield f"moles-line-{name}", lambda n, make=make: moles(*workloads.moles(n, 1), make(n))
        yield f"activities-{name}", lambda n, make=make: activities(*scattered(n), make(n))
        yield f"tree-{name}", lambda n, make=make: tree(FORESTS["natural-path"](n), make(n))
    for name in (*SEQUENCES, "nested", "instants"):
        make = partial(hostile.activities, name)
        yield f"activities-{name}", lambda n, make=make: activities(*make(n), worth(n))
        yield f"activities-unweighted-{name}", lambda n, make=make: activities(*make(n))
    for name, make in (SEQUENCES | WEIGHTS).items():
        yield f"huffman-{name}", lambda n, make=make: huffman(make(n))
    for name in (*SEQUENCES, *WEIGHTS, "spread-weights", "few-heavy", "light", "many"):
        yield f"knapsack-{name}", lambda n, name=name: knapsack(*hostile.knapsack(name, n))
    for name, make in FORESTS.items():
        yield f"list-{name}", partial(list_rank, name)
        yield f"tree-{name}", lambda n, make=make: tree(make(n))
    yield "shuffle", shuffle


def graph_duels() -> Iterator[tuple[str, Callable[[int], Duel]]]:
    for shape in ("path", "star", "clique"):
        for weights in ("random", "constant", *WEIGHTS):
            yield f"sssp-{shape}-{weights}", partial(paths, shape, weights, False)
        for problem, default in {"mis": "random", "color": "largest_first"}.items():
            for order in (default, "natural", "reversed"):
                yield f"{problem}-{shape}-{order}", partial(by_vertex, problem, shape, order)
        for order in ("random", "natural"):
            yield f"match-{shape}-{order}", partial(matching, shape, order, "constant")
        ordered = ("sorted", "reversed", "nearly-sorted") if shape == "path" else ()
        for weights in (*WEIGHTS, *ordered):
            yield f"match-{shape}-heaviest-{weights}", partial(matching, shape, "heaviest", weights)
        yield f"dag-{shape}-natural", partial(dag, shape, False)
        yield f"dag-{shape}-reversed", partial(dag, shape, True)
    for shape in ("path", "star"):
        yield f"sssp-{shape}-reversed", partial(paths, shape, "random", True)
    for weights in WEIGHTS:
        yield f"sssp-grid-{weights}", partial(paths, "grid", weights, False)


def grown(make: Callable[[int], Duel], most: int, power: int) -> tuple[int, Duel, float, Any]:
    """The size, the duel, and its fastest loop's seconds and digest. Time grows as size**power."""
    size, best = min(most, 2000), None
    while True:
        duel, answers = make(size), []
        if size <= 2000:  # compile both sides
            duel.ours()()
            duel.loops[0]()
        # Which sort wins shows well before the last size.
        tried = range(len(duel.loops)) if best is None or size < 1_000_000 else [best]
        seconds, best = min((once(duel.loops[n], answers.append), n) for n in tried)
        expected = duel.digest(answers.pop())
        check = partial(checked, duel, expected)
        while answers:
            check(answers.pop())
        if seconds > LEAST_SECONDS or size == most:
            seconds = min(seconds, once(duel.loops[best], check))
            if seconds > LEAST_SECONDS or size == most:
                return size, duel, seconds, expected
        # A small run is in the cache, so it promises too much.
        aim = 1.25 * LEAST_SECONDS if seconds > LEAST_SECONDS / 4 else 0.3 * LEAST_SECONDS
        size = min(most, math.ceil(size * min(aim / seconds, 30) ** (1 / power)))
        del duel, expected, check


def checked(duel: Duel, expected: Any, answer: Any) -> None:
    agree(duel.digest(answer), expected, tolerance=1e-9)  # the loops round their sums of floats


def run(options: Options) -> list[str]:
    rows = {name: (make, MOST_VALUES) for name, make in sequence_duels()}
    for name, make in graph_duels():
        rows[name] = make, MOST_ARCS if "clique" in name else MOST_VALUES
    print_header("Input", "Size", "Serial loop", "Ours", "Times as long", "", words=(0, 5))
    cliffs = []
    for name, (make, most) in options.chosen(dict(sorted(rows.items()))).items():
        power = 2 if name.startswith("moles-grid") else 1
        size, duel, loop, expected = grown(make, 2000 if options.quick else most, power)
        call, check = duel.ours(), partial(checked, duel, expected)
        limit = MOST_SLOWDOWN * max(loop, LEAST_SECONDS)
        # The best of two, as for the loop. A first call may also prepare its `Graph`.
        ours = min(once(call, check) for _ in range(1 if options.quick else 2))
        if limit < ours < 2 * limit:
            ours = min(ours, once(call, check))
        note = "cliff" if ours > limit else "" if loop > LEAST_SECONDS else "the loop is too quick"
        cells = f"{size:,}", f"{loop:.3f} s", f"{ours:.3f} s", times(ours / loop)
        print_row(name, *cells, "" if options.quick else note)
        cliffs += [name] * (ours > limit)
        del duel, expected, call, check
    return cliffs
