"""Time the greedy graph algorithms beside other libraries, with conversion shown apart.

Their orders differ, so answers are checked for being valid, and their sizes are shown. igraph and
NetworKit come with the extra `bench`, and are left out if they are not installed.

python benchmarks/peers.py [--quick]
"""

import importlib.util
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import click
import networkx as nx
import numpy as np
import scipy.sparse as sp
import workloads

import phasedask as ph


class Method(NamedTuple):
    problem: str
    name: str
    solve: Callable[[Any], Any]
    read: Callable[[Any], Any]  # as an array by vertex, which is not timed


def ours(matrix: sp.csr_array) -> tuple[Callable[[], Any], list[Method]]:
    heaviest = partial(ph.maximal_matching, order="heaviest")
    return partial(ph.Graph.from_scipy, matrix, directed=False), [
        Method("independent set", "random", ph.maximal_independent_set, lambda r: r.selected),
        Method("colouring", "largest first", ph.greedy_coloring, lambda r: r.colors),
        Method("matching", "heaviest first", heaviest, lambda r: r.mate),
    ]


def networkx(matrix: sp.csr_array) -> tuple[Callable[[], Any], list[Method]]:
    vertices = np.arange(matrix.shape[0])

    def mates(pairs: Any) -> Any:
        mate, (u, v) = np.full(len(vertices), -1), np.array(list(pairs)).T
        mate[u], mate[v] = v, u
        return mate

    select = partial(nx.maximal_independent_set, seed=0)
    return partial(nx.from_scipy_sparse_array, matrix), [
        Method("independent set", "random", select, partial(np.isin, vertices)),
        Method("colouring", "largest first", nx.greedy_color, lambda r: [r[v] for v in vertices]),
        Method("matching", "natural", nx.maximal_matching, mates),
    ]


def igraph(matrix: sp.csr_array) -> tuple[Callable[[], Any], list[Method]]:
    """It has no greedy independent set, and matches only bipartite graphs."""
    from igraph import Graph

    def convert() -> Any:
        upper = sp.triu(matrix)
        return Graph(matrix.shape[0], np.c_[upper.row, upper.col])

    return convert, [Method("colouring", "coloured neighbours", Graph.vertex_coloring_greedy, list)]


def networkit(matrix: sp.csr_array) -> tuple[Callable[[], Any], list[Method]]:
    """It has no greedy colouring. Suitor gives a heaviest-first matching, with other ties."""
    import networkit as nk

    def convert() -> Any:
        upper = sp.triu(matrix)
        ends = upper.row.astype(np.uint64), upper.col.astype(np.uint64)
        return nk.GraphFromCoo((upper.data, ends), n=matrix.shape[0], weighted=True)

    def mates(matcher: Any) -> Any:
        return np.array(matcher.getMatching().getVector(), np.uint64).view(np.int64)

    return convert, [
        Method("independent set", "Luby", lambda g: nk.independentset.Luby().run(g), list),
        Method("matching", "Suitor", lambda g: nk.matching.SuitorMatcher(g, False).run(), mates),
    ]


def checked_size(problem: str, matrix: sp.csr_array, answer: Any) -> int:
    edges = matrix.tocoo()
    u, v = answer[edges.row], answer[edges.col]
    if problem == "independent set":
        is_valid, size = not (u & v).any() and (matrix @ answer + answer > 0).all(), answer.sum()
    elif problem == "colouring":
        is_valid, size = (u != v).all(), len(np.unique(answer))
    else:
        size = np.count_nonzero((u == edges.col) & (v == edges.row)) // 2
        is_valid = 2 * size == np.count_nonzero(answer >= 0) and (np.maximum(u, v) >= 0).all()
    if not is_valid:
        raise click.ClickException(f"an answer is no valid {problem}")
    return int(size)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The median of up to five calls, as many as begin within ten seconds."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 10:
        began = time.perf_counter()
        answer = call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), answer


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="A small graph, which only checks the answers.")
def main(quick: bool) -> None:
    matrix, rows = workloads.power_law(9 if quick else 16), []
    libraries = {"phasedask": ours, "NetworkX": networkx, "igraph": igraph, "NetworKit": networkit}
    for library, prepare in libraries.items():
        if importlib.util.find_spec(library.lower()) is None:
            click.echo(f"{library} is not installed.", err=True)
            continue
        convert, methods = prepare(matrix)
        converting, graph = timed(convert)
        for problem, name, solve, read in methods:
            seconds, answer = timed(partial(solve, graph))
            size = checked_size(problem, matrix, np.asarray(read(answer)))
            times = f"{converting * 1e3:,.0f} ms | {seconds * 1e3:,.0f} ms"
            rows.append(f"| {problem} | {library} | {name} | {times} | {size:,} |")
    print("| Problem | Library | Order or method | Conversion | Call | Size |")
    print("|---|---|---|--:|--:|--:|")
    print(*sorted(rows, key=lambda row: row.split("|")[1]), sep="\n")


if __name__ == "__main__":
    main()
