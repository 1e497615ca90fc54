"""Inputs that differ from an ordinary one in a type or a number, and must not cost much more."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from harness import Call, Options, agree, medians, print_header, print_row, same_answers, times

import phasedask as ph

MOST_TIMES = 3


def three_hubs(count: int, is_mixed: bool) -> Call:
    """Each other vertex has two hubs. If they are mixed, neither shows all that is taken."""
    half, rest = np.arange(3, count // 2), np.arange(count // 2, count)
    hubs = np.r_[half * 0 + 2, half % 2 * is_mixed, rest * 0, rest * 0 + 1]
    graph = ph.Graph.from_edges(np.r_[half, half, rest, rest], hubs, directed=False)
    return lambda: ph.greedy_coloring(graph, distance=2, order="natural").count


def pairs(count: int) -> dict[str, Callable[[], tuple[Call, Call, bool]]]:
    """By name: the ordinary call, the other, and whether their answers are the same."""
    rng = np.random.default_rng(0)
    moments, places = rng.integers(0, count, (2, count))
    stamps = (1_700_000_000 * 10**9 + rng.integers(0, 10**17, count)).astype("M8[ns]")
    hashes = rng.integers(0, 2**64, count // 8, "u8")[rng.integers(0, count // 8, (2, count))]
    start = rng.integers(0, 2**62, count)
    end = start + rng.integers(0, 2**50, count)
    zoned = [
        pd.Series(pd.to_datetime(column // 1000, unit="us", utc=True)) for column in (start, end)
    ]
    in_arrow = [column.astype(pd.ArrowDtype(pa.timestamp("us", "UTC"))) for column in zoned]

    def moles(*columns: Any, speed: float = 1) -> Call:
        return lambda: ph.whac_a_mole(*columns, speed=speed).hits

    def built(u: Any, v: Any) -> Call:
        return lambda: ph.Graph.from_edges(u, v).n_nodes

    def chosen(first: Any, last: Any) -> Call:
        return lambda: ph.select_activities(first, last).indices

    def faster(speed: float, *columns: Any) -> tuple[Call, Call, bool]:
        return moles(*columns), moles(*columns, speed=speed), False

    signed, far = hashes.view("i8"), np.r_[moments[1:] / 10, 1e-16]
    return {
        "colouring at distance 2, three hubs": lambda: (
            three_hubs(count, False),
            three_hubs(count, True),
            False,
        ),
        "moles at speed 1/3": partial(faster, 1 / 3, moments, places),
        "moles at speed 13.89, nanoseconds": partial(faster, 13.89, stamps, places / 100),
        "moles, one far off": lambda: (
            moles(moments / 10, places / 10),
            moles(far, places / 10),
            False,
        ),
        "moles, long floats": lambda: (
            moles(moments, places),
            moles(*rng.random((2, count))),
            False,
        ),
        "uint64 labels": lambda: (built(*signed), built(*hashes), True),
        "int64 and uint64 labels": lambda: (
            built(*signed >> 1 & 2**62 - 1),
            built(signed[0] >> 1 & 2**62 - 1, hashes[1] >> 1 & 2**62 - 1),
            True,
        ),
        "int64 starts, uint64 ends": lambda: (
            chosen(start, end),
            chosen(start, end.view("u8")),
            True,
        ),
        "zoned times in Arrow": lambda: (chosen(*zoned), chosen(*in_arrow), True),
    }


def run(options: Options) -> list[str]:
    print_header("Input", "Its neighbour", "Itself", "Times as long")
    short = []
    for name, make in options.chosen(pairs(20_000 if options.quick else 2_000_000)).items():
        *calls, are_same = make()
        answers, checks = [call() for call in calls], [same_answers(), same_answers()]
        if are_same:
            agree(*answers)
        usual, spent = medians(calls, checks, options.repeats)
        print_row(name, f"{usual:.3f} s", f"{spent:.3f} s", times(spent / usual))
        short += [name] * (spent > MOST_TIMES * usual)
    return short
