"""Users' own functions beside a compiled loop on one core, and what an object costs in each."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from harness import Options, medians, peak_bytes, print_header, print_row, same_answers, times

import phasedask as ph


def rivers(side: int) -> sp.csr_array:
    """Each cell of a square drains into one of the three beneath it."""
    rows, columns = np.indices((side - 1, side)).reshape(2, -1)
    beneath = np.clip(columns + np.random.default_rng(0).integers(-1, 2, len(rows)), 0, side - 1)
    ends = rows * side + columns, (rows + 1) * side + beneath
    return sp.csr_array((np.ones(len(rows)), ends), shape=(side**2, side**2))


@numba.njit
def flow(cell: int, inflows: Any, rain: float) -> float:
    return rain + inflows.sum()


@numba.njit(cache=True)
def flow_by_queue(starts: Any, targets: Any, rain: Any) -> Any:
    """Kahn's order, which any graph allows."""
    totals, waiting = rain.copy(), np.zeros(len(rain), np.int32)
    for target in targets:
        waiting[target] += 1
    queue, ready = np.empty(len(rain) + 1, np.int32), 0
    for cell in range(len(rain)):
        queue[ready], ready = cell, ready + (waiting[cell] == 0)
    for cell in queue[:-1]:
        for arc in range(starts[cell], starts[cell + 1]):
            target = targets[arc]
            totals[target], waiting[target] = totals[target] + totals[cell], waiting[target] - 1
            queue[ready], ready = target, ready + (waiting[target] == 0)
    return totals


@numba.njit(cache=True)
def flow_in_order(starts: Any, targets: Any, rain: Any) -> Any:
    """For a caller who knows that the cells are numbered downstream."""
    totals = rain.copy()
    for cell in range(len(rain)):
        for arc in range(starts[cell], starts[cell + 1]):
            totals[targets[arc]] += totals[cell]
    return totals


class Columnwise(ph.FrontierProgram):
    """Running totals down the columns of a table, a row in each phase."""

    def __init__(self, cells: Any, width: int) -> None:
        self.width = width
        super().__init__(len(cells), reach=width, columns={"cell": cells})

    def next_frontier(self, phase: int) -> Any:
        return np.arange((phase - 1) * self.width, phase * self.width)

    def process(self, cells: Any) -> Any:
        above = self.values[cells - self.width] * (cells >= self.width)
        return above + self.columns["cell"][cells]


def races(shrink: int) -> dict[str, tuple[int, Callable[[], Any], Callable[[], Any], float]]:
    """By name: the objects, our call, the loop, and the least ratio."""
    rng, matrix = np.random.default_rng(0), rivers(2000 // shrink)
    rain = rng.integers(0, 9, matrix.shape[0]).astype(float)
    graph, given = ph.Graph.from_scipy(matrix), (matrix.indptr, matrix.indices, rain)
    wide, narrow = (rng.integers(0, 9, (10_000 // shrink, width)) for width in (1000, 10))

    def flowing(dag: Any) -> Callable[[], Any]:
        return lambda: ph.run_dag(dag, flow, data=rain).values

    def summing(table: Any) -> tuple[int, Callable[[], Any], Callable[[], Any], float]:
        return (
            table.size,
            lambda: ph.run(Columnwise(table.ravel(), table.shape[1])).values,
            lambda: table.cumsum(0).ravel(),
            0,
        )

    return {
        "rivers, first call": (len(rain), flowing(matrix), lambda: flow_by_queue(*given), 1),
        "rivers, kept Graph": (len(rain), flowing(graph), lambda: flow_by_queue(*given), 3),
        "rivers, against a loop that knows the order": (
            len(rain),
            flowing(graph),
            lambda: flow_in_order(*given),
            0,
        ),
        "Type 1, phases of 1,000": summing(wide),
        "Type 1, phases of 10": summing(narrow),
    }


def run(options: Options) -> list[str]:
    print_header("Job", "Objects", "Loop", "Ours", "Ratio", "Target", "ns each", "Memory")
    short = []
    for name, (count, ours, loop, least) in options.chosen(
        races(20 if options.quick else 1)
    ).items():
        check = same_answers()
        check(loop())
        check(ours())
        theirs, spent = medians([loop, ours], check, options.repeats)
        peak, ratios = peak_bytes(ours, check), (times(theirs / spent), times(least or None))
        cells = (
            f"{count:,}",
            f"{theirs:.3f} s",
            f"{spent:.3f} s",
            *ratios,
            f"{spent / count * 1e9:,.1f}",
        )
        print_row(name, *cells, f"{peak / 1e6:,.1f} MB")
        short += [name] * (theirs / spent < least)
    return short
