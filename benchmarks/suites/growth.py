"""The chain problems at one size and at ten times it. A quadratic one would grow 100 times."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import workloads
from harness import Options, medians, print_header, print_row, same_answers

import phasedask as ph


def subsequence(count: int) -> Callable[..., Any]:
    return partial(ph.lis, workloads.random_values(count))


def moles(axes: int, width: int, count: int) -> Callable[..., Any]:
    return partial(ph.whac_a_mole, *workloads.moles(count, axes, width))


def cone(count: int) -> Callable[..., Any]:
    """Every mole is only just within or out of reach of many others, which is hard on boxes."""
    rng = np.random.default_rng(0)
    places = rng.integers(-(10**9), 10**9, (count, 2))
    return partial(ph.whac_a_mole, (0.99 * np.hypot(*places.T)).astype(np.int64), places)


PROBLEMS: dict[str, Callable[[int], Callable[..., Any]]] = {
    "weighted LIS": subsequence,
    "line": partial(moles, 1, 1 << 58),
    "grid, narrow": partial(moles, 2, 1 << 48),
    "grid, even": partial(moles, 2, 1 << 58),
    "grid, wide": partial(moles, 2, 1 << 60),
    "grid, one hole": partial(moles, 2, 1),
    "grid, cone": cone,
}


def both_methods(name: str, count: int, repeats: int) -> list[float]:
    """The seconds of the default and of the pivot method, which check each other."""
    solve = partial(PROBLEMS[name](count), weights=workloads.frequencies(count))
    calls = [lambda method=method: solve(method=method).weight for method in ("auto", "pivot")]
    return medians(calls, same_answers(), repeats, budget=10)


def run(options: Options) -> list[str]:
    small, repeats = (300, 1) if options.quick else (100_000, 3)
    print_header(
        "Problem", f"Default, {small:,}", "Ten times", "Growth", "Pivot", "Ten times", "Growth"
    )
    for name in options.chosen(PROBLEMS):
        cells, seconds = [], [both_methods(name, n, repeats) for n in (small, 10 * small)]
        for short, long in zip(*seconds, strict=True):
            cells += [f"{short:.2g} s", f"{long:.2g} s", f"{long / short:.0f}×"]
        print_row(name, *cells)
    return []
